"""The layouts in which a smile is written."""

import re
from dataclasses import dataclass, replace
from statistics import median

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading, unit_hint
from lmm_addin.options.parsing import Options
from lmm_addin.reading.quotes.lists import QuoteList
from lmm_addin.reading.quotes.matrices import read_matrix
from lmm_addin.reading.quotes.tables import has_terms
from lmm_addin.reading.quotes.written import Written
from lmm_addin.reading.smile.strikes import strike_label
from lmm_engine.errors import InputError
from lmm_engine.notes import Note

SMILE = "Smile"
_TITLE = re.compile(
    r"(?:swaption )?smiles?(?: vols| volatilities| spreads)?:?"
    r"(?: ?[(\[]? ?(?:atmf? ?)?([-+] ?[\d.]+|\d[\d.]*) ?(bps?|%)? ?[)\]]?)?(?: ?[(\[].*)?"
)
_ALIKE = 3.0
_ASIDE = re.compile(r"fwd|forward|rate|shift|annuity|pv|weight|nothing")
_SAYS_OFFSETS = re.compile(r"offset|moneyness|relative|strike spread|(vs|from|to|over) (atm|fwd|forward)|forward ?\+")
_SAYS_BELOW, _SAYS_ABOVE = re.compile(r"receiver|below|floor"), re.compile(r"payer|above|cap")
_LEAST_OFFSET = 10.0  # in bp: a smaller number may be a rate in %
_SAYS_SPREADS = re.compile(r"(?<!strike )spreads?\b(?! in bp)|over (the )?atm vol")


@dataclass(frozen=True, kw_only=True)
class Group:
    """Quotes whose strikes are all written the same way."""

    quotes: list[Written]
    where: str  # of the first strike
    strike_unit: str
    is_relative: bool | None  # None where no header says either
    says_spreads: bool
    is_optional: bool  # a long cube's, which is no reason to refuse its vols at the money


def smile_title(text: str) -> str | None:
    match = _TITLE.fullmatch(values.folded(text))
    if match is None or match[1] is None or (number := values.number(match[1].replace(" ", ""))) is None:
        return match and SMILE
    return f"{SMILE} {number.value:+g}{'%' if match[2] == '%' else 'bp' if match[2] else ''}"


def is_smile_title(title: str) -> bool:
    return title.startswith(SMILE)


def read_groups(table: Region, options: Options, notes: list[Note]) -> list[Group]:
    """Return one group, or none if the table has only vols at the money."""
    captions = " ".join(values.folded(table.cells.at(*place)) for place in table.captions)
    says_spreads, is_optional = bool(_SAYS_SPREADS.search(captions)), not is_smile_title(table.title)
    says_offsets = bool(_SAYS_OFFSETS.search(captions))
    is_relative: bool | None = says_offsets or None
    strike_unit, where = "", table.where()
    if table.title != SMILE and not is_optional:
        offset = table.title.removeprefix(SMILE).strip()
        table = replace(table, unit="" if offset[-1] in "p%" else table.unit)
        quotes = [replace(quote, strike=offset) for quote in _one_offset(table, options, notes)]
        is_relative = True
    elif is_optional and not has_terms(table):
        return []
    elif columns := [column for column in table.columns if _is_strike(table.head(column), is_optional)]:
        quotes, where = _wide(table, columns, options, notes), table.where(columns[0])
        has_money = any(heading(table.head(column)).startswith("atm") for column in table.columns)
        is_relative = says_offsets or has_money or None
    else:
        listed = QuoteList(table, "swaption", options, notes)
        if "strike" not in listed.roles and not is_optional:
            raise InputError(
                f"The Smile at {where} has no strikes. Give a column for each offset, such as -50 and +50, "
                "or a column headed Offset or Strike."
            )
        at_the_money = set(listed.at_the_money if is_optional else ())
        quotes = list(listed.quotes([row for row in listed.rows if row not in at_the_money]))
        if quotes:
            head, where = table.head(listed.roles["strike"]), table.where(listed.roles["strike"])
            strike_unit, is_relative = unit_hint(head), bool(_SAYS_OFFSETS.search(values.folded(head)))
            says_spreads |= any("spread" in values.folded(table.head(column)) for column in listed.sides.values())
        if is_relative and "type" in listed.roles:
            rows = (row for row in listed.rows if row not in at_the_money)
            lows = {
                table.cells.address(row, column)
                for row in rows
                for column in listed.sides.values()
                if _SAYS_BELOW.search(values.word(table.cells.rows[row][listed.roles["type"]]))
            }
            quotes = _below(quotes, lows)
    if _SAYS_BELOW.search(captions) and not _SAYS_ABOVE.search(captions) and not is_optional:
        quotes = _below(quotes, {quote.cell for quote in quotes if is_relative is not False})
    group = Group(
        quotes=quotes,
        where=where,
        strike_unit=strike_unit,
        is_relative=is_relative,
        says_spreads=says_spreads,
        is_optional=is_optional,
    )
    return [group] if quotes else []


def _below(quotes: list[Written], cells: set[str]) -> list[Written]:
    """Return the quotes with those in these cells below the money, unless some offset has a minus of its own."""
    if any(values.folded(quote.strike).startswith("-") for quote in quotes):
        return quotes
    return [
        replace(quote, strike=f"rec {values.shown(quote.strike).lstrip('+')}")
        if quote.cell in cells and _is_offset(quote.strike)
        else quote
        for quote in quotes
    ]


def _is_offset(strike: Cell) -> bool:
    number = values.number(strike)
    return number is not None and number.unit != "%" and number.value >= _LEAST_OFFSET


def _is_strike(head: Cell, is_optional: bool) -> bool:
    label = strike_label(head)
    return label is not None and not (is_optional and label.number.value == 0)


def _one_offset(table: Region, options: Options, notes: list[Note]) -> list[Written]:
    if not has_terms(table):
        return list(read_matrix(table, "vol", options, notes))
    listed = QuoteList(table, "swaption", options, notes)
    return list(listed.quotes(listed.rows))


def _refuse_strays(listed: QuoteList, columns: list[int]) -> None:
    """A column among the strikes, or beside them with numbers like theirs, has lost its offset."""
    table = listed.table

    def size(column: int) -> float:
        numbers = (values.number(table.cells.rows[row][column]) for row in listed.rows)
        return median([abs(number.value) for number in numbers if number] or [0.0])

    for column in set(table.columns) - {*columns, *listed.roles.values()}:
        neighbour = size(min(columns, key=lambda other: abs(other - column)))
        is_alike = columns[0] < column < columns[-1] or neighbour / _ALIKE < size(column) < neighbour * _ALIKE
        if size(column) and is_alike and not _ASIDE.search(heading(table.head(column))):
            raise InputError(
                f"Cell {table.where(column)} holds no offset, though vols stand under it. Write it like +50."
            )


def _wide(table: Region, columns: list[int], options: Options, notes: list[Note]) -> list[Written]:
    listed, cells, quotes = QuoteList(table, "swaption", options, notes, columns), table.cells, []
    _refuse_strays(listed, columns)
    for row in listed.rows:
        terms = listed.terms(row, columns[0])
        for column in columns:
            if (cell := cells.rows[row][column]) is not None:
                quote = replace(terms, cell=cells.address(row, column), sides={}, strike=table.head(column))
                quote.take("vol", cell, quote.cell, listed.skips_missing)
                quotes.append(quote)
    return quotes
