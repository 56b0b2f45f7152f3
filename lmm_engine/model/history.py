"""A prior estimated from a history of forward curves."""

from collections.abc import Sequence

import numpy as np

from lmm_engine.arrays import Array, correlation_of
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.market import PriorGrid
from lmm_engine.market.terms import term_label
from lmm_engine.market.vols import NORMAL, VolType
from lmm_engine.model.forwards import MAX_FORWARDS
from lmm_engine.model.priors import built_in_correlation

LEAST_SHRINKAGE = 0.01  # curves interpolated from a few points have low rank however many days there are
LEAST_OBSERVATIONS = 10
TRADING_DAYS = 252.0  # a year


def history_prior(
    curves: Sequence[Curve],
    dynamics: VolType | None = None,
    *,
    grid: float = 1.0,
    per_year: float = TRADING_DAYS,
    shrinkage: float | None = None,
) -> PriorGrid:
    """Return a prior from curves in order of date: a covariance under `dynamics`, and without them a correlation."""
    if not 1 <= per_year < np.inf:
        raise InputError("per_year is how many curves make a year, such as 252 or 52.")
    prior, _ = estimate_prior(*forwards_of(curves, grid), dynamics or NORMAL, per_year, shrinkage)
    return prior if dynamics else PriorGrid(prior.times, correlation_of(prior.matrix))


def forwards_of(curves: Sequence[Curve], period: float) -> tuple[Array, Array]:
    """Return the times to fixing of the forwards that all the curves cover, and their rates, a row a curve."""
    count = int(min((curve.times[-1] for curve in curves), default=0.0) / max(period, 1e-9) + 0.02)
    if not 3 <= count <= MAX_FORWARDS:
        raise InputError(f"The curves must span from 3 to {MAX_FORWARDS} periods of the grid. Change the grid.")
    knots = period * np.arange(1, count + 1)
    discounts = np.array([curve.discount(knots) for curve in curves])
    return knots[:-1], (discounts[:, :-1] / discounts[:, 1:] - 1) / period


def estimate_prior(
    times: Array, forwards: Array, dynamics: VolType, per_year: float = TRADING_DAYS, shrinkage: float | None = None
) -> tuple[PriorGrid, float]:
    """Return the covariance a year of moves in `forwards`, a row a day, and the weight given to the built-in
    correlation.

    Unless given, the weight is Ledoit and Wolf's: the sample correlations' variance over their distance from it.
    """
    if len(forwards) < LEAST_OBSERVATIONS or len(times) < 2:
        raise InputError(f"The history needs at least {LEAST_OBSERVATIONS} days and 2 forwards. Give a longer one.")
    if shrinkage is not None and not 0 < shrinkage <= 1:
        raise InputError("The shrinkage is a weight above 0 and at most 1.")
    if (dynamics.level(forwards) <= 0).any():
        raise InputError(f"A forward in the history is {forwards.min():.3%}. Use dynamics=normal, or a larger shift.")
    moves = np.diff(forwards if dynamics.normal else np.log(dynamics.level(forwards)), axis=0)
    moves = moves - moves.mean(axis=0)
    deviations = np.sqrt((moves**2).sum(axis=0) / (len(moves) - 1))
    if deviations.min() <= 1e-9 * deviations.max():
        raise InputError(f"The forward at {term_label(times[np.argmin(deviations)])} never moves. Leave it out.")
    scores = moves / deviations
    spacing = np.diff(np.sort(times)).min()
    sample, target = correlation_of(scores.T @ scores), built_in_correlation(times + spacing, times + spacing)
    if shrinkage is None:
        # A sample correlation r of scores a and b varies like the mean of a b - r (a^2 + b^2) / 2.
        squares, cubes = (scores**2).T @ scores**2, (scores**3).T @ scores
        fourths = squares.diagonal()
        noise = squares - sample * (cubes + cubes.T) + sample**2 * (fourths + fourths[:, None] + 2 * squares) / 4
        noise /= len(moves) ** 2
        np.fill_diagonal(noise, 0.0)
        shrinkage = float(np.clip(noise.sum() / max(((sample - target) ** 2).sum(), 1e-300), LEAST_SHRINKAGE, 1.0))
    correlation = (1 - shrinkage) * sample + shrinkage * target
    return PriorGrid(times.tolist(), per_year * correlation * np.outer(deviations, deviations)), shrinkage
