"""Gamma in the forwards: the caplets that hedge it, and its worst case."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array, column_dots, symmetric
from lmm_engine.errors import InputError
from lmm_engine.model.fit import Fit
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.products.trade import Trade
from lmm_engine.risk.extremes import NEGLIGIBLE, Limits, extreme, extreme_seconds, split_layout, unbounded_remedy
from lmm_engine.runtime.workload import check_work
from lmm_engine.solvers.program import Form

_NO_VARIANCE = 1e-14  # at the money with less than this, gamma is a spike that hedges nothing


def caplet_gammas(fit: Fit) -> Array:
    """Return the gamma of each forward's at-the-money caplet of notional 1. A forward that has fixed has none."""
    forwards = fit.forwards
    book = Book(fit, [Trade("caplet", start, forwards.period) for start in forwards.starts.tolist()])
    diffuses = book.by_trade(fit.variances(book.underlyings)[book.members]) > _NO_VARIANCE
    return np.where(diffuses, book.gamma().diagonal(), 0.0)  # each caplet loads on its own forward alone


def absolute_covariance(fit: Fit, matrices: list[Array] | None = None) -> Array:
    """Return the covariance of the forwards' absolute moves in the first period."""
    levels = fit.forwards.levels
    return (matrices or fit.matrices)[0] * np.outer(levels, levels)


@dataclass(frozen=True, kw_only=True)
class GammaExtreme:
    value: float  # infinite if unbounded
    covariance: Array | None
    notes: tuple[Note, ...]


def gamma_extreme(fit: Fit, gamma: Array, side: str, limits: Limits) -> GammaExtreme:
    """Return the lower or upper extreme of Tr(gamma X) / 2 over the first-period covariances of absolute moves that
    fit.
    """
    levels, upper = fit.forwards.levels, side == "upper"
    if gamma.shape != (len(levels), len(levels)):
        raise InputError(f"The gamma must be {len(levels)} by {len(levels)}, a row for each forward.")
    cost = Form.of(symmetric(gamma, "gamma") * np.outer(levels, levels) / 2)
    layout = split_layout(fit, [fit.layout.period])
    check_work(extreme_seconds(fit, layout, limits), "Fit fewer quotes with 'use'")
    scale = float(np.abs(cost.weights) @ column_dots(cost.factors, fit.matrices[0] @ cost.factors))
    costs = [cost, *(Form.zero(size) for size in layout.sizes[1:])]
    found = extreme(fit, layout, costs, scale or 1.0, upper, limits)
    if found is None:
        notes = (Topic.UNBOUNDED(remedy=unbounded_remedy(fit)),)
        return GammaExtreme(value=np.inf if upper else -np.inf, covariance=None, notes=notes)
    matters = scale > 0 and abs(found.value) > NEGLIGIBLE * scale
    return GammaExtreme(
        value=found.value if matters else 0.0,
        covariance=absolute_covariance(fit, found.solution.matrices),
        notes=found.notes,
    )
