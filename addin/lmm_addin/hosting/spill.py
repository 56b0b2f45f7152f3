"""Results as rows of cells: only built-in finite numbers, and text that Excel can hold."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import MESSAGE_PREFIX
from lmm_addin.cells.values import word
from lmm_addin.options.parsing import Options
from lmm_engine.errors import InputError
from lmm_engine.reports.table import Row, Table

Spill = list[list[Any]]
LONGEST_TEXT = 255  # a longer text turns a whole array into #VALUE!
UNBOUNDED, NOT_AVAILABLE = "unbounded", "#N/A"


def clipped(text: str) -> str:
    """Cut in the middle, since a message ends with its remedy."""
    return text if len(text) <= LONGEST_TEXT else f"{text[:140]} ... {text[-110:]}"


def failure(message: str, error: str = "#VALUE!") -> Spill:
    return [[error, clipped(MESSAGE_PREFIX + message)]]


def is_failure(spill: Spill) -> bool:
    return len(spill) == 1 and len(spill[0]) == 2 and str(spill[0][1]).startswith(MESSAGE_PREFIX)


def cell(value: Any) -> Any:
    if isinstance(value, str):
        return clipped(str(value))
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else NOT_AVAILABLE if math.isnan(value) else UNBOUNDED
    return value if type(value) is int else "" if value is None else str(value)


def in_unit(vol: Any, size: float) -> Any:
    """Rounded just enough for a quote to come back as it was typed."""
    return float(f"{vol / size:.14g}") if isinstance(vol, float) else vol


def rows_spill(header: Sequence[str], rows: Iterable[Row], options: Options, extras: Iterable[str] = ()) -> Spill:
    """`extras` are the columns that the `columns` option may pick beside the header's."""
    names = list(header)
    if options["columns"]:
        known = {word(name): name for name in [*extras, *header]}
        for name in options["columns"]:
            if word(name) not in known:
                close = values.nearest(word(name), known)
                remedy = f"Did you mean '{known[close]}'?" if close else f"There are: {', '.join(known.values())}."
                raise InputError(f"Unknown column '{values.shown(name)}'. {remedy}")
        names = [known[word(name)] for name in options["columns"]]
    body = [[cell(row.get(name, "")) for name in names] for row in rows]
    return body if options["header"] == "no" else [[cell(name) for name in names], *body]


def converted(table: Table, unit_size: Callable[[str], float]) -> list[Row]:
    """The rows, with their vols in the sheet's unit."""
    return [
        row | {name: in_unit(row[name], unit_size(row["kind"])) for name in table.vol_columns if name in row}
        for row in table.rows
    ]


def table_spill(table: Table, unit_size: Callable[[str], float], options: Options) -> Spill:
    extras = [name for name in table.rows[0] if name[0].isupper()]
    return rows_spill(table.default_columns, converted(table, unit_size), options, extras)


def grid_spill(corner: str, down: Sequence[Any], across: Sequence[Any], body: Any, options: Options) -> Spill:
    rows = [[cell(value) for value in row] for row in (body.tolist() if hasattr(body, "tolist") else body)]
    if options["header"] == "no":
        return rows
    return [[cell(corner), *map(cell, across)], *([cell(label), *row] for label, row in zip(down, rows))]


def summary_spill(figures: Row, options: Options) -> Spill:
    return rows_spill(("Item", "Value"), ({"Item": name, "Value": value} for name, value in figures.items()), options)
