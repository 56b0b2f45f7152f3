"""A market's curve, held against whatever else its table says."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.accounts import NOTHING, is_harmless
from lmm_addin.cells.tables import Region, heading, unit_hint
from lmm_addin.cells.values import word
from lmm_addin.options.parsing import Options
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.clock import Clock
from lmm_addin.reading.currencies import currencies_in
from lmm_addin.reading.curves.columns import (
    DATE_HEADINGS,
    FORMS,
    TIME_HEADINGS,
    YEAR_HEADINGS,
    CurveColumns,
    curve_columns,
    loose_form,
)
from lmm_addin.reading.curves.points import (
    LARGEST_DECIMAL,
    curve_of,
    decimal_rates,
    point_at,
    stated_day_count,
)
from lmm_addin.reading.statements import BY_CONTENT, Statement, stated_in, stated_over
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.curve_quotes import quotes_of
from lmm_engine.market.terms import DAY, SAME_DATE
from lmm_engine.notes import Note

_FORWARD_STARTING = re.compile(r"\b(fras?|fut|futs|futures?)\b")
_START = re.compile(r"((forward|fwd|swap) )?(start|effective)( date)?")
_SHORT_END, _FAR, _STEEPEST = 0.08, 0.005, 3.0  # years; in the zero rate; and times the next step
_ROUNDED_DAY = 1.5 * DAY  # years that are this near their dates are those dates
_ROUNDED_YEARS = 0.26  # years that are further than this from their dates are no rounding of them
_DAY_COUNTS = 0.03  # of a rate: what Actual/360 and 30/360 change in it
_ROUNDED_RATE, _ROUNDED_FACTOR = 5e-4, 5e-5


def read_curves(
    tables: dict[str, Region], options: Options, clock: Clock, notes: list[Note]
) -> tuple[Curve, Curve | None]:
    """Return the projection curve, and the discount curve if there is one."""
    discount = _read_curve(tables["Discount curve"], options, clock, notes) if "Discount curve" in tables else None
    return _read_curve(tables["Curve"], options, clock, notes, discount), discount


def _read_curve(
    table: Region, options: Options, clock: Clock, notes: list[Note], discount: Curve | None = None
) -> Curve:
    columns = curve_columns(table, options)
    if columns.form == "par":
        _refuse_forward_starts(table, columns)
        _refuse_later_starts(table, columns, clock)
    else:
        columns = _with_dates_for_years(table, columns, clock, notes)
    if columns.futures:
        notes.append(
            Caveat.FUTURES(count=len(columns.futures), cell=table.cells.address(columns.futures[0], columns.time))
        )
    curve = curve_of(table, columns, options, clock, discount)
    notes += [*_outliers(curve), *_other_forms(table, columns, options)]
    _take_other_times(table, columns, clock)
    notes += (
        _zero_rates_that_disagree(table, columns, options, clock)
        if columns.form == "discount"
        else _units(table, columns, options)
    )
    return curve


def curve_currencies(table: Region) -> list[Statement]:
    """Return the currencies of its title, and of any column that holds nothing but currencies."""
    found = [stated] if (stated := stated_over(table).get("currency")) else []
    cells = table.cells
    rows = [
        row
        for row in range(table.header + 1, table.end)
        if any(values.number(cells.rows[row][c]) for c in table.columns)
    ]
    for column in table.columns:
        first_rows = {cells.rows[row][column]: row for row in reversed(rows) if cells.rows[row][column] is not None}
        names_currencies = first_rows and all(isinstance(cell, str) and currencies_in(cell) for cell in first_rows)
        if names_currencies and heading(table.head(column)) != NOTHING:
            table.used |= {} if is_harmless(table.head(column)) else {column: BY_CONTENT}
            by_row = (
                stated_in(cells.rows[row][column], cells.address(row, column)) for row in sorted(first_rows.values())
            )
            found += [stated["currency"] for stated in by_row if "currency" in stated]
    return found


def _refuse_forward_starts(table: Region, columns: CurveColumns) -> None:
    places = [(row, columns.time) for row in columns.futures]
    places += [
        (row, column)
        for row in columns.rows
        for column in table.columns
        if _FORWARD_STARTING.search(word(table.cells.rows[row][column])) and heading(table.head(column)) != NOTHING
    ]
    if places:
        raise InputError(
            f"'{values.shown(table.cells.at(*places[0]))}' ({table.cells.address(*places[0])}) is a FRA or a future, "
            "and par rates are of swaps from today. Leave those rows out, or give the curve's discount factors."
        )


def _refuse_later_starts(table: Region, columns: CurveColumns, clock: Clock) -> None:
    for column in (column for column in table.columns if _START.fullmatch(heading(table.head(column)))):
        for row in (
            columns.rows if clock.today or not values.date_readings(table.cells.rows[columns.rows[0]][column]) else ()
        ):
            cell, table.used[column] = table.cells.rows[row][column], "start"
            if values.is_label(cell) and clock.expiry(cell)[0] > SAME_DATE:
                raise InputError(
                    f"The swap at {table.cells.address(row, column)} starts at {values.shown(cell)}, and par rates are "
                    "of swaps from today. Leave it out, or give the curve's discount factors."
                )


def _outliers(curve: Curve) -> list[Note]:
    """Name the point whose zero rate lies farthest outside its neighbours', if that is far. An end has but one."""
    pillars = [pillar for pillar in quotes_of(curve).pillars if pillar.time > _SHORT_END]
    if len(pillars) < 3:
        return []
    times = np.array([pillar.time for pillar in pillars])
    rates = -np.log(curve.discount(times)) / times
    distances = np.abs(rates[1:-1] - np.median([rates[:-2], rates[1:-1], rates[2:]], axis=0))
    first, last = (
        abs(end - near) - _STEEPEST * (abs(near - far) + _FAR) for end, near, far in (rates[:3], rates[:-4:-1])
    )
    distances = np.array([abs(rates[0] - rates[1]) * (first > 0), *distances, abs(rates[-1] - rates[-2]) * (last > 0)])
    worst = int(distances.argmax())
    return (
        [Caveat.CURVE_OUTLIER(term=pillars[worst].label, distance=distances[worst])] if distances[worst] > _FAR else []
    )


