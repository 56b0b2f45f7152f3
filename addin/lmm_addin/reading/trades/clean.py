"""A trade as a row of a plain table, which reads back as the same trade."""

import datetime as dt
from collections.abc import Callable, Sequence

from lmm_addin.reading.trades.rows import Line
from lmm_engine.market.terms import Term, term_label
from lmm_engine.products.payoffs import family_of
from lmm_engine.products.trade import Trade
from lmm_engine.reports.table import Row

CLEAN_COLUMNS = (
    "Type", "Expiry", "Tenor", "Strike", "Notional", "Start", "End", "Tenor 2", "Exercise", "Frequency", "Pay date",
    "Currency", "Settlement", "Status",
)  # fmt: skip
# Only where a book uses them
LATER_COLUMNS = ("Amortisation", "Notice", "Last exercise", "Premium", "Premium date", "Trade date")
_PLAIN_DECIMALS = (-0.05, 0.12)  # outside these a bare strike would raise a doubt, so it is written in %


def clean_row(line: Line) -> Row:
    trade = line.trade
    assert trade is not None
    has_no_expiry = family_of(trade.type) in ("cap", "swap", "cms strip", "spread strip")
    has_end = isinstance(trade.tenor, dt.date)
    return {
        "Type": trade.type,
        "Expiry": "" if has_no_expiry else _term(trade.expiry),
        "Tenor": "" if has_end else _term(trade.tenor),
        "Strike": _strike(trade),
        "Notional": _list([trade.notional * size for size in trade.notionals], _short) or trade.notional,
        "Start": _term(trade.expiry if has_no_expiry else trade.start),
        "End": _term(trade.tenor if has_end else trade.end),
        "Tenor 2": _term(trade.tenor2),
        "Exercise": trade.exercise,
        "Frequency": _term(trade.period),
        "Pay date": _term(trade.pay_date),
        "Currency": line.currency,
        "Settlement": line.settlement,
        "Amortisation": trade.amortisation or "",
        "Notice": "" if trade.notice is None else trade.notice,
        "Last exercise": _term(trade.last_exercise),
        "Premium": trade.premium or "",
        "Premium date": _term(trade.premium_date),
        "Trade date": _term(trade.trade_date),
    }


def _term(term: Term | None) -> str:
    if term is None:
        return ""
    return term.isoformat() if isinstance(term, dt.date) else term_label(term)


def _list(figures: Sequence[float], written: Callable[[float], str]) -> str:
    """The last carries on, so its repeats are left out."""
    texts = list(map(written, figures))
    while len(texts) > 2 and texts[-1] == texts[-2]:
        texts.pop()
    return ";".join(texts) + ";" * (len(texts) == 1)


def _short(notional: float) -> str:
    return min(f"{notional:.12g}", f"{notional / 1e6:.12g}m", key=len)


def _strike(trade: Trade) -> float | str:
    if trade.strikes:
        return _list(trade.strikes, lambda rate: f"{rate * 100:.12g}%")
    if trade.strike is None:
        return f"ATM{trade.offset * 1e4:+.12g}" if trade.offset else "ATM"
    low, high = _PLAIN_DECIMALS
    return trade.strike if low < trade.strike <= high else f"{trade.strike * 100:.12g}%"
