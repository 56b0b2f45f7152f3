"""The market's quotes laid out as a grid, for heat maps, vegas and shifts."""

from dataclasses import dataclass
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.hosting.spill import Spill, grid_spill
from lmm_addin.options.parsing import Options
from lmm_engine.market.instruments import CapQuote, Quote
from lmm_engine.market.market import Market
from lmm_engine.reports.table import Row


@dataclass(frozen=True)
class QuoteGrid:
    """Expiries down and tenors across. A quote that has no cell of that kind to itself gets a column that says more."""

    down: list[Cell]
    across: list[Cell]
    places: dict[Quote | CapQuote, tuple[int, int]]

    @staticmethod
    def of(market: Market) -> "QuoteGrid":
        swaptions = {
            (q.instrument.expiry, q.instrument.tenor) for q in market.quotes if q.instrument.kind == "swaption"
        }
        clash = any(
            (q.instrument.expiry, q.instrument.tenor) in swaptions
            for q in market.quotes
            if q.instrument.kind == "caplet"
        )
        rows: dict[float, Cell] = {}
        columns: dict[tuple[float, ...], Cell] = {}
        keys: dict[Quote | CapQuote, tuple[float, tuple[float, ...]]] = {}
        everything: list[Quote | CapQuote] = [*market.quotes, *market.caps]
        for quote in everything:
            labels, tenor = quote.labels, values.shown(quote.labels.tenor)
            key: tuple[float, ...]
            if isinstance(quote, CapQuote):
                expiry, key, head = quote.maturity, (3, quote.tenor), f"{tenor} cap"
            else:
                one = quote.instrument
                expiry, key = one.expiry, (2, one.tenor, one.tenor2 or 0, one.start or 0)
                head = (
                    tenor
                    + f"-{values.shown(labels.tenor2)}" * bool(one.tenor2)
                    + f" from {values.shown(labels.start)}" * bool(one.start)
                )
                if one.kind == "caplet" and clash:
                    key, head = (1, one.tenor), f"{tenor} caplet"
                elif not one.tenor2 and not one.start:
                    key = (0, one.tenor)
            rows.setdefault(expiry, labels.expiry)
            columns.setdefault(key, head if key[0] else labels.tenor)
            keys[quote] = expiry, key
        down, across = sorted(rows), sorted(columns)
        places = {quote: (down.index(row), across.index(column)) for quote, (row, column) in keys.items()}
        return QuoteGrid([rows[key] for key in down], [columns[key] for key in across], places)

    def spill(self, corner: str, rows: list[Row], column: str, empty: Any, options: Options) -> Spill:
        """One column of a table of quotes. Caplets stripped from caps have no cell."""
        body = [[empty] * len(self.across) for _ in self.down]
        for row in rows:
            if place := self.places.get(row["quote"]):
                body[place[0]][place[1]] = row[column]
        return grid_spill(corner, self.down, self.across, body, options)
