"""The change in a book's value with each point of the curves, recalibration included, from one adjoint solve.

A curve moves the value directly, and moves the calibration: its loadings, its targets and its prior. At the optimum the
conditions of the fit hold, so with their multipliers w and M from the adjoint, the second effect is the change in

    sum_k y_k A_k(M) - w_k (A_k(X) - edge_k) - sum_b l_b Tr(P_b^-1 M_b)

with X, y, w and M held. That takes no new solve.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm_engine.arrays import Array, column_dots
from lmm_engine.calibration.entropy import build_prior, targets_like
from lmm_engine.calibration.response import NoDerivativeError, Response
from lmm_engine.market.curve_quotes import moved_curves, quotes_of
from lmm_engine.market.market import Market
from lmm_engine.market.terms import BASIS_POINT
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.notes import Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import ThroughScales, refitted
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import check_work, tracked
from lmm_engine.solvers.solve import estimated_seconds

_STEP = 2e-7  # in a rate: far below any curvature, and far above a bootstrap's rounding
_SECONDS_A_QUOTE, _SECONDS_A_LEG = 1e-4, 1e-5  # for each point


Move = Callable[[float], Market]


@dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """One input of one of the curves."""

    is_discount: bool
    label: str | float
    index: int
    count: int  # of that curve's inputs

    def moved(self, market: Market, basis_points: float) -> Market:
        moves = basis_points * BASIS_POINT * (np.arange(self.count) == self.index)
        both = (0.0, moves) if self.is_discount else (moves, 0.0)
        curve, discount = moved_curves(market.curve, market.discount_curve, *both)
        return replace(market, curve=curve, discount_curve=discount)


def curve_points(market: Market) -> list[CurvePoint]:
    points = []
    for is_discount, curve in ((False, market.curve), (True, market.discount_curve)):
        pillars = quotes_of(curve).pillars if curve else ()
        points += [
            CurvePoint(is_discount=is_discount, label=pillar.label, index=index, count=len(pillars))
            for index, pillar in enumerate(pillars)
        ]
    return points


def deltas(book: Book, points: Sequence[CurvePoint], response: Callable[[], Response]) -> tuple[Array, Status]:
    """Return the change in value for a basis point in each, with the quoted vols and every strike where they are."""
    return _slopes(book, [partial(point.moved, book.fit.market) for point in points], response)


def slope_along(book: Book, moved: Move, response: Callable[[], Response]) -> tuple[float, Status]:
    """Return the value's derivative in the size of a move of the curves."""
    (slope,), notes = _slopes(book, [moved], response)
    return float(slope), notes


def _slopes(book: Book, moves: Sequence[Move], response: Callable[[], Response]) -> tuple[Array, Status]:
    fit = book.fit
    with one_blas_thread():
        try:
            if fit.quotes.settings.objective != "entropy" and book.rests_on_covariance.any():
                raise NoDerivativeError
            through_scales = ThroughScales(fit, response, book.gradient())
            blocks = through_scales.gradient.blocks
            through_fit = _Conditions(response(), blocks) if book.rests_on_covariance.any() else None
        except NoDerivativeError:
            return _by_recalibrating(book, moves), Status([Topic.BY_RECALIBRATING()])
        each = len(fit.targets.softness) * _SECONDS_A_QUOTE + len(book.members) * _SECONDS_A_LEG
        check_work(len(moves) * each, "Use a curve with fewer points")

        def value(quotes: QuoteSet) -> float:
            moved = replace(fit, quotes=quotes)
            return (
                book.value_on(moved)
                + through_scales.value_on(moved)
                + (through_fit.value(quotes) if through_fit else 0.0)
            )

        base = value(fit.quotes)
        changes = [value(fit.quotes.on(move(_STEP / BASIS_POINT))) - base for move in tracked(moves, len(moves))]
    return np.array(changes) * BASIS_POINT / _STEP, Status()


def _by_recalibrating(book: Book, moves: Sequence[Move]) -> Array:
    fit = book.fit
    check_work(2 * len(moves) * estimated_seconds(fit.program, fit.quotes.settings.solver), "Use objective=entropy")

    def value(market: Market) -> float:
        return book.value_on(refitted(fit, fit.quotes.on(market)))

    return np.array([value(move(1.0)) - value(move(-1.0)) for move in tracked(moves, len(moves))]) / 2


class _Conditions:
    def __init__(self, response: Response, gradients: list[Array]) -> None:
        self.response = response
        self.rows_adjoint, moves = response.adjoint(gradients)
        self.moves = [basis @ move @ basis.T for basis, move in zip(response.bases, moves)]

    def value(self, quotes: QuoteSet) -> float:
        fit, response = self.response.fit, self.response
        assert fit.prior is not None
        targets = targets_like(fit, quotes)
        priors = build_prior(quotes, targets, fit.prior.name).matrices
        edges = np.where(response.sides == 0, quotes.lower, quotes.upper) / quotes.mid
        total = float(self.rows_adjoint[response.rows] @ edges)
        for block, matrix, move, prior, length in zip(
            targets.blocks, fit.matrices, self.moves, priors, fit.layout.lengths
        ):
            total += block.by_factor(response.y) @ column_dots(block.factors, move @ block.factors)
            total -= block.by_factor(self.rows_adjoint) @ column_dots(block.factors, matrix @ block.factors)
            total -= length * np.trace(np.linalg.solve(prior, move))
        return total
