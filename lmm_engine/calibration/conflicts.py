"""Farkas certificates: portfolios of quotes whose variance no covariance makes negative, but whose quoted one is."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.model.fit import Fit
from lmm_engine.model.layout import Layout
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import allowed_seconds, check_work, tracked
from lmm_engine.solvers.program import Block, Form, least_stretch
from lmm_engine.solvers.solve import estimated_seconds, solve
from lmm_engine.solvers.verify import dual_shortfall

LEAST_CONFLICT = 2e-6  # in relative variance: twice the verifier's gap
KEPT_SHARE = 0.05  # a quote is dropped from a conflict if this much of the conflict is left without it
_WEIGHTLESS = 1e-5  # of the largest weight: what the interior point leaves on a quote that plays no part
_SLIVER = 1e-7  # the verifier's own tolerance
_SHARE_OF_LIMIT = 0.5  # the rest is for the calibration, and for an estimate that is low
_ROUNDING = 1e-13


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
    """Return conflicts that share no quote, the largest first. A fit that misses nothing proves that there is none."""
    quotes, found = fit.quotes, list[Conflict]()
    rows = np.arange(len(quotes.mid))
    with one_blas_thread():
        # Each conflict holds a missed quote, so there are no more of them than that.
        possible = min(int(fit.missed.sum()), most or len(rows))
        for _ in tracked(range(possible), possible):
            if not fit.missed[rows].any():
                break
            size, weights = _worst(quotes, rows)
            if size <= LEAST_CONFLICT:
                break
            found.append(_certified(quotes, *_pruned(quotes, rows, weights, size)))
            rows = np.setdiff1d(rows, found[-1].rows)
    return found


def _blocks(quotes: QuoteSet, rows: Array) -> list[Block]:
    layout = quotes.layout
    return quotes.blocks_on(
        Layout.of(layout.stationary, layout.period, layout.count, quotes.underlyings.times[rows]), rows
    )


def _worst(quotes: QuoteSet, rows: Array) -> tuple[float, Array]:
    """Return the least stretch that makes these quotes consistent, and the portfolio that proves it.

    The portfolio has the least sum of absolute weights for its profit, so it is sparse to begin with.
    """
    lower, upper = (side[rows] / quotes.mid[rows] for side in (quotes.lower, quotes.upper))
    program = least_stretch(_blocks(quotes, rows), lower, upper, np.ones(len(rows)))
    solution = solve(program, quotes.settings.solver)
    return solution.dual_value, -program.unmixed(solution.y)


def _pruned(quotes: QuoteSet, rows: Array, weights: Array, size: float) -> tuple[Array, Array, float]:
    """Drop the lightest quotes, many at a time while that works and then one by one, as long as a conflict is left."""
    floor = max(KEPT_SHARE * size, LEAST_CONFLICT)
    needed: set[int] = set()
    batch = _weightless_count(weights) or len(rows) // 2
    while candidates := [index for index in np.argsort(np.abs(weights)) if rows[index] not in needed]:
        dropped = candidates[: max(1, batch)]
        trial = np.delete(rows, dropped)
        try:
            trial_size, trial_weights = _worst(quotes, trial) if len(trial) > 1 else (0.0, weights)
        except NumericalError:
            trial_size, trial_weights = 0.0, weights
        if trial_size > floor and _is_exact(quotes, trial, _padded(trial_weights, trial_size)):
            rows, weights, size = trial, trial_weights, trial_size
            batch = _weightless_count(weights) or min(batch, len(rows) // 3)
        elif len(dropped) > 1:
            batch = len(dropped) // 2
        else:
            needed.add(rows[dropped[0]])
    return rows, weights, size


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


def _certified(quotes: QuoteSet, rows: Array, weights: Array, size: float) -> Conflict:
    mid, blocks, weights = quotes.mid[rows], _blocks(quotes, rows), _padded(weights, size)
    cost = weights @ (np.where(weights > 0, quotes.upper[rows], quotes.lower[rows]) / mid)
    if cost >= 0 or any(dual_shortfall(block, -weights, Form.zero(block.size)) > 0 for block in blocks):
        raise NumericalError("A conflict's certificate failed verification. Try a small tolerance, such as 0.01.")
    order = np.argsort(weights)
    on_variances = weights / mid
    return Conflict(rows=rows[order], weights=on_variances[order] / np.abs(on_variances).max(), size=size)
