"""A day's market: curves, quotes, and the rules for reading them."""

import datetime as dt
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import groupby
from typing import Literal

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention
from lmm_engine.market.curve import Curve
from lmm_engine.market.fixings import Fixing, Fixings
from lmm_engine.market.flows import Flows, Periods, Plain, scheduled, swap_flows
from lmm_engine.market.instruments import CapMaturity, CapQuote, Instrument, Kind, Quote, Scheduled, SmileQuote
from lmm_engine.market.schedules import CapSchedule, Exercise, cap_schedule, exercises, instrument_on
from lmm_engine.market.terms import TINY, Term
from lmm_engine.market.vols import NORMAL, VolType

MAX_QUOTES = 2000


@dataclass(frozen=True, eq=False)
class PriorGrid:
    """A correlation, known by its unit diagonal, or a covariance, between forwards at these times to fixing."""

    times: Sequence[float]
    matrix: Array


@dataclass(frozen=True, eq=False)
class QuoteCovariance:
    """The covariance of daily moves in these instruments' quoted vols."""

    instruments: Sequence[Instrument]
    matrix: Array


@dataclass(frozen=True, kw_only=True)
class Rates:
    """Today's values of many instruments' underlying swaps. A spread option has those of its first swap."""

    flows: Flows
    forwards: Array
    annuities: Array
    expiry_discounts: Array
    times: Array  # how long the rate diffuses, on the model's clock
    true_times: Array  # the same by its dates
    vol_times: Array  # what a quoted vol's square is multiplied by
    stretches: Array  # the swap's length by its dates, over its tenor

    @property
    def time_scales(self) -> Array:
        """Return what multiplies a move on the model's clock to give it the variance of the true time."""
        return np.sqrt(np.divide(self.true_times, self.times, out=np.ones(len(self.times)), where=self.times > 0))

    @property
    def scales(self) -> Array:
        """Return each rate's true move over its move on the model's clock."""
        return self.time_scales * self.stretches


