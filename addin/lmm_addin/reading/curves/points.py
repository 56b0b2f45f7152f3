"""A curve's rows as discount factors."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass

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
from lmm_engine.market.flows import Plain
from lmm_engine.market.terms import MAX_YEARS

MAX_POINTS, MAX_PAR_RATES = 50_000, 500
LARGEST_DECIMAL = 0.12  # of a bare rate
_PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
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


@dataclass(frozen=True, kw_only=True)
class CurveInputs:
    """A curve as its owner states it, so that it can be built again with one input moved."""

    labels: list[str | float]
    form: str
    times: Array
    inputs: Array  # discount factors, or rates as decimals
    spans: Array  # each point's time, on its rate's own day count
    compounding: str
    terms: list[float]  # of par swaps
    convention: Plain | Convention

    def built(self, discount: Curve | None = None, place: int = 0, size: float = 0.0) -> Curve:
        """With the rate at `place` moved by `size`. For a discount factor, that is its continuous zero rate."""
        moves = size * (np.arange(len(self.inputs)) == place)
        times, rates = self.times, self.inputs + moves
        if self.form == "par":
            return self.convention.par_curve(self.terms, rates.tolist(), discount)
        if self.form == "discount":
            factors = self.inputs * np.exp(-moves * times)
        elif self.form == "forward":
            times, factors = _from_forwards(times, self.spans, rates)
        else:
            factors = from_zero_rates(self.spans, rates, self.compounding)
        return Curve(times[times > 0], factors[times > 0])


def curve_of(
    table: Region, columns: CurveColumns, options: Options, clock: Clock, discount: Curve | None = None
) -> tuple[Curve, CurveInputs]:
    inputs = _inputs(table, columns, options, clock)
    with naming(table.cells, table.header, table.columns[0] if inputs.form == "par" else columns.value):
        if inputs.form == "par" and not all(inputs.terms):
            raise InputError("Par rates go by their swaps' terms, such as 2Y. Give those, each after today.")
        return inputs.built(discount), inputs


def _inputs(table: Region, columns: CurveColumns, options: Options, clock: Clock) -> CurveInputs:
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
    is_plain = isinstance(clock.convention, Plain)
    return CurveInputs(
        labels=[
            point.date.isoformat() if point.date else values.label(table.cells.rows[point.row][time])
            for point in points
        ],
        form=form,
        times=times,
        inputs=inputs,
        spans=np.array([_year_fraction(point, clock, day_count) for point in points]),
        compounding=options["compounding"] or _compounding(table, column),
        terms=[(point.time if is_plain else point.term) or 0.0 for point in points],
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


def from_zero_rates(years: Array, rates: Array, compounding: str) -> Array:
    if compounding in _PERIODS_A_YEAR:
        return (1 + rates / _PERIODS_A_YEAR[compounding]) ** (-years * _PERIODS_A_YEAR[compounding])
    return np.exp(-rates * years) if compounding == "continuous" else 1 / np.maximum(1 + rates * years, 1e-300)


def _from_forwards(times: Array, spans: Array, rates: Array) -> tuple[Array, Array]:
    """Simple rates between rows. If the first row is today each runs to the next row, else from the row before."""
    if times[0] == 0:
        times, spans = (np.append(starts[1:], 2 * starts[-1] - starts[-2]) for starts in (times, spans))
    return times, 1 / np.cumprod(np.maximum(1 + rates * np.diff(spans, prepend=0.0), 1e-3))


def _year_fraction(point: Point, clock: Clock, day_count: str | None) -> float:
    if day_count in (None, "act/365") or point.date is None or clock.today is None:
        return point.time
    import QuantLib

    counter = QuantLib.Actual360() if day_count == "act/360" else QuantLib.Thirty360(QuantLib.Thirty360.BondBasis)
    return counter.yearFraction(QuantLib.Date.from_date(clock.today), QuantLib.Date.from_date(point.date))
