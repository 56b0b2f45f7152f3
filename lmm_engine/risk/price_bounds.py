"""Bounds on the prices of trades."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.vols import Vols
from lmm_engine.risk.bounds import Side, vol_bounds
from lmm_engine.risk.extremes import (
    Limits,
)
from lmm_engine.risk.ranges import attained_prices
from lmm_engine.runtime.caches import Cache

_SAID_OF_A_TRADE = (Topic.UNBOUNDED, Topic.FAILED, Topic.OWN_VOLS_HELD)


@dataclass(frozen=True, kw_only=True)
class PriceBounds:
    """Each trade's bounds, with its notional."""

    lower_vols: Array
    upper_vols: Array
    lower_prices: Array
    upper_prices: Array
    notes: list[list[Note]]  # why a bound is no number, or what it holds fixed


def price_bounds(book: Book, limits: Limits, solved: Cache[Side] | None = None) -> PriceBounds:
    if not book.simulated:
        return _formula_bounds(book, limits, solved)
    found = _formula_bounds(Book(book.fit, book.trades), limits, solved)
    for pricer, all_indices in book.simulated:
        indices = [index for index in all_indices.tolist() if index not in book.problems]
        ends, note = np.full((2, len(indices)), np.nan), Topic.NEEDS_BAND(name=pricer.name)
        if limits.band is not None and indices:
            ends = attained_prices(book.of([book.trades[index] for index in indices]), limits)
            note = Topic.ATTAINED()
        found.lower_prices[indices], found.upper_prices[indices] = ends
        for index in indices:
            found.notes[index].append(note)
    return found


def _formula_bounds(book: Book, limits: Limits, solved: Cache[Side] | None) -> PriceBounds:
    """Each leg is taken alone, at its own rate's bounds."""
    bounds = vol_bounds(book.fit, book.instruments, limits, solved=solved)
    lower_vols, at_lower = _at_one_side(book, [b.lower for b in bounds], [b.lower_variance for b in bounds])
    upper_vols, at_upper = _at_one_side(book, [b.upper for b in bounds], [b.upper_variance for b in bounds])
    notes: list[list[Note]] = [[] for _ in book.trades]
    for owner, member in zip(book.owners, book.members):
        bound = bounds[member]
        notes[owner] += [note for note in bound.status if note.topic in _SAID_OF_A_TRADE]
    falls = np.where(np.isnan(at_lower) | np.isnan(at_upper), book.notionals < 0, at_upper < at_lower)
    lower_prices, upper_prices = np.where(falls, at_upper, at_lower), np.where(falls, at_lower, at_upper)
    if limits.min_covariance is None:  # the model is within the limits, and a CMS floorlet may peak near it
        prices = book.prices()
        lower_prices, upper_prices = np.minimum(lower_prices, prices), np.maximum(upper_prices, prices)
    return PriceBounds(
        lower_vols=lower_vols,
        upper_vols=upper_vols,
        lower_prices=lower_prices,
        upper_prices=upper_prices,
        notes=notes,
    )


def _at_one_side(book: Book, vols: list[float], variances: list[float]) -> tuple[Array, Array]:
    """Return each trade's vol and price. They are infinite or NaN if the vol of any of its rates is."""
    finite = np.isfinite(vols)
    gaps = book.by_trade(np.where(finite, 0.0, vols)[book.members])
    at_bound = Vols.of(book.fit, held=dict(zip(book.instruments, np.where(finite, variances, 0.0))))
    return book.quotation(at_bound).vols + gaps, book.prices(at_bound) + np.where(book.notionals < 0, -gaps, gaps)
