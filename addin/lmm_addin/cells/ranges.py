"""A range of cells as any host hands it over, tidied, with the address of each cell."""

import copy
import datetime as dt
import hashlib
import io
import math
import pickle
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

from lmm_engine.errors import InputError, LmmError
from lmm_engine.runtime.caches import memoised

Cell = float | str | dt.date | None
MAX_CELLS = 2_000_000  # up to the last row and column that hold anything
MESSAGE_PREFIX = "#LMM: "
ERROR_CODES = {
    "#NULL!": 2000, "#DIV/0!": 2007, "#VALUE!": 2015, "#REF!": 2023, "#NAME?": 2029, "#NUM!": 2036, "#N/A": 2042,
    "#GETTING_DATA": 2043, "#SPILL!": 2045, "#CONNECT!": 2046, "#BLOCKED!": 2047, "#UNKNOWN!": 2048, "#FIELD!": 2049,
    "#CALC!": 2050, "#BUSY!": 2051,
}  # fmt: skip
_ERROR_NAMES = {code: name for name, code in ERROR_CODES.items()}
_COM_ERROR_BASE = -2146828288  # an error cell crosses COM as this plus its code
_ORIGIN = re.compile(r"(?:(.+)!)?\$?([A-Za-z]{1,3})?\$?(\d+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


class PassedOnError(LmmError):
    """An argument that is itself a failure."""

    def __init__(self, error: str, message: str) -> None:
        super().__init__(message.removeprefix(MESSAGE_PREFIX))
        self.error = error


def is_error(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("#") and (cell in ERROR_CODES or cell.startswith("#N/A"))


@memoised(1024)
def column_letters(index: int) -> str:
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def column_index(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters.upper()))) - 1


@dataclass(frozen=True)
class Argument:
    """What a host passed, and the address of its first cell if the host knows it. An empty name is a whole file."""

    name: str
    value: Any = None
    origin: str = ""
    locate: Callable[[int, int], str] | None = None  # names a cell, where the rows were gathered from many places

    @property
    def omitted(self) -> bool:
        """Hosts other than Excel pass a skipped argument as 0."""
        value = self.value
        while isinstance(value, list | tuple) and len(value) == 1:
            value = value[0]
        return value is None or (isinstance(value, int | float | str) and value in (0, "")) or not self.cells().rows

    @cached_property
    def key(self) -> bytes:
        """Return a key that is the same for equal content in the same place."""
        buffer = io.BytesIO()
        pickler = pickle.Pickler(buffer, protocol=5)
        pickler.fast = True  # no memo, so the bytes do not depend on which cells share an object
        try:
            pickler.dump((self.origin, self.value))
        except Exception:  # a host's own type of date, say
            return hashlib.sha256(repr((self.origin, self.cells().rows)).encode(errors="replace")).digest()
        return hashlib.sha256(buffer.getbuffer()).digest()

    @cached_property
    def _cells(self) -> "Cells":
        return Cells(self)

    def cells(self) -> "Cells":
        return self._cells


class Cells:
    """`rows` is rectangular and ends at the last row and column that hold anything. A blank is None."""

    def __init__(self, argument: Argument) -> None:
        self.name, self._placed = argument.name, bool(argument.origin) or not argument.name
        sheet, letters, number = match.groups() if (match := _ORIGIN.match(argument.origin)) else ("", "", "")
        self._sheet = f"{sheet}!" if sheet else ""
        self._top, self._left = int(number or 1) - 1, column_index(letters or "A")
        self._locate = argument.locate
        self.rows = _tidied(argument.value, self.name or "file")
        self.width = len(self.rows[0]) if self.rows else 0
        if self.width > 1 and is_error(self.rows[0][0]) and str(self.rows[0][1]).startswith(MESSAGE_PREFIX):
            raise PassedOnError(str(self.rows[0][0]), str(self.rows[0][1]))

    def address(self, row: int, column: int) -> str:
        if self._locate is not None:
            return self._locate(row, column)
        cell = f"{self._sheet}{column_letters(self._left + column)}{self._top + row + 1}"
        return cell if self._placed else f"{cell} of {self.name}"

    def at(self, row: int, column: int) -> Cell:
        return self.rows[row][column] if 0 <= row < len(self.rows) and 0 <= column < self.width else None

    def filled(self) -> Iterator[tuple[int, int, Cell]]:
        for row, cells in enumerate(self.rows):
            if cells.count(None) < self.width:
                yield from ((row, column, cell) for column, cell in enumerate(cells) if cell is not None)

    def required(self, remedy: str) -> "Cells":
        """Refuse an empty range, and one with an error in it, which would otherwise pass for a blank."""
        self.not_empty(remedy).refuse_errors()
        return self

    def not_empty(self, remedy: str) -> "Cells":
        if not self.rows:
            raise InputError(f"The {self.name or 'file'} is empty. {remedy}")
        return self

    def refuse_errors(self, is_excused: Callable[[int, int], bool] | None = None) -> None:
        for row, column, cell in self.filled():
            if isinstance(cell, str) and is_error(cell) and not (is_excused and is_excused(row, column)):
                raise InputError(
                    f"Cell {self.address(row, column)} holds the error {cell[:40]}. Correct it or clear it."
                )

    def replacing(self, replace: Callable[[str], Cell]) -> "Cells":
        """Return a copy in the same place, with each text replaced."""
        other = copy.copy(self)
        other.rows = [[replace(cell) if isinstance(cell, str) else cell for cell in line] for line in self.rows]
        return other


def _tidied(value: Any, name: str) -> list[list[Cell]]:
    if hasattr(value, "columns") and hasattr(value, "to_numpy"):  # a pandas frame
        value = [list(value.columns), *value.astype(object).where(value.notna(), None).to_numpy().tolist()]
    elif hasattr(value, "tolist"):
        value = value.tolist()
    elif isinstance(value, dict):
        value = list(value.items())
    if not isinstance(value, list | tuple | range):
        value = [[value]]
    elif not any(isinstance(row, list | tuple) for row in value):
        value = [list(value)]
    kept: dict[int, list[Cell]] = {}
    width = 0
    for index, row in enumerate(value):
        row = row if isinstance(row, list | tuple) else [row]
        if row.count(None) == len(row) or row.count("") == len(row):
            continue
        cells = [
            cell
            if cell is None or (type(cell) is float and abs(cell) < 2e9) or (type(cell) is str and cell.isalnum())
            else _cell(cell)
            for cell in row
        ]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            kept[index], width = cells, max(width, len(cells))
            check_size(index + 1, width, name)
    blank: list[Cell] = [None] * width
    return [
        kept[index] + blank[len(kept[index]) :] if index in kept else blank
        for index in range(max(kept, default=-1) + 1)
    ]


def check_size(height: int, width: int, name: str) -> None:
    if height * width > MAX_CELLS:
        raise InputError(f"The {name} spans more than {MAX_CELLS:,} cells. Select just the data, or clear stray cells.")


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return (value if value.isascii() else value.translate(_INVISIBLE)).strip() or None
    if type(value) is dt.date:
        return value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Real | Decimal):
        number = math.inf if isinstance(value, int) and abs(value) > 1e300 else float(value)
        if not abs(number) <= 1e300:
            return "#NUM!"
        if 2000 <= number - _COM_ERROR_BASE < 2100 and number == math.floor(number):
            return _ERROR_NAMES.get(int(number - _COM_ERROR_BASE), "#UNKNOWN!")
        return number
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day) if value == value else None
    return str(value)
