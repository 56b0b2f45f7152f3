"""Tables with a row for each quote or instrument."""

from collections.abc import Sequence

import numpy as np

from lmm_engine.calibration.conflicts import find_conflicts
from lmm_engine.calibration.factors import low_rank
from lmm_engine.market.instruments import Instrument, Trade
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.book import Book, quote_trade
from lmm_engine.reports.table import Table, quote_columns, status_of
from lmm_engine.risk.bounds import beyond_horizon, vol_bounds
from lmm_engine.risk.extremes import Limits
from lmm_engine.risk.sensitivities import vegas


def fit_table(fit: Fit) -> Table:
    """The sheet's quotes, then its caps and the caplets stripped from them."""
    quotes, own = fit.quotes, fit.quotes.all_underlyings
    models = quotes.forwards.vols_of(own, fit.variances(own))
    duals, states = np.zeros(len(models)), np.full(len(models), "not used", dtype=object)
    duals[quotes.used], states[quotes.used] = fit.duals, np.where(fit.missed, "missed", "ok")
    columns = ("Forward", "Bid", "Ask", "Model", "Dual", "Status")
    numbers = zip(*(part.tolist() for part in (own.forwards, quotes.all_bids, quotes.all_asks, models, duals, states)))
    rows = [
        {**quote_columns(quote), "Market": quote.vol, **dict(zip(columns, own))}
        for quote, own in zip(quotes.quotes, numbers)
    ]
    count, caps = len(quotes.market.quotes), quotes.strip.caps
    if caps:
        book = Book(fit, [Trade("cap", 0.0, cap.quote.maturity, period=cap.quote.tenor) for cap in caps])
        tolerance, cap_rows = quotes.settings.tolerance_of("caplet"), []
        for cap, model in zip(caps, book.vols_and_vegas(book.values())[0].tolist()):
            vol, own_states = cap.quote.vol, list(states[count + cap.members])
            faults = [
                f"{state}: {own_states.count(state)} of its {len(own_states)} caplets"
                for state in ("missed", "not used")
                if state in own_states
            ]
            values = (cap.strike, max(vol - tolerance, 0.0), vol + tolerance, model, "", status_of(faults))
            cap_rows.append({**quote_columns(cap.quote), "Market": vol, **dict(zip(columns, values))})
        rows[count:count] = cap_rows
    for row in rows:
        error = row["Model"] - row["Market"]
        row["Error"] = error if abs(error) > 1e-10 * row["Market"] else 0.0  # rounding would colour a heat map
    shown = ("Type", "Expiry", "Tenor", "Forward", "Bid", "Market", "Ask", "Model", "Error", "Dual", "Status")
    return Table(shown, rows, ("Bid", "Market", "Ask", "Model", "Error"))


def conflict_table(fit: Fit) -> Table:
    columns, quotes, rows = ("Conflict", "Type", "Expiry", "Tenor", "Weight", "Notional", "Status"), fit.quotes, []
    for number, conflict in enumerate(find_conflicts(fit), 1):
        book = Book(fit, [quote_trade(quotes.quote(row).instrument) for row in conflict.rows])
        variances = np.zeros(len(book.instruments))
        variances[book.members] = quotes.mid[conflict.rows]
        notionals = conflict.weights / book.values(variances=variances).variance_slopes
        for row, weight, notional in zip(
            conflict.rows, conflict.weights.tolist(), (notionals / np.abs(notionals).max()).tolist()
        ):
            status = "too dear: sell" if weight < 0 else "too cheap: buy"
            rows.append(
                {
                    **quote_columns(quotes.quote(row)),
                    "Conflict": number,
                    "Weight": weight,
                    "Notional": notional,
                    "Status": status,
                }
            )
    return Table(columns, rows or [{**dict.fromkeys(columns, ""), "Status": "ok"}])


def bounds_table(
    fit: Fit,
    instruments: Sequence[Instrument],
    limits: Limits,
    sides: tuple[bool, ...] = (False, True),
) -> Table:
    rows = []
    for instrument, bound in zip(instruments, vol_bounds(fit, instruments, limits, sides)):
        labels, quote = instrument.labels, fit.quotes.by_instrument.get(instrument)
        rows.append({
            "kind": instrument.kind, "Expiry": labels.expiry, "Tenor": labels.tenor, "Lower": bound.lower,
            "Model": "" if beyond_horizon(fit, instrument) and np.isnan(bound.model) else bound.model,
            "Upper": bound.upper, "Market": quote.vol if quote else "", "Status": bound.status,
            "Start": labels.start, "Tenor 2": labels.tenor2, "Width": bound.upper - bound.lower,
        })  # fmt: skip
    columns = ("Expiry", "Tenor", "Lower", "Model", "Upper", "Market", "Status")
    return Table(columns, rows, ("Lower", "Model", "Upper", "Market", "Width"))


def vega_table(fit: Fit, trades: Sequence[Trade]) -> Table:
    rows = []
    for vega in vegas(fit, trades):
        row = quote_columns(vega.quote)
        value = vega.value * fit.quotes.market.quoted_as(row["kind"]).point
        rows.append({**row, "Market": vega.quote.vol, "Vega": value, "Status": vega.status})
    return Table(("Type", "Expiry", "Tenor", "Vega", "Status"), rows, ("Market",))


def factor_fit_table(fit: Fit, count: int) -> Table:
    factors, quotes, rows = low_rank(fit, count), fit.quotes, []
    for row in np.argsort(quotes.used):
        quote, model = quotes.quote(row), float(factors.vols[row])
        fits = quotes.all_bids[quotes.used[row]] * (1 - 1e-6) <= model <= quotes.all_asks[quotes.used[row]] * (1 + 1e-6)
        rows.append({
            **quote_columns(quote), "Market": quote.vol, "Model": model, "Error": model - quote.vol,
            "Truncated": float(factors.truncated_vols[row]), "Status": "ok" if fits else "missed",
        })  # fmt: skip
    vols = ("Market", "Model", "Error", "Truncated")
    return Table(("Type", "Expiry", "Tenor", *vols, "Status"), rows, vols)
