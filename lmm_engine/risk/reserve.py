"""What the model's freedom is worth: the book's loss at the worst covariance that still fits the quotes."""

from dataclasses import replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.notes import Note
from lmm_engine.pricing.book import Book
from lmm_engine.risk.bounds import Side
from lmm_engine.risk.extremes import Limits
from lmm_engine.risk.hedging.bound import worst_fit
from lmm_engine.risk.price_bounds import price_bounds
from lmm_engine.runtime.caches import Cache
from lmm_engine.solvers.verify import GAP_TOLERANCE

RESERVE_BAND = 0.1


def reserve_limits(limits: Limits) -> Limits:
    return replace(limits, band=limits.band or RESERVE_BAND)


def reserves(book: Book, limits: Limits) -> tuple[Array, list[Note]]:
    """Return each trade's loss at the book's worst covariance, so that the shares add up."""
    prices = book.prices()
    if not book.instruments:
        return np.zeros(len(prices)), []
    worst, notes = worst_fit(book, limits)
    losses = prices - Book(worst, book.trades, book.sampling, book.problems).prices()
    losses[np.abs(losses) < GAP_TOLERANCE * np.abs(prices)] = 0.0
    return losses * (losses.sum() > 0), notes  # a linearised worst case may be better than the model


def losses_alone(book: Book, limits: Limits, shares: Array, solved: Cache[Side]) -> Array:
    """Return each trade's loss at its own worst covariance. The book's is one that it could have."""
    return np.maximum(book.prices() - price_bounds(book, limits, solved).lower_prices, np.maximum(shares, 0.0))
