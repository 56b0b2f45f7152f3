"""The spread option's pricer: Bachelier's formula on the difference of two swap rates, each with its convexity.

A swap rate is a martingale under its annuity, but the option pays at its expiry. To first order its mean then gains
the integral of u' X g, with u its loading and g that of ln(P(expiry) / annuity).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Rates
from lmm_engine.market.terms import TINY
from lmm_engine.model.forwards import Forwards
from lmm_engine.model.loadings import swap_deltas
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.european import EuropeanPricer, add_note
from lmm_engine.pricing.vols import Vols
from lmm_engine.products.spread import SpreadOption
from lmm_engine.simulation.curve import PathCurves

_ROUGH_VARIANCE = 0.15  # of either rate's log: past it, a normal law misprices the spread by over 2% of its vol


@dataclass(frozen=True, kw_only=True)
class _Swaps:
    """One side of every spread. Loadings are for absolute moves."""

    sign: float
    rates: Rates
    loadings: Array
    tilts: Array


class SpreadPricer(EuropeanPricer):
    kind = "spread"

    def instruments_of(self, product: SpreadOption) -> list[Instrument]:
        market = self.fit.market
        return [market.instrument(self.kind, product.expiry, product.tenor, product.start, product.less_tenor)]

    @cached_property
    def _sides(self) -> tuple[_Swaps, _Swaps]:
        spreads, grid = self.legs.instruments, self.fit.forwards
        return _swaps(grid, spreads, 1.0), _swaps(grid, [spread.subtracted for spread in spreads], -1.0)

    def expected_rates(self, vols: Vols) -> Array:
        spreads, layout = self.legs.underlyings, self.fit.layout
        convexity = sum(
            side.sign * layout.covariances(vols.matrices, side.loadings, side.tilts, spreads.times)
            for side in self._sides
        )
        return spreads.forwards + convexity

    def gradient(self, notionals: Array) -> list[Array]:
        totals = super().gradient(notionals)
        deltas = self.legs.by_instrument(self.leg_values(Vols.of(self.fit)).deltas, notionals)
        for side in self._sides:
            through_convexity = self.fit.layout.gradients(
                side.loadings, side.tilts, side.rates.times, side.sign * deltas
            )
            totals = [total + part for total, part in zip(totals, through_convexity)]
        return totals

    def rates_on_paths(self, curves: PathCurves, due: Array) -> tuple[Array, Array]:
        first, subtracted = (curves.swaps(side.rates.flows, due)[0] for side in self._sides)
        cash = self.legs.underlyings.expiry_discounts[due, None] * curves.bonds(np.array([curves.time])).T
        return first - subtracted, cash

    def notes(self) -> list[list[Note]]:
        notes = super().notes()
        add_note(notes, Topic.ROUGH_SPREAD(), self.legs.any_by_trade(self._rough()))
        return notes

    def hedge_notes(self, hedged: Array) -> list[Note]:
        if not hedged.any():
            return []
        return [Topic.ROUGH_SPREAD() if self._rough()[hedged].any() else Topic.CONVEXITY_HELD()]

    def _rough(self) -> Array:
        fit = self.fit
        rough = np.zeros(len(self.legs.instruments), dtype=bool)
        if fit.forwards.dynamics.normal:
            return rough
        for side in self._sides:
            in_logs = side.loadings / side.loadings.sum(axis=0)
            rough |= fit.layout.covariances(fit.matrices, in_logs, in_logs, side.rates.times) > _ROUGH_VARIANCE
        return rough


def _swaps(grid: Forwards, instruments: list[Instrument], sign: float) -> _Swaps:
    rates = grid.market.rates(instruments)
    flows, levels = rates.flows, grid.levels[:, None]
    in_annuity = grid.bond_deltas(flows.owner, flows.time, flows.fixed / rates.annuities[flows.owner], flows.count)
    in_expiry_bond = grid.bond_deltas(np.arange(flows.count), rates.times, np.ones(flows.count), flows.count)
    alive_at_expiry = grid.starts[:, None] + grid.period > rates.times + TINY
    return _Swaps(
        sign=sign,
        rates=rates,
        loadings=swap_deltas(grid, instruments, rates) * levels,
        tilts=np.where(alive_at_expiry, in_expiry_bond - in_annuity, 0.0) * levels,
    )
