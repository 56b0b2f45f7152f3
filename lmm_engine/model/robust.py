"""The fit of a smile's parameters: a smoothed Huber loss on its relative misses in vol, plus a quadratic penalty."""

from collections.abc import Callable

import numpy as np

from lmm_engine.arrays import Array

_ROBUST = 0.01  # a larger share of the vol costs linearly, so that one wrong quote does not bend the rest
_MOST_STEPS = 200
_FIRST_DAMPING = 0.01  # of the cost
_LONGEST_STEP = 2.0  # in a log
_NEAR_THE_LEAST = 0.01  # once a step gains less of the cost, the loss's own curvature is safe to use
_EXACT = 1e-14
_RIDGE = 1e-10  # the cost does not see a constant added to a spline

Misses = Callable[[Array], tuple[Array, Array]]  # the misses at some parameters, and their derivatives


def trust_in(misses: Array) -> Array:
    """Return the loss's slope over each miss. Its cube is the loss's curvature."""
    return _ROBUST / np.hypot(misses, _ROBUST)


def normal_matrix(rates: Array, curvatures: Array, penalty: Array) -> Array:
    return (rates.T * curvatures) @ rates + penalty + _RIDGE * np.eye(len(penalty))


def robust_fit(misses_at: Misses, penalty: Array, start: Array, settled: float) -> Array:
    """Return the parameters of least cost, by Levenberg and Marquardt's method.

    A step that promises less than the share `settled` of the cost is the last.
    """

    def cost_of(trial: Array, misses: Array) -> float:
        return float(2 * _ROBUST * (np.hypot(misses, _ROBUST) - _ROBUST).sum() + trial @ penalty @ trial)

    parameters, damping, (misses, rates) = start, 0.0, misses_at(start)
    cost = gain = cost_of(parameters, misses)
    for _ in range(_MOST_STEPS):
        trust = trust_in(misses)
        matrix = normal_matrix(rates, trust**3 if gain < _NEAR_THE_LEAST * cost else trust, penalty)
        gradient = (trust * misses) @ rates + penalty @ parameters
        step = -np.linalg.solve(matrix + damping * np.eye(len(penalty)), gradient)
        promised = -gradient @ step
        step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
        new_misses, new_rates = misses_at(parameters + step)
        gained = cost - cost_of(parameters + step, new_misses)
        if gained > 0:
            parameters, misses, rates = parameters + step, new_misses, new_rates
            gain, cost = gained, cost - gained
        if promised < settled * cost or cost < _EXACT:
            break
        if not gained >= promised / 4:
            damping = max(4 * damping, _FIRST_DAMPING * cost)
        elif gained > 3 * promised / 4:
            damping /= 4
    return parameters
