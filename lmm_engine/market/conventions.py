"""Market conventions, from QuantLib's calendars, day counts, schedules and bootstrap. QuantLib loads on first use."""

import datetime as dt
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.flows import Periods
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.terms import term_label, whole_months
from lmm_engine.runtime.caches import memoised


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The defaults are those of a swap on an overnight rate."""

    index: str  # QuantLib's class, which knows the calendar and the floating day count
    overnight: bool = True
    spot_days: int = 2
    fixed_months: int = 12
    fixed_thirty_360: bool = False  # else the index's day count
    float_months: int = 12
    cap_months: int = 3


CONVENTIONS = {
    "USD-SOFR": Rules(index="Sofr"),
    "EUR-ESTR": Rules(index="Estr"),
    "GBP-SONIA": Rules(index="Sonia", spot_days=0),
    "EUR-EURIBOR": Rules(index="Euribor", overnight=False, fixed_thirty_360=True, float_months=6, cap_months=6),
    "USD-LIBOR": Rules(index="USDLibor", overnight=False, fixed_months=6, fixed_thirty_360=True, float_months=3),
}
_evaluation_date_lock = threading.Lock()


def _quantlib() -> Any:
    import QuantLib

    return QuantLib


@dataclass(frozen=True)
class Convention:
    """A named market's swaps on a valuation date. The curve's clock, and a vol's, is Actual/365 from that date."""

    name: str
    valuation_date: dt.date
    fixed_months: int | None = None  # in place of the market's own
    float_months: int | None = None

    def __post_init__(self) -> None:
        if self.name not in CONVENTIONS:
            raise InputError(f"Unknown convention '{self.name}'. Use one of: {', '.join(CONVENTIONS)}.")
        if not 1950 <= self.valuation_date.year <= 2098:
            raise InputError(f"The valuation date {self.valuation_date} is out of range. Give one from 1950 to 2098.")
        for months in (self.fixed_months, self.float_months):
            if months is not None and not months >= 0:
                raise InputError(f"A swap cannot pay every {months} months. Give a period such as 6, or None.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Convention, (self.name, self.valuation_date, self.fixed_months, self.float_months)

    @property
    def rules(self) -> Rules:
        return CONVENTIONS[self.name]

    @property
    def overnight(self) -> bool:
        return self.rules.overnight

    @property
    def fixed_period(self) -> float:
        return (self.fixed_months or self.rules.fixed_months) / 12

    @property
    def cap_period(self) -> float:
        return self.rules.cap_months / 12

    def legs(self, instruments: Sequence[Instrument]) -> tuple[Periods, Periods]:
        built = [_legs(self, instrument) for instrument in instruments]
        return _joined([legs[0] for legs in built]), _joined([legs[1] for legs in built])

    def expiry_times(self, instruments: Sequence[Instrument]) -> Array:
        return np.array([_legs(self, instrument)[2] for instrument in instruments])

    def curve_time(self, years: float) -> float:
        """The curve's time at a term from the valuation date."""
        with _within_calendar():
            return self._time(self._after(self._today, years))

    def years_to(self, date: dt.date) -> float:
        return (date.toordinal() - self.valuation_date.toordinal()) / 365

    def placed(self, instrument: Instrument) -> Instrument:
        """With its date, if it has one, on the model's clock."""
        return instrument if instrument.expiry_date is None else self.dated(instrument, instrument.expiry_date)

    def dated(self, instrument: Instrument, expiry: dt.date) -> Instrument:
        """The instrument expiring on a date: on the model's clock, between the whole months on either side."""
        with _within_calendar():
            date = _quantlib().Date.from_date(expiry)
            months = max(0, (date - self._today) // 31 - 1)
            while self._after(self._today, (months + 1) / 12) <= date:
                months += 1
            before, after = (self._after(self._today, count / 12) for count in (months, months + 1))
        if date == before:
            return replace(instrument, expiry=months / 12, expiry_date=None)
        years = (months + (date - before) / (after - before)) / 12
        return replace(instrument, expiry=years, expiry_date=expiry)

    def par_curve(self, terms: Sequence[float], rates: Sequence[float], discount: Curve | None = None) -> Curve:
        """The curve on which each spot-starting swap has its par rate."""
        ql = _quantlib()
        with _evaluation_date_lock, ql.SavedSettings():
            ql.Settings.instance().evaluationDate = self._today
            try:
                handle = ql.YieldTermStructureHandle(*([self._quantlib_curve(discount)] if discount else []))
                helpers = [self._helper(term, rate, handle) for term, rate in zip(terms, rates)]
                nodes = ql.PiecewiseLogLinearDiscount(self._today, helpers, ql.Actual365Fixed()).nodes()[1:]
            except RuntimeError as error:
                raise InputError(f"The par rates give no curve. Check each rate and its unit. ({error})") from None
            finally:
                helpers = []  # before the date is restored, or they would reschedule themselves on it
        return Curve([self._time(date) for date, _ in nodes], [factor for _, factor in nodes])

    def _helper(self, term: float, rate: float, discount: Any) -> Any:
        ql, rules = _quantlib(), self.rules
        quote, frequency = ql.QuoteHandle(ql.SimpleQuote(rate)), _period(self.fixed_period).frequency()
        if rules.overnight:
            return ql.OISRateHelper(
                rules.spot_days, _period(term), quote, self._index, discount, True,
                paymentFrequency=frequency, endOfMonth=False,
            )  # fmt: skip
        if term < 1:
            return ql.DepositRateHelper(quote, getattr(ql, rules.index)(_period(term)))
        return ql.SwapRateHelper(
            quote, _period(term), self._calendar, frequency, ql.ModifiedFollowing, self._fixed_day_count,
            self._index, ql.QuoteHandle(), ql.Period(0, ql.Days), discount,
        )  # fmt: skip

    def _quantlib_curve(self, curve: Curve) -> Any:
        ql = _quantlib()
        days = np.unique([0, *np.round(np.array(curve.times) * 365)])
        dates = [self._today + int(count) for count in days]
        built = ql.DiscountCurve(dates, curve.discount(days / 365).tolist(), ql.Actual365Fixed())
        built.enableExtrapolation()
        return built

    @cached_property
    def _today(self) -> Any:
        return _quantlib().Date.from_date(self.valuation_date)

    @cached_property
    def _float_period(self) -> float:
        return (self.float_months or self.rules.float_months) / 12

    @property
    def _index(self) -> Any:
        """Built afresh each time: an index observes the global date, so a kept one would be shared state."""
        index = getattr(_quantlib(), self.rules.index)
        return index() if self.rules.overnight else index(_period(self._float_period))

    @cached_property
    def _calendar_and_day_count(self) -> tuple[Any, Any]:
        ql = _quantlib()
        index = self._index
        if self.name == "USD-LIBOR":  # fixes in London and settles in New York
            new_york = ql.UnitedStates(ql.UnitedStates.LiborImpact)
            return ql.JointCalendar(index.fixingCalendar(), new_york), index.dayCounter()
        return index.fixingCalendar(), index.dayCounter()

    @property
    def _calendar(self) -> Any:
        return self._calendar_and_day_count[0]

    @property
    def _fixed_day_count(self) -> Any:
        ql = _quantlib()
        return ql.Thirty360(ql.Thirty360.BondBasis) if self.rules.fixed_thirty_360 else self._calendar_and_day_count[1]

    @cached_property
    def _fixing_calendar(self) -> Any:
        return self._index.fixingCalendar()

    def _time(self, date: Any) -> float:
        return (date - self._today) / 365

    def _after(self, date: Any, years: float) -> Any:
        ql = _quantlib()
        if years == 0:
            return date
        rule = ql.Following if whole_months(years) is None else ql.ModifiedFollowing
        return self._calendar.adjust(date + _period(years), rule)

    def _spot(self, date: Any) -> Any:
        return self._calendar.adjust(self._fixing_calendar.advance(date, self.rules.spot_days, _quantlib().Days))

    def _leg(self, dates: Sequence[Any], instrument: Instrument, length: float, day_count: Any) -> Array:
        """A row a period, in the order of the fields of Periods."""
        ends = instrument.swap_start + instrument.tenor - length * np.arange(len(dates) - 1)[::-1]
        starts = [instrument.swap_start, *ends[:-1]]
        times = [self._time(date) for date in dates]
        accruals = [day_count.yearFraction(*period) for period in pairwise(dates)]
        return np.column_stack([starts, ends, times[:-1], times[1:], accruals])

    def _schedule(self, start: Any, tenor: float, length: float) -> list[Any]:
        ql = _quantlib()
        rule = ql.ModifiedFollowing
        end = start + _period(tenor)
        return list(
            ql.Schedule(start, end, _period(length), self._calendar, rule, rule, ql.DateGeneration.Backward, False)
        )


def _period(years: float) -> Any:
    ql, months = _quantlib(), whole_months(years)
    return ql.Period(round(years * 365), ql.Days) if months is None else ql.Period(months, ql.Months)


@contextmanager
def _within_calendar(subject: str = "A term") -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"{subject} has no valid dates under the convention ({error}). Check its terms.") from None


@memoised(8192)
def _legs(convention: Convention, instrument: Instrument) -> tuple[Array, Array, float]:
    """The fixed and floating periods, and the time to expiry."""
    ql, self = _quantlib(), convention
    today, float_day_count = self._today, self._calendar_and_day_count[1]
    with _within_calendar(f"{term_label(instrument.expiry)}x{term_label(instrument.tenor)}"):
        dated = instrument.expiry_date is not None
        if instrument.kind == "caplet" and not dated:
            # A cap's periods roll from today's spot date, where a swaption's swap starts from its own expiry.
            dates = [self._after(self._spot(today), years) for years in (instrument.expiry, instrument.end)]
            lag = 0 if self.rules.overnight else self.rules.spot_days
            leg = self._leg(dates, instrument, instrument.tenor, float_day_count)
            return leg, leg, self._time(self._fixing_calendar.advance(dates[0], -lag, ql.Days))
        expiry = ql.Date.from_date(instrument.expiry_date) if dated else self._after(today, instrument.expiry)
        start = self._spot(expiry if instrument.start is None else self._after(today, instrument.start))
        fixed, floating = (
            self._leg(self._schedule(start, instrument.tenor, length), instrument, length, day_count)
            for length, day_count in (
                [(instrument.tenor, float_day_count)] * 2
                if instrument.kind == "caplet"
                else [(self.fixed_period, self._fixed_day_count), (self._float_period, float_day_count)]
            )
        )
        return fixed, floating, self._time(expiry)


def _joined(legs: list[Array]) -> Periods:
    owner = np.repeat(np.arange(len(legs)), [len(leg) for leg in legs])
    start, end, start_time, end_time, accrual = np.vstack([np.zeros((0, 5)), *legs]).T
    return Periods(owner=owner, start=start, end=end, start_time=start_time, end_time=end_time, accrual=accrual)
