"""Results as rows of cells: only built-in finite numbers, and text that Excel can hold."""

import math
import re
from collections.abc import Callable
from typing import Any

from lmm_addin.cells.ranges import ERROR_CODES, MESSAGE_PREFIX, Cell
from lmm_addin.hosting.status import gravity, shortened
from lmm_engine.notes import Status
from lmm_engine.reports.table import Row, Table
from lmm_engine.runtime.caches import memoised

Spill = list[list[Any]]
LONGEST_TEXT = 255  # a longer text turns a whole array into #VALUE!
TEXT_MARK = "'"  # before such a text as #N/A, for a host that makes errors of them
UNBOUNDED, NOT_AVAILABLE = "unbounded", "#N/A"


# The engine's messages name its own methods. A sheet has these in their place.
_IN_A_SHEET = {
    "Calibration.bermudans": "LMM_BERMUDAN",
    "Calibration.conflicts": "LMM_CHECK",
    "Calibration.gamma": "LMM_GAMMA",
    "Calibration.hedge": "LMM_HEDGE",
    "Calibration.monte_carlo": "LMM_MONTECARLO",
    "Calibration.smile_fit": "LMM_FIT with output=smile",
    "lmm_engine.history_prior": "LMM_HISTORY",
}
_ENGINE_NAME = re.compile("|".join(map(re.escape, _IN_A_SHEET)))


class Verbatim(str):
    """A user's own text that reads like an error, and must not be made one."""


def worded(message: object) -> str:
    """Return a Status or an error as text that names worksheet functions."""
    return _ENGINE_NAME.sub(lambda name: _IN_A_SHEET[name[0]], str(message))


def clipped(text: str) -> str:
    """Return the text cut in the middle, since a message ends with its remedy."""
    return text if len(text) <= LONGEST_TEXT else f"{text[:140]} ... {text[-110:]}"


def failure(message: str, error: str = "#VALUE!") -> Spill:
    return [[error, clipped(MESSAGE_PREFIX + worded(message))]]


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
    if isinstance(value, Status):
        return _status_text(value)
    if isinstance(value, Verbatim):
        return value
    return "" if value is None else clipped(str(value))


@memoised(4096)
def _status_text(status: Status) -> str:
    return clipped(shortened([worded(note) for note in sorted(status, key=gravity)], LONGEST_TEXT))


def echoed(value: Cell) -> Cell:
    return Verbatim(value) if value in ERROR_CODES else value


def in_unit(vol: Any, size: float) -> Any:
    """Return the vol in that unit, rounded just enough for a quote to come back as it was typed."""
    return float(f"{vol / size:.14g}") if isinstance(vol, float) else vol


def converted(table: Table, unit_size: Callable[[str], float]) -> list[Row]:
    """Return the rows, with their vols in the sheet's unit."""
    return [
        row | {name: in_unit(row[name], unit_size(row["kind"])) for name in table.vol_columns if name in row}
        for row in table.rows
    ]
