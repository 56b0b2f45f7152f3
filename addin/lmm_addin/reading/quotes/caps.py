"""Flat cap vols by strike: a matrix with a column for each, or a list."""

import re
from collections import Counter
from dataclasses import replace
from statistics import median

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading, unit_hint
from lmm_addin.options.parsing import Options
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.quotes.lists import QuoteList, read_list
from lmm_addin.reading.quotes.written import Written
from lmm_engine.errors import InputError
from lmm_engine.notes import Note

_LARGEST_DECIMAL, _LARGEST_PERCENT = 0.2, 25.0
_ATM_STRIKES = ("strike", "stk", "atm strike", "atm stk", "atm k", "atm rate", "fwd", "forward", "atm fwd", "swap rate")
_RELATIVE = re.compile(r"\+|atmf? ?[-+]|fwd ?[-+]")
_SAYS_OFFSETS = re.compile(r"offset|moneyness|relative|strike spread|(vs|from|to|over) (atm|fwd|forward)")
_UNLIKE = 4.0  # times: numbers this far from the vols beside them are strikes
_AS_OFFSETS = "the strikes from {where} could be offsets. Give rates such as 3.5%, in a list under Strike"


def read_caps(table: Region, options: Options, notes: list[Note]) -> list[Written]:
    columns = [column for column in table.columns[1:] if _is_strike(table.head(column))]
    if not columns or [table.head(column) for column in columns] in ([0.0], ["0"]):
        return _list(table, options, notes)
    heads = [table.head(column) for column in columns]
    listed = QuoteList(table, "cap", options, notes, columns, passing_over=_atm_strikes(table, columns))
    at_the_money = [replace(quote, strike=None) for quote in listed.quotes(listed.rows)]
    captions = " ".join(values.folded(table.cells.at(*place)) for place in table.captions)
    rates = None if _SAYS_OFFSETS.search(captions) else _rates(heads, "", could_be_offsets=True)
    if rates is None:
        reason = _AS_OFFSETS.format(where=table.where(columns[0]))
        are_offsets = _SAYS_OFFSETS.search(captions) or _rates(heads, "", could_be_offsets=False) is None
        zeros = [
            column
            for column, head in zip(columns, heads)
            if values.number(head) in (values.Number(0.0), values.Number(0.0, "bp"))
        ]
        at_the_money = at_the_money or [quote for column in zeros if are_offsets for quote in _column(listed, column)]
        if not at_the_money:
            raise InputError(f"{reason[0].upper()}{reason[1:]}.")
        notes.append(Caveat.NO_SMILE_READ(reason=reason))
        return at_the_money
    struck = (replace(quote, rate=rate) for column, rate in zip(columns, rates) for quote in _column(listed, column))
    return [*at_the_money, *struck]


def _is_strike(head: Cell) -> bool:
    return values.number(head) is not None or bool(_RELATIVE.match(values.folded(head)))


def _atm_strikes(table: Region, columns: list[int]) -> list[int]:
    """Return the columns that hold each cap's own swap rate. A vendor may head one only ATM."""

    def size(column: int) -> float:
        numbers = (values.number(line[column]) for line in table.cells.rows[table.header + 1 : table.end])
        return median([abs(number.scaled()) for number in numbers if number][:8] or [0.0])

    typical, heads = median(map(size, columns)), {column: heading(table.head(column)) for column in table.columns}
    return [
        column
        for column, head in heads.items()
        if head in _ATM_STRIKES
        or (head == "atm" and ("atm vol" in heads.values() or 0 < size(column) < typical / _UNLIKE))
    ]


def _column(listed: QuoteList, column: int) -> list[Written]:
    cells, quotes = listed.table.cells, []
    for row in listed.rows:
        if (cell := cells.rows[row][column]) is not None:
            quotes.append(quote := replace(listed.terms(row, column), strike=None))
            quote.take("vol", cell, quote.cell, listed.skips_missing)
    return quotes


def _rates(cells: list[Cell], unit: str, could_be_offsets: bool) -> list[float] | None:
    """Return strikes as decimals, or None if they may be offsets. Cells that are shown in % hold decimals."""
    numbers = [number for cell in cells if (number := values.number(cell))]
    if len(numbers) < len(cells) or any(_RELATIVE.match(values.folded(cell)) for cell in cells):
        return None
    largest = max((abs(number.value) for number in numbers if not number.unit), default=0.0)
    is_in_bp = unit == "bp" or largest > _LARGEST_PERCENT or any(number.unit == "bp" for number in numbers)
    rates = [
        number.scaled("bp" if is_in_bp else "decimal" if largest <= _LARGEST_DECIMAL else "%") for number in numbers
    ]
    if is_in_bp and (unit != "bp" or min(rates) <= 0):
        return None
    return None if could_be_offsets and min(rates) == -max(rates) != 0 else rates


def _list(table: Region, options: Options, notes: list[Note]) -> list[Written]:
    listed = QuoteList(table, "cap", options, notes)
    quotes = list(listed.quotes(listed.rows))
    is_repeated = max(Counter((quote.expiry, quote.tenor) for quote in quotes).values(), default=0) > 1
    if (
        "strike" not in listed.roles
        or "ATM vol" in listed.roles
        or not (is_repeated or any(quote.strike == "0%" for quote in quotes))
    ):
        return list(read_list(table, "cap", "vol", options, []))
    head, struck = table.head(listed.roles["strike"]), [one for one in quotes if _is_strike(one.strike)]
    is_relative = _SAYS_OFFSETS.search(values.folded(head))
    if (
        is_relative
        or (rates := _rates([quote.strike for quote in struck], unit_hint(head), False) if struck else []) is None
    ):
        notes.append(Caveat.NO_SMILE_READ(reason=_AS_OFFSETS.format(where=table.where(listed.roles["strike"]))))
        return list(read_list(table, "cap", "vol", options, []))
    for quote, rate in zip(struck, rates):
        quote.rate = rate
    for quote in quotes:
        if quote.rate is None and values.word(quote.strike) not in ("", "atm", "atmf"):
            raise InputError(
                f"'{values.shown(quote.strike)}' is no Strike of {quote.name}. Give a rate such as 3.5%, or ATM."
            )
    return [replace(quote, strike=None) for quote in quotes]
