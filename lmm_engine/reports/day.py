"""The day's P&L, the risk to the smile, and the reserve, as tables."""

from collections.abc import Mapping

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError, TradeError
from lmm_engine.market.instruments import CapQuote
from lmm_engine.model.smile import Node
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.reports.table import Row, Table, quote_columns
from lmm_engine.reports.trades import trade_rows
from lmm_engine.risk.explain import Explanation

_EXPLAINED = ("New", "Time", "Delta", "Gamma", "Vega")


def explanation_table(found: Explanation) -> Table:
    rows = trade_rows(found.passage.book, found.columns, found.notes, found.problems)
    return Table(columns=(*found.columns, "Status"), rows=rows)


def checked_whole(found: Explanation) -> Explanation:
    if found.problems:
        raise TradeError(min(found.problems), found.problems[min(found.problems)])
    return found


def explanation_summary(found: Explanation, risks: Mapping[str, float], notes: Status) -> Row:
    totals = {name: float(column.sum()) for name, column in found.columns.items()} | dict(risks)
    firsts = {note.topic: note for own in reversed(found.notes) for note in own if note.topic is not Topic.NO_SMILE}
    status = notes.plus(Topic.OF_A_TRADE(note=note) if len(found.notes) > 1 else note for note in firsts.values())
    return totals | {"Unexplained": totals["P&L"] - sum(totals[name] for name in _EXPLAINED), "Status": status}


def smile_risk_table(book: Book, of_nodes: Mapping[Node, Array], of_caps: Mapping[CapQuote, Array]) -> Table:
    rows, smile = [], book.fit.smile
    for node in smile.nodes.values() if smile else ():
        labels, kind = node.quotes[0].labels, node.instrument.kind
        skew, curvature = of_nodes.get(node, np.zeros(2)).tolist()
        notes = [Topic.SMILE_SMOOTHED()] if node in of_nodes and not node.is_met else []
        terms = {"kind": kind, "Type": kind, "Expiry": labels.expiry, "Tenor": labels.tenor}
        rows.append(terms | {"Skew": skew, "Curvature": curvature, "Status": Status(notes)})
    for cap, risks in of_caps.items():
        rows.append(quote_columns(cap) | dict(zip(("Skew", "Curvature"), risks.tolist())) | {"Status": Status()})
    if not rows:
        raise InputError(
            "The market has no smile in use. Add a Smile block or caps by strike, and do not set smile=none."
        )
    return Table(columns=("Type", "Expiry", "Tenor", "Skew", "Curvature", "Status"), rows=rows).noting(book.caveats())


def reserve_table(book: Book, shares: Array, alone: Array | None, notes: list[Note]) -> Table:
    numbers = {"Price": book.prices(), "Reserve": shares, "Alone": np.full(len(shares), "") if alone is None else alone}
    by_trade = [
        [*own, *notes] if has_options else own for own, has_options in zip(book.notes_with_fit(), book.has_options)
    ]
    return Table(columns=(*numbers, "Status"), rows=trade_rows(book, numbers, by_trade))
