"""The two shapes that reports have."""

from dataclasses import dataclass, field, replace
from typing import Any

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import CapQuote, Quote, kind_of
from lmm_engine.notes import Status

Row = dict[str, Any]
_RARE_TERMS = ("Start", "Tenor 2")


@dataclass(frozen=True, kw_only=True)
class Table:
    """A row may hold more than the default `columns`. Its "kind" says how the vols in it are quoted."""

    columns: tuple[str, ...]
    rows: list[Row]
    vol_columns: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()  # the columns that are given only when asked for
    status: Status = field(default_factory=Status)  # of the whole, for when one column is laid out as a grid

    @property
    def default_columns(self) -> list[str]:
        has_rare_terms = any(row.get(name) for row in self.rows for name in _RARE_TERMS)
        return [*self.columns, *_RARE_TERMS] if has_rare_terms else list(self.columns)

    def noting(self, notes: Status) -> "Table":
        """Return the table with notes that hold for every row."""
        rows = [row | {"Status": row["Status"].plus(notes)} for row in self.rows]
        return replace(self, rows=rows, status=self.status.plus(notes))


@dataclass(frozen=True, kw_only=True)
class Matrix:
    """A matrix that is labelled down and across. Forwards go by their fixing from today."""

    down: list[str]
    across: list[str]
    values: Array
    status: Status

    def without_first(self, count: int) -> "Matrix":
        """Return the matrix less its first forwards, both ways if they run both ways."""
        columns = slice(count if self.across == self.down else 0, None)
        return replace(self, down=self.down[count:], across=self.across[columns], values=self.values[count:, columns])


def quote_columns(quote: Quote | CapQuote) -> Row:
    labels = quote.labels
    kind = kind_of(quote)
    return {
        "quote": quote,
        "kind": kind,
        "Type": kind,
        "Expiry": labels.expiry,
        "Tenor": labels.tenor,
        "Start": labels.start,
        "Tenor 2": labels.tenor2,
    }
