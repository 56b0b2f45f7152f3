"""The range of a simulated trade's price over the band: one step from the model along its gradient, priced again.

The program would exploit the gradient's noise, so that comes from other paths than the prices do.
"""

from dataclasses import replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.model.fit import Fit
from lmm_engine.model.layout import Layout
from lmm_engine.pricing.book import Book
from lmm_engine.risk.extremes import Extreme, Limits, extreme, extreme_seconds, split_layout
from lmm_engine.runtime.workload import check_work, tracked
from lmm_engine.solvers.program import Form

_GAP = 1e-4  # of the trade's variance: far below the paths' noise
_PRICINGS = 3  # of each trade: at the model, and at each end


def with_spans(book: Book, layout: Layout, costs: list[Form]) -> list[Form]:
    """Return these costs on each block, with what the book's simulated trades add to them."""
    if not book.simulated:
        return costs
    totals = [cost.matrix() for cost in costs]
    for span in book.spans():
        layout.add_integral_gradient(totals, span.gradient, span.start, span.end)
    return list(map(Form.of, totals))


def fit_at(fit: Fit, found: Extreme) -> Fit:
    """Return a fit with that covariance, which is good for pricing and for nothing that needs the program."""
    targets = replace(fit.targets, layout=found.layout)
    return replace(fit, targets=targets, matrices=found.solution.matrices, calibrated=fit)


def extreme_fits(book: Book, limits: Limits) -> list[Fit]:
    """Return the fits at which the book's linearised value is least and greatest."""
    fit, rates = book.fit, book.underlyings
    layout, slopes = split_layout(fit, rates.times), book.by_instrument(book.value().variance_slopes)
    costs = with_spans(book, layout, layout.forms(rates.loadings, rates.times, slopes))
    scale = float(np.abs(slopes) @ fit.variances(rates))
    found = [extreme(fit, layout, costs, scale, upper, limits, gap=_GAP) if scale else None for upper in (False, True)]
    return [fit if one is None else fit_at(fit, one) for one in found]


def attained_prices(book: Book, limits: Limits) -> Array:
    """Return the lowest and the highest of each simulated trade, with its notional.

    The model's own price is attained too.
    """
    fit, ends = book.fit, np.zeros((2, len(book.trades)))
    simulating = sum(pricer.seconds("risk") + _PRICINGS * pricer.seconds() for pricer, _ in book.simulated)
    solving = 2 * len(book.trades) * extreme_seconds(fit, split_layout(fit, book.underlyings.times), limits)
    check_work(simulating + solving, "Ask for the bounds of fewer Bermudans")
    for index, trade in tracked(enumerate(book.trades), len(book.trades)):
        alone = book.of([trade])
        prices = [
            alone.prices()[0],
            *(Book(end, [trade], book.sampling).prices()[0] for end in extreme_fits(alone, limits)),
        ]
        ends[:, index] = min(prices), max(prices)
    return ends
