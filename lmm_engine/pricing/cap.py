"""The pricer of caps and caplets: an option on each period's rate. A cap's vol is the flat one that gives its price."""

from dataclasses import replace
from typing import Self

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.terms import term_label, whole_months
from lmm_engine.market.vols import flat_vol
from lmm_engine.model.caplets import caplet_shapes, surface_of
from lmm_engine.model.fit import Fit
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.shape_fit import KNOTS, coefficient_slopes
from lmm_engine.model.shapes import Shaped, normal_deviations
from lmm_engine.model.smile import RateShapes
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.european import EuropeanPricer, LegValues, add_note
from lmm_engine.pricing.legs import Legs
from lmm_engine.pricing.vols import Vols
from lmm_engine.runtime.workload import watched


class CapPricer(EuropeanPricer):
    kind = "caplet"
    is_quotable = is_vanilla = True

    def shapes_of(self, legs: Legs) -> RateShapes | None:
        surfaces = self.fit.cap_surfaces
        return caplet_shapes(surfaces, legs.underlyings) if surfaces else super().shapes_of(legs)

    def on(self, fit: Fit) -> Self:
        """A surface is quoted at fixed strikes, so its shapes move with the curve and with its vols."""
        moved = super().on(fit)
        if fit.cap_surfaces and self.smile:
            moved.smile = moved.shapes_of(moved.legs)
        return moved

    def leg_values(self, vols: Vols) -> LegValues:
        if vols.fit.cap_surfaces and vols.fit.cap_surfaces is not self.fit.cap_surfaces:
            return self.on(vols.fit).leg_values(vols)
        return super().leg_values(vols)

    def gradient(self, notionals: Array) -> Gradient:
        surfaces, rates, gradient = self.fit.cap_surfaces, self.legs.underlyings, super().gradient(notionals)
        if not surfaces or self.smile is None:
            return gradient
        slopes = np.zeros((len(rates.times), len(KNOTS)))
        np.add.at(slopes, self.legs.members, notionals[self.legs.owners, None] * self.shape_slopes())
        chosen = surface_of(surfaces, rates)[:, None]
        parts = [one.through_smiles(rates.true_times, slopes * (chosen == index)) for index, one in enumerate(surfaces)]
        return replace(gradient, cap_smiles=np.concatenate(parts))

    def shape_slopes(self) -> Array:
        """Return the derivative of each leg's price in the coefficients of its shape."""
        formula, forwards = self.formula(), self.legs.underlyings.forwards[self.legs.members]
        assert isinstance(formula, Shaped)
        variances = Vols.of(self.fit).at_the_money(self.legs).variances
        scores = formula.points(forwards, self.leg_strikes, variances).scores
        sizes = (
            self.annuities * (self.leg_calls + self.leg_puts) * normal_deviations(formula.vol_type, forwards, variances)
        )
        return sizes[:, None] * coefficient_slopes(formula.shapes, formula.rows, scores)

    def notes(self) -> list[list[Note]]:
        notes, legs = super().notes(), self.legs
        if self.smile and self.fit.market.caps and not self.fit.cap_surfaces:
            add_note(notes, Topic.CAPS_STRIPPED_FLAT(), np.bincount(legs.owners, minlength=len(notes)) > 1)
        if marks := self.fit.marks:
            periods = np.array([marks.borrowed_period(rate) or 0.0 for rate in legs.instruments])[legs.members]
            periods[list(legs.running)] = 0.0
            is_whole = np.array([whole_months(rate.tenor) is not None for rate in legs.instruments], dtype=bool)
            for period in sorted(set(periods.tolist()) - {0.0}):
                is_borrowed = legs.by_trade((periods == period) & is_whole[legs.members]) > 0
                add_note(notes, Topic.PERIOD_BORROWED(period=term_label(period)), is_borrowed)
        return notes

    def vols_and_vegas(self, values: LegValues) -> tuple[Array, Array]:
        vols, vegas = super().vols_and_vegas(values)
        vol_type = self.fit.market.quoted_as(self.kind)
        all_annuities, all_times = self.annuities * (self.leg_calls + self.leg_puts), self.legs.vol_times
        counts = np.bincount(self.legs.owners, minlength=len(self.products))
        ends = np.cumsum(counts)
        for index in watched(np.flatnonzero(counts > 1)):
            caplets = slice(ends[index] - counts[index], ends[index])
            forwards, annuities, times = values.forwards[caplets], all_annuities[caplets], all_times[caplets]
            strike = self.leg_strikes[caplets]
            cap_price = float(annuities @ values.calls[caplets])
            flat = flat_vol(vol_type, forwards, strike, annuities, times, cap_price)
            if np.isfinite(flat):  # else no time value is left, and any vol gives the price
                vols[index] = flat
                if self.smile is None or self.fit.cap_surfaces:
                    slopes = vol_type.call(forwards, strike, flat**2 * times).slope
                    vegas[index] = annuities @ (slopes * np.sqrt(times))
        return vols, vegas
