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
from lmm_engine.market.terms import MAX_YEARS, term_label, whole_months
from lmm_engine.runtime.caches import memoised
from lmm_engine.runtime.workload import check_deadline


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
    "JPY-TONA": Rules(index="Tonar"),
    "CHF-SARON": Rules(index="Saron"),
    "CAD-CORRA": Rules(index="Corra", spot_days=1, fixed_months=6, float_months=6),
    "EUR-EURIBOR": Rules(index="Euribor", overnight=False, fixed_thirty_360=True, float_months=6, cap_months=6),
    "USD-LIBOR": Rules(index="USDLibor", overnight=False, fixed_months=6, fixed_thirty_360=True, float_months=3),
}
_KEPT_SWAPS = 100_000  # on one day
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
    def currency(self) -> str | None:
        return self.name[:3]

    @property
    def fixed_period(self) -> float:
        return (self.fixed_months or self.rules.fixed_months) / 12

    @property
    def cap_period(self) -> float:
        return self.rules.cap_months / 12

    def legs(self, instruments: Sequence[Instrument]) -> tuple[Periods, Periods]:
        swaps = _swaps_of(self, instruments)
        return _joined([swap.fixed for swap in swaps]), _joined([swap.floating for swap in swaps])

    def expiry_times(self, instruments: Sequence[Instrument]) -> Array:
        return np.array([swap.expiry_time for swap in _swaps_of(self, instruments)])

    def curve_time(self, years: float) -> float:
        """Return the curve's time at a term from the valuation date."""
        with _within_calendar():
            return self._time(self._after(self._today, years))

    def years_to(self, date: dt.date) -> float:
        return (date.toordinal() - self.valuation_date.toordinal()) / 365

    def placed(self, instrument: Instrument) -> Instrument:
        """Return the instrument with its expiry on the model's clock.

        A term that is no whole number of months stands for its date.
        """
        date = instrument.expiry_date
        if date is None and whole_months(instrument.expiry) is None and instrument.start_date is None:
            date = self.date_at(instrument.expiry)
        return instrument if date is None else self.dated(instrument, date)

    def dated(self, instrument: Instrument, expiry: dt.date) -> Instrument:
        """Return the instrument expiring on this date, which it keeps only if that is no whole number of months."""
        years = self.on_clock(expiry)
        return replace(instrument, expiry=years, expiry_date=expiry if whole_months(years) is None else None)

    def on_clock(self, date: dt.date) -> float:
        """Return a date's time on the model's clock, between the whole months on either side."""
        return _on_clock(self, date)

    def date_at(self, years: float) -> dt.date:
        """Return the date of an expiry."""
        return _date_at(self, years)

    def rolled(self, date: dt.date, months: int) -> dt.date:
        """Return the business day so many months on."""
        ql = _quantlib()
        with _within_calendar(str(date)):
            unadjusted = ql.Date.from_date(date) + ql.Period(months, ql.Months)
            return self._calendar.adjust(unadjusted, ql.ModifiedFollowing).to_date()

    def spot(self, date: dt.date) -> dt.date:
        """Return when a rate that is set on this date starts."""
        with _within_calendar(str(date)):
            return self._spot(_quantlib().Date.from_date(date)).to_date()

    def set_on(self, start: dt.date) -> dt.date:
        """Return when a rate that starts on this date is set, which is the reverse of `spot`."""
        return self._before(start, self.rules.spot_days)

    def fixing(self, start: dt.date) -> dt.date:
        """Return when the floating rate of a period that starts on this date fixes, or begins to."""
        return self._before(start, 0 if self.rules.overnight else self.rules.spot_days)

    def _before(self, date: dt.date, days: int) -> dt.date:
        ql = _quantlib()
        with _within_calendar(str(date)):
            return self._fixing_calendar.advance(ql.Date.from_date(date), -days, ql.Days).to_date()

    def par_curve(self, terms: Sequence[float], rates: Sequence[float], discount: Curve | None = None) -> Curve:
        """Return the curve on which each spot-starting swap has its par rate."""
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
        """Return a new index each time: an index observes the global date, so a kept one would be shared state."""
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
    def _float_day_count(self) -> Any:
        return self._calendar_and_day_count[1]

    @property
    def _fixed_day_count(self) -> Any:
        ql = _quantlib()
        return ql.Thirty360(ql.Thirty360.BondBasis) if self.rules.fixed_thirty_360 else self._float_day_count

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
        """Return a row a period, in the order of the fields of Periods."""
        ends = instrument.swap_start + instrument.tenor - length * np.arange(len(dates) - 1)[::-1]
        ends = np.maximum(ends, instrument.swap_start)  # a stub of a few days has no length on the model's clock
        starts = [instrument.swap_start, *ends[:-1]]
        times = [self._time(date) for date in dates]
        accruals = [day_count.yearFraction(*period) for period in pairwise(dates)]
        return np.column_stack([starts, ends, times[:-1], times[1:], accruals])

    def _schedule(self, start: Any, end: Any, length: float) -> list[Any]:
        ql = _quantlib()
        rule = ql.ModifiedFollowing
        return list(
            ql.Schedule(start, end, _period(length), self._calendar, rule, rule, ql.DateGeneration.Backward, False)
        )

    def _swap_dates(self, instrument: Instrument) -> tuple[Any, Any, Any]:
        """Return the expiry, the start and the unadjusted end."""
        from_date = _quantlib().Date.from_date
        expiry = from_date(instrument.expiry_date or self.date_at(instrument.expiry))
        if instrument.start_date is not None:
            start = from_date(instrument.start_date)
        else:
            start = self._spot(expiry if instrument.start is None else self._after(self._today, instrument.start))
        end = start + _period(instrument.tenor) if instrument.end_date is None else from_date(instrument.end_date)
        return expiry, start, end

    def _caplet(self, instrument: Instrument) -> "_Swap":
        if instrument.expiry_date is None and instrument.start_date is None:
            # A cap's periods roll from today's spot date, where a swaption's swap starts from its own expiry.
            start, end = (self._after(self._spot(self._today), years) for years in (instrument.expiry, instrument.end))
        else:
            _, start, end = self._swap_dates(instrument)
            end = self._calendar.adjust(end, _quantlib().ModifiedFollowing)
        leg = self._leg([start, end], instrument, instrument.tenor, self._float_day_count)
        expiry = (
            self.fixing(start.to_date()) if self.overnight or not instrument.expiry_date else instrument.expiry_date
        )
        return _Swap(fixed=leg, floating=leg, expiry_time=self.years_to(expiry))

    def _swaption(self, instrument: Instrument) -> "_Swap":
        return self._swap_between(instrument, *self._swap_dates(instrument))

    def _swap_between(self, instrument: Instrument, expiry: Any, start: Any, end: Any) -> "_Swap":
        def leg(length: float, day_count: Any) -> Array:
            return self._leg(self._schedule(start, end, length), instrument, length, day_count)

        return _Swap(
            fixed=leg(self.fixed_period, self._fixed_day_count),
            floating=leg(self._float_period, self._float_day_count),
            expiry_time=self._time(expiry),
        )


