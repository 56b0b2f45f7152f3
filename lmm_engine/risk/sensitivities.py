"""Vega to every quote from one factorisation, and scenarios by one Newton step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.calibrate import fit_quotes
from lmm_engine.calibration.response import NoDerivativeError, response_of
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import CapQuote, Quote, Trade
from lmm_engine.model.fit import Fit
from lmm_engine.model.quoteset import quote_set
from lmm_engine.pricing.book import Book
from lmm_engine.runtime.threads import one_blas_thread

KINK = "near a kink: holds only for the very smallest bumps"
TWIN = "shared with the same option's other quote: holds if they move together"
LARGE_STEP = 0.25  # of the positivity limit: the second-order term may then be a quarter of the move


@dataclass(frozen=True)
class Vega:
    quote: Quote | CapQuote
    value: float  # for a unit move in the vol as a decimal
    status: str


def vegas(fit: Fit, trades: Sequence[Trade]) -> list[Vega]:
    """For the sheet's quotes, then its caps as quoted."""
    with one_blas_thread():
        book = Book(fit, trades)
        book.require_all()
        response, quotes = response_of(fit), fit.quotes
        values = np.zeros(len(quotes.quotes))
        values[quotes.used] = response.pull_back(book.gradients())
    values[np.abs(values) < 1e-9 * np.abs(values).max()] = 0.0
    kinks = response.near_kink()
    states = np.full(len(values), "not used", dtype=object)
    states[quotes.used] = np.where(
        fit.missed,
        "missed: no vega but through the penalty and the prior",
        np.where(
            response.inside,
            "inside its spread: no vega but through the prior",
            np.where(kinks, KINK, np.where(response.shares < 1, TWIN, "ok")),
        ),
    )
    own = len(quotes.market.quotes)
    found = [Vega(*parts) for parts in zip(quotes.market.quotes, values.tolist(), states)]
    for cap, value in zip(quotes.strip.caps, values[own:] @ quotes.strip.jacobian):
        faults = sorted({state.partition(":")[0] for state in states[own + cap.members]} - {"ok"})
        found.append(Vega(cap.quote, float(value), f"has caplets that are: {', '.join(faults)}" if faults else "ok"))
    return found


@dataclass(frozen=True)
class Scenario:
    matrices: list[Array]
    status: str


def scenario(fit: Fit, shift: Callable[[Quote | CapQuote], float]) -> Scenario:
    """The covariance after adding `shift` to each vol. Where the Newton step is not valid, it recalibrates."""
    market = fit.quotes.market
    with one_blas_thread():
        try:
            quotes = [_shifted(quote, shift(quote)) for quote in market.quotes]
            caps = [replace(cap, vol=cap.vol + shift(cap)) for cap in market.caps]
        except InputError:
            raise InputError("The shift takes a vol or a bid to zero or below. Use a smaller one.") from None
        moved = quote_set(replace(market, quotes=quotes, caps=caps), fit.quotes.settings)
        try:
            step = response_of(fit).step(moved)
        except NoDerivativeError:
            reason = "the fit has no derivative here"
        else:
            matrices = [matrix + change for matrix, change in zip(fit.matrices, step.changes)]
            reason, notes = _judge(fit, step.changes, matrices)
            if step.crosses and not reason:
                reason = "the shift changes which quotes bind or are missed"
            if not reason:
                return Scenario(matrices, "; ".join(notes + [fit.status] * (fit.status != "ok")) or "ok")
        again = fit_quotes(moved)
    return Scenario(again.matrices, f"recalibrated: {reason}" + f"; {again.status}" * (again.status != "ok"))


def _shifted(quote: Quote, shift: float) -> Quote:
    bid, ask = (None if side is None else side + shift for side in (quote.bid, quote.ask))
    return replace(quote, vol=quote.vol + shift, bid=bid, ask=ask)


def _judge(fit: Fit, changes: list[Array], matrices: list[Array]) -> tuple[str, list[str]]:
    """Why the step is not valid, if it is not, and what to say of it otherwise."""
    if fit.kept_rows is not None:  # the paper's test needs X of full rank
        least = min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices)
        valid = least >= -1e-6 * max(np.abs(matrix).max() for matrix in matrices)
        note = f"least eigenvalue of the Newton step's covariance is {least:.1e}"
        return ("", [note]) if valid else (f"the {note}", [])
    size = 0.0
    for root, change in zip(fit.solution.roots, changes):
        relative = np.linalg.solve(root, np.linalg.solve(root, change).T)
        size = max(size, float(np.abs(np.linalg.eigvalsh(relative)).max()))
    if size > 1:
        return f"the Newton step fails the positivity test ({size:.3g} > 1)", []
    return "", [f"first order: a large step, {size:.0%} of the positivity limit"] * (size > LARGE_STEP)
