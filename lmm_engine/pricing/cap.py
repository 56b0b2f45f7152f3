"""The pricer of caps and caplets: an option on each period's rate. A cap's vol is the flat one that gives its price."""

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.terms import term_label, whole_months
from lmm_engine.market.vols import flat_vol
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.european import EuropeanPricer, LegValues, add_note


class CapPricer(EuropeanPricer):
    kind = "caplet"
    is_quotable = is_vanilla = True

    def notes(self) -> list[list[Note]]:
        notes, legs = super().notes(), self.legs
        if self.smile and self.fit.market.caps:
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
        for index in np.flatnonzero(counts > 1):
            caplets = slice(ends[index] - counts[index], ends[index])
            forwards, annuities, times = values.forwards[caplets], all_annuities[caplets], all_times[caplets]
            strike = self.leg_strikes[caplets]
            cap_price = float(annuities @ values.calls[caplets])
            flat = flat_vol(vol_type, forwards, strike, annuities, times, cap_price)
            if np.isfinite(flat):  # else no time value is left, and any vol gives the price
                vols[index] = flat
                if self.smile is None:
                    slopes = vol_type.call(forwards, strike, flat**2 * times).slope
                    vegas[index] = annuities @ (slopes * np.sqrt(times))
        return vols, vegas
