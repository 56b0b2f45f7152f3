"""A header row with data under it, somewhere in a range, among titles, notes and spare rows."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import takewhile

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell, Cells
from lmm_addin.cells.values import word
from lmm_engine.errors import InputError
from lmm_engine.runtime.caches import memoised

Claims = dict[int, list[range]]  # by row, the columns that some block has read
# A unit's spellings anywhere in a header, and those that count only in brackets.
_UNIT_HEADING = re.compile(r"|(\w+ )?(units?|period)( \d)?")
_TERM_UNITS = {"m": ("months|mths", "month|mth|mos?|m"), "w": ("weeks|wks", "week|wk|w"), "d": ("days", "day|d")}


@memoised(4096)
def heading(cell: Cell) -> str:
    """Return a header's words, less any unit or remark after them."""
    return re.sub(r"\s*([(\[].*|(in )?(%|\bbps?\b)$)", "", word(cell)).strip(" ,.")


def unit_hint(cell: Cell) -> str:
    if not isinstance(cell, str) or values.number(cell):
        return ""
    return "%" if "%" in cell else "bp" if re.search(r"\bbps?\b", word(cell)) else ""


@memoised(256)
def term_unit(cell: Cell) -> str:
    """Return what bare numbers under this header count in."""
    for unit, spellings in _TERM_UNITS.items():
        if re.search(rf"\b({spellings[0]})\b|[(\[] ?(in )?({spellings[1]}) ?[)\]]", word(cell)):
            return unit
    return "y"


@contextmanager
def naming(cells: Cells, row: int, column: int) -> Iterator[None]:
    """Put a cell's address on any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cell {cells.address(row, column)}: {error}") from None


@dataclass(kw_only=True)
class Region:
    """Where a table lies in a range."""

    cells: Cells
    title: str
    header: int
    columns: range
    end: int  # the row at which the next block starts
    claims: Claims = field(default_factory=dict)
    unit: str = ""  # where the title states one
    captions: list[tuple[int, int]] = field(default_factory=list)  # the cells of text above the header
    used: dict[int, str] = field(default_factory=dict)  # the role of each column that some reader has taken

    def head(self, column: int) -> Cell:
        return self.cells.at(self.header, column)

    def where(self, column: int | None = None) -> str:
        return self.cells.address(self.header, self.columns[0] if column is None else column)

    def roles(self, spellings: Mapping[str, str], passing_over: Collection[int] = ()) -> dict[str, int]:
        """Return the column of each role that a header names."""
        found: dict[str, int] = {}
        for column in self.columns:
            role = None if column in passing_over else spellings.get(heading(self.head(column)))
            if role is not None and found.setdefault(role, column) != column:
                raise InputError(
                    f"Columns '{values.shown(self.head(found[role]))}' and '{values.shown(self.head(column))}' "
                    f"({self.where(column)}) could both be the {role}. Rename one, or set "
                    f"read={values.shown(self.head(column))} as nothing."
                )
        return found

    def rows(self, label_column: int, skip: Callable[[int], bool] | None = None) -> list[int]:
        """Return the rows whose label is a term or a date. Blank rows and one-cell notes may come between them."""
        found, apart = [], False
        self.claims.setdefault(self.header, []).append(self.columns)
        for row in range(self.header + 1, self.end):
            line = [cell for cell in self.cells.rows[row][self.columns.start : self.columns.stop] if cell is not None]
            first = self.cells.rows[row][label_column]
            skipped = skip is not None and skip(row)
            if skipped or values.is_label(first):
                self.claims.setdefault(row, []).append(self.columns)
                found += [] if skipped else [row]
                apart = False
            elif any(map(values.number, line)) and (not apart or values.shown(first)[:1].isdigit()):
                fault = "is blank" if first is None else f"holds '{values.shown(first)}'"
                raise InputError(
                    f"Cell {self.cells.address(row, label_column)} {fault}, where {self.title} needs a term such as "
                    "6M or 10Y. Correct it, or leave a blank row before what is not part of the block."
                )
            elif (
                len(line) > 1 and apart and line != [cell for cell in map(self.head, self.columns) if cell is not None]
            ):
                break
            else:
                apart = True
        return found

    def claim_all(self) -> None:
        """Claim every row of a table that is not to be read."""
        for row in range(self.header, self.end):
            self.claims.setdefault(row, []).append(self.columns)

    def number(self, row: int, column: int, what: str) -> values.Number | None:
        """Return the cell's number, or None for a blank."""
        cell = self.cells.rows[row][column]
        found = values.number(cell)
        if cell is not None and found is None:
            raise InputError(
                f"Cell {self.cells.address(row, column)} holds '{values.shown(cell)}' where {what} belongs. "
                "Give a number, or leave it blank."
            )
        return found


