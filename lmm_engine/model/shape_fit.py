"""One rate's shape from its quotes: log g' is a cubic spline, fitted with a penalty on its bending."""

import numpy as np
from scipy.special import ndtr

from lmm_engine.arrays import Array
from lmm_engine.model.robust import normal_matrix, robust_fit, trust_in
from lmm_engine.model.shapes import GRID, STEP, Shapes, tail_moments
from lmm_engine.runtime.caches import memoised

FARTHEST_QUOTE = 7.0  # in its own deviations: beyond, an option is worth under 1e-12 of one at the money
KNOT_STEP, _LAST_KNOT = 0.5, 7.0
KNOTS = np.arange(-_LAST_KNOT - KNOT_STEP, _LAST_KNOT + 1.5 * KNOT_STEP, KNOT_STEP)
BENDING = np.diff(np.eye(len(KNOTS)), 2, axis=0) / KNOT_STEP**1.5
_SMOOTHNESS = (0.001, 0.03)  # for quotes that a density can meet, and for those that none can
_MISSES = (0.002, 0.008)  # the close fit's rms, as shares of the vol, at which each of those applies
_ROUGHLY, _NEARLY, _SETTLED = 1.0, 1e-2, 1e-7  # a step that promises less of the cost is the last
_HOPELESS = 0.012  # a close fit that nearly settles on a larger rms miss cannot reach the ramp
_STEEPEST = 30.0
Quotes = tuple[tuple[float, float, float], ...]


def _basis() -> Array:
    """Return cubic B-splines at the grid's points, carried on straight beyond the last knots."""

    def splines(z: Array) -> Array:
        apart = np.abs(z[:, None] - KNOTS) / KNOT_STEP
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
def fitted_coefficients(quotes: Quotes) -> tuple[Array, float]:
    """Return the spline's coefficients that fit these quotes, and the stiffness that they have.

    Each quote is a strike and a time value, in deviations, and the weight that makes its log miss one in vol.
    """
    problem = _Problem(*np.array(quotes).T)
    close, smooth = _SMOOTHNESS
    start = problem.solved(np.zeros(len(KNOTS)), smooth, _ROUGHLY)
    found = problem.solved(start, close, _NEARLY)
    if problem.rms_miss(found) < _HOPELESS:
        found = problem.solved(found, close, _SETTLED)
    miss = problem.rms_miss(found)
    if miss <= _MISSES[0]:
        return found, close
    # A switch between the two would make a price jump as a quote moves, and a straight ramp would give it kinks.
    along = float(np.interp(np.log(miss), np.log(_MISSES), (0.0, 1.0)))
    stiffness = close * (smooth / close) ** (along**2 * (3 - 2 * along))
    return problem.solved(start, stiffness, _SETTLED), stiffness


def coefficient_moves(quotes: Quotes, log_moves: Array) -> Array:
    """Return (J' W J + penalty)^-1 J' W w dlog(time value), with the weights and the stiffness held."""
    problem, (coefficients, stiffness) = _Problem(*np.array(quotes).T), fitted_coefficients(quotes)
    misses, rates = problem.misses(coefficients)
    curvatures = trust_in(misses) ** 3
    matrix = normal_matrix(rates, curvatures, stiffness**2 * BENDING.T @ BENDING)
    return np.linalg.solve(matrix, rates.T * curvatures * problem.weights) @ log_moves


def coefficient_slopes(shapes: Shapes, rows: Array, scores: Array) -> Array:
    """Return the derivative of the time value at each score in its shape's coefficients, a row for each.

    The shape is scaled back to its price at the money.
    """
    count = len(shapes.slopes)
    at_the_money = shapes.at(np.arange(count), np.zeros(count)).scores
    rates = (
        _time_value_slopes(np.append(scores, at_the_money)) * shapes.slopes[np.append(rows, np.arange(count))]
    ) @ _BASIS
    own, of_scale = rates[:-count], rates[-count:] / rates[-count:].sum(axis=1, keepdims=True)
    return own - own.sum(axis=1, keepdims=True) * of_scale[rows]


class _Problem:
    def __init__(self, strikes: Array, time_values: Array, weights: Array) -> None:
        self.strikes = strikes
        self.wanted = np.log(time_values)
        self.weights = weights

    def misses(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the weighted misses, and their derivatives in the coefficients."""
        shape, rows = shapes_of(coefficients[None]), np.zeros(len(self.strikes), dtype=int)
        points = shape.at(rows, self.strikes)
        time_values = np.maximum(points.time_values, 1e-300)
        rates = coefficient_slopes(shape, rows, points.scores) * (self.weights / time_values)[:, None]
        return self.weights * (np.log(time_values) - self.wanted), rates

    def rms_miss(self, coefficients: Array) -> float:
        return float(np.sqrt(np.mean(self.misses(coefficients)[0] ** 2)))

    def solved(self, coefficients: Array, smoothness: float, settled: float) -> Array:
        return robust_fit(self.misses, smoothness**2 * BENDING.T @ BENDING, coefficients, settled)