def _take_other_times(table: Region, columns: CurveColumns, clock: Clock) -> None:
    """A second column of times is accounted for if it says the same."""
    for column in set(table.columns) - table.used.keys():
        if heading(table.head(column)) in (*TIME_HEADINGS, *DATE_HEADINGS):
            with suppress(InputError):
                pairs = (
                    [point_at(table, row, one, clock).time for one in (column, columns.time)] for row in columns.rows
                )
                if all(abs(other - time) < _ROUNDED_YEARS + time * _DAY_COUNTS for other, time in pairs):
                    table.used[column] = "term"


def _with_dates_for_years(table: Region, columns: CurveColumns, clock: Clock, notes: list[Note]) -> CurveColumns:
    """Years beside dates are mostly rounded, and the dates are then the truth."""
    cells = table.cells.rows
    if heading(table.head(columns.time)) not in YEAR_HEADINGS or columns.form == "forward":
        return columns
    years = [values.term(cells[row][columns.time]) for row in columns.rows]
    for column in (column for column in table.columns if heading(table.head(column)) in DATE_HEADINGS):
        try:
            dates = [values.date(cells[row][column], clock.order) for row in columns.rows]
        except InputError:
            continue
        pairs = [(time, date) for time, date in zip(years, dates) if time is not None and date is not None]
        if len(pairs) < len(years) or len(set(dates)) < len(dates):
            continue
        table.used[column] = "date"
        if clock.today is None:
            errors = [
                0.0,
                *(abs((end - start).days / 365 - (last - first)) for (first, start), (last, end) in pairwise(pairs)),
            ]
        else:
            errors = [abs(clock.years_to(date) - time) for time, date in pairs]
        if max(errors, default=0.0) < _ROUNDED_DAY:
            continue
        if clock.today is not None and max(errors) < _ROUNDED_YEARS + pairs[-1][0] * _DAY_COUNTS:
            return replace(columns, time=column)
        topic = Caveat.UNDATED if clock.today is None else Caveat.COLUMNS_DISAGREE
        if clock.today is not None or max(errors) > SAME_DATE:
            cell = table.cells.address(columns.rows[int(np.argmax(errors))], column)
            notes.append(
                topic(used=values.shown(table.head(columns.time)), other=values.shown(table.head(column)), cell=cell)
            )
    return columns


