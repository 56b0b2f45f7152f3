"""One rate's shape from its quotes: log g' is a cubic spline, fitted with a penalty on its bending."""

import numpy as np
from scipy.special import ndtr

from lmm_engine.arrays import Array
from lmm_engine.model.shapes import GRID, STEP, Shapes, tail_moments
from lmm_engine.runtime.caches import memoised

FARTHEST_QUOTE = 7.0  # in its own deviations: beyond, an option is worth under 1e-12 of one at the money
_KNOT_STEP, _LAST_KNOT = 0.5, 7.0
_KNOTS = np.arange(-_LAST_KNOT - _KNOT_STEP, _LAST_KNOT + 1.5 * _KNOT_STEP, _KNOT_STEP)
_BENDING = np.diff(np.eye(len(_KNOTS)), 2, axis=0) / _KNOT_STEP**1.5
_SMOOTHNESS = (0.001, 0.03)  # for quotes that a density can meet, and for those that none can
_MISSES = (0.002, 0.008)  # the close fit's rms, as shares of the vol, at which each of those applies
_ROBUST = 0.01  # a larger share of the vol costs linearly, so that one wrong quote does not bend the rest
_MOST_STEPS = 200
_FIRST_DAMPING = 0.01  # of the cost
_LONGEST_STEP = 2.0  # in a log slope
_ROUGHLY, _NEARLY, _SETTLED = 1.0, 1e-2, 1e-7  # a step that promises less of the cost is the last
_HOPELESS = 0.012  # a close fit that nearly settles on a larger rms miss cannot reach the ramp
_NEAR_THE_LEAST = 0.01  # once a step gains less of the cost, the loss's own curvature is safe to use
_EXACT = 1e-14
_RIDGE = 1e-10  # the cost does not see a constant added to the spline
_STEEPEST = 30.0


def _basis() -> Array:
    """Return cubic B-splines at the grid's points, carried on straight beyond the last knots."""

    def splines(z: Array) -> Array:
        apart = np.abs(z[:, None] - _KNOTS) / _KNOT_STEP
        return (np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3) / 6

    within = np.clip(GRID, -_LAST_KNOT, _LAST_KNOT)
    inner = within - np.sign(GRID) * STEP
    return splines(within) + (splines(within) - splines(inner)) * (np.abs(GRID - within) / STEP)[:, None]


_BASIS = _basis()
_EDGES = np.concatenate([GRID[:1] - STEP, GRID, GRID[-1:] + STEP])
_ABOVE, _BELOW = tail_moments(_EDGES)[1], tail_moments(-_EDGES)[1]


def _time_value_slopes(scores: Array) -> Array:
    """Return the derivative of the time value at each score z in g' at each point u of the grid.

    It is the integral of that point's hat times Phi(min(u, z)) Phi(-max(u, z)), which is the second difference of that
    kernel integrated twice.
    """
    z = scores[:, None]
    below, above = ndtr(z), ndtr(-z)
    (call, call_integral), (put, put_integral) = tail_moments(z), tail_moments(-z)
    joining = above * put_integral - below * call_integral + (above * put + below * call) * (_EDGES - z)
    return np.diff(np.where(z > _EDGES, above * _BELOW, below * _ABOVE + joining), 2) / STEP


def shapes_of(coefficients: Array) -> Shapes:
    """Return the shapes whose log slopes have these spline coefficients, a row for each."""
    return Shapes.of(np.clip(coefficients @ _BASIS.T, -_STEEPEST, _STEEPEST))


@memoised(4096)
def fitted_coefficients(quotes: tuple[tuple[float, float, float], ...]) -> Array:
    """Return the spline's coefficients that fit these quotes.

    Each quote is a strike and a time value, in deviations, and the weight that makes its log miss one in vol.
    """
    problem = _Problem(*np.array(quotes).T)
    close, smooth = _SMOOTHNESS
    start = problem.solved(np.zeros(len(_KNOTS)), smooth, _ROUGHLY)
    found = problem.solved(start, close, _NEARLY)
    if problem.rms_miss(found) < _HOPELESS:
        found = problem.solved(found, close, _SETTLED)
    miss = problem.rms_miss(found)
    if miss <= _MISSES[0]:
        return found
    # A switch between the two would make a price jump as a quote moves, and a straight ramp would give it kinks.
    along = float(np.interp(np.log(miss), np.log(_MISSES), (0.0, 1.0)))
    return problem.solved(start, close * (smooth / close) ** (along**2 * (3 - 2 * along)), _SETTLED)


class _Problem:
    def __init__(self, strikes: Array, time_values: Array, weights: Array) -> None:
        self.strikes = np.append(strikes, 0.0)
        self.wanted = np.log(time_values)
        self.weights = weights

    def misses(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the weighted misses, and their derivatives in the coefficients."""
        shape = shapes_of(coefficients[None])
        points = shape.at(np.zeros(len(self.strikes), dtype=int), self.strikes)
        time_values = np.maximum(points.time_values, 1e-300)
        rates = (_time_value_slopes(points.scores) * shape.slopes) @ _BASIS / time_values[:, None]
        # Scaling the shape brings the at-the-money price back.
        rates = rates[:-1] - np.outer(rates[:-1].sum(axis=1), rates[-1] / rates[-1].sum())
        return self.weights * (np.log(time_values[:-1]) - self.wanted), self.weights[:, None] * rates

    def rms_miss(self, coefficients: Array) -> float:
        return float(np.sqrt(np.mean(self.misses(coefficients)[0] ** 2)))

    def solved(self, coefficients: Array, smoothness: float, settled: float) -> Array:
        """Return the coefficients of least cost, by Levenberg and Marquardt's method."""
        penalty = smoothness**2 * _BENDING.T @ _BENDING

        def cost_of(trial: Array, misses: Array) -> float:
            return float(2 * _ROBUST * (np.hypot(misses, _ROBUST) - _ROBUST).sum() + trial @ penalty @ trial)

        misses, rates = self.misses(coefficients)
        cost = gain = cost_of(coefficients, misses)
        damping = 0.0
        for _ in range(_MOST_STEPS):
            trust = _ROBUST / np.hypot(misses, _ROBUST)
            curvatures = trust**3 if gain < _NEAR_THE_LEAST * cost else trust
            matrix = (rates.T * curvatures) @ rates + penalty + (_RIDGE + damping) * np.eye(len(penalty))
            gradient = (trust * misses) @ rates + penalty @ coefficients
            step = -np.linalg.solve(matrix, gradient)
            promised = -gradient @ step
            step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
            new_misses, new_rates = self.misses(coefficients + step)
            gained = cost - cost_of(coefficients + step, new_misses)
            if gained > 0:
                coefficients, misses, rates = coefficients + step, new_misses, new_rates
                gain, cost = gained, cost - gained
            if promised < settled * cost or cost < _EXACT:
                break
            if gained < promised / 4:
                damping = max(4 * damping, _FIRST_DAMPING * cost)
            elif gained > 3 * promised / 4:
                damping /= 4
        return coefficients
