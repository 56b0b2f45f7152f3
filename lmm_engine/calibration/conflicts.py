"""Farkas certificates: portfolios of quotes whose variance no covariance makes negative, but whose quoted one is.

Most conflicts are among quotes on a few neighbouring forwards, so those windows are searched before the whole market.
"""

from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.market.terms import TINY
from lmm_engine.model.fit import Fit
from lmm_engine.model.layout import Layout
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import allowed_seconds, check_work, tracked, watched
from lmm_engine.solvers.program import Block, Form, least_stretch
from lmm_engine.solvers.solve import estimated_seconds, solve
from lmm_engine.solvers.verify import dual_shortfall

LEAST_CONFLICT = 2e-6  # in relative variance: twice the verifier's gap
KEPT_SHARE = 0.05  # a quote is dropped from a conflict if this much of the conflict is left without it
_WEIGHTLESS = 1e-5  # of the largest weight: what the interior point leaves on a quote that plays no part
_SLIVER = 1e-7  # the verifier's own tolerance
_SHARE_OF_LIMIT = 0.5  # the rest is for the calibration, and for an estimate that is low
_ROUNDING = 1e-13
_WINDOW, _WINDOW_STEP = 3.0, 1.0  # years
_SMALL_MARKET = 60  # quotes, up to which the whole market is searched at once


@dataclass(frozen=True, kw_only=True)
class Conflict:
    """The quotes to sell come first."""

    rows: Array
    weights: Array  # on cumulative variance; the largest is 1 or -1
    size: float  # every quote in it must be free to move by this share of its variance before the conflict goes


def affordable_count(fit: Fit) -> int | None:
    """Return how many conflicts can be found in the time allowed, if that may not be all of them."""
    quotes = fit.quotes
    if not fit.missed.any():
        return None
    each = estimated_seconds(least_stretch(quotes.blocks, quotes.mid, quotes.mid, quotes.mid), quotes.settings.solver)
    check_work(each, "Check fewer quotes with 'use'")
    likely = min(fit.missed.sum(), len(quotes.mid) / 8 + 1)
    return None if each * likely <= allowed_seconds() else max(1, int(_SHARE_OF_LIMIT * allowed_seconds() / each))


def find_conflicts(fit: Fit, most: int | None = None) -> list[Conflict]:
    """Return conflicts that share no quote. A fit that misses nothing proves that there is none.

    They are sought within windows first, and listed by size.
    """
    quotes, found = fit.quotes, list[Conflict]()
    rows, windows = np.arange(len(quotes.mid)), _Windows(fit)
    with one_blas_thread():
        # Each conflict holds a missed quote, so there are no more of them than that.
        possible = min(int(fit.missed.sum()), most or len(rows))
        for _ in tracked(range(possible), possible):
            if not fit.missed[rows].any():
                break
            worst = windows.worst(rows) or _worst(quotes, rows)
            if worst.size <= LEAST_CONFLICT:
                break
            found.append(_certified(quotes, _pruned(quotes, worst)))
            rows = np.setdiff1d(rows, found[-1].rows)
    return sorted(found, key=attrgetter("size"), reverse=True)


class _Windows:
    """The quotes whose rates lie within each few years of forwards. One is solved again only if it has lost a quote."""

    def __init__(self, fit: Fit) -> None:
        self.fit, quotes = fit, fit.quotes
        self.searched: dict[bytes, Conflict | None] = {}
        self.windows: list[Array] = []
        if len(quotes.mid) > _SMALL_MARKET and not quotes.layout.stationary:
            starts = np.array([quotes.quote(row).instrument.swap_start for row in range(len(quotes.mid))])
            for first in np.arange(0.0, starts.max() + TINY, _WINDOW_STEP):
                self.windows.append(np.flatnonzero((starts > first - TINY) & (quotes.ends < first + _WINDOW + TINY)))

    def worst(self, rows: Array) -> Conflict | None:
        found = [self._within(np.intersect1d(window, rows)) for window in watched(self.windows)]
        return max(filter(None, found), key=attrgetter("size"), default=None)

    def _within(self, rows: Array) -> Conflict | None:
        if len(rows) < 2 or not self.fit.missed[rows].any():
            return None
        if rows.tobytes() not in self.searched:
            self.searched[rows.tobytes()] = _conflict_among(self.fit.quotes, rows, LEAST_CONFLICT)
        return self.searched[rows.tobytes()]