def with_units_joined(table: Region, holds_terms: Callable[[Cell], bool]) -> Region:
    """Return the table with 18 and MO, in two columns, made one term."""
    rows, body = table.cells.rows, range(table.header + 1, table.end)
    for column in table.columns[1:]:
        if not holds_terms(table.head(column - 1)) or not _UNIT_HEADING.fullmatch(word(table.head(column))):
            continue
        counted = takewhile(lambda row: any(rows[row][table.columns.start : table.columns.stop]), body)  # noqa: B023
        filled = [row for row in counted if rows[row][column] is not None]
        if filled and all(_term_of(*rows[row][column - 1 : column + 1]) for row in filled):
            table = replace(table, cells=table.cells.replacing(lambda text: text))
            rows, table.used[column] = table.cells.rows, "Unit"
            for row in filled:
                rows[row][column - 1] = _term_of(*rows[row][column - 1 : column + 1])
    return table


def _term_of(count: Cell, unit: Cell) -> str | None:
    if not isinstance(unit, str) or not unit.isalpha() or values.number(count) is None:
        return None
    term = values.shown(count) + re.sub(r"(?i)^dys?$", "D", unit)
    return None if values.term(term) is None else term


def span_at(cells: Cells, row: int, column: int) -> range:
    """Return the run of columns around `column` that hold something in this row or the next."""

    def used(index: int) -> bool:
        return cells.at(row, index) is not None or cells.at(row + 1, index) is not None

    left = right = column if used(column) or not used(column + 1) else column + 1
    while used(left - 1):
        left -= 1
    while used(right + 1):
        right += 1
    return range(left, right + 1)


def sole_table(cells: Cells, title: str, is_header: Callable[[list[Cell]], bool]) -> Region:
    """Return the one table in a range, under any titles. If no row looks like a header, the first full one is taken."""
    full = [
        row
        for row, line in enumerate(cells.rows[:200])
        if cells.width - line.count(None) > 1 or (line[0] is None and is_header(line))
    ]
    if not full:
        raise InputError(f"The {title} range holds no table. Select its header row and labels along with the numbers.")
    data = next((row for row in full if sum(values.number(cell) is not None for cell in cells.rows[row]) > 1), full[-1])
    header = next((row for row in full if is_header(cells.rows[row]) or row >= data), full[0])
    header = header if is_header(cells.rows[header]) else full[0]
    first = next(column for column, cell in enumerate(cells.rows[header]) if cell is not None)
    below = next((row for row in full if row > header), header)
    if cells.at(below, first - 1) is not None:
        first -= 1
    span = span_at(cells, header, first + (cells.at(header, first) is None))
    return Region(
        cells=cells,
        title=title,
        header=header,
        columns=range(min(first, span.start), span.stop),
        end=len(cells.rows),
        captions=texts_in(cells, range(header), range(cells.width)),
    )


def texts_in(cells: Cells, rows: range, columns: range) -> list[tuple[int, int]]:
    return [(row, column) for row in rows for column in columns if isinstance(cells.at(row, column), str)]


def refuse_leftovers(cells: Cells, claims: Claims, remedy: Callable[[int, int], str]) -> None:
    """Numbers that no block has read are most likely quotes under a mistyped title, and must not be dropped."""
    strays: list[tuple[int, int]] = []
    for row, line in enumerate(cells.rows):
        free = list(line)
        for span in claims.get(row, ()):
            free[span.start : span.stop] = [None] * len(span)
        if free.count(None) == len(free):
            continue
        numbers = [column for column, cell in enumerate(free) if values.number(cell) and not values.date_readings(cell)]
        strays += [(row, column) for column in numbers]
        if len(strays) > 2 or any(column and values.is_label(free[column - 1]) for column in numbers):
            raise InputError(f"The numbers from {cells.address(*strays[0])} belong to no block. {remedy(*strays[0])}")
