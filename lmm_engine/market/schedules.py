"""Terms and dates as instruments. A term and its own date give the same instrument, so one option has one price."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention, advanced, business_days_between, dated_legs, float_accrual
from lmm_engine.market.flows import Periods, Plain, plain_periods
from lmm_engine.market.instruments import Instrument, Kind
from lmm_engine.market.terms import (
    DAY,
    MAX_YEARS,
    ROLL_DAYS,
    SAME_DATE,
    TINY,
    Term,
    add_months,
    term_label,
    tidy,
    whole_months,
)

Calendar = Plain | Convention
_DAYS_A_MONTH = 365.25 / 12
_NO_CAPLET_START = "A caplet has no Start. Use a swaption of one period for a mid-curve option."


def instrument_on(
    calendar: Calendar, kind: Kind, expiry: Term, tenor: Term, start: Term | None = None, tenor2: float | None = None
) -> Instrument:
    """A `tenor` that is a date is the end of the rate."""
    if isinstance(start, dt.date) or isinstance(tenor, dt.date) or not _is_on_clock(calendar, start):
        if kind == "caplet":
            return _dated_caplet(calendar, expiry, tenor, start)
        return _dated_swap(calendar, kind, expiry, tenor, start, tenor2)
    if isinstance(expiry, dt.date):
        return calendar.placed(Instrument(calendar.years_to(expiry), tenor, kind, start, tenor2, expiry))
    return calendar.placed(Instrument(expiry, tenor, kind, start, tenor2))


def _is_on_clock(calendar: Calendar, term: float | None) -> bool:
    """Return whether a term is its own time on the model's clock, as under a convention only whole months are.

    Any other term stands for a date.
    """
    return term is None or isinstance(calendar, Plain) or whole_months(term) is not None


def _date_of(calendar: Calendar, term: Term) -> dt.date:
    return term if isinstance(term, dt.date) else calendar.date_at(term)


def _months_between(start: dt.date, end: dt.date) -> int | None:
    """Return the whole months that two dates are apart, give or take the rolling of either."""
    months = round((end - start).days / _DAYS_A_MONTH)
    return months if months > 0 and abs((end - add_months(start, months)).days) <= ROLL_DAYS else None


def _length(start: dt.date, end: dt.date) -> float:
    if end <= start:
        raise InputError(f"The end, {end}, is not after the start, {start}. Correct one of them.")
    months = _months_between(start, end)
    return (end - start).days / 365.25 if months is None else months / 12


def _dated_swap(
    calendar: Calendar, kind: Kind, expiry: Term, tenor: Term, start: Term | None, tenor2: float | None
) -> Instrument:
    if kind == "spread" and isinstance(tenor, dt.date):
        raise InputError("A spread option's rates go by their terms. Give Tenor and Tenor 2, such as 10Y and 2Y.")
    expiry_date = _date_of(calendar, expiry)
    first = (
        start
        if isinstance(start, dt.date)
        else calendar.spot(expiry_date if start is None else _date_of(calendar, start))
    )
    if first < expiry_date:
        raise InputError("Start is before Expiry. Count Start from today, not from the expiry.")
    years = _length(first, tenor) if isinstance(tenor, dt.date) else tenor
    instrument = instrument_on(calendar, kind, expiry, years, None, tenor2)
    if (first - calendar.spot(expiry_date)).days > ROLL_DAYS:
        if start is None or isinstance(start, dt.date) or not _is_on_clock(calendar, start):
            start = _start_on_clock(calendar, first)
        instrument = replace(instrument, start=start)
    if isinstance(calendar, Plain):
        return instrument
    months = whole_months(years)
    usual_ends = () if months is None else (add_months(first, months), calendar.rolled(first, months))
    usual_start = calendar.spot(expiry_date if instrument.start is None else calendar.date_at(instrument.start))
    return replace(
        instrument,
        start_date=None if first == usual_start else first,
        end_date=tenor if isinstance(tenor, dt.date) and tenor not in usual_ends else None,
    )


def _start_on_clock(calendar: Calendar, first: dt.date) -> float:
    """The model's clock runs on the days when rates are set, which is before their periods start."""
    set_on = calendar.set_on(first)
    return calendar.on_clock(set_on if calendar.years_to(set_on) > 0 else first)


