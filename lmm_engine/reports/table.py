"""The table that every report returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from lmm_engine.market.instruments import CapQuote, Quote

BASIS_POINT = 1e-4
Row = dict[str, Any]


@dataclass(frozen=True)
class Table:
    """A row may hold more than the default `columns`. Its "kind" says how the vols in it are quoted."""

    columns: tuple[str, ...]
    rows: list[Row]
    vol_columns: tuple[str, ...] = field(default=())

    @property
    def default_columns(self) -> list[str]:
        return [
            *self.columns,
            *(["Start", "Tenor 2"] if any(row.get("Start") or row.get("Tenor 2") for row in self.rows) else []),
        ]


def quote_columns(quote: Quote | CapQuote) -> Row:
    labels, kind = quote.labels, quote.instrument.kind if isinstance(quote, Quote) else "cap"
    return {
        "quote": quote,
        "kind": kind,
        "Type": kind,
        "Expiry": labels.expiry,
        "Tenor": labels.tenor,
        "Start": labels.start,
        "Tenor 2": labels.tenor2,
    }


def status_of(notes: Sequence[str]) -> str:
    return "; ".join(notes) or "ok"
