"""The market's quotes laid out as a grid, for heat maps, vegas and shifts."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Quote
from lmm_engine.market.market import Market, cap_rows
from lmm_engine.reports.table import Row

_ColumnKey = tuple[float, ...]


class _Group(IntEnum):
    """The groups of columns, from left to right."""

    PLAIN = 0
    CAPLETS = 1
    OTHER_TERMS = 2
    CAPS = 3
    CORRELATIONS = 4


@dataclass(frozen=True, kw_only=True)
class QuoteGrid:
    """The quotes with expiries down and tenors across.

    A quote that has no cell of that kind to itself gets a column that says more.
    """

    down: list[Cell]
    across: list[Cell]
    places: dict[Quote | CapQuote, tuple[int, int]]

    @staticmethod
    def of(market: Market) -> "QuoteGrid":
        caplets_apart = bool(_terms_quoted(market, "swaption") & _terms_quoted(market, "caplet"))
        rows: dict[float, Cell] = {}
        columns: dict[_ColumnKey, Cell] = {}
        keys: dict[Quote | CapQuote, tuple[float, _ColumnKey]] = {}
        everything: list[Quote | CapQuote] = [*market.quotes, *cap_rows(market)]
        for quote in everything:
            expiry = quote.maturity if isinstance(quote, CapQuote) else quote.instrument.expiry
            key, head = _column(quote, caplets_apart)
            rows.setdefault(expiry, quote.labels.expiry)
            columns.setdefault(key, head)
            keys[quote] = expiry, key
        down, across = sorted(rows), sorted(columns)
        return QuoteGrid(
            down=[rows[key] for key in down],
            across=[columns[key] for key in across],
            places={quote: (down.index(row), across.index(column)) for quote, (row, column) in keys.items()},
        )

    def filled(self, rows: list[Row], column: str, empty: Any) -> list[list[Any]]:
        """Return the grid's body, filled with one column of a table of quotes.

        Caplets stripped from caps have no cell.
        """
        body = [[empty] * len(self.across) for _ in self.down]
        for row in rows:
            if "quote" in row and (place := self.places.get(row["quote"])):
                body[place[0]][place[1]] = row[column]
        return body


def _terms_quoted(market: Market, kind: str) -> set[tuple[float, float]]:
    instruments = (quote.instrument for quote in market.quotes)
    return {(instrument.expiry, instrument.tenor) for instrument in instruments if instrument.kind == kind}


def _column(quote: Quote | CapQuote, caplets_apart: bool) -> tuple[_ColumnKey, Cell]:
    labels, head = quote.labels, values.shown(quote.labels.tenor)
    if isinstance(quote, CapQuote):
        return (_Group.CAPS, quote.tenor), f"{head} cap"
    instrument = quote.instrument
    if instrument.kind == "caplet" and caplets_apart:
        return (_Group.CAPLETS, instrument.tenor), f"{head} caplet"
    if not instrument.tenor2 and not instrument.start:
        return (_Group.PLAIN, instrument.tenor), labels.tenor
    if instrument.tenor2:
        head += f"-{values.shown(labels.tenor2)}"
    if instrument.start:
        head += f" from {values.shown(labels.start)}"
    group = _Group.OTHER_TERMS
    if isinstance(quote, CorrelationQuote):
        group, head = _Group.CORRELATIONS, f"{head} correlation"
    return (group, instrument.tenor, instrument.tenor2 or 0, instrument.start or 0), head
