"""Terms and dates as instruments. A term and its own date give the same instrument, so one option has one price."""

import datetime as dt
from dataclasses import dataclass, replace
from itertools import pairwise

from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention
from lmm_engine.market.flows import Plain
from lmm_engine.market.instruments import Instrument, Kind
from lmm_engine.market.terms import MAX_YEARS, ROLL_DAYS, TINY, Term, add_months, term_label, tidy, whole_months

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
        first = _period_start(calendar, by_expiry.expiry_date or by_expiry.expiry, is_expiry=True)
    else:
        first = _period_start(calendar, start)
        if abs((first - calendar.spot(_date_of(calendar, expiry))).days) > ROLL_DAYS:
            raise InputError(_NO_CAPLET_START)
    return _caplet_between(calendar, first, _period_end(calendar, first, tenor))


def _period_start(calendar: Calendar, start: Term, is_expiry: bool = False) -> dt.date:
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


def _caplet_between(calendar: Calendar, first: dt.date, last: dt.date) -> Instrument:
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
    seasoned: bool  # whether it began in the past, so that a running period is left out


def cap_schedule(calendar: Calendar, in_arrears: bool, start: Term, length: Term, period: float) -> CapSchedule:
    """A `length` that is a date is the cap's end."""
    if isinstance(start, dt.date) or isinstance(length, dt.date) or not _is_on_clock(calendar, start):
        return _dated_cap(calendar, in_arrears, start, length, period)
    if not (abs(start) <= MAX_YEARS and start + length <= 2 * MAX_YEARS):
        raise InputError(f"A cap must end within {2 * MAX_YEARS:.0f} years.")
    count = round(length / period)
    if count < 1 or abs(count * period - length) > 1e-6:
        raise InputError(f"{term_label(length)} is no whole number of {term_label(period)} caplets. Change one.")
    starts = (start + index * period for index in range(count))
    earliest = -TINY if in_arrears else TINY
    caplets = [Instrument(max(time, 0.0), period, "caplet") for time in starts if time > earliest]
    return CapSchedule(caplets=caplets, seasoned=start < -TINY)


def _dated_cap(calendar: Calendar, in_arrears: bool, start: Term, length: Term, period: float) -> CapSchedule:
    months = whole_months(period)
    if not months:
        raise InputError("A cap with dates needs caplets of whole months. Give a period such as 3M.")
    first = _period_start(calendar, start)
    caplets = []
    for begins, ends in pairwise(_cap_dates(first, _period_end(calendar, first, length), months)):
        begins = calendar.rolled(begins, 0)
        is_unknown = calendar.years_to(begins) >= 0 if in_arrears else calendar.years_to(calendar.fixing(begins)) > 0
        if is_unknown:
            caplets.append(_caplet_between(calendar, begins, ends))
    return CapSchedule(caplets=caplets, seasoned=calendar.years_to(first) < 0)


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
class Exercise:
    """The European that one of a Bermudan's dates gives."""

    expiry: Term
    tenor: Term
    start: Term | None


def exercises(calendar: Calendar, first: Exercise, period: float) -> list[Exercise]:
    """Return an exercise every `period` from the first, up to one period before the end. Some may have passed."""
    if not 1 / 12 - TINY <= period <= MAX_YEARS:
        raise InputError("A Bermudan's Frequency must be a month or longer.")
    expiry, tenor, start = first.expiry, first.tenor, first.start
    if isinstance(expiry, dt.date) or isinstance(tenor, dt.date) or isinstance(start, dt.date):
        return [first, *_later_by_date(calendar, first, period)]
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


def _later_by_date(calendar: Calendar, first: Exercise, period: float) -> list[Exercise]:
    months = whole_months(period)
    if not months:
        raise InputError("A Bermudan with dates needs a Frequency of whole months, such as 6M.")
    expiry = _date_of(calendar, first.expiry)
    begins = (
        first.start if isinstance(first.start, dt.date) else calendar.spot(_date_of(calendar, first.start or expiry))
    )
    end = _period_end(calendar, begins, first.tenor)
    notice = calendar.set_on(begins) - expiry
    notice = notice if notice.days > ROLL_DAYS else dt.timedelta()
    count = int(12 * min(_length(begins, end), MAX_YEARS) / months + TINY)
    # The swap's dates roll back from its end, which a holiday cannot have moved as it may have the start.
    whole = _months_between(begins, end)
    anchor, back = (end, whole) if whole else (begins, 0)
    starts = (calendar.rolled(anchor, months * index - back) for index in range(1, count))
    return [Exercise(expiry=calendar.set_on(start) - notice, tenor=end, start=start) for start in starts]