def _dated_caplet(calendar: Calendar, expiry: Term, tenor: Term, start: Term | None) -> Instrument:
    if start is None:
        by_expiry = instrument_on(calendar, "caplet", expiry, calendar.cap_period)
        first = period_start(calendar, by_expiry.expiry_date or by_expiry.expiry, is_expiry=True)
    else:
        first = period_start(calendar, start)
        if abs((first - calendar.spot(_date_of(calendar, expiry))).days) > ROLL_DAYS:
            raise InputError(_NO_CAPLET_START)
    return caplet_between(calendar, first, _period_end(calendar, first, tenor))


def period_start(calendar: Calendar, start: Term, is_expiry: bool = False) -> dt.date:
    """A cap's whole months count from today's spot date."""
    if isinstance(start, dt.date):
        return calendar.spot(start) if is_expiry else start
    months = whole_months(start)
    if months is None or isinstance(calendar, Plain):
        return calendar.spot(calendar.date_at(start))
    return calendar.rolled(calendar.spot(calendar.date_at(0.0)), months)


def _period_end(calendar: Calendar, first: dt.date, length: Term) -> dt.date:
    if isinstance(length, dt.date):
        return length
    if not 0 < length <= MAX_YEARS:
        raise InputError(f"The tenor must be a term of at most {MAX_YEARS:.0f} years.")
    months = whole_months(length)
    return first + dt.timedelta(round(365 * length)) if months is None else add_months(first, months)


def caplet_between(calendar: Calendar, first: dt.date, last: dt.date) -> Instrument:
    if isinstance(calendar, Plain):
        return Instrument(calendar.years_to(first), _length(first, last), "caplet")
    first, last = calendar.rolled(first, 0), calendar.rolled(last, 0)
    if calendar.years_to(first) < 0:
        raise InputError("Its period has begun. Give one in the future.")
    tenor, spot = _length(first, last), calendar.spot(calendar.valuation_date)
    months, period_months = round((first - spot).days / _DAYS_A_MONTH), whole_months(tenor)
    if period_months and (first, last) == (
        calendar.rolled(spot, months),
        calendar.rolled(spot, months + period_months),
    ):
        return Instrument(months / 12, tenor, "caplet")
    return Instrument(_start_on_clock(calendar, first), tenor, "caplet", start_date=first, end_date=last)


@dataclass(frozen=True, kw_only=True)
class CapSchedule:
    caplets: list[Instrument]  # those whose rates are still unknown
    seasoned: bool  # whether it began in the past


def cap_schedule(calendar: Calendar, in_arrears: bool, start: Term, length: Term, period: float) -> CapSchedule:
    """A `length` that is a date is the cap's end."""
    if isinstance(start, dt.date) or isinstance(length, dt.date) or not _is_on_clock(calendar, start):
        return _dated_cap(calendar, in_arrears, start, length, period)
    starts = _term_starts(start, length, period)
    earliest = -TINY if in_arrears else TINY
    caplets = [Instrument(max(time, 0.0), period, "caplet") for time in starts if time > earliest]
    return CapSchedule(caplets=caplets, seasoned=start < -TINY)


def _term_starts(start: float, length: float, period: float) -> list[float]:
    if not (abs(start) <= MAX_YEARS and start + length <= 2 * MAX_YEARS):
        raise InputError(f"A cap must end within {2 * MAX_YEARS:.0f} years.")
    count = round(length / period)
    if count < 1 or abs(count * period - length) > 1e-6:
        raise InputError(f"{term_label(length)} is no whole number of {term_label(period)} caplets. Change one.")
    return [start + index * period for index in range(count)]


def strip_dates(calendar: Calendar, start: Term, length: Term, period: float) -> list[dt.date]:
    months = whole_months(period)
    if not months:
        raise InputError("A cap with dates needs caplets of whole months. Give a period such as 3M.")
    if isinstance(start, dt.date) or isinstance(length, dt.date) or not _is_on_clock(calendar, start):
        first = period_start(calendar, start)
        return _cap_dates(first, _period_end(calendar, first, length), months)
    spot = calendar.spot(calendar.date_at(0.0))
    return [add_months(spot, round(12 * time)) for time in (*_term_starts(start, length, period), start + length)]