@dataclass(frozen=True, kw_only=True)
class _Swap:
    fixed: Array
    floating: Array
    expiry_time: float


def _period(years: float) -> Any:
    ql, months = _quantlib(), whole_months(years)
    return ql.Period(round(years * 365), ql.Days) if months is None else ql.Period(months, ql.Months)


@contextmanager
def _within_calendar(subject: str = "A term") -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"{subject} has no valid dates under the convention ({error}). Check its terms.") from None


@memoised(4)
def _known_swaps(convention: Convention) -> dict[Instrument, _Swap]:
    return {}


def _swaps_of(convention: Convention, instruments: Sequence[Instrument]) -> list[_Swap]:
    known = _known_swaps(convention)
    if len(known) > _KEPT_SWAPS:
        known.clear()
    return [known.get(one) or known.setdefault(one, _swap_of(convention, one)) for one in instruments]


def _swap_of(convention: Convention, instrument: Instrument) -> _Swap:
    check_deadline()
    with _within_calendar(f"{term_label(instrument.expiry)}x{term_label(instrument.tenor)}"):
        return convention._caplet(instrument) if instrument.kind == "caplet" else convention._swaption(instrument)


@memoised(8192)
def dated_legs(convention: Convention, start: dt.date, end: dt.date) -> tuple[Periods, Periods]:
    """Return the fixed and floating periods of a swap that needs no place on the model's clock."""
    first, last = map(_quantlib().Date.from_date, (start, end))
    with _within_calendar(f"The swap from {start}"):
        swap = convention._swap_between(Instrument(1, 1), first, first, last)
    return _joined([swap.fixed]), _joined([swap.floating])


def par_legs(convention: Convention, terms: Sequence[float]) -> tuple[Periods, Periods]:
    """Return the fixed and floating periods of the swaps and deposits that a par curve is built from."""
    spot, swaps = convention._spot(convention._today), []
    for term in terms:
        if term < 1 and not convention.overnight:
            swaps.append(convention._caplet(Instrument(0, term, "caplet")))
        else:
            swaps.append(convention._swap_between(Instrument(1, 1), spot, spot, spot + _period(term)))
    return _joined([swap.fixed for swap in swaps]), _joined([swap.floating for swap in swaps])


def float_accrual(convention: Convention, start: dt.date, end: dt.date) -> float:
    return convention._float_day_count.yearFraction(*map(_quantlib().Date.from_date, (start, end)))


def advanced(convention: Convention, date: dt.date, business_days: int) -> dt.date:
    with _within_calendar(str(date)):
        return convention._before(date, -business_days)


def business_days_between(convention: Convention, first: dt.date, last: dt.date) -> int:
    return convention._fixing_calendar.businessDaysBetween(*map(_quantlib().Date.from_date, (first, last)))


@memoised(1024)
def business_days(convention: Convention, first: dt.date, last: dt.date) -> list[dt.date]:
    """Return those from the first to the last, both included."""
    days = convention._fixing_calendar.businessDayList(*map(_quantlib().Date.from_date, (first, last)))
    return [day.to_date() for day in days]


@memoised(8192)
def _date_at(convention: Convention, years: float) -> dt.date:
    if not abs(years) <= 2 * MAX_YEARS:
        raise InputError(f"A term must be of at most {MAX_YEARS:.0f} years.")
    with _within_calendar():
        return convention._after(convention._today, years).to_date()


@memoised(8192)
def _on_clock(convention: Convention, date: dt.date) -> float:
    months = max(0, (date - convention.valuation_date).days // 31 - 1)
    while convention.date_at((months + 1) / 12) <= date:
        months += 1
    before, after = convention.date_at(months / 12), convention.date_at((months + 1) / 12)
    return (months + (date - before) / (after - before)) / 12


def _joined(legs: list[Array]) -> Periods:
    owner = np.repeat(np.arange(len(legs)), [len(leg) for leg in legs])
    start, end, start_time, end_time, accrual = np.vstack([np.zeros((0, 5)), *legs]).T
    return Periods(owner=owner, start=start, end=end, start_time=start_time, end_time=end_time, accrual=accrual)
