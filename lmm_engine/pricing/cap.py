"""The pricer of caps and caplets: an option on each period's rate. A cap's vol is the flat one that gives its price."""

import datetime as dt

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.terms import term_label
from lmm_engine.market.vols import flat_vol
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.european import EuropeanPricer, LegValues, add_note
from lmm_engine.products.cap import Cap, Caplet


class CapPricer(EuropeanPricer):
    kind = "caplet"
    is_quotable = is_vanilla = True

    def instruments_of(self, product: Cap | Caplet) -> list[Instrument]:
        market = self.fit.market
        if isinstance(product, Caplet):
            return [market.instrument(self.kind, product.expiry, product.tenor, product.start)]
        return market.caplets(product.start, product.length, product.period)

    def notes(self) -> list[list[Note]]:
        notes = super().notes()
        for index, product in enumerate(self.products):
            if isinstance(product, Cap) and index not in self.problems and self._has_begun(product):
                notes[index].insert(0, Topic.RUNNING_PERIOD())
            if isinstance(product, Cap) and self.smile and self.fit.market.caps:
                notes[index].append(Topic.CAPS_STRIPPED_FLAT())
        if marks := self.fit.marks:
            periods = list(map(marks.borrowed_period, self.legs.instruments))
            for period in sorted(set(filter(None, periods))):
                add_note(
                    notes,
                    Topic.PERIOD_BORROWED(period=term_label(period)),
                    self.legs.any_by_trade(np.array(periods) == period),
                )
        return notes

    def _has_begun(self, cap: Cap) -> bool:
        return (self.fit.market.convention.years_to(cap.start) if isinstance(cap.start, dt.date) else cap.start) < 0

    def vols_and_vegas(self, values: LegValues) -> tuple[Array, Array]:
        vols, vegas = super().vols_and_vegas(values)
        vol_type = self.fit.market.quoted_as(self.kind)
        all_annuities, all_times = self.legs.annuities, self.legs.vol_times
        counts = np.bincount(self.legs.owners, minlength=len(self.products))
        ends = np.cumsum(counts)
        for index in np.flatnonzero(counts > 1):
            caplets = slice(ends[index] - counts[index], ends[index])
            forwards, annuities, times = values.forwards[caplets], all_annuities[caplets], all_times[caplets]
            strike = self.strikes[index]
            cap_price = float(annuities @ values.calls[caplets])
            flat = flat_vol(vol_type, forwards, strike, annuities, times, cap_price)
            if np.isfinite(flat):  # else no time value is left, and any vol gives the price
                vols[index] = flat
                if self.smile is None:
                    slopes = vol_type.call(forwards, strike, flat**2 * times).slope
                    vegas[index] = annuities @ (slopes * np.sqrt(times))
        return vols, vegas