def _dated_cap(calendar: Calendar, in_arrears: bool, start: Term, length: Term, period: float) -> CapSchedule:
    dates, caplets = strip_dates(calendar, start, length, period), []
    for begins, ends in pairwise(dates):
        begins = calendar.rolled(begins, 0)
        is_unknown = calendar.years_to(begins) >= 0 if in_arrears else calendar.years_to(calendar.fixing(begins)) > 0
        if is_unknown:
            caplets.append(caplet_between(calendar, begins, ends))
    return CapSchedule(caplets=caplets, seasoned=calendar.years_to(dates[0]) < 0)


def _cap_dates(first: dt.date, last: dt.date, months: int) -> list[dt.date]:
    """Return a cap's unadjusted dates.

    Whole periods roll on from the start. Others roll back from the end, and the first is short.
    """
    if _length(first, last) > MAX_YEARS:
        raise InputError(f"A cap must run for at most {MAX_YEARS:.0f} years.")
    total = _months_between(first, last)
    if total and total % months == 0:
        return [*(add_months(first, count) for count in range(0, total, months)), last]
    dates = [last]
    while ((earlier := add_months(last, -months * len(dates))) - first).days > ROLL_DAYS:
        dates.append(earlier)
    return [first, *reversed(dates)]


@dataclass(frozen=True, kw_only=True)
class Span:
    """One period of a strip. It has dates under a convention, and where the trade has."""

    start: Term
    end: Term
    start_time: float  # on the curve's clock
    end_time: float
    accrual: float


def span_between(calendar: Calendar, first: dt.date, last: dt.date) -> Span:
    if isinstance(calendar, Plain):
        begins, length = calendar.years_to(first), _length(first, last)
        return Span(start=first, end=last, start_time=begins, end_time=begins + length, accrual=length)
    first, last = calendar.rolled(first, 0), calendar.rolled(last, 0)
    _length(first, last)  # which refuses an end that is not after the start
    times = calendar.years_to(first), calendar.years_to(last)
    return Span(
        start=first, end=last, start_time=times[0], end_time=times[1], accrual=float_accrual(calendar, first, last)
    )


def strip_spans(
    calendar: Calendar, start: Term, length: Term, period: float, until: float = math.inf
) -> tuple[dict[int, Span], int]:
    """Return the unpaid periods that start before `until`, by their places, and how many periods there are in all."""
    if isinstance(calendar, Plain) and not isinstance(start, dt.date) and not isinstance(length, dt.date):
        starts = _term_starts(start, length, period)
        spans = {
            index: Span(
                start=time, end=tidy(time + period), start_time=time, end_time=tidy(time + period), accrual=period
            )
            for index, time in enumerate(map(tidy, starts))
        }
        return {index: span for index, span in spans.items() if span.end_time > TINY and span.start_time < until}, len(
            starts
        )
    dates = strip_dates(calendar, start, length, period)
    times = list(map(calendar.years_to, dates))
    near = (index for index in range(len(dates) - 1) if times[index + 1] > -SAME_DATE and times[index] < until)
    spans = {index: span_between(calendar, dates[index], dates[index + 1]) for index in near}
    return {index: span for index, span in spans.items() if span.end_time > TINY}, len(dates) - 1


def caplet_span(calendar: Calendar, expiry: Term, tenor: Term, start: dt.date | None) -> Span:
    """Return the period of a caplet that has dates."""
    first = start or period_start(calendar, expiry, is_expiry=True)
    return span_between(calendar, first, _period_end(calendar, first, tenor))


def swap_dates(calendar: Calendar, start: Term, tenor: Term) -> tuple[dt.date, dt.date]:
    """Return a swap's start and unadjusted end. One that starts at a term is that of the option expiring then."""
    first = start if isinstance(start, dt.date) else calendar.spot(calendar.date_at(start))
    last = _period_end(calendar, first, tenor)
    months = whole_months(_length(first, last))
    is_usual = months is not None and last == calendar.rolled(first, months)
    return first, add_months(first, months) if months and is_usual else last


