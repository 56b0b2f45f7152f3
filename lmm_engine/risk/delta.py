"""The change in a book's value with each point of the curves, recalibration included, by one adjoint.

It runs back through prices, loadings, flows and the calibration to discount factors, and from those to the curves'
quotes. So its cost does not grow with their number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.curve_response import through_calibration
from lmm_engine.calibration.response import NoDerivativeError, Response
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.curve_quotes import in_curve_quotes, moved_curves, quotes_of
from lmm_engine.market.market import Market
from lmm_engine.market.terms import BASIS_POINT
from lmm_engine.model.caplets import through_caplets
from lmm_engine.notes import Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import ThroughScales, in_quotes, refitted
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import check_work, tracked
from lmm_engine.solvers.solve import estimated_seconds

_STEP = 1e-3  # of a move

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
    market = book.fit.market
    try:
        gradient = _curve_gradient(book, response)
    except NoDerivativeError:
        moves = [partial(point.moved, market) for point in points]
        return _by_recalibrating(book, moves), Status([Topic.BY_RECALIBRATING()])
    return in_curve_quotes(market.curve, market.discount_curve, gradient)[:, 0] * BASIS_POINT, Status()


def slope_along(book: Book, moved: Move, response: Callable[[], Response]) -> tuple[float, Status]:
    """Return the value's derivative in the size of a move of the curves."""
    try:
        gradient = _curve_gradient(book, response)
    except NoDerivativeError:
        return float(_by_recalibrating(book, [moved])[0]), Status([Topic.BY_RECALIBRATING()])
    above, below = (gradient.value_on(market.curve, market.discounting) for market in map(moved, (_STEP, -_STEP)))
    return (above - below) / (2 * _STEP), Status()


def _curve_gradient(book: Book, response: Callable[[], Response]) -> CurveGradient:
    fit, quotes, rests_on_covariance = book.fit, book.fit.quotes, book.rests_on_covariance.any()
    if quotes.settings.objective != "entropy" and rests_on_covariance:
        raise NoDerivativeError
    with one_blas_thread():
        gradient = ThroughScales(fit, response, book.gradient()).gradient
        total = gradient.curve_gradient()
        if rests_on_covariance:
            total += through_calibration(response(), gradient.blocks)
        if quotes.strip.caplets and book.instruments:
            in_caplets = in_quotes(fit, response, gradient)[len(fit.market.quotes) :]
            total += through_caplets(fit.market, quotes.strip, quotes.cap_surfaces, in_caplets, gradient.cap_smiles)
    return total


def _by_recalibrating(book: Book, moves: Sequence[Move]) -> Array:
    fit = book.fit
    check_work(2 * len(moves) * estimated_seconds(fit.program, fit.quotes.settings.solver), "Use objective=entropy")

    def value(market: Market) -> float:
        return book.value_on(refitted(fit, fit.quotes.on(market)))

    with one_blas_thread():
        return np.array([value(move(1.0)) - value(move(-1.0)) for move in tracked(moves, len(moves))]) / 2
