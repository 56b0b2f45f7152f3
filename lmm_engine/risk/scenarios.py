"""The covariance after a shift in the vols, by one Newton step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.response import NoDerivativeError, Response, Step
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Quote
from lmm_engine.market.moves import Shift, shifted_market
from lmm_engine.model.fit import Fit
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import needs_inverting, refitted
from lmm_engine.pricing.vols import Vols
from lmm_engine.risk.vega import point_of
from lmm_engine.runtime.caches import Cache
from lmm_engine.runtime.threads import one_blas_thread

LARGE_STEP = 0.25  # of the positivity limit: the second-order term may then be a quarter of the move
_ROUNDING = 1e-6  # of the largest covariance: a negative eigenvalue that the solver itself may leave
_SIMULATED_VEGAS: Cache[dict[int, float]] = Cache(most_entries=1)
_SMALL_SHIFT = 0.002  # of a vol point


@dataclass(frozen=True, kw_only=True)
class Scenario:
    fit: Fit  # which is good for pricing, and for nothing that needs the program
    status: Status


@dataclass(frozen=True, kw_only=True)
class _Verdict:
    valid: bool
    notes: tuple[Note, ...] = ()


def scenario(fit: Fit, shift: Shift, response: Callable[[], Response]) -> Scenario:
    """Return the covariance after adding `shift` to each vol. Where the Newton step is not valid, it recalibrates."""
    with one_blas_thread():
        moved = fit.quotes.on(shifted_market(fit.market, shift))
        if needs_inverting(fit):
            return _recalibrated(fit, moved, (Topic.WITH_SPREADS(),))
        try:
            step = response().step(moved)
        except NoDerivativeError:
            verdict = _Verdict(valid=False, notes=(Topic.NO_STEP(),))
        else:
            matrices = [matrix + change for matrix, change in zip(fit.matrices, step.changes)]
            verdict = _positivity(fit, step) if fit.kept_rows is None else _least_eigenvalue(matrices)
            if verdict.valid and step.crosses:
                verdict = _Verdict(valid=False, notes=(Topic.STEP_CROSSES(),))
            if verdict.valid:
                stepped = replace(fit, quotes=moved, matrices=matrices)
                return Scenario(fit=stepped, status=Status([*verdict.notes, *fit.status, *fit.derivative_notes]))
        return _recalibrated(fit, moved, verdict.notes)


def simulated_vegas(book: Book, response: Callable[[], Response]) -> dict[int, float]:
    """Return each simulated trade's vega by its index, on a notional of 1.

    Such a trade has no vol of its own, so this is for a point in every quote.
    """
    if not book.simulated:
        return {}
    return _SIMULATED_VEGAS.get(book, partial(_simulated_vegas, book, response))


def _simulated_vegas(book: Book, response: Callable[[], Response]) -> dict[int, float]:
    market = book.fit.market

    def shift(quote: Quote | CapQuote) -> float:
        return 0.0 if isinstance(quote, CorrelationQuote) else _SMALL_SHIFT * point_of(market, quote)

    moved = Vols.of(scenario(book.fit, shift, response).fit)
    return {
        int(index): float(change) / _SMALL_SHIFT
        for pricer, indices in book.simulated
        for index, change in zip(indices, pricer.changes(moved))
    }


def _recalibrated(fit: Fit, moved: QuoteSet, notes: tuple[Note, ...]) -> Scenario:
    again = refitted(fit, moved)
    return Scenario(fit=again, status=Status([*notes, *again.status, *fit.derivative_notes]))


def _positivity(fit: Fit, step: Step) -> _Verdict:
    """Apply the paper's test: X^-1/2 dX X^-1/2 has no eigenvalue above 1 in size. It needs X of full rank."""
    size = 0.0
    for root, change in zip(fit.solution.roots, step.changes):
        relative = np.linalg.solve(root, np.linalg.solve(root, change).T)
        size = max(size, float(np.abs(np.linalg.eigvalsh(relative)).max()))
    if size > 1:
        return _Verdict(valid=False, notes=(Topic.STEP_TOO_LARGE(size=size),))
    return _Verdict(valid=True, notes=(Topic.LARGE_STEP(size=size),) if size > LARGE_STEP else ())


def _least_eigenvalue(matrices: list[Array]) -> _Verdict:
    least = min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices)
    valid = least >= -_ROUNDING * max(np.abs(matrix).max() for matrix in matrices)
    topic = Topic.LEAST_EIGENVALUE if valid else Topic.STEP_INDEFINITE
    return _Verdict(valid=valid, notes=(topic(least=least),))
