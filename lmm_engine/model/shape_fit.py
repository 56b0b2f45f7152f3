"""One rate's shape from its quotes: log g' is a cubic spline, fitted by Gauss-Newton with a penalty on its bending."""

import numpy as np
from scipy.special import ndtr

from lmm_engine.arrays import Array
from lmm_engine.model.shapes import GRID, STEP, Shapes
from lmm_engine.runtime.caches import memoised

FARTHEST_QUOTE = 7.0  # in its own deviations: beyond, an option is worth under 1e-12 of one at the money
_KNOT_STEP, _LAST_KNOT = 0.5, 7.0
_KNOTS = np.arange(-_LAST_KNOT - _KNOT_STEP, _LAST_KNOT + 1.5 * _KNOT_STEP, _KNOT_STEP)
_BENDING = np.diff(np.eye(len(_KNOTS)), 2, axis=0) / _KNOT_STEP**1.5
_SMOOTHNESS = (0.001, 0.03)  # for quotes that a density can meet, and for those that none can
_MET = 0.003  # rms, as a share of the vol
_ROBUST = 0.01  # a larger share of the vol costs linearly, so that one wrong quote does not bend the rest
_MOST_STEPS, _MOST_HALVINGS = 60, 12
_LONGEST_STEP = 2.0  # in a log slope
_ROUGHLY, _SETTLED = 1.0, 1e-2  # a step that gains less of the cost is the last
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
_ABOVE, _BELOW = ndtr(-GRID), ndtr(GRID)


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
    found = problem.solved(start, close, _SETTLED)
    return found if np.sqrt(np.mean(problem.misses(found)[0] ** 2)) < _MET else problem.solved(start, smooth, _SETTLED)


class _Problem:
    def __init__(self, strikes: Array, time_values: Array, weights: Array) -> None:
        self.strikes = np.append(strikes, 0.0)
        self.wanted = np.log(time_values)
        self.weights = weights

    def misses(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the weighted misses, and their derivatives in the coefficients by the trapezium rule, which is
        enough to steer by.
        """
        shape = shapes_of(coefficients[None])
        points = shape.at(np.zeros(len(self.strikes), dtype=int), self.strikes)
        scores, time_values = points.scores[:, None], np.maximum(points.time_values, 1e-300)
        kernel = np.where(scores > GRID, ndtr(-scores) * _BELOW, ndtr(scores) * _ABOVE)
        rates = STEP * (kernel * shape.slopes) @ _BASIS / time_values[:, None]
        # Scaling the shape brings the at-the-money price back.
        rates = rates[:-1] - np.outer(rates[:-1].sum(axis=1), rates[-1] / rates[-1].sum())
        return self.weights * (np.log(time_values[:-1]) - self.wanted), self.weights[:, None] * rates

    def solved(self, coefficients: Array, smoothness: float, settled: float) -> Array:
        penalty = smoothness**2 * _BENDING.T @ _BENDING

        def cost_of(trial: Array, misses: Array) -> float:
            return float(2 * _ROBUST * (np.hypot(misses, _ROBUST) - _ROBUST).sum() + trial @ penalty @ trial)

        misses, rates = self.misses(coefficients)
        cost = cost_of(coefficients, misses)
        for _ in range(_MOST_STEPS):
            trusted = rates.T * _ROBUST / np.hypot(misses, _ROBUST)
            matrix = trusted @ rates + penalty + _RIDGE * np.eye(len(penalty))
            step = -np.linalg.solve(matrix, trusted @ misses + penalty @ coefficients)
            step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
            for _ in range(_MOST_HALVINGS):
                misses, rates = self.misses(coefficients + step)
                if (new_cost := cost_of(coefficients + step, misses)) < cost:
                    break
                step /= 2
            else:
                break
            coefficients, gain, cost = coefficients + step, cost - new_cost, new_cost
            if gain < settled * cost or cost < _EXACT:
                break
        return coefficients