def _conflict_among(quotes: QuoteSet, rows: Array, least: float) -> Conflict | None:
    """Return the worst conflict among these quotes, if one above `least` can be found."""
    with suppress(NumericalError):
        if len(rows) > 1 and (found := _worst(quotes, rows)).size > least:
            return found
    return None


def _blocks(quotes: QuoteSet, rows: Array) -> list[Block]:
    layout, quoted = quotes.layout, quotes.underlyings
    last_seen = int(np.flatnonzero(quoted.loadings[..., rows].any(axis=(0, 2)))[-1])
    count = layout.count if layout.stationary else last_seen + 1
    return quotes.blocks_on(Layout.of(layout.stationary, layout.period, count, quoted.times[rows]), rows)


def _worst(quotes: QuoteSet, rows: Array) -> Conflict:
    """Return the least stretch that makes these quotes consistent, and the portfolio that proves it.

    The portfolio has the least sum of absolute weights for its profit, so it is sparse to begin with.
    """
    lower, upper = (side[rows] / quotes.mid[rows] for side in (quotes.lower, quotes.upper))
    program = least_stretch(_blocks(quotes, rows), lower, upper, np.ones(len(rows)))
    solution = solve(program, quotes.settings.solver)
    return Conflict(rows=rows, weights=-program.unmixed(solution.y), size=solution.dual_value)


def _pruned(quotes: QuoteSet, conflict: Conflict) -> Conflict:
    """Drop the lightest quotes, many at a time while that works and then one by one, as long as a conflict is left."""
    floor = max(KEPT_SHARE * conflict.size, LEAST_CONFLICT)
    needed: set[int] = set()
    batch = _weightless_count(conflict.weights) or len(conflict.rows) // 2
    while candidates := [row for row in conflict.rows[np.argsort(np.abs(conflict.weights))] if row not in needed]:
        dropped = candidates[: max(1, batch)]
        trial = _conflict_among(quotes, np.setdiff1d(conflict.rows, dropped), floor)
        if trial is not None and _is_exact(quotes, trial.rows, _padded(trial.weights, trial.size)):
            conflict = trial
            batch = _weightless_count(trial.weights) or min(batch, len(trial.rows) // 3)
        elif len(dropped) > 1:
            batch = len(dropped) // 2
        else:
            needed.add(dropped[0])
    return conflict


def _weightless_count(weights: Array) -> int:
    return int((np.abs(weights) < _WEIGHTLESS * np.abs(weights).max()).sum())


def _padded(weights: Array, size: float) -> Array:
    """Return the weights with a sliver more bought of everything, so that rounding cannot make the portfolio
    indefinite.
    """
    return weights + min(_SLIVER, size / (4 * len(weights)))


def _is_exact(quotes: QuoteSet, rows: Array, weights: Array) -> bool:
    """Pruning could otherwise stop at a portfolio that holds only if loadings that nearly agree are taken as equal."""
    matrices = [block.adjoint(weights) for block in _blocks(quotes, rows)]
    least = min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices)
    return least > -_ROUNDING * max(np.abs(matrix).max() for matrix in matrices)


def _certified(quotes: QuoteSet, conflict: Conflict) -> Conflict:
    """Verify a conflict whose weights are on relative variances, and restate them on the variances themselves."""
    rows, size = conflict.rows, conflict.size
    mid, blocks, weights = quotes.mid[rows], _blocks(quotes, rows), _padded(conflict.weights, size)
    cost = weights @ (np.where(weights > 0, quotes.upper[rows], quotes.lower[rows]) / mid)
    if cost >= 0 or any(dual_shortfall(block, -weights, Form.zero(block.size)) > 0 for block in blocks):
        raise NumericalError("A conflict's certificate failed verification. Try a small tolerance, such as 0.01.")
    order = np.argsort(weights)
    on_variances = weights / mid
    return Conflict(rows=rows[order], weights=on_variances[order] / np.abs(on_variances).max(), size=size)
