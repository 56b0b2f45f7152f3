"""The titled blocks of a market sheet, stacked or side by side."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from lmm_addin.cells import values
from lmm_addin.cells.accounts import NOTHING
from lmm_addin.cells.ranges import Cell, Cells
from lmm_addin.cells.tables import Claims, Region, heading, refuse_leftovers, span_at, texts_in, unit_hint
from lmm_addin.options.parsing import Entry, is_note, option_name, text_entries
from lmm_addin.options.vocabulary import OPTIONS
from lmm_addin.reading.smile import SMILE, is_smile_title, smile_title
from lmm_engine.errors import InputError

TITLES = (
    "Settings", "Curve", "Discount curve", "Swaptions", "Swaptions bid", "Swaptions ask", "Caplets", "Caps", "Quotes",
    "Prior", "Quote covariance", "Reading notes", SMILE, "Fixings",
)  # fmt: skip
_SPELLINGS = {title.lower(): title for title in TITLES} | {
    "projection curve": "Curve", "yield curve": "Curve", "discounting curve": "Discount curve",
    "swaption matrix": "Swaptions", "swaptions mid": "Swaptions", "swaption bid": "Swaptions bid",
    "swaption ask": "Swaptions ask", "swaptions offer": "Swaptions ask",
}  # fmt: skip
CURRENCY_NOTE = "Currency: "  # among the reading notes, where it moves no cell that a formula points at
_GRIDS = ("Swaptions", "Swaptions bid", "Swaptions ask", "Prior")


@dataclass
class Blocks:
    cells: Cells
    settings: list[Entry]
    tables: dict[str, Region]
    claims: Claims
    reading_notes: list[str]  # which LMM_MARKET wrote, of the ranges that it read

    def refuse_leftovers(self) -> None:
        refuse_leftovers(self.cells, self.claims, self._remedy)

    def _remedy(self, row: int, column: int) -> str:
        for above in range(row, max(-1, row - 5), -1):
            for cell in self.cells.rows[above][max(0, column - 4) : column + 1]:
                if isinstance(cell, str) and not _title(cell) and (close := values.nearest(heading(cell), _SPELLINGS)):
                    return f"'{values.shown(cell)}' is no block's title: did you mean '{_SPELLINGS[close]}'?"
        return (
            f"Give them a title ({', '.join(TITLES[1:4])}, Caplets, Caps, Quotes, Smile, Fixings, Prior), "
            "or leave them out of the range."
        )


def _is_grid(title: str) -> bool:
    return title in _GRIDS or (is_smile_title(title) and title != SMILE)


def _title(cell: Cell) -> str | None:
    if not isinstance(cell, str) or not cell[0].isalpha():
        return None
    return smile_title(cell) or _SPELLINGS.get(re.sub(r" vol(s|atilities)?$", "s", heading(cell).removeprefix("atm ")))


def renamed(cells: Cells, renamings: Iterable[tuple[str, str]]) -> Cells:
    """Return the cells as the `read` option has them. A unit in brackets stays, unless the new name has its own."""
    names = {values.word(title): name for title, name in renamings if not _is_a_code(title, name)}

    def name_of(text: str) -> Cell:
        name = names.get(values.word(text), text)
        keeps_unit = name != text and "(" in text and "(" not in name and values.word(name) != NOTHING
        return f"{name} {text[text.index('(') :]}" if keeps_unit else name

    return cells.replacing(name_of) if names else cells


def _is_a_code(title: str, name: str) -> bool:
    """Return whether it is such as 1 as buy, which is meant for the trades."""
    return values.number(title) is not None and name.isalpha() and values.word(name) not in (NOTHING, "atm", "vol")


def find_blocks(cells: Cells) -> Blocks:
    titles = [
        (row, column, title)
        for row, column, cell in cells.filled()
        if (title := _title(cell)) and _stands_alone(cells, row, column, title)
    ]
    blocks = Blocks(cells=cells, settings=[], tables={}, claims={}, reading_notes=[])
    seen: dict[str, str] = {}
    for row, column, title in titles[:100]:
        if title in seen:
            raise InputError(
                f"There are two {title} blocks, at {seen[title]} and {cells.address(row, column)}. Join them."
            )
        seen[title] = cells.address(row, column)
    for row, column, title in titles:

        def end_under(span: range, row: int = row) -> int:
            return min((r for r, c, _ in titles if r > row and c in span), default=len(cells.rows))

        if title == "Settings":
            blocks.settings = list(
                _settings(cells, row, column, end_under(range(column - 1, column + 2)), blocks.claims)
            )
            continue
        if title == "Reading notes":
            below = texts_in(cells, range(row + 1, end_under(range(column, column + 1))), range(column, column + 1))
            blocks.reading_notes = [str(cells.at(*place)) for place in below]
            continue
        in_corner = _is_grid(title) and all(values.term(cells.at(row, column + step)) for step in (1, 2))
        header = row if in_corner else _header_under(cells, row, column, end_under(range(column, column + 2)))
        if header is not None:
            span = span_at(cells, header, column)
            span = range(min(span.start, column), span.stop) if _labels_under(cells, header, column) else span
            table = Region(
                cells=cells,
                title=title,
                header=header,
                columns=span,
                end=end_under(span),
                claims=blocks.claims,
                unit=unit_hint(cells.at(row, column)),
                captions=texts_in(cells, range(row, header), range(min(span.start, column), span.stop)),
            )
            blocks.tables[title] = table
    return blocks


def _stands_alone(cells: Cells, row: int, column: int, title: str) -> bool:
    """Return whether the cell is a title, and not a setting's key or value, or a column's header."""
    left, right = cells.at(row, column - 1), cells.at(row, column + 1)
    if option_name(title):
        above = next((cell for step in range(1, 6) if (cell := cells.at(row - step, column)) is not None), None)
        if right is not None and (not _is_grid(title) or values.term(right) is None):
            return False
        if right is None and (_is_key(above) or _title(above) == "Settings"):
            # An empty `prior` or `quotes` setting has more settings under it, or another title, and never a table.
            below = next(
                (
                    row + step
                    for step in range(1, 6)
                    if (cells.at(row + step, column), cells.at(row + step, column + 1)) != (None, None)
                ),
                row,
            )
            return (
                cells.at(below, column + 1) is not None
                and not _is_key(cells.at(below, column))
                and not _title(cells.at(below, column + 1))
            )
    return left is None and (right is None or _is_grid(title) or cells.at(row, column + 2) is None)


def _is_key(cell: Cell) -> bool:
    return option_name(cell) is not None or is_note(cell)


def _header_under(cells: Cells, row: int, column: int, end: int) -> int | None:
    for below in range(row + 1, end):
        near = [cells.at(below, column + step) is not None for step in range(3)]
        if near[1] and (near[0] or near[2] or values.is_label(cells.at(below, column + 1))):
            return below
    return None


def _labels_under(cells: Cells, header: int, column: int) -> bool:
    """Return whether the title's column holds the rows' labels, under a blank corner."""
    rows = range(header + 1, min(header + 6, len(cells.rows)))
    first = next(
        (row for row in rows if cells.at(row, column) is not None or cells.at(row, column + 1) is not None), header
    )
    return values.is_label(cells.at(first, column))


def _settings(cells: Cells, row: int, column: int, end: int, claims: Claims) -> Iterator[Entry]:
    apart = False
    for below in range(row + 1, end):
        left = column + (cells.at(below, column) is None and option_name(cells.at(below, column + 1)) is not None)
        key, value = cells.at(below, left), cells.at(below, left + 1)
        if key is None:
            apart = True
        elif isinstance(key, str) and value is None and option_name(key.partition("=")[0]) and "=" in key:
            yield from text_entries(key, cells.address(below, left))
        elif value is None and not option_name(key):
            apart = True  # a line of text
        elif apart and not (_is_key(key) or _nearly_an_option(key)):
            return
        else:
            claims.setdefault(below, []).append(
                range(left, max(left + 2, span_at(cells, below, left).stop if is_note(key) else 0))
            )
            yield key, value, cells.address(below, left)


def _nearly_an_option(key: Cell) -> bool:
    return values.nearest(heading(key), OPTIONS, 0.8) is not None
