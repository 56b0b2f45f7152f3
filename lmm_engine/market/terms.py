"""Terms such as 6M or 10Y, as years."""

import calendar
import datetime as dt

from lmm_engine.errors import InputError

Term = float | dt.date  # years from today, or a date
BASIS_POINT = 1e-4
TINY = 1e-9  # two times closer than this are the same
MAX_YEARS = 150.0
DAY = 1 / 365

# How far apart two dates can be and still stand for one.
HOLIDAY_ROLL = 4 * DAY  # rolled to a business day
ROLL_DAYS = 7  # that, and a spot lag
SAME_DATE = (ROLL_DAYS + 1) * DAY  # the same in years, with room for the model's clock, whose months are all equal

ON_GRID = 1e-7  # in periods: a time this near a point of the forwards' grid is on it
TIME_DECIMALS = 10  # times are rounded to these before they are compared
SAME_STRIKE = 5e-7  # strikes that agree to six decimals


def term_label(years: float) -> str:
    """Return the shortest usual spelling that reads back as the same term."""
    for unit, per_year in (("Y", 1), ("M", 12), ("W", 365 / 7), ("D", 365)):
        count = years * per_year
        if abs(count - round(count)) < 1e-6:
            return f"{round(count)}{unit}"
    return f"{years:.10g}Y"


def whole_months(years: float) -> int | None:
    months = years * 12
    return round(months) if abs(months - round(months)) < 1e-6 else None


def tidy(years: float) -> float:
    """Return one float for each term, however it was added up, so that equal instruments compare equal."""
    months = years * 12
    return round(months) / 12 if abs(months - round(months)) < 1e-7 else round(years, 12)


def add_months(date: dt.date, months: int) -> dt.date:
    """Return the same day of the month, or the month's last."""
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    if not dt.MINYEAR <= year <= dt.MAXYEAR:
        raise InputError(f"{months} months from {date} is no date. Check the terms.")
    return dt.date(year, month + 1, min(date.day, calendar.monthrange(year, month + 1)[1]))
