"""A trade as a row of a plain table, which reads back as the same trade."""

import datetime as dt

from lmm_addin.reading.trades.blotter import Line
from lmm_engine.market.terms import Term, term_label
from lmm_engine.products.trade import Trade
from lmm_engine.reports.table import Row

CLEAN_COLUMNS = (
    "Type", "Expiry", "Tenor", "Strike", "Notional", "Start", "End", "Tenor 2", "Exercise", "Frequency", "Pay date",
    "Currency", "Settlement", "Status",
)  # fmt: skip
_PLAIN_DECIMALS = (-0.05, 0.12)  # outside these a bare strike would raise a doubt, so it is written in %


def clean_row(line: Line) -> Row:
    trade = line.trade
    assert trade is not None
    is_cap = trade.type in ("cap", "floor")
    has_end = isinstance(trade.tenor, dt.date)
    return {
        "Type": trade.type,
        "Expiry": "" if is_cap else _term(trade.expiry),
        "Tenor": "" if has_end else _term(trade.tenor),
        "Strike": _strike(trade),
        "Notional": trade.notional,
        "Start": _term(trade.expiry if is_cap else trade.start),
        "End": _term(trade.tenor) if has_end else "",
        "Tenor 2": _term(trade.tenor2),
        "Exercise": trade.exercise,
        "Frequency": _term(trade.period),
        "Pay date": _term(trade.pay_date),
        "Currency": line.currency,
        "Settlement": line.settlement,
    }


def _term(term: Term | None) -> str:
    if term is None:
        return ""
    return term.isoformat() if isinstance(term, dt.date) else term_label(term)


def _strike(trade: Trade) -> float | str:
    if trade.strike is None:
        return f"ATM{trade.offset * 1e4:+.12g}" if trade.offset else "ATM"
    low, high = _PLAIN_DECIMALS
    return trade.strike if low < trade.strike <= high else f"{trade.strike * 100:.12g}%"
