"""Whether a table of quotes is a list or a matrix, and whether it holds what its block is for."""

from collections.abc import Iterable

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading
from lmm_addin.options.parsing import Options
from lmm_addin.reading.quotes.caps import read_caps
from lmm_addin.reading.quotes.lists import ROLES, read_list
from lmm_addin.reading.quotes.matrices import read_matrix
from lmm_addin.reading.quotes.written import Written
from lmm_engine.errors import InputError
from lmm_engine.market.market import check_quote_count
from lmm_engine.notes import Note

# By title: the kind of the rows that do not state their own, and the side of a single number.
QUOTE_BLOCKS = {
    "Swaptions": ("swaption", "vol"), "Swaptions bid": ("swaption", "bid"), "Swaptions ask": ("swaption", "ask"),
    "Caplets": ("caplet", "vol"), "Caps": ("cap", "vol"), "Quotes": ("swaption", "vol"),
}  # fmt: skip


def is_quote_header(line: list[Cell]) -> bool:
    filled = [cell for cell in line if cell is not None]
    labels = sum(values.term(cell) is not None for cell in filled)
    named = {ROLES.get(heading(cell)) for cell in filled if isinstance(cell, str)} - {None}
    return len(named) > 1 or (labels >= max(1, len(filled) - 3) and not values.number(line[0]))


def has_terms(table: Region) -> bool:
    """Return whether each row names its own option, as in a list."""
    names = [heading(table.head(column)) for column in table.columns]
    roles = {ROLES.get(name, name) for name in names}
    return "instrument" in roles or len(roles & {"expiry", "tenor", "maturity", "end"}) > 1


def read_quotes(table: Region, options: Options, notes: list[Note]) -> list[Written]:
    kind, side = QUOTE_BLOCKS[table.title]
    is_list = kind != "swaption" or has_terms(table) or table.title == "Quotes"
    found = []
    quotes: Iterable[Written]
    if kind == "cap":
        quotes = read_caps(table, options, notes)
    else:
        quotes = read_list(table, kind, side, options, notes) if is_list else read_matrix(table, side, options, notes)
    for quote in quotes:
        found.append(quote)
        check_quote_count(len(found))
    _refuse_other_instruments(found)
    return found


def _refuse_other_instruments(found: list[Written]) -> None:
    groups = {"caps" if quote.kind in ("cap", "caplet") else "swaptions" for quote in found}
    for quote in found[:1]:
        if (stated := quote.stated.get("instrument")) and stated.value not in groups:
            raise InputError(
                f"{stated.source} says that these are {stated.value}, but they are given as {groups.pop()}. "
                f"Give them as {stated.value}, or correct that cell."
            )
        if stated := quote.stated.get("strike"):
            raise InputError(f"{stated.source} says that these vols are off the money. Give the at-the-money ones.")
