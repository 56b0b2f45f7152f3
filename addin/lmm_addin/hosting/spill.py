"""Results as rows of cells: only built-in finite numbers, and text that Excel can hold."""

import math
from collections.abc import Callable
from typing import Any

from lmm_addin.cells.ranges import MESSAGE_PREFIX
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
    """A Status becomes text here, and nowhere before."""
    if isinstance(value, float):
        if math.isfinite(value):
            return float(value) + 0.0  # never -0
        return NOT_AVAILABLE if math.isnan(value) else UNBOUNDED
    if type(value) is int:
        return value
    return "" if value is None else clipped(str(value))


def in_unit(vol: Any, size: float) -> Any:
    """Rounded just enough for a quote to come back as it was typed."""
    return float(f"{vol / size:.14g}") if isinstance(vol, float) else vol


def converted(table: Table, unit_size: Callable[[str], float]) -> list[Row]:
    """The rows, with their vols in the sheet's unit."""
    return [
        row | {name: in_unit(row[name], unit_size(row["kind"])) for name in table.vol_columns if name in row}
        for row in table.rows
    ]
