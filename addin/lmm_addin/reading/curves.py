"""A curve from years, terms or dates, with discount factors, zero rates, forward rates or par swap rates."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading, naming, term_unit, unit_hint
from lmm_addin.cells.values import word
from lmm_addin.options.parsing import Options
from lmm_addin.reading.clock import Clock
from lmm_engine.api import Array
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention
from lmm_engine.market.curve import Curve
from lmm_engine.market.terms import MAX_YEARS

MAX_POINTS, MAX_PAR_RATES = 50_000, 500
_TIME_HEADINGS = (
    "years",
    "year",
    "time",
    "t",
    "year fraction",
    "maturity date",
    "end date",
    "term",
    "tenor",
    "maturity",
    "pillar",
    "date",
    "months",
    "days",
)
FORMS = {
    spelling: form
    for form, spellings in {
        "discount": ("discount", "discount factor", "discount factors", "df", "discounts", "discount factor df"),
        "zero": ("zero", "zero rate", "zero rates", "spot rate", "zero coupon rate", "zero yield"),
        "par": ("par", "par rate", "par rates", "swap rate", "swap rates", "par swap rate", "par swap rates", "swap"),
        "forward": ("forward", "forward rate", "forward rates", "fwd", "fwd rate", "forwards"),
        "": ("rate", "rates", "yield", "value", "mid", "quote", "market rate"),
    }.items()
    for spelling in spellings
}  # fmt: skip
_PAR_PRODUCTS = {"irs", "ois", "swap", "libor", "euribor", "deposit", "depo", "cash"}
_PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}


@dataclass(frozen=True)
class Point:
    row: int
    time: float  # on the curve's clock
    term: float | None
    date: dt.date | None


def is_curve_header(line: list[Cell]) -> bool:
    return any(heading(cell) in FORMS for cell in line) and not any(values.number(cell) for cell in line)


def _columns(table: Region, options: Options) -> tuple[int, int, str]:
    """The columns of the times and of the values, and what the values are."""
    names = {heading(table.head(column)): column for column in reversed(table.columns)}
    if values.is_label(table.head(table.columns[0])) and len(table.columns) == 2 and options["curve type"]:
        return table.columns[0], table.columns[1], options["curve type"]
    found = [
        (form, column)
        for form in ("discount", "zero", "par", "forward", "")
        for column in table.columns
        if FORMS.get(heading(table.head(column))) == form
    ]
    if not found:
        raise InputError(
            f"The {table.title} header at {table.where()} does not say what the numbers are. Head their column "
            "Discount, Zero rate, Forward rate or Par rate."
        )
    form, column = found[0]
    table.roles({spelling: f"{form or 'curve'} values" for spelling, own in FORMS.items() if own == form})
    time = next((names[name] for name in _TIME_HEADINGS if name in names), None)
    time = next((other for other in table.columns if other != column), None) if time is None else time
    if time is None:
        raise InputError(f"The {table.title} at {table.where()} has no times. Add a column of years, terms or dates.")
    if not form and not options["curve type"]:
        products = next((names[name] for name in ("product", "instrument", "type") if name in names), None)
        if products is None or not {word(table.cells.at(row, products)) for row in table.rows(time)} <= _PAR_PRODUCTS:
            raise InputError(
                f"'{values.shown(table.head(column))}' ({table.where(column)}) could be zero, forward or par rates. "
                "Rename it Zero rate, Forward rate or Par rate, or set curve type."
            )
    return time, column, form or options["curve type"] or "par"


def curve_layout(table: Region, options: Options) -> tuple[int, int, str, list[int]]:
    """The columns of the times and values, what the values are, and the rows that hold one."""
    time, column, form = _columns(table, options)
    rows = [table.header] * values.is_label(table.head(time)) + table.rows(time)
    return time, column, form, [row for row in rows if table.cells.rows[row][column] is not None]


def anchor_date(table: Region, options: Options, order: str | None) -> dt.date | None:
    """A curve's earliest date is today's if its discount factor is exactly 1, or its zero rate exactly 0."""
    time, column, form, rows = curve_layout(table, options)
    if (
        form not in ("discount", "zero")
        or not rows
        or values.term(table.cells.rows[rows[0]][time], term_unit(table.head(time))) is not None
    ):
        return None
    dated = []
    for row in rows:
        with naming(table.cells, row, time):
            dated.append((values.date(table.cells.rows[row][time], order) or dt.date.max, row))
    date, row = min(dated)
    value = values.number(table.cells.rows[row][column])
    return date if value and value.scaled() == (form == "discount") and date != dt.date.max else None


def read_curve(table: Region, options: Options, clock: Clock, discount: Curve | None = None) -> Curve:
    return curve_of(table, *curve_layout(table, options), options, clock, discount)


def curve_of(
    table: Region,
    time: int,
    column: int,
    form: str,
    rows: list[int],
    options: Options,
    clock: Clock,
    discount: Curve | None = None,
) -> Curve:
    if len(rows) > (MAX_PAR_RATES if form == "par" else MAX_POINTS):
        raise InputError(
            f"The {table.title} has more than {MAX_POINTS:,} points, or {MAX_PAR_RATES} par rates. Thin it out."
        )
    numbers: dict[Point, values.Number] = {}
    by_time: dict[float, Point] = {}
    for row in rows:
        point, number = _point(table, row, time, clock), table.number(row, column, "a curve's value")
        assert number is not None
        first = by_time.setdefault(point.time, point)
        if numbers.setdefault(first, number) != number:
            raise InputError(
                f"{table.cells.address(first.row, time)} and {table.cells.address(row, time)} are the same time on the "
                f"{table.title}, with different values. Remove one."
            )
    points = sorted(numbers, key=lambda point: point.time)
    if not points or points[-1].time == 0:
        raise InputError(f"The {table.title} at {table.where()} has no point after today. Add some.")
    given, addresses = (
        [numbers[point] for point in points],
        [table.cells.address(point.row, column) for point in points],
    )
    times = np.array([point.time for point in points])
    if form == "discount":
        factors = _factors(given, times, addresses)
    else:
        rates = decimal_rates(given, options["rate unit"] or unit_hint(table.head(column)), addresses)
        if form == "par":
            return _par_curve(table, points, rates, clock, discount)
        spans = np.array([_year_fraction(point, clock, options["curve day count"]) for point in points])
        if form == "forward":
            times, factors = _from_forwards(times, spans, rates)
        else:
            factors = from_zero_rates(spans, rates, _compounding(table.head(column), options))
    with naming(table.cells, table.header, column):
        return Curve(times[times > 0], factors[times > 0])


def _point(table: Region, row: int, column: int, clock: Clock) -> Point:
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
    return Point(row, time, years, date)


def _factors(given: list[values.Number], times: Array, addresses: list[str]) -> Array:
    factors = np.array([number.scaled() for number in given])
    for place in np.flatnonzero((factors <= 0) | (factors > 3) | ((times == 0) & (np.abs(factors - 1) > 1e-9)))[:1]:
        raise InputError(
            f"{given[place].value:g} ({addresses[place]}) is no discount factor. "
            "Give positive decimals that start from 1 today."
        )
    return factors


def decimal_rates(given: Sequence[values.Number], unit: str, addresses: Sequence[str]) -> Array:
    """Bare rates are decimals if none passes 0.12, and in % if some pass 0.4 and none 25. Otherwise it asks."""
    bare = np.array([0.0 if number.unit else abs(number.value) for number in given])
    largest, place = bare.max(), int(bare.argmax())
    if not unit:
        typical = np.median(bare[bare > 0]) if largest else 0.0
        unit = "decimal" if largest <= 0.12 else "%" if 0.4 <= largest <= 25 and typical > 0.12 else ""
    if not unit:
        raise InputError(
            f"Is the rate {given[place].value:g} ({addresses[place]}) a decimal, in % or in bp? Set rate unit."
        )
    rates = np.array([number.scaled(unit) for number in given])
    for wild in np.flatnonzero((rates < -0.2) | (rates > 1))[:1]:
        raise InputError(f"The rate in {addresses[wild]} comes to {rates[wild]:.0%}. Check it and the rate unit.")
    return rates


def _compounding(head: Cell, options: Options) -> str:
    text = word(head).replace(" ", "")
    stated = next((name for name in ("semiannual", "annual", "quarterly", "simple") if name in text), "continuous")
    return options["compounding"] or stated


def from_zero_rates(years: Array, rates: Array, compounding: str) -> Array:
    if compounding in _PERIODS_A_YEAR:
        return (1 + rates / _PERIODS_A_YEAR[compounding]) ** (-years * _PERIODS_A_YEAR[compounding])
    return np.exp(-rates * years) if compounding == "continuous" else 1 / np.maximum(1 + rates * years, 1e-300)


def _from_forwards(times: Array, spans: Array, rates: Array) -> tuple[Array, Array]:
    """Simple rates between rows. If the first row is today each runs to the next row, else from the row before."""
    if times[0] == 0:
        times, spans = (np.append(own[1:], 2 * own[-1] - own[-2]) for own in (times, spans))
    return times, 1 / np.cumprod(np.maximum(1 + rates * np.diff(spans, prepend=0.0), 1e-3))


def _year_fraction(point: Point, clock: Clock, day_count: str) -> float:
    if day_count == "act/365" or point.date is None or clock.today is None:
        return point.time
    import QuantLib

    counter = QuantLib.Actual360() if day_count == "act/360" else QuantLib.Thirty360(QuantLib.Thirty360.BondBasis)
    return counter.yearFraction(QuantLib.Date.from_date(clock.today), QuantLib.Date.from_date(point.date))


def _par_curve(table: Region, points: list[Point], rates: Array, clock: Clock, discount: Curve | None) -> Curve:
    plain = not isinstance(clock.convention, Convention)
    terms = [point.time if plain else point.term for point in points]
    with naming(table.cells, table.header, table.columns[0]):
        if not all(terms):
            raise InputError("Par rates go by their swaps' terms, such as 2Y. Give those, each after today.")
        return clock.convention.par_curve([term or 0.0 for term in terms], rates.tolist(), discount)
