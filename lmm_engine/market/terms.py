"""Terms such as 6M or 10Y, as years."""

import datetime as dt

Term = float | dt.date  # years from today, or a date
TINY = 1e-9  # two times closer than this are the same
MAX_YEARS = 150.0


def term_label(years: float) -> str:
    """The shortest usual spelling that reads back as the same term."""
    for unit, per_year in (("Y", 1), ("M", 12), ("W", 365 / 7), ("D", 365)):
        count = years * per_year
        if abs(count - round(count)) < 1e-6:
            return f"{round(count)}{unit}"
    return f"{years:.10g}Y"


def whole_months(years: float) -> int | None:
    months = years * 12
    return round(months) if abs(months - round(months)) < 1e-6 else None


def tidy(years: float) -> float:
    """One float for each term, however it was added up, so that equal instruments compare equal."""
    months = years * 12
    return round(months) / 12 if abs(months - round(months)) < 1e-7 else round(years, 12)
