"""A call on the difference of two rates whose marginals are joined by a Gaussian copula.

With scores Y1 = p U + q W and Y2 = p U - q W, for independent normals U and W, the spread rises with W. So at each U
the call is an integral above one point, which is exact for a spread that is straight between the points of a grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from lmm_engine.arrays import Array
from lmm_engine.market.vols import normal_density, normal_excess
from lmm_engine.model.shapes import GRID

_ALONG = np.linspace(-6, 6, 49)  # U
_ACROSS = np.linspace(-7, 7, 57)  # W
_ALONG_WEIGHTS = normal_density(_ALONG) / normal_density(_ALONG).sum()
_STEP = _ACROSS[1] - _ACROSS[0]
_CALLS = normal_excess(_ACROSS)
_MASSES = normal_density(GRID) / normal_density(GRID).sum()
_CELLS = np.diff(ndtr(-np.abs(GRID))) * np.where(GRID[1:] > 0, -1, 1)
_LEAST_WEIGHT = 0.01  # a straight P / A would turn negative far out
_LEAST_RISE = 1e-18


def _for_chords(values: Array) -> Array:
    """Chords of a curve overstate its mean by a twelfth of its second difference."""
    lowered = values.copy()
    lowered[..., 1:-1] -= np.diff(values, 2) / 12
    return lowered


@dataclass(frozen=True, kw_only=True)
class Marginal:
    """A rate less its forward, at each normal score, under the measure of the payment."""

    scores: Array
    moves: Array
    mean: float

    @staticmethod
    def under_payment_measure(moves: Array, slopes: Array, tail: float) -> list["Marginal"]:
        """Return each rate's marginal, from its row of moves under its annuity and Hagan's weight 1 + a (S - F).

        Past the tail, the weight is that which replication gives.
        """
        sizes = np.maximum(np.abs(moves), tail)
        weights = 1 + slopes[:, None] * np.where(sizes > tail, np.sign(moves) * (2 * tail - tail**2 / sizes), moves)
        weights = np.maximum(weights, _LEAST_WEIGHT)
        edges = 2 * ndtr(GRID[0]) * weights
        cells = np.hstack([edges[:, :1], _CELLS * (weights[:, 1:] + weights[:, :-1]), edges[:, -1:]])
        below, above = cells.cumsum(axis=1)[:, :-1], cells[:, ::-1].cumsum(axis=1)[:, -2::-1]
        scores = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above) / (below + above))
        rows = zip(scores, _for_chords(moves), (moves * weights * _MASSES).sum(axis=1).tolist())
        return [Marginal(scores=own, moves=lowered, mean=mean) for own, lowered, mean in rows]


@dataclass(frozen=True, kw_only=True)
class SpreadCalls:
    """The calls on a spread at each strike, for a unit of cash."""

    calls: Array
    time_values: Array
    exercised: Array  # the probability
    densities: Array


def spread_calls(first: Marginal, second: Marginal, correlation: float, strikes: Array) -> SpreadCalls:
    """Return E max(S1 - S2 - K, 0) under a Gaussian copula.

    Strikes are measured from the difference of the two forwards.
    """
    shared = np.sqrt((1 + correlation) / 2) * _ALONG[:, None]
    apart = np.sqrt((1 - correlation) / 2) * _ACROSS
    spreads = np.interp(shared + apart, first.scores, first.moves) - np.interp(
        shared - apart, second.scores, second.moves
    )
    spreads = np.maximum.accumulate(_for_chords(spreads), axis=1)
    slopes = np.maximum(np.diff(spreads, axis=1), _LEAST_RISE) / _STEP
    above = np.cumsum((slopes * -np.diff(_CALLS))[:, ::-1], axis=1)[:, ::-1]  # the call struck at each point
    mean = first.mean - second.mean
    spreads += mean - _ALONG_WEIGHTS @ (spreads[:, 0] + above[:, 0])
    rows = np.arange(len(_ALONG))
    cells = np.clip((spreads <= strikes[:, None, None]).sum(axis=2) - 1, 0, len(_ACROSS) - 2)
    slope, short = slopes[rows, cells], strikes[:, None] - spreads[rows, cells]
    crossing = _ACROSS[cells] + np.clip(short / slope, 0, _STEP)
    passed = _CALLS[cells] - normal_excess(crossing)
    calls = np.maximum(above[rows, cells] - slope * passed + np.maximum(-short, 0), 0) @ _ALONG_WEIGHTS
    is_crossed = (short >= 0) & (short < slope * _STEP)
    return SpreadCalls(
        calls=calls,
        time_values=np.maximum(calls - np.maximum(mean - strikes, 0), 0),
        exercised=ndtr(-crossing) @ _ALONG_WEIGHTS,
        densities=np.where(is_crossed, normal_density(crossing) / slope, 0.0) @ _ALONG_WEIGHTS,
    )


@dataclass(frozen=True, kw_only=True)
class Gain:
    """A gain in correlation, and its derivatives."""

    size: float
    in_covariance: Array
    in_weights: Array


def correlation_gain(weights: Array, covariance: Array) -> Gain:
    """Return what two baskets of lognormal forwards gain in correlation at second order.

    Each forward's own square adds variance that the other basket does not share. `weights` has a row a basket.
    """
    totals, squared = weights.sum(axis=1, keepdims=True), covariance + covariance**2 / 2
    shares = weights / totals
    moments = shares @ squared @ shares.T
    roots = np.sqrt(np.maximum(1 + 2 * moments, 1e-6))
    after, after_adjoint = _correlation(2 * moments / (1 + roots))
    before, before_adjoint = _correlation(shares @ covariance @ shares.T)
    in_moments = after_adjoint / roots
    in_shares = 2 * (in_moments @ shares @ squared - before_adjoint @ shares @ covariance)
    return Gain(
        size=after - before,
        in_covariance=shares.T @ in_moments @ shares * (1 + covariance) - shares.T @ before_adjoint @ shares,
        in_weights=(in_shares - (in_shares * shares).sum(axis=1, keepdims=True)) / totals,
    )


def _correlation(pair: Array) -> tuple[float, Array]:
    variances = np.maximum(pair.diagonal(), 1e-100)
    scale = np.sqrt(variances.prod())
    correlation = float(pair[0, 1] / scale)
    return correlation, (1 - np.eye(2)) / (2 * scale) - np.diag(correlation / (2 * variances))