@dataclass(frozen=True, eq=False)
class Market:
    curve: Curve
    quotes: Sequence[Quote]
    vol_type: VolType
    caps: Sequence[CapQuote] = field(default=(), kw_only=True)
    cap_vol_type: VolType | None = field(default=None, kw_only=True)
    discount_curve: Curve | None = field(default=None, kw_only=True)
    convention: Plain | Convention = field(default_factory=Plain, kw_only=True)
    caplet_fixing: Literal["advance", "arrears"] | None = field(default=None, kw_only=True)  # as the convention has it
    arrears_vol: Literal["end", "decayed"] = field(default="end", kw_only=True)
    prior: PriorGrid | None = field(default=None, kw_only=True)
    quote_covariance: QuoteCovariance | None = field(default=None, kw_only=True)
    smile: Sequence[SmileQuote] = field(default=(), kw_only=True)
    fixings: Sequence[Fixing] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if self.caplet_fixing is None:
            object.__setattr__(self, "caplet_fixing", "arrears" if self.convention.overnight else "advance")
        # One order, so that no result depends on how the sheet was laid out.
        quotes = sorted(map(self._placed, self.quotes), key=lambda quote: (quote.instrument.sort_key, quote.vol))
        object.__setattr__(self, "quotes", tuple(quotes))
        if self.quote_covariance is not None:
            instruments = list(map(self.convention.placed, self.quote_covariance.instruments))
            object.__setattr__(self, "quote_covariance", replace(self.quote_covariance, instruments=instruments))
        object.__setattr__(self, "caps", tuple(sorted(self.caps, key=_cap_order)))
        object.__setattr__(self, "smile", tuple(self.smile))
        object.__setattr__(self, "fixings", Fixings.of(self.fixings, self.convention))
        if not self.quotes and not self.caps:
            raise InputError("The market has no quotes. Add a vol to a Swaptions, Caplets, Caps or Quotes block.")
        if self.caplet_fixing not in ("advance", "arrears") or self.arrears_vol not in ("end", "decayed"):
            raise InputError("Caplet fixing must be advance or arrears, and arrears vol must be end or decayed.")
        check_quote_count(len(self.quotes) + len(self.caps))
        for quote in self.quotes:
            if quote.instrument.expiry == 0 and not self.in_arrears:
                raise InputError(f"{quote.name} expires today, so it has no vol. Remove it.")

    def _placed(self, quote: Quote) -> Quote:
        instrument = self.convention.placed(quote.instrument)
        return quote if instrument == quote.instrument else replace(quote, instrument=instrument, written=quote.labels)

    @cached_property
    def at_the_money_key(self) -> Hashable:
        """Return a key that is equal for two markets that differ in nothing but their smiles."""
        parts = {part.name: getattr(self, part.name) for part in fields(self) if part.name != "smile"}
        if self.prior is not None:
            parts["prior"] = tuple(self.prior.times), np.asarray(self.prior.matrix).tobytes()
        if (moves := self.quote_covariance) is not None:
            parts["quote_covariance"] = tuple(moves.instruments), np.asarray(moves.matrix).tobytes()
        return tuple(parts.values())

    @property
    def discounting(self) -> Curve:
        return self.discount_curve or self.curve

    @cached_property
    def cap_period(self) -> float:
        """Return the caplets' period in a cap that does not state its own."""
        periods = [cap.tenor for cap in self.caps]
        periods += [quote.instrument.tenor for quote in self.quotes if quote.instrument.kind == "caplet"]
        return periods[0] if periods else self.convention.cap_period

    @property
    def in_arrears(self) -> bool:
        return self.caplet_fixing == "arrears"

    @cached_property
    def given_weights(self) -> dict[Instrument, Quote]:
        return {quote.instrument: quote for quote in self.quotes if quote.weights is not None}

    def quoted_as(self, kind: str) -> VolType:
        if kind == "spread":
            return NORMAL
        return self.cap_vol_type or self.vol_type if kind in ("caplet", "cap") else self.vol_type

    def caplet_is_swaption(self, tenor: float) -> bool:
        """Return whether a caplet of this tenor and a swaption on one period are the same option, quoted the same
        way.
        """
        same_dates = isinstance(self.convention, Plain) and not self.in_arrears
        same_swap = self.discount_curve is None and tenor <= self.convention.fixed_period + TINY
        same_vols = self.quoted_as("caplet") == self.vol_type and not self.given_weights
        return same_dates and same_swap and same_vols

    def instrument(
        self, kind: Kind, expiry: Term, tenor: Term, start: Term | None = None, tenor2: float | None = None
    ) -> Instrument:
        """Return the rate that a trade with these terms is on."""
        instrument = instrument_on(self.convention, kind, expiry, tenor, start, tenor2)
        if instrument.expiry == 0 and not self.in_arrears:
            raise InputError("The expiry is today or in the past. Give one in the future.")
        return instrument

    def rates(self, instruments: Sequence[Instrument]) -> Rates:
        fixed, floating = swap_periods_of(self, instruments)
        flows = swap_flows(len(instruments), fixed, floating, self.curve, self.discounting)
        times = np.array([instrument.expiry for instrument in instruments])
        true_times = vol_times = expiry_times = self.convention.expiry_times(instruments)
        lengths, tenors = (
            np.bincount(floating.owner, spans, len(instruments)).astype(float)
            for spans in (floating.end_time - floating.start_time, floating.end - floating.start)
        )
        if self.in_arrears:
            # A compounded rate's vol decays to zero over its period, which leaves a third of the period's variance.
            compounded = np.array([instrument.kind == "caplet" for instrument in instruments], dtype=bool)
            times = times + np.where(compounded, tenors / 3, 0.0)
            true_times = expiry_times + np.where(compounded, lengths / 3, 0.0)
            vol_times = expiry_times + np.where(compounded, lengths, 0.0) if self.arrears_vol == "end" else true_times
        return Rates(
            flows=flows,
            forwards=flows.rates,
            annuities=flows.annuities,
            expiry_discounts=self.discounting.discount(expiry_times),
            times=times,
            true_times=true_times,
            vol_times=vol_times,
            stretches=lengths / tenors,
        )

    def second_rates(self, spreads: Sequence[Instrument]) -> Rates:
        """Return today's values of the swaps that these spread options subtract."""
        return self.rates([spread.subtracted for spread in spreads])

    def cap_schedule(self, start: Term, length: Term, period: float | None = None) -> CapSchedule:
        return cap_schedule(self.convention, self.in_arrears, start, length, period or self.cap_period)

    def caplets(self, start: Term, length: Term, period: float | None = None) -> list[Instrument]:
        """Return a cap's caplets. One that starts today is left out if its rate has already fixed."""
        schedule = self.cap_schedule(start, length, period)
        if not schedule.caplets and schedule.seasoned:
            raise InputError("Its last period has begun, so no caplet is left. Remove it.")
        if not schedule.caplets:
            raise InputError("Its only caplet has already fixed. Remove it, or set caplet fixing=arrears.")
        return schedule.caplets

    def exercises(self, first: Exercise, period: float | None = None) -> tuple[list[Exercise], int]:
        """Return a Bermudan's dates that are still to come, and how many have passed."""
        every = exercises(self.convention, first, period or self.convention.fixed_period)
        years = (
            self.convention.years_to(one.expiry) if isinstance(one.expiry, dt.date) else one.expiry for one in every
        )
        coming = [one for one, time in zip(every, years) if time > TINY]
        return coming, len(every) - len(coming)

    def from_straddles(self, premium: Literal["spot", "forward"] = "spot") -> "Market":
        """Return the market with vols for its swaptions, whose quotes hold their straddles' premiums as shares of
        the notional.
        """
        swaptions = [quote for quote in self.quotes if quote.instrument.kind == "swaption"]
        rates = self.rates([quote.instrument for quote in swaptions])
        scales = (rates.expiry_discounts if premium == "forward" else 1.0) / (2 * rates.annuities)
        return self._with_vols(swaptions, rates, lambda premiums: premiums * scales)

    def from_shifts(self, shifts: Mapping[Quote, float]) -> "Market":
        """Return the market in which these quotes, each a lognormal vol with its own shift, have the market's shift."""
        quotes = list(shifts)
        rates = self.rates([quote.instrument for quote in quotes])
        levels = rates.forwards + np.array(list(shifts.values()))
        for index in np.flatnonzero(levels <= 0)[:1]:
            own_type = VolType("shifted", shifts[quotes[index]])
            raise InputError(too_low(f"The forward of {quotes[index].name}", rates.forwards[index], own_type))
        black = VolType("black")
        return self._with_vols(quotes, rates, lambda vols: black.atm_price(levels, vols**2 * rates.vol_times))

    def _with_vols(self, quotes: list[Quote], rates: Rates, prices_of: Callable[[Array], Array]) -> "Market":
        """`prices_of` turns what the quotes hold into at-the-money prices for a unit annuity."""
        sides = [(quote.vol, quote.bid or 0.0, quote.ask or 0.0) for quote in quotes]
        prices = np.array([prices_of(side) for side in np.reshape(sides, (-1, 3)).T])
        converted = {}
        for index, quote in enumerate(quotes):
            vol_type, forward = self.quoted_as(quote.instrument.kind), rates.forwards[index]
            if vol_type.level(forward) <= 0:
                raise InputError(too_low(f"The forward of {quote.name}", forward, vol_type))
            vols = np.sqrt(vol_type.atm_variance(forward, prices[:, index]) / rates.vol_times[index])
            if not np.isfinite(vols).all():
                raise InputError(f"No {vol_type.kind} vol gives the price of {quote.name}. Check it and its unit.")
            vol, bid, ask = vols.tolist()
            converted[quote] = (
                replace(quote, vol=vol) if quote.bid is None else replace(quote, vol=vol, bid=bid, ask=ask)
            )
        return replace(self, quotes=[converted.get(quote, quote) for quote in self.quotes])


