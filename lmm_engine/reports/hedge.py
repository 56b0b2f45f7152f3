"""A static hedge as trades, and in total."""

from dataclasses import replace

from lmm_engine.market.conventions import Convention
from lmm_engine.market.instruments import Quote, Trade
from lmm_engine.market.market import Market
from lmm_engine.market.terms import TINY
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.book import quote_trade
from lmm_engine.reports.table import BASIS_POINT, Row, Table, quote_columns, status_of
from lmm_engine.reports.trades import price_table
from lmm_engine.risk.hedges import Hedge


def _hedge_legs(fit: Fit, hedge: Hedge, straddles: bool) -> list[tuple[Quote, Trade, float]]:
    market, legs = fit.quotes.market, []
    for row, trade, dual in zip(hedge.rows, hedge.legs.trades, hedge.duals.tolist()):
        types = [trade.type]
        if straddles and trade.type != "spread":
            types = (
                ["straddle"]
                if trade.type == "payer" or caplet_is_swaption(market, trade.tenor)
                else ["caplet", "floorlet"]
            )
        size = trade.notional / (1 if types == [trade.type] else 2)
        legs += [(fit.quotes.quote(row), replace(trade, type=one, notional=size), dual / len(types)) for one in types]
    return legs


def caplet_is_swaption(market: Market, tenor: float) -> bool:
    """Whether a caplet of this tenor and a swaption on one period are the same option, quoted the same way."""
    plain = not isinstance(market.convention, Convention) and not market.in_arrears and not market.given_weights
    same_vols = market.quoted_as("caplet") == market.vol_type
    return plain and same_vols and market.discount_curve is None and tenor <= market.convention.fixed_period + TINY


def hedge_table(fit: Fit, hedge: Hedge, straddles: bool = False, forward_premium: bool = False) -> Table:
    columns = ("Type", "Expiry", "Tenor", "Strike", "Notional", "Premium", "Delta", "Dual", "Status")
    legs, status = _hedge_legs(fit, hedge, straddles), status_of(hedge.notes)
    if not legs:  # one leg of no size keeps the table a valid list of trades
        quote = fit.quotes.quote(len(fit.quotes.mid) - 1)
        legs = [(quote, quote_trade(quote.instrument, 0.0), 0.0)]
    priced = price_table(fit, [trade for _, trade, _ in legs], forward_premium=forward_premium).rows
    return Table(columns, [
        {
            **quote_columns(quote), "Type": trade.type, "Strike": own["Strike"], "Notional": float(trade.notional),
            "Premium": own["Price"], "Delta": own["Delta"], "Dual": dual, "Status": status,
        }
        for (quote, trade, dual), own in zip(legs, priced)
    ])  # fmt: skip


def hedge_summary(fit: Fit, hedge: Hedge, straddles: bool = False) -> Row:
    """In today's money. `Cash` is what is left after dealing the position at its bound and then the hedge."""
    legs = hedge_table(fit, hedge, straddles).rows
    cost = sum(leg["Premium"] for leg in legs)
    return {
        "Side": hedge.side or "book",
        "Bound": hedge.vol if hedge.side else "",
        "Worst-case value": hedge.worst_value,
        "Model value": hedge.model_value,
        "Hedge cost": cost,
        "Cash": -hedge.worst_value - cost,
        "Net delta": hedge.position_delta * BASIS_POINT + sum(leg["Delta"] for leg in legs),
        "Status": status_of(hedge.notes),
    }
