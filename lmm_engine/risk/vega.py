"""Vega to every quote, from one factorisation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lmm_engine.calibration.response import Response
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Quote, kind_of
from lmm_engine.market.market import Market
from lmm_engine.model.quoteset import correlations_of
from lmm_engine.notes import Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import ThroughScales, in_quotes
from lmm_engine.products.trade import call_on
from lmm_engine.runtime.threads import one_blas_thread

_CORRELATION_POINT = 0.01
_ROUNDING = 1e-9  # of the largest vega


@dataclass(frozen=True, kw_only=True)
class Vega:
    quote: Quote | CapQuote
    value: float  # for a unit move in the vol as a decimal
    status: Status


def vegas(book: Book, response: Callable[[], Response], as_vols: bool = False) -> list[Vega]:
    """Return the vega for the sheet's quotes, then its caps as quoted.

    With `as_vols`, that for a quoted correlation is to the vol of its option, which is what a hedge trades.
    """
    fit, quotes = book.fit, book.fit.quotes
    with one_blas_thread():
        through_scales = ThroughScales(fit, response, book.gradient(), as_vols)
        values = in_quotes(fit, response, through_scales.gradient)
        for index in np.flatnonzero(~np.isnan(correlations_of(quotes.quotes))).tolist():
            quote = quotes.quotes[index]
            if as_vols:
                values[index] *= quote.vol / Book(fit, [call_on(quote.instrument)]).quotation().vols[0]
            else:
                values[index] = through_scales.in_correlations.get(index, 0.0)
        statuses = [Status()] * len(values) if fit.marks else _statuses(response())  # a mark always has its vega
    values[np.abs(values) < _ROUNDING * np.abs(values).max()] = 0.0
    found = [
        Vega(quote=quote, value=value, status=status)
        for quote, value, status in zip(quotes.market.quotes, values.tolist(), statuses)
    ]
    first_caplet = len(found)
    of_caps = values[first_caplet:] @ quotes.strip.jacobian
    if np.any(through_smiles := through_scales.gradient.cap_smiles):
        moves = block_diag(*(one.moves(np.ones(len(one.problem.quoted.quotes))) for one in fit.cap_surfaces))
        of_caps[-moves.shape[1] :] += through_smiles @ moves
    for cap, value in zip(quotes.strip.caps, of_caps):
        notes = [Topic.CAPLET_VEGA(state=note) for member in cap.members for note in statuses[first_caplet + member]]
        found.append(Vega(quote=cap.quote, value=float(value), status=Status(notes)))
    return found


def point_of(market: Market, quote: Quote | CapQuote) -> float:
    """Return the move in a quote that its vega is for."""
    return _CORRELATION_POINT if isinstance(quote, CorrelationQuote) else market.quoted_as(kind_of(quote)).point


def noise_notes(book: Book, response: Callable[[], Response]) -> Status:
    if not book.simulated:
        return Status()
    quotes = book.fit.quotes
    points = [quotes.market.quoted_as(kind).point for kind in quotes.underlyings.kinds]
    with one_blas_thread():
        errors = response().pull_back(book.gradient_noise()) * points
    matters = np.abs(errors) > _ROUNDING * np.abs(errors).max()
    if not matters.any():
        return Status()
    rounded = float(f"{np.sqrt(np.mean(errors[matters] ** 2)):.1g}")
    return Status([Topic.VEGA_NOISE(each=rounded)])


def _statuses(response: Response) -> list[Status]:
    """Return for every quote, stripped caplets included, the first of these states that holds."""
    fit = response.fit
    states = {
        Topic.MISSED_VEGA: fit.missed,
        Topic.INSIDE_SPREAD: response.inside,
        Topic.NEAR_KINK: response.near_kink(),
        Topic.SHARED_VEGA: response.shares < 1,
    }
    statuses = [Status([Topic.NOT_USED()])] * len(fit.quotes.quotes)
    for row, index in enumerate(fit.quotes.used.tolist()):
        notes = [topic() for topic, holds in states.items() if holds[row]]
        statuses[index] = Status(notes[:1])
    return statuses
