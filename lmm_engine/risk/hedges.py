"""The static hedge: the dual of the program that finds a position's worst case."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import UnboundedError
from lmm_engine.market.instruments import Trade
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.book import ROUGH_SPREAD, Book, quote_trade
from lmm_engine.risk.bounds import exact_row, usual_variance
from lmm_engine.risk.extremes import Limits, extreme, extreme_seconds, split_layout, unbounded_remedy
from lmm_engine.runtime.workload import check_work

NEGLIGIBLE = 1e-7  # a quote that carries less of the bound than this is left out


@dataclass(frozen=True)
class Hedge:
    rows: Array  # the quotes traded
    notionals: Array
    duals: Array
    legs: Book
    side: str  # the bound of a single option; empty for a book
    vol: float  # at that bound
    kind: str  # of that option
    worst_value: float
    model_value: float
    position_delta: float
    notes: list[str]


def static_hedge(fit: Fit, trades: Sequence[Trade], limits: Limits) -> Hedge:
    """One option's worst case is a bound on its variance. A book's value is linearised at the model first."""
    book = Book(fit, trades)
    book.require_all()
    own, quotes, model = book.underlyings, fit.quotes, book.values()
    exposures, variances = book.by_instrument(model.variance_slopes), fit.variances(own)
    gross = np.bincount(book.members, np.abs(model.variance_slopes * book.notionals[book.owners]))
    exposures[np.abs(exposures) <= 1e-12 * gross] = 0.0
    held = np.flatnonzero(exposures)
    signs = np.sign(book.notionals[book.owners][np.isin(book.members, held)])
    exact = len(held) == 1 and not (signs.min() < 0 < signs.max())
    weights = np.sign(exposures) if exact else exposures
    duals, worst, notes = _worst_case(fit, book, weights, variances, limits)
    values = book.values(variances=worst)
    price_slopes = duals
    if exact:
        duals = duals * weights[held[0]]
        price_slopes = duals * book.by_instrument(values.variance_slopes)[held[0]]
    elif held.size:
        notes.insert(0, "first order: the book's value is linearised at the model")
    if (own.kinds[held] == "spread").any():
        notes.append(ROUGH_SPREAD if book.rough_spreads()[held].any() else "convexity is held at the model's")
    rows = np.array(
        sorted(np.flatnonzero(duals).tolist(), key=lambda row: quotes.quote(row).instrument.sort_key), dtype=int
    )
    units = Book(fit, [quote_trade(quotes.quote(row).instrument) for row in rows])
    # The bound rests on the bid of a quote that the position gains from, and on the ask of one that it loses from.
    edges = np.zeros(len(units.instruments))
    edges[units.members] = np.where(price_slopes > 0, fit.lower, fit.upper)[rows]
    notionals = -price_slopes[rows] / units.values(variances=edges).variance_slopes
    legs = Book(fit, [quote_trade(quotes.quote(row).instrument, size) for row, size in zip(rows, notionals)])
    if not rows.size:
        notes.insert(0, "no hedge: " + ("no quote limits the worst case" if held.size else "the position has no vega"))
    side = ("lower" if weights[held[0]] > 0 else "upper") if exact else ""
    vol = float(values.vols[book.members == held[0]][0]) if exact else np.nan
    return Hedge(
        rows, notionals, duals[rows], legs, side, vol, str(own.kinds[held[0] if exact else 0]),
        float(book.prices(values).sum()), float(book.prices(model).sum()),
        float(book.by_instrument(model.deltas).sum()), notes,
    )  # fmt: skip


def _worst_case(
    fit: Fit, book: Book, weights: Array, variances: Array, limits: Limits
) -> tuple[Array, Array, list[str]]:
    """Minimise weights @ variances. Returns its derivative in each quote, the variances there, and any notes."""
    own, duals, worst = book.underlyings, np.zeros(len(fit.quotes.mid)), variances.copy()
    notes = [] if fit.status == "ok" else [fit.status]
    free = []
    for place in np.flatnonzero(weights):
        row = exact_row(fit, own.take(np.array([place]))) if limits.min_covariance is None else None
        if row is None:
            free.append(place)
        else:
            duals[row] += weights[place]
    if not free:
        return duals, worst, notes
    open_ones = own.take(np.array(free))
    layout = split_layout(fit, open_ones.times)
    check_work(extreme_seconds(fit, layout, limits), "Hedge fewer distinct expiries at once")
    scale = float(np.abs(weights[free]) @ np.maximum(variances[free], 0.01 * usual_variance(fit, open_ones)))
    found = extreme(fit, layout, layout.forms(open_ones.loadings, open_ones.times, weights[free]), scale, False, limits)
    if found is None:
        raise UnboundedError(f"The position's worst case is unbounded, so no hedge covers it: {unbounded_remedy(fit)}.")
    if len(free) == 1:
        at_zero = found.value / weights[free[0]] <= 1e-7 * scale / abs(weights[free[0]])
        worst[free] = 0.0 if at_zero else found.value / weights[free[0]]
    else:
        at_zero = False
        worst[free] = layout.root_variances(found.solution.roots, open_ones.loadings, open_ones.times)
    if not at_zero:
        duals += np.where(np.abs(found.duals) * fit.quotes.mid > NEGLIGIBLE * scale, found.duals, 0.0)
    relies = ["model=stationary"] * layout.stationary + [f"band={(limits.band or 0) * 100:g}%"] * (
        limits.band is not None
    )
    relies += ["min covariance"] * (limits.min_covariance is not None)
    return duals, worst, [f"relies on {' and '.join(relies)}"] * bool(relies) + found.notes + notes
