"""The grid of forwards, and the vols in which it moves.

    0      d      2d     3d          N d
    |--L0--|--L1--|--L2--|--- ... ---|

A move in L_i spreads evenly over its period: d ln P(t) / dL_i = -clip((t - i d) / d, 0, 1) d / (1 + d L_i).
A forward diffuses until its period ends, so an option may expire between grid points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market
from lmm_engine.market.terms import TINY
from lmm_engine.market.vols import NORMAL, VolType
from lmm_engine.model.layout import Layout

USUAL_FORWARDS = 125
MAX_FORWARDS = 400
_USUAL_PERIODS = (1 / 12, 0.25, 0.5, 1.0)


def default_period(instruments: Sequence[Instrument]) -> float:
    """Return the shortest quoted tenor, at most a year, coarsened to keep to about 120 forwards."""
    shortest = min(instrument.shortest_tenor for instrument in instruments)
    horizon = max(instrument.end for instrument in instruments)
    finest = max((period for period in _USUAL_PERIODS if period <= shortest + TINY), default=_USUAL_PERIODS[0])
    for period in _USUAL_PERIODS:
        if period >= finest and horizon / period <= USUAL_FORWARDS:
            return period
    return _USUAL_PERIODS[-1]


def forward_count(horizon: float, period: float) -> int:
    return int(np.ceil(horizon / period - TINY))


@dataclass(frozen=True, kw_only=True)
class Forwards:
    market: Market
    dynamics: VolType
    period: float
    count: int
    frozen: bool  # whether a swap rate has the paper's frozen weights, in place of its derivatives
    corrected_for: tuple[Layout, list[Array]] | None = None  # the covariance whose drift the loadings allow for

    @cached_property
    def starts(self) -> Array:
        return self.period * np.arange(self.count)

    @cached_property
    def rates(self) -> Array:
        discounts = self.market.curve.discount(self.period * np.arange(self.count + 1))
        return (discounts[:-1] / discounts[1:] - 1) / self.period

    @cached_property
    def levels(self) -> Array:
        """Return each forward's absolute move for a unit move of the model's variable."""
        return self.dynamics.level(self.rates)

    @cached_property
    def durations(self) -> Array:
        """Return the derivative of each period's log growth in its forward."""
        return self.period / (1 + self.period * self.rates)

    def modelled_as(self, kind: str) -> VolType:
        """A difference of rates can have either sign, so it is normal whatever the dynamics."""
        return NORMAL if kind == "spread" else self.dynamics

    def bond_deltas(self, owners: Array, maturities: Array, values: Array, count: int) -> Array:
        """Return the derivative in each forward of `count` portfolios of bonds."""
        whole_periods, fraction = self._positions(maturities)

        def by_period(amounts: Array) -> Array:
            cells = whole_periods * count + owners
            return np.bincount(cells, amounts, (self.count + 1) * count).reshape(self.count + 1, count)

        maturing_within = by_period(values * fraction)[:-1]
        maturing_later = by_period(values)[::-1].cumsum(axis=0)[::-1][1:]
        return -(maturing_within + maturing_later) * self.durations[:, None]

    def unit_bond_deltas(self, owners: Array, maturities: Array, deltas_adjoint: Array) -> Array:
        """Return the adjoint of each bond's value in `bond_deltas`, from that of the result."""
        whole_periods, fraction = self._positions(maturities)
        by_period = np.pad(-deltas_adjoint * self.durations[:, None], ((0, 1), (0, 0)))
        before = by_period.cumsum(axis=0) - by_period
        return before[whole_periods, owners] + fraction * by_period[whole_periods, owners]

    def _positions(self, maturities: Array) -> tuple[Array, Array]:
        position = np.minimum(maturities / self.period, self.count)
        whole_periods = np.floor(position + TINY).astype(int)
        return whole_periods, np.where(position - whole_periods > TINY, position - whole_periods, 0.0)

    def gradient(self, rates_adjoint: Array) -> CurveGradient:
        """Return a value's gradient, from its derivative in each forward."""
        in_growth = rates_adjoint / self.durations
        return CurveGradient.projecting(
            self.period * np.arange(self.count + 1), np.diff(in_growth, prepend=0, append=0)
        )