def swap_legs(calendar: Calendar, start: Term, tenor: Term) -> tuple[Periods, Periods]:
    """Return all the fixed and floating periods of a swap, which may have begun."""
    if isinstance(calendar, Convention):
        first, last = swap_dates(calendar, start, tenor)
        if _length(first, last) > MAX_YEARS:
            raise InputError(f"A swap must run for at most {MAX_YEARS:.0f} years.")
        return dated_legs(calendar, first, last)
    begins = calendar.years_to(start) if isinstance(start, dt.date) else start
    length = _length(_date_of(calendar, start), tenor) if isinstance(tenor, dt.date) else tenor
    if not (DAY - TINY <= length <= MAX_YEARS and abs(begins) <= MAX_YEARS):
        raise InputError(f"A swap must start within {MAX_YEARS:.0f} years, and run for a day to as long.")
    fixed, floating = (
        plain_periods(np.array([begins]), np.array([length]), np.array([period]))
        for period in (calendar.fixed_period, calendar.float_period or calendar.fixed_period)
    )
    return fixed, floating


def days_before(calendar: Calendar, date: dt.date, count: int) -> dt.date:
    """Return the date so many business days earlier. With no convention, those are the weekdays."""
    if isinstance(calendar, Convention):
        return advanced(calendar, date, -count)
    return dt.date.fromisoformat(str(np.busday_offset(date, -count, roll="forward"))) if count else date


@dataclass(frozen=True, kw_only=True)
class Exercise:
    """The European that one of a Bermudan's dates gives."""

    expiry: Term
    tenor: Term
    start: Term | None


def exercises(calendar: Calendar, first: Exercise, period: float, notice: int | None = None) -> list[Exercise]:
    """Return an exercise every `period` from the first, up to one period before the end. Some may have passed.

    `notice` is in business days before each swap starts. Without it, each has the first one's.
    """
    if not 1 / 12 - TINY <= period <= MAX_YEARS:
        raise InputError("A Bermudan's Frequency must be a month or longer.")
    first = first if notice is None else _with_notice(calendar, first, notice)
    expiry, tenor, start = first.expiry, first.tenor, first.start
    if isinstance(expiry, dt.date) or isinstance(tenor, dt.date) or isinstance(start, dt.date):
        return [first, *_later_by_date(calendar, first, period, notice)]
    if not 0 < tenor <= MAX_YEARS:
        raise InputError(f"The tenor must be a term of at most {MAX_YEARS:.0f} years.")
    waits = (period * count for count in range(1, int(tenor / period + TINY)))
    later = (
        Exercise(
            expiry=tidy(expiry + wait), tenor=tidy(tenor - wait), start=None if start is None else tidy(start + wait)
        )
        for wait in waits
    )
    return [first, *later]


def _with_notice(calendar: Calendar, first: Exercise, notice: int) -> Exercise:
    """A date for the expiry stands. A term is that of the swap, and the expiry comes the notice before it."""
    if isinstance(first.expiry, dt.date):
        return replace(first, start=first.start or days_before(calendar, first.expiry, -notice))
    begins, _ = swap_dates(calendar, first.start or first.expiry, first.tenor)
    return replace(first, expiry=days_before(calendar, begins, notice), start=begins)


def _later_by_date(calendar: Calendar, first: Exercise, period: float, notice: int | None) -> list[Exercise]:
    months = whole_months(period)
    if not months:
        raise InputError("A Bermudan with dates needs a Frequency of whole months, such as 6M.")
    expiry = _date_of(calendar, first.expiry)
    begins = (
        first.start if isinstance(first.start, dt.date) else calendar.spot(_date_of(calendar, first.start or expiry))
    )
    if begins < expiry:
        raise InputError("Start is before Expiry. Count Start from today, not from the expiry.")
    end = _period_end(calendar, begins, first.tenor)
    count = int(12 * min(_length(begins, end), MAX_YEARS) / months + TINY)
    # The swap's dates roll back from its end, which a holiday cannot have moved as it may have the start.
    whole = _months_between(begins, end)
    anchor, back = (end, whole) if whole else (begins, 0)
    if notice is None and isinstance(calendar, Convention):
        notice = business_days_between(calendar, expiry, begins)
    starts = (calendar.rolled(anchor, months * index - back) for index in range(1, count))
    return [
        Exercise(
            expiry=start - (begins - expiry) if notice is None else days_before(calendar, start, notice),
            tenor=end,
            start=start,
        )
        for start in starts
    ]
