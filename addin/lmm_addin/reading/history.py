"""A history of curves as forward rates, a row a day."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell, Cells
from lmm_addin.cells.tables import Region, heading, naming, sole_table
from lmm_addin.options.parsing import Options
from lmm_addin.reading.clock import Clock
from lmm_addin.reading.curves import curve_columns, curve_of, decimal_rates, is_curve_header
from lmm_engine.api import MAX_FORWARDS, TRADING_DAYS, Array, forwards_of
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.curve_quotes import Compounding, build_curve
from lmm_engine.market.flows import Plain


@dataclass(frozen=True)
class History:
    times: Array  # to fixing
    forwards: Array
    per_year: float


def read_history(cells: Cells, options: Options) -> History:
    """Read a long table, with Date and a curve's two columns, or a wide one, with terms across and a row a day."""
    table = sole_table(
        cells, "rates", lambda line: is_curve_header(line) or sum(values.term(c) is not None for c in line) > 1
    )
    heads = [table.head(column) for column in table.columns]
    dates, times, forwards = _long(table, options) if is_curve_header(heads) else _wide(table, options)
    per_year = TRADING_DAYS
    if dates and len(dates) > 1:
        per_year = 365.25 * (len(dates) - 1) / (max(dates) - min(dates)).days
        forwards = forwards[sorted(range(len(dates)), key=dates.__getitem__)]
    if options["observations"] is not None and not 1 <= options["observations"] <= 1e6:
        raise InputError("The option 'observations' is how many rows make a year, such as 252 or 52.")
    return History(times=times, forwards=forwards, per_year=options["observations"] or per_year)


def _dates(table: Region, column: int, rows: list[int], options: Options) -> list[dt.date]:
    written: dict[Cell, int] = {table.cells.rows[row][column]: row for row in rows}
    order, dates = options["date order"] or values.date_order(written), {}
    for cell, row in written.items():
        with naming(table.cells, row, column):
            if (date := values.date(cell, order)) is None:
                raise InputError(f"'{values.shown(cell)}' is no date. Write it like 2025-01-31.")
            dates[cell] = date
    return [dates[table.cells.rows[row][column]] for row in rows]


def _long(table: Region, options: Options) -> tuple[list[dt.date], Array, Array]:
    columns = curve_columns(table, options)
    time, rows = columns.time, columns.rows
    day = next((other for other in table.columns if heading(table.head(other)) == "date" and other != time), None)
    if day is None:
        raise InputError(f"The history at {table.where()} needs the columns Date, Years and Discount, or terms across.")
    days: dict[dt.date, list[int]] = defaultdict(list)
    for row, date in zip(rows, _dates(table, day, rows, options)):
        days[date].append(row)
    plain = Plain(options["fixed frequency"] or Plain.fixed_period)
    curves = [
        curve_of(table, replace(columns, rows=of_day), options, Clock(plain, date, options["date order"]))
        for date, of_day in days.items()
    ]
    return list(days), *_forwards(curves, options)


def _wide(table: Region, options: Options) -> tuple[list[dt.date], Array, Array]:
    cells, first = table.cells, table.columns[0]
    terms = {column: years for column in table.columns if (years := values.option_term(table.head(column))) is not None}
    if (
        len(terms) < 2
        or len(set(terms.values())) < len(terms)
        or len(terms) > MAX_FORWARDS
        or any(
            years < 0 or (years * 12 % 1 > 1e-6 and values.number(table.head(column)))
            for column, years in terms.items()
        )
    ):
        raise InputError(
            f"The history at {table.where()} needs a header of different terms, such as 1Y, 2Y and 3Y, "
            "over a row a day."
        )
    columns = sorted(terms, key=terms.__getitem__)
    rows = [
        row
        for row in range(table.header + 1, len(cells.rows))
        if any(cells.rows[row][column] is not None for column in columns)
    ]
    numbers, addresses = [], []
    for row in rows:
        for column in columns:
            if (number := table.number(row, column, "a rate")) is None:
                raise InputError(f"Cell {cells.address(row, column)} is blank. Fill it in, or remove that day.")
            numbers.append(number)
            addresses.append(cells.address(row, column))
    if not rows:
        raise InputError(f"There are no rates under the header at {table.where()}. Add a row for each day.")
    dated = first not in terms and bool(values.date_readings(cells.rows[rows[0]][first]))
    dates = _dates(table, first, rows, options) if dated else []
    if len(set(dates)) < len(dates):
        raise InputError(f"A date is repeated under {table.where()}. Keep one row for each day.")
    times, form = np.array([terms[column] for column in columns]), options["curve type"]
    bare = np.reshape([number.scaled() for number in numbers], (len(rows), -1))
    if form is None and (np.diff(bare[:, 1:]) < 0).all() and (np.abs(bare[:, 0] - 0.95) < 0.1).all():
        raise InputError("These could be discount factors, or forward rates in %. Set curve type=discount or forward.")
    if form == "discount":
        return dates, *_forwards([Curve(times, day) for day in bare], options)
    rates = decimal_rates(numbers, options["rate unit"] or "", addresses).reshape(bare.shape)
    if form not in ("zero", "par"):
        return dates, times, rates
    compounding: Compounding = options["compounding"] or "continuous"
    plain = Plain(options["fixed frequency"] or Plain.fixed_period)
    curves = [
        build_curve(times.tolist(), day, form, compounding=compounding, convention=plain) for day in rates.tolist()
    ]
    return dates, *_forwards(curves, options)


def _forwards(curves: list[Curve], options: Options) -> tuple[Array, Array]:
    return forwards_of(curves, options["grid"] or 1.0)
