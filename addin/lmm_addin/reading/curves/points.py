"""A curve's rows as discount factors."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.tables import Region, naming, term_unit, unit_hint
from lmm_addin.cells.values import word
from lmm_addin.options.parsing import Options
from lmm_addin.reading.clock import Clock
from lmm_addin.reading.curves.columns import CurveColumns
from lmm_engine.api import Array
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention
from lmm_engine.market.curve import Curve
from lmm_engine.market.curve_quotes import CurveQuotes, Pillar
from lmm_engine.market.terms import MAX_YEARS

MAX_POINTS, MAX_PAR_RATES = 50_000, 500
LARGEST_DECIMAL = 0.12  # of a bare rate
_COMPOUNDINGS = {
    "continuous": r"\bcont|\bcc\b",
    "semiannual": "semi",
    "annual": "annual",
    "quarterly": "quarterly",
    "simple": "simple",
}
_DAY_COUNTS = {"act/360": r"\ba(ct|ctual)? ?/? ?360", "30/360": r"30e? ?/ ?360"}


@dataclass(frozen=True, kw_only=True)
class Point:
    row: int
    time: float  # on the curve's clock
    term: float | None
    date: dt.date | None


def curve_of(
    table: Region, columns: CurveColumns, options: Options, clock: Clock, discount: Curve | None = None
) -> Curve:
    quotes = replace(_quotes(table, columns, options, clock), discount=discount)
    with naming(table.cells, table.header, table.columns[0] if quotes.form == "par" else columns.value):
        return quotes.curve()


def _quotes(table: Region, columns: CurveColumns, options: Options, clock: Clock) -> CurveQuotes:
    time, column, form, rows = columns.time, columns.value, columns.form, columns.rows
    if len(rows) > (MAX_PAR_RATES if form == "par" else MAX_POINTS):
        raise InputError(
            f"The {table.title} has more than {MAX_POINTS:,} points, or {MAX_PAR_RATES} par rates. Thin it out."
        )
    numbers: dict[Point, values.Number] = {}
    by_time: dict[float, Point] = {}
    for row in rows:
        point, number = point_at(table, row, time, clock), _value(table, columns, row)
        first = by_time.setdefault(point.time, point)
        if numbers.setdefault(first, number) != number:
            raise InputError(
                f"{table.cells.address(first.row, time)} and {table.cells.address(row, time)} are the same time on the "
                f"{table.title}, with different values. Remove one."
            )
    points = sorted(numbers, key=lambda point: point.time)
    if not points or points[-1].time == 0:
        raise InputError(f"The {table.title} at {table.where()} has no point after today. Add some.")
    given = [numbers[point] for point in points]
    addresses = [table.cells.address(point.row, column) for point in points]
    times = np.array([point.time for point in points])
    if form == "discount":
        inputs = _factors(given, times, addresses)
    else:
        inputs = decimal_rates(given, options["rate unit"] or unit_hint(table.head(column)), addresses)
    day_count = None if form in ("discount", "par") else options["curve day count"] or stated_day_count(table, column)
    pillars = (
        Pillar(
            label=point.date.isoformat() if point.date else values.label(table.cells.rows[point.row][time]),
            time=point.time,
            term=point.term,
            date=point.date,
            value=value,
        )
        for point, value in zip(points, inputs.tolist())
    )
    return CurveQuotes(
        pillars=tuple(pillars),
        form=form,
        compounding=options["compounding"] or _compounding(table, column),
        day_count=day_count or CurveQuotes.day_count,
        convention=clock.convention,
    )


def _value(table: Region, columns: CurveColumns, row: int) -> values.Number:
    sides = [
        table.number(row, column, "a curve's value") for column in (columns.value, columns.ask) if column is not None
    ]
    first, last = sides[0], sides[-1]
    if first is None or last is None or first.unit != last.unit:
        raise InputError(
            f"The curve at {table.cells.address(row, columns.value)} needs a bid and an ask in one unit. Give both."
        )
    return values.Number((first.value + last.value) / 2, first.unit)


def point_at(table: Region, row: int, column: int, clock: Clock) -> Point:
    cell, head = table.cells.rows[row][column], table.head(column)
    with naming(table.cells, row, column):
        years, date = values.term(cell, term_unit(head)), None
        if years is None:
            time, date = clock.expiry(cell)
        elif (
            isinstance(clock.convention, Convention)
            and 0 < years <= MAX_YEARS
            and (not values.number(cell) or term_unit(head) == "m")
        ):
            time = clock.convention.curve_time(years)
        else:
            time = years
        if not 0 <= time <= MAX_YEARS:
            fault = "in the past" if time < 0 else f"beyond {MAX_YEARS:.0f} years"
            raise InputError(
                f"'{values.shown(cell)}' is {fault}. Check it, the valuation date, and that bare numbers are years."
            )
    return Point(row=row, time=time, term=years, date=date)


def _factors(given: list[values.Number], times: Array, addresses: list[str]) -> Array:
    factors = np.array([number.scaled() for number in given])
    for index in np.flatnonzero((factors <= 0) | (factors > 3) | ((times == 0) & (np.abs(factors - 1) > 1e-9)))[:1]:
        raise InputError(
            f"{given[index].value:g} ({addresses[index]}) is no discount factor. "
            "Give positive decimals that start from 1 today."
        )
    return factors


def decimal_rates(given: Sequence[values.Number], unit: str, addresses: Sequence[str]) -> Array:
    """Bare rates are decimals if none passes 0.12, and in % if some pass 0.4 and none 25. Otherwise it asks."""
    bare = np.array([0.0 if number.unit else abs(number.value) for number in given])
    largest, place = bare.max(), int(bare.argmax())
    if not unit:
        typical = np.median(bare[bare > 0]) if largest else 0.0
        unit = (
            "decimal"
            if largest <= LARGEST_DECIMAL
            else "%"
            if 0.4 <= largest <= 25 and typical > LARGEST_DECIMAL
            else ""
        )
    if not unit:
        raise InputError(
            f"Is the rate {given[place].value:g} ({addresses[place]}) a decimal, in % or in bp? Set rate unit."
        )
    rates = np.array([number.scaled(unit) for number in given])
    for wild in np.flatnonzero((rates < -0.2) | (rates > 1))[:1]:
        raise InputError(f"The rate in {addresses[wild]} comes to {rates[wild]:.0%}. Check it and the rate unit.")
    return rates


def _compounding(table: Region, column: int) -> str:
    """A title counts only where it speaks of compounding, since it may as well say how often swaps pay."""
    titles = (word(table.cells.at(*place)) for place in table.captions)
    texts = [word(table.head(column)), *(title for title in titles if "compound" in title or "continuous" in title)]
    return next(
        (name for text in texts for name, pattern in _COMPOUNDINGS.items() if re.search(pattern, text)), "continuous"
    )


def stated_day_count(table: Region, column: int) -> str | None:
    texts = [word(table.head(column)), *(word(table.cells.at(*place)) for place in table.captions)]
    return next((name for text in texts for name, pattern in _DAY_COUNTS.items() if re.search(pattern, text)), None)
