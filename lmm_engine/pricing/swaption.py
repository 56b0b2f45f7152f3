"""The swaption's pricer: one option on its swap rate, times the annuity.

Settled in cash by par yield, the market's formula takes the annuity at the forward rate, paid at the swap's start.
"""

from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.flows import Periods
from lmm_engine.market.market import swap_periods_of
from lmm_engine.model.loadings_adjoint import through_rates
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.european import EuropeanPricer, add_note
from lmm_engine.pricing.known import par_yield_annuities, par_yield_log_slopes, settlement_discounts, settlement_times
from lmm_engine.simulation.curve import PathCurves

_LONG_SWAP = 15.0  # years: up to 10Y into 10Y the formula is within 1% of a simulation


class SwaptionPricer(EuropeanPricer):
    is_quotable = is_vanilla = True

    @cached_property
    def _is_par_yield(self) -> Array:
        return np.array([product.schedule.is_par_yield for product in self.products], dtype=bool)[self.legs.owners]

    def _fixed_legs(self, legs: Array) -> Periods:
        return swap_periods_of(self.fit.market, self.legs.underlyings.instruments[self.legs.members[legs]].tolist())[0]

    def unit_annuities(self) -> Array:
        annuities, market = super().unit_annuities(), self.fit.market
        if (legs := np.flatnonzero(self._is_par_yield)).size:
            fixed, forwards = self._fixed_legs(legs), self.legs.underlyings.forwards[self.legs.members[legs]]
            annuities[legs] = par_yield_annuities(fixed, forwards, market) * settlement_discounts(fixed, market)
        return annuities

    def through_annuities(self, prices: Array) -> CurveGradient:
        total = super().through_annuities(np.where(self._is_par_yield, 0.0, prices))
        if not (legs := np.flatnonzero(self._is_par_yield)).size:
            return total
        fixed, rates = self._fixed_legs(legs), self.legs.underlyings.take(self.legs.members[legs])
        in_forwards = prices[legs] * par_yield_log_slopes(fixed, rates.forwards, self.fit.market)
        total += CurveGradient.discounting(settlement_times(fixed), prices[legs])
        return total + through_rates(self.fit.forwards, rates, forwards=in_forwards)

    def rates_on_paths(self, curves: PathCurves, legs: Array) -> tuple[Array, Array]:
        (rates, annuities), market = super().rates_on_paths(curves, legs), self.fit.market
        if (rows := np.flatnonzero(self._is_par_yield[legs])).size:
            fixed = self._fixed_legs(legs[rows])
            starts = np.array([self.legs.instruments[member].swap_start for member in self.legs.members[legs[rows]]])
            settled = settlement_discounts(fixed, market)[:, None] * curves.bonds(starts).T
            annuities[rows] = par_yield_annuities(fixed, rates[rows], market) * settled
        return rates, annuities

    def notes(self) -> list[list[Note]]:
        notes, legs = super().notes(), self.legs
        is_long = np.array([rate.tenor > _LONG_SWAP for rate in legs.instruments], dtype=bool)[legs.members]
        add_note(notes, Topic.ROUGH_PAR_YIELD(), legs.by_trade(is_long & self._is_par_yield) > 0)
        return notes
