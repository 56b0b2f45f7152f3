"""Rates that have been set, and what they make of a period that has begun."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention, advanced, business_days, float_accrual
from lmm_engine.market.schedules import Calendar
from lmm_engine.market.terms import DAY, TINY, term_label, tidy

_LARGEST_RATE = 1.0
_NEAR_DAYS = (0, -1, -2, -3, -4, 1, 2, 3, 4)  # with no calendar, a fixing this near a date stands for it


@dataclass(frozen=True)
class Fixing:
    """A rate as it was set, as a decimal: the floating rate, or the swap rate of this `tenor`."""

    date: dt.date
    rate: float
    tenor: float | None = None
    _cell: str = field(default="", repr=False, compare=False)

    def __post_init__(self) -> None:
        if not abs(self.rate) <= _LARGEST_RATE:
            raise InputError(f"{_name(self)} is beyond 100%. Give it as a decimal.")


def _name(fixing: Fixing) -> str:
    rate = "The fixing" if fixing.tenor is None else f"The {term_label(fixing.tenor)} fixing"
    return f"{rate} of {fixing.date}" + (f" ({fixing._cell})" if fixing._cell else "")


@dataclass(frozen=True, kw_only=True)
class Accrued:
    """A floating period pays its notional times `growth` P(start_time) / P(end), less the notional."""

    growth: float
    start_time: float  # before today by the days that have no fixing, which the curve then stands in for
    next_time: float  # when the first rate that is still unknown begins
    missing: dt.date | float | None = None  # the first fixing that it lacks


class Fixings(tuple[Fixing, ...]):
    """The fixings of one market, checked once."""

    _rates: dict[tuple[dt.date, float | None], float]
    _calendar: Calendar
    _compounded: dict[tuple[float, float], Accrued]

    @staticmethod
    def of(fixings: Iterable[Fixing], calendar: Calendar) -> "Fixings":
        if isinstance(fixings, Fixings) and fixings._calendar == calendar:
            return fixings
        by_key: dict[tuple[dt.date, float | None], Fixing] = {}
        for fixing in fixings:
            if calendar.years_to(fixing.date) > 0:
                raise InputError(f"{_name(fixing)} is in the future. Correct its date, or the valuation date.")
            first = by_key.setdefault((fixing.date, fixing.tenor and tidy(fixing.tenor)), fixing)
            if first.rate != fixing.rate:
                raise InputError(f"{_name(first)} is given twice, with different rates. Remove one.")
        checked = Fixings(sorted(by_key.values(), key=lambda fixing: (fixing.date, fixing.tenor or 0.0)))
        checked._rates = {key: fixing.rate for key, fixing in by_key.items()}
        checked._calendar, checked._compounded = calendar, {}
        return checked

    def rate_on(self, date: dt.date | float, tenor: float | None = None) -> float | None:
        """A fixing whose time is only a term has no date to be found by."""
        calendar = self._calendar
        if not self._rates:
            return None
        date = date if isinstance(date, dt.date) else calendar.date_at(date)
        days = _NEAR_DAYS if not isinstance(calendar, Convention) and calendar.years_to(date) < 0 else (0,)
        found = (self._rates.get((date + dt.timedelta(day), tenor)) for day in days)
        return next((rate for rate in found if rate is not None), None)

    def accrued(self, start_time: float, end_time: float, accrual: float, is_compounded: bool) -> Accrued:
        """Return what has been fixed of the floating period between these times."""
        calendar = self._calendar
        unfixed = Accrued(growth=1.0, start_time=start_time, next_time=start_time)
        start = (
            start_time
            if calendar.valuation_date is None
            else calendar.valuation_date + dt.timedelta(round(365 * start_time))
        )
        if not isinstance(start, dt.date):
            missing = start if start < -TINY else None
            next_time = max(start_time, 0.0) if is_compounded or start > TINY else end_time
            return Accrued(growth=1.0, start_time=start_time, next_time=next_time, missing=missing)
        if is_compounded:
            return unfixed if start_time > TINY else self._compounding(start, start_time, end_time)
        date = calendar.fixing(start)
        if calendar.years_to(date) > 0:
            return unfixed
        rate = self.rate_on(date)
        if rate is None and accrual < 1 - DAY:  # a term rate may have been given with its tenor
            rate = self.rate_on(date, tidy(round(12 * accrual) / 12))
        if rate is None:
            missing_date = date if calendar.years_to(date) < 0 else None
            return Accrued(growth=1.0, start_time=start_time, next_time=end_time, missing=missing_date)
        return Accrued(growth=1 + accrual * rate, start_time=end_time, next_time=end_time)

    def _compounding(self, start: dt.date, start_time: float, end_time: float) -> Accrued:
        if (known := self._compounded.get((start_time, end_time))) is not None:
            return known
        calendar, today = self._calendar, self._calendar.valuation_date
        assert today is not None
        if isinstance(calendar, Convention):
            days = [*business_days(calendar, start, today), advanced(calendar, today, 1)]
        else:
            days = [start + dt.timedelta(count) for count in range((today - start).days + 2)]
        growth, missing, next_time = 1.0, [], start_time
        for day, following in pairwise(days):
            rate = self.rate_on(day)
            if calendar.years_to(day) > end_time - DAY / 2 or (rate is None and day == today):
                break
            next_time = calendar.years_to(following)
            if rate is None:
                missing.append((day, (following - day).days * DAY))
            else:
                growth *= 1 + rate * (
                    float_accrual(calendar, day, following) if isinstance(calendar, Convention) else DAY
                )
        next_time = min(next_time, end_time)
        self._compounded[start_time, end_time] = accrued = Accrued(
            growth=growth,
            start_time=next_time - sum(span for _, span in missing),
            next_time=next_time,
            missing=missing[0][0] if missing else None,
        )
        return accrued