def _other_forms(table: Region, columns: CurveColumns, options: Options) -> list[Note]:
    """Return a title that names other rates than `curve type` does, over a header that leaves it open."""
    head = heading(table.head(columns.value))
    if FORMS.get(head) or loose_form(head) or options["curve type"] is None:
        return []
    stated = {loose_form(word(table.cells.at(*place))): place for place in table.captions}
    stated.pop(None, None)
    if not stated or columns.form in stated:
        return []
    form, place = stated.popitem()
    return [Caveat.FORM_DISAGREES(cell=table.cells.address(*place), stated=form, form=columns.form)]


def _units(table: Region, columns: CurveColumns, options: Options) -> list[Note]:
    notes = []
    numbers = [values.number(table.cells.rows[row][columns.value]) for row in columns.rows]
    largest = max((abs(number.value) for number in numbers if number and not number.unit), default=0.0)
    if options["rate unit"] is None and unit_hint(table.head(columns.value)) == "%" and 0 < largest <= LARGEST_DECIMAL:
        notes.append(Caveat.TINY_RATES(cell=table.where(columns.value), largest=LARGEST_DECIMAL))
    has_dates = values.term(table.cells.rows[columns.rows[-1]][columns.time]) is None
    if columns.form != "par" and not has_dates and stated_day_count(table, columns.value) == "act/360":
        notes.append(Caveat.DAY_COUNT_UNUSED(day_count="Actual/360", cell=table.where(columns.value)))
    return notes


def _zero_rates_that_disagree(table: Region, columns: CurveColumns, options: Options, clock: Clock) -> list[Note]:
    """Name zero rates that differ from the factors by more than any compounding, day count, spot lag or rounding
    explains.
    """
    cells = table.cells.rows
    zero = next((column for column in table.columns if FORMS.get(heading(table.head(column))) == "zero"), None)
    if zero is None:
        return []
    found = [(row, values.number(cells[row][zero]), values.number(cells[row][columns.value])) for row in columns.rows]
    rows = [(row, rate, factor.scaled()) for row, rate, factor in found if rate and factor]
    times = np.array([point_at(table, row, columns.time, clock).time for row, _, _ in rows])
    if not rows:
        return []
    try:
        rates = decimal_rates([rate for _, rate, _ in rows], options["rate unit"] or "", [""] * len(rows))
    except InputError:
        return []  # with no unit, there is nothing to compare
    table.used[zero] = "zero rate"
    factors, spans = np.array([factor for _, _, factor in rows]), np.maximum(times, _ROUNDED_DAY)
    implied = np.array([-np.log(factors) / spans, factors ** (-1 / spans) - 1, (1 / factors - 1) / spans])
    allowed = np.abs(rates) * (_DAY_COUNTS + SAME_DATE / spans) + _ROUNDED_RATE + _ROUNDED_FACTOR / spans
    for index in np.flatnonzero((np.abs(implied - rates).min(axis=0) > allowed) & (times > 0))[:1]:
        used, other = (values.shown(table.head(column)) for column in (columns.value, zero))
        return [
            Caveat.COLUMNS_DISAGREE(used=used, other=other, cell=table.cells.address(rows[index][0], columns.value))
        ]
    return []
