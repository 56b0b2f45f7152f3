"""The book's change in value for parallel shifts of the curves and of the vols, each recalibrated in full."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError, LmmError, TooSlowError
from lmm_engine.market.curve_quotes import moved_curves
from lmm_engine.market.instruments import CorrelationQuote, kind_of
from lmm_engine.market.market import Market
from lmm_engine.market.moves import rolled_market, shifted_market
from lmm_engine.market.terms import BASIS_POINT
from lmm_engine.model.fit import Fit
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.products.resolve import LAPSED
from lmm_engine.risk.revaluation import Passage, calibrated, market_of, values_of
from lmm_engine.runtime.workload import check_work, tracked
from lmm_engine.solvers.solve import estimated_seconds

CURVE_SHIFTS = tuple(BASIS_POINT * size for size in (-100, -50, -25, 0, 25, 50, 100))
_NORMAL_STEP = 10 * BASIS_POINT
_MOST_DAYS, _MOST_CELLS = 3653, 2500
_SECONDS_A_LEG = 1e-4


def usual_vol_shifts(fit: Fit) -> list[float]:
    """Return -20 to 20 bp of normal vol, or the round number of Black points that is like it."""
    level = np.median(fit.market.vol_type.level(fit.quotes.underlyings.forwards))
    return [count * float(f"{_NORMAL_STEP / level:.1g}") for count in range(-2, 3)]


def stress(book: Book, curve_shifts: Sequence[float], vol_shifts: Sequence[float], days: int) -> tuple[Array, Status]:
    """Return a row for each shift of the curves, with NaN where there is no price. Cash paid on the way is no loss."""
    fit, cells = book.fit, list(product(curve_shifts, vol_shifts))
    if days not in range(_MOST_DAYS + 1):
        raise InputError(f"The days must be a whole number from 0 to {_MOST_DAYS}.")
    if not 0 < len(cells) <= _MOST_CELLS or not np.all(np.abs(cells) <= 1):
        raise InputError(f"Give from 1 to {_MOST_CELLS:,} pairs of shifts, each within 100%. Check their units.")
    each = estimated_seconds(fit.program, fit.quotes.settings.solver) / 2 + _SECONDS_A_LEG * len(book.members)
    check_work(len(cells) * (each + sum(pricer.seconds() for pricer, _ in book.simulated)), "Ask for fewer shifts")
    passage, market = Passage.of(book, days), market_of(fit)
    base, changes, failures, gone = values_of(passage.book).sum(), [], [], None
    missing: list[Note] = []
    for curve_shift, vol_shift in tracked(cells, len(cells)):
        try:
            moved = rolled_market(_shifted(market, curve_shift, vol_shift), days, market)
            later = passage.under(calibrated(moved, fit.quotes.settings)) if curve_shift or vol_shift or days else book
            for reason in set(later.problems.values()) - {LAPSED}:
                raise InputError(reason)
        except TooSlowError:
            raise
        except LmmError as error:
            failures.append({"curve": curve_shift / BASIS_POINT, "reason": str(error).partition(". ")[0]})
            changes.append(np.nan)
        else:
            gone = passage.gone(later).sum() if gone is None else gone
            changes.append(values_of(later).sum() + gone - base)
            missing += later.of_the_fit(later.fit.status)[:1]
    notes = [Topic.CELLS_FAILED(count=len(failures), **failures[0])] if failures else []
    worst = sorted(missing, key=lambda note: -len(str(note)))[:1]
    return np.reshape(changes, (len(curve_shifts), -1)), Status([*notes, *worst, *book.caveats()])


def _shifted(market: Market, curve_shift: float, vol_shift: float) -> Market:
    """Quotes of another vol type move by as many of their own points."""

    def shift_of(kind: str) -> float:
        return vol_shift * market.quoted_as(kind).point / market.vol_type.point

    curve, discount = moved_curves(market.curve, market.discount_curve, curve_shift, curve_shift)
    moved = shifted_market(
        market, lambda quote: 0.0 if isinstance(quote, CorrelationQuote) else shift_of(kind_of(quote))
    )
    smile = [
        one if one.is_spread else replace(one, vol=one.vol + shift_of(one.instrument.kind)) for one in market.smile
    ]
    return replace(moved, curve=curve, discount_curve=discount, smile=smile)
