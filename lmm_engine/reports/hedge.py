"""A static hedge as trades, and in total."""

from dataclasses import dataclass

from lmm_engine.market.instruments import Quote
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.book import Book
from lmm_engine.products.trade import Trade, as_straddle, call_on
from lmm_engine.reports.table import BASIS_POINT, Row, Table, quote_columns
from lmm_engine.reports.trades import price_table
from lmm_engine.risk.hedges import Hedge


@dataclass(frozen=True, kw_only=True)
class HedgeReport:
    legs: Table
    summary: Row  # in today's money
    bound_kind: str  # of the quote whose unit the summary's Bound has


@dataclass(frozen=True, kw_only=True)
class _Leg:
    quote: Quote
    trade: Trade
    dual: float


def hedge_report(fit: Fit, hedge: Hedge, straddles: bool, forward_premium: bool) -> HedgeReport:
    legs = _legs(fit, hedge, straddles)
    book = Book(fit, [leg.trade for leg in legs])
    rows = []
    for leg, priced in zip(legs, price_table(book, forward_premium).rows):
        figures = {
            "Type": leg.trade.type,
            "Strike": priced["Strike"],
            "Notional": float(leg.trade.notional),
            "Premium": priced["Price"],
            "Delta": priced["Delta"],
            "Dual": leg.dual,
            "Status": hedge.status,
        }
        rows.append(quote_columns(leg.quote) | figures)
    columns = ("Type", "Expiry", "Tenor", "Strike", "Notional", "Premium", "Delta", "Dual", "Status")
    return HedgeReport(
        legs=Table(columns=columns, rows=rows),
        summary=_summary(hedge, book),
        bound_kind=hedge.bound.kind if hedge.bound else "swaption",
    )


def _legs(fit: Fit, hedge: Hedge, straddles: bool) -> list[_Leg]:
    legs = []
    for row, notional, dual in zip(hedge.rows, hedge.notionals.tolist(), hedge.duals.tolist()):
        quote = fit.quotes.quote(row)
        call = call_on(quote.instrument, notional)
        trades = as_straddle(call, fit.market) if straddles else [call]
        legs += [_Leg(quote=quote, trade=trade, dual=dual / len(trades)) for trade in trades]
    if not legs:  # one leg of no size keeps the table a valid list of trades
        quote = fit.quotes.quote(len(fit.quotes.mid) - 1)
        legs.append(_Leg(quote=quote, trade=call_on(quote.instrument, 0.0), dual=0.0))
    return legs


def _summary(hedge: Hedge, legs: Book) -> Row:
    """`Cash` is what is left after dealing the position at its bound and then the hedge."""
    value = legs.value()
    cost = float(legs.notionals @ value.prices)
    return {
        "Side": hedge.bound.side if hedge.bound else "book",
        "Bound": hedge.bound.vol if hedge.bound else "",
        "Worst-case value": hedge.worst_value,
        "Model value": hedge.model_value,
        "Hedge cost": cost,
        "Cash": -hedge.worst_value - cost,
        "Net delta": (hedge.position_delta + float(legs.notionals @ value.deltas)) * BASIS_POINT,
        "Status": hedge.status,
    }