def swap_periods_of(market: Market, instruments: Sequence[Instrument]) -> tuple[Periods, Periods]:
    """Return the instruments' fixed and floating periods, with the notional and the margin of each."""
    fixed, floating = market.convention.legs(instruments)
    if not any(isinstance(instrument, Scheduled) for instrument in instruments):
        return fixed, floating
    notionals, margins = np.ones(len(fixed.owner)), np.zeros(len(fixed.owner))
    for first, instrument in zip(np.searchsorted(fixed.owner, np.arange(len(instruments))).tolist(), instruments):
        if isinstance(instrument, Scheduled):
            periods = slice(first, first + len(instrument.notionals))
            notionals[periods], margins[periods] = instrument.notionals, instrument.margins
    return scheduled(fixed, floating, notionals, margins)


def _cap_order(cap: CapQuote) -> tuple[float, float, float]:
    return cap.maturity, cap.tenor, -np.inf if cap.strike is None else cap.strike


def cap_rows(market: Market) -> dict[CapQuote, list[CapQuote]]:
    """Return the quotes of each maturity and period, under the one at the money or else under a stand-in."""
    rows = {}
    for _, group in groupby(market.caps, key=lambda cap: (cap.maturity, cap.tenor)):
        first, *others = quotes = list(group)
        for one, other in zip(quotes, others):
            if one.strike == other.strike:
                raise InputError(f"{other.name} is quoted twice. Remove one.")
        typical = float(np.median([quote.vol for quote in quotes]))
        rows[first if first.strike is None else CapMaturity(first.maturity, first.tenor, typical, first.written)] = (
            quotes
        )
    return rows


def dates_key(market: Market) -> Hashable:
    """Return a key that is equal for two markets in which every trade has the same periods, as after a tick."""
    is_swaption = market.caplet_is_swaption(0.0)
    return market.convention, market.caplet_fixing, market.cap_period, tuple(market.fixings), is_swaption


def fixings_of(market: Market) -> Fixings:
    return Fixings.of(market.fixings, market.convention)


def check_quote_count(count: int) -> None:
    if count > MAX_QUOTES:
        raise InputError(f"The market has more than {MAX_QUOTES:,} quotes, the limit. Remove the least liquid.")


def too_low(subject: str, rate: float, vol_type: VolType, lowest: float | None = None) -> str:
    """Return why a lognormal vol cannot apply to this rate, with the least whole shift in bp that works."""
    least = (np.floor(-(rate if lowest is None else lowest) * 1e4 + 1e-9) + 1) / 1e4
    floor = f"minus the shift of {vol_type.shift:.2%}" if vol_type.shift else "zero, where Black vols do not exist"
    return (
        f"{subject} is {rate:.3%}, at or below {floor}. Use normal vols and dynamics, or shifted ones with a shift of "
        f"at least {least:.2%}."
    )
