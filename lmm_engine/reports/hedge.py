"""A hedge as trades, and in total."""

from collections.abc import Callable
from dataclasses import dataclass

from lmm_engine.market.instruments import CapQuote, Quote
from lmm_engine.market.terms import BASIS_POINT, term_label
from lmm_engine.notes import Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.products.trade import Trade, as_straddle
from lmm_engine.reports.table import Row, Table, quote_columns
from lmm_engine.reports.trades import price_table
from lmm_engine.risk.hedging.plan import Hedge, HedgePlan, Leg, WorstCase, call_of
from lmm_engine.risk.swap_hedge import SwapHedge

MANY_LEGS = 10
BOUND_ROWS = ("Bound", "Bound with every quote")  # of the summary, which hold vols


@dataclass(frozen=True, kw_only=True)
class HedgeReport:
    legs: Table
    summary: Callable[[], Row]  # in today's money
    bound_kind: str  # of the quote whose unit the summary's bounds have


@dataclass(frozen=True, kw_only=True)
class _Ticket:
    quote: Quote | CapQuote
    trade: Trade
    dual: float | str


def hedge_report(
    position: Book,
    hedge: Hedge,
    plan: HedgePlan,
    *,
    straddles: bool,
    forward_premium: bool,
    total_vega: Callable[[Book], float],
) -> HedgeReport:
    fit = position.fit
    is_long = len(hedge.legs) > MANY_LEGS and plan.max_legs is None
    length = [Topic.MANY_LEGS(count=len(hedge.legs))] if is_long else []
    of_the_fit = position.of_the_fit(fit.status) if plan.method == "vega" else fit.status
    status = Status([*hedge.notes, *of_the_fit, *position.caveats(), *length])
    tickets = _tickets(position, hedge, straddles)
    book = Book(fit, [ticket.trade for ticket in tickets])
    rows = []
    for ticket, priced in zip(tickets, price_table(book, forward_premium).rows):
        figures = {
            "Type": ticket.trade.type,
            "Strike": priced["Strike"],
            "Notional": float(ticket.trade.notional),
            "Premium": priced["Price"],
            "Delta": priced["Delta"],
            "Dual": ticket.dual,
            "Status": status,
        }
        rows.append(quote_columns(ticket.quote) | figures)
    columns = ("Type", "Expiry", "Tenor", "Strike", "Notional", "Premium", "Delta", "Dual", "Status")
    return HedgeReport(
        legs=Table(columns=columns, rows=rows),
        summary=lambda: _summary(position, hedge, book, status, total_vega),
        bound_kind=hedge.worst.bound.kind if hedge.worst and hedge.worst.bound else "swaption",
    )


def _order(leg: Leg) -> tuple[float, ...]:
    return (-1, leg.quote.maturity) if isinstance(leg.quote, CapQuote) else leg.quote.instrument.sort_key


def _tickets(position: Book, hedge: Hedge, straddles: bool) -> list[_Ticket]:
    fit, tickets = position.fit, []
    for leg in sorted(hedge.legs, key=_order):
        call = call_of(leg.quote, leg.notional)
        trades = as_straddle(call, fit.market) if straddles else [call]
        dual = "" if leg.dual is None else leg.dual / len(trades)
        tickets += [_Ticket(quote=leg.quote, trade=trade, dual=dual) for trade in trades]
    if not tickets:  # one leg of no size keeps the table a valid list of trades
        quote = fit.quotes.quote(len(fit.quotes.mid) - 1)
        tickets.append(_Ticket(quote=quote, trade=call_of(quote, 0.0), dual=0.0))
    return tickets


def _summary(position: Book, hedge: Hedge, legs: Book, status: Status, total_vega: Callable[[Book], float]) -> Row:
    """`Cash` is what is left after dealing the position at its bound and then the hedge."""
    held, bought, worst, unlimited = position.value(), legs.value(), hedge.worst, hedge.worst_with_every_quote
    cost = float(legs.notionals @ bought.prices)
    before, after = hedge.gamma_risks or ("", "")
    return {
        "Side": "" if worst is None else worst.bound.side if worst.bound else "book",
        "Bound": _bound(worst),
        "Worst-case value": worst.value if worst else "",
        "Model value": float(position.notionals @ held.prices - position.premiums().sum()),
        "Hedge cost": cost,
        "Cash": -worst.value - cost if worst else "",
        "Net delta": float(position.notionals @ held.deltas + legs.notionals @ bought.deltas) * BASIS_POINT,
        "Status": status,
        "Legs": len(hedge.legs),
        "Gross notional": float(abs(legs.notionals).sum()),
        "Position vega": total_vega(position),
        "Hedge vega": total_vega(legs),
        "Bound with every quote": _bound(unlimited),
        "Gamma risk before": before,
        "Gamma risk after": after,
        "Worst-case value with every quote": unlimited.value if unlimited else "",
    }


def _bound(worst: WorstCase | None) -> float | str:
    return worst.bound.vol if worst and worst.bound else ""


def swap_table(hedge: SwapHedge, status: Status) -> Table:
    status = Status([*hedge.notes, *status])
    rows = [
        {
            "Type": swap.type,
            "Tenor": term_label(swap.tenor),
            "Strike": swap.strike,
            "Notional": swap.notional,
            "Status": status,
        }
        for swap in hedge.swaps
        if isinstance(swap.tenor, float)
    ]
    return Table(columns=("Type", "Tenor", "Strike", "Notional", "Status"), rows=rows)
