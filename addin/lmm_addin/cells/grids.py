"""Matrices and vectors of numbers, with or without labels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument, Cell, Cells
from lmm_addin.cells.tables import Region, naming
from lmm_engine.api import Array
from lmm_engine.errors import InputError

MAX_SIDE = 1000


@dataclass(frozen=True, kw_only=True)
class Grid:
    numbers: Array  # NaN where blank
    down: list[Cell] | None
    across: list[Cell] | None
    cells: Cells
    top: int
    left: int
    units: Array  # "%", "bp" or "" for each number

    def address(self, row: int, column: int) -> str:
        return self.cells.address(self.top + row, self.left + column)

    @property
    def decimals(self) -> Array:
        return self.numbers * np.select([self.units == "%", self.units == "bp"], [1e-2, 1e-4], 1.0)

    def complete(self) -> Array:
        for row, column in np.argwhere(np.isnan(self.numbers))[:1]:
            raise InputError(f"Cell {self.address(row, column)} is blank. Give a number, 0 if there is none.")
        return self.decimals


def read_grid(argument: Argument) -> Grid:
    """Labels are a first row or column of text, or both under a corner that is not a number."""
    cells = argument.cells().required("Give a range of numbers.")
    filled = [(row, column) for row, column, _ in cells.filled()]
    top, left = min(row for row, _ in filled), min(column for _, column in filled)
    first_row, first_column = cells.rows[top][left:], [line[left] for line in cells.rows[top:]]
    text_across, text_down = (
        len(line) > 1 and not any(cell is None or values.number(cell) for cell in line[1:])
        for line in (first_row, first_column)
    )
    cornered = not values.number(first_row[0])
    if len(first_row) == 1 or len(first_column) == 1:
        across, down = cornered and len(first_row) == 1, cornered and len(first_row) > 1
    elif cornered and first_row[0] is not None and text_across != text_down:
        across, down = text_across, text_down
    else:
        across = down = cornered
    top, left = top + across, left + down
    if max(len(cells.rows) - top, cells.width - left) > MAX_SIDE or top >= len(cells.rows) or left >= cells.width:
        raise InputError(f"The {cells.name} must hold numbers, in at most {MAX_SIDE:,} rows and columns.")
    table = Region(cells=cells, title=cells.name, header=top, columns=range(left, cells.width), end=len(cells.rows))
    found = [[table.number(row, column, "a number") for column in table.columns] for row in range(top, len(cells.rows))]
    return Grid(
        numbers=np.array([[number.value if number else np.nan for number in line] for line in found]),
        down=first_column[across:] if down else None,
        across=first_row[down:] if across else None,
        cells=cells,
        top=top,
        left=left,
        units=np.array([[number.unit if number else "" for number in line] for line in found]),
    )


def read_square(argument: Argument) -> tuple[Array, list[Cell] | None]:
    grid = read_grid(argument)
    height, width = grid.numbers.shape
    if height != width:
        raise InputError(f"The {argument.name} must be a square matrix, not {height} by {width}. Check the range.")
    if grid.down and grid.across and list(map(label_key, grid.down)) != list(map(label_key, grid.across)):
        raise InputError(f"The {argument.name} has different labels down and across. Put them in the same order.")
    return grid.complete(), grid.down or grid.across


def read_vector(argument: Argument) -> tuple[Grid, list[Cell] | None]:
    grid = read_grid(argument)
    height, width = grid.numbers.shape
    if min(height, width) != 1:
        raise InputError(f"The {argument.name} must be one row or one column of numbers, not {height} by {width}.")
    return grid, grid.down if width == 1 and (height > 1 or grid.down) else grid.across


def label_key(cell: Cell) -> float | str:
    """Return a key that is equal for two spellings of one label."""
    years = values.option_term(cell)
    return values.folded(cell) if years is None else years


def square_table(table: Region, keys: Callable[[Cell], Any]) -> tuple[list[Any], Array]:
    """Return a block's symmetric grid, with its rows in the order of its columns. One triangle may be left blank."""
    cells, down = table.cells, table.columns[0]
    columns, rows = list(table.columns[1:]), table.rows(down)
    across: list[Any] = []
    row_keys: list[Any] = []
    for found, places in (
        (across, [(table.header, column) for column in columns]),
        (row_keys, [(row, down) for row in rows]),
    ):
        for row, column in places[: MAX_SIDE + 1]:
            with naming(cells, row, column):
                found.append(keys(cells.rows[row][column]))
    if len(set(across)) != len(columns) or len(row_keys) != len(across) or set(row_keys) != set(across) or not across:
        raise InputError(f"The {table.title} at {table.where()} needs the same labels down and across, each once.")
    by_key = dict(zip(row_keys, rows))
    found_numbers = [[table.number(by_key[key], column, "a number") for column in columns] for key in across]
    matrix = np.array([[number.scaled() if number else np.nan for number in line] for line in found_numbers])
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(
            f"Cell {cells.address(by_key[across[row]], columns[column])} of the {table.title} is blank. Give a number."
        )
    return across, matrix
