"""Gamma in the forwards, its best hedge with options on single assets, and its worst case."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array, column_dots, psd_root
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Trade
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.book import Book
from lmm_engine.risk.extremes import Limits, extreme, extreme_seconds, split_layout
from lmm_engine.runtime.workload import check_work
from lmm_engine.solvers.program import Block, Form, Linear, Program, Scalars
from lmm_engine.solvers.solve import estimated_seconds, solve

TIE_BREAK = 1e-7  # the price of a hedge's size: of equally good hedges, a small one is chosen


def book_gamma(fit: Fit, trades: Sequence[Trade]) -> Array:
    """Second derivatives of the trades' value in all the forwards, with annuities and loadings frozen."""
    book = Book(fit, trades)
    book.require_all()
    deltas = book.underlyings.deltas
    return (deltas * book.by_instrument(book.values().gammas)) @ deltas.T


def caplet_gammas(fit: Fit) -> Array:
    """The gamma of each forward's at-the-money caplet of notional 1. A forward that has fixed has none."""
    forwards = fit.quotes.forwards
    book = Book(fit, [Trade("caplet", start, forwards.period) for start in forwards.starts.tolist()])
    own = book.underlyings.deltas[book.owners, book.members]
    gammas = book.values().gammas * own**2
    return book.by_trade(np.where(fit.variances(book.underlyings)[book.members] > 1e-14, gammas, 0.0))


def absolute_covariance(fit: Fit, matrices: list[Array] | None = None) -> Array:
    """Of the forwards' absolute moves in the first period."""
    levels = fit.quotes.forwards.levels
    return (matrices or fit.matrices)[0] * np.outer(levels, levels)


@dataclass(frozen=True)
class WorstCase:
    value: float  # infinite if unbounded
    covariance: Array | None
    notes: list[str]


def gamma_extreme(fit: Fit, gamma: Array, upper: bool, limits: Limits) -> WorstCase:
    """The extreme of Tr(gamma X) / 2 over the first-period covariances of absolute moves that fit."""
    levels = fit.quotes.forwards.levels
    if gamma.shape != (len(levels), len(levels)):
        raise InputError(f"The gamma must be {len(levels)} by {len(levels)}, a row for each forward.")
    cost = Form.of(symmetric(gamma, "gamma") * np.outer(levels, levels) / 2)
    layout = split_layout(fit, [fit.layout.period])
    check_work(extreme_seconds(fit, layout, limits), "Fit fewer quotes with 'use'")
    scale = float(np.abs(cost.weights) @ column_dots(cost.factors, fit.matrices[0] @ cost.factors))
    costs = [cost, *(Form.zero(size) for size in layout.sizes[1:])]
    found = extreme(fit, layout, costs, scale or 1.0, upper, limits)
    if found is None:
        return WorstCase(np.inf if upper else -np.inf, None, [])
    value = found.value if abs(found.value) > 1e-7 * scale else 0.0
    return WorstCase(value if scale else 0.0, absolute_covariance(fit, found.solution.matrices), found.notes)


def symmetric(matrix: Array, name: str) -> Array:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"The {name} must be a square matrix of numbers, not {' by '.join(map(str, matrix.shape))}.")
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise InputError(f"The {name} is not symmetric. Make each entry equal its mirror image.")
    return (matrix + matrix.T) / 2


@dataclass(frozen=True)
class GammaHedge:
    quantities: Array
    before: float
    after: float


def gamma_hedge(
    gamma: Array, hedge_gammas: Array, covariance: Array, limit: float | None = None, solver: str = "auto"
) -> GammaHedge:
    """The quantities q that minimise the largest absolute eigenvalue of R' (gamma + diag(hedge_gammas q)) R.

    R R' is the covariance. An asset whose hedge gamma is 0 is not traded, and no quantity exceeds `limit` in size.
    """
    gamma, covariance = (
        symmetric(np.asarray(gamma, float), "gamma"),
        symmetric(np.asarray(covariance, float), "covariance"),
    )
    hedge_gammas = np.asarray(hedge_gammas, dtype=float).ravel()
    if not len(gamma) == len(hedge_gammas) == len(covariance) or not np.isfinite(hedge_gammas).all():
        raise InputError(
            f"The gamma has {len(gamma)} assets, the hedge gammas {len(hedge_gammas)} and the covariance "
            f"{len(covariance)}. Give all three for the same assets."
        )
    if limit is not None and not limit >= 0:
        raise InputError("The limit is negative. Give the largest size allowed for any one quantity.")
    vols = np.sqrt(np.abs(np.diag(covariance)))
    vols = np.where(vols > 0, vols, vols.max() or 1.0)
    correlation = covariance / np.outer(vols, vols)
    if np.linalg.eigvalsh(correlation)[0] < -1e-8 * len(vols):
        raise InputError("The covariance is not positive semidefinite. Check its entries, or use LMM_GAMMA's.")
    root = vols[:, None] * psd_root(correlation, 1e-14)

    def risk(quantities: Array) -> float:
        return float(
            np.abs(np.linalg.eigvalsh(root.T @ (gamma + np.diag(hedge_gammas * quantities)) @ root)).max(initial=0)
        )

    quantities = np.zeros(len(gamma))
    before, reach = risk(quantities), hedge_gammas * np.diag(covariance)  # the risk that one unit of each hedge carries
    usable = np.flatnonzero(reach)
    if before == 0 or not usable.size or limit == 0:
        return GammaHedge(quantities, before, before)
    after = before
    # Solved again from the answer when that removes most of the risk, so that the accuracy is relative to what is left.
    for _ in range(3):
        scale, rates = after, reach[usable] / after
        exposure = root.T @ (gamma + np.diag(hedge_gammas * quantities)) @ root / scale
        ends = None if limit is None else (np.array([[-limit], [limit]]) - quantities[usable]) * rates
        quantities[usable] += _least_norm(exposure, (root / vols[:, None])[usable].T, ends, solver) / rates
        quantities = quantities if limit is None else np.clip(quantities, -limit, limit)
        after = risk(quantities)
        if not 1e-12 * before < after < 0.02 * scale:
            break
    return GammaHedge(quantities, before, after)


def _least_norm(exposure: Array, factors: Array, ends: Array | None, solver: str) -> Array:
    """The y that minimises |exposure + sum_i y_i v_i v_i'|, each between its two `ends`.

    It is the multiplier in: minimise Tr(exposure (Q - P)) with v_i'(P - Q) v_i = 0 and Tr(P + Q) = 1.
    """
    size, count = factors.shape
    both, identity = np.hstack([factors, np.eye(size)]), np.eye(count)
    blocks = [Block(0, count + size, both), Block(count + size, count + size, both)]
    nothing, trace = np.zeros((count, size)), np.append(np.zeros(count), np.ones(size))
    mix = np.vstack([np.hstack([identity, nothing, -identity, nothing]), np.tile(trace, 2)])
    rows = np.arange(count)
    scalars = Scalars().elastic(rows, 0.0, TIE_BREAK)
    if ends is not None:
        low, high = np.sort(ends, axis=0)
        near_high, near_low = high < 1e6, low > -1e6  # an end further off cannot bind, and would spoil the scaling
        scalars = scalars.plus(rows[near_high], 1.0, high[near_high]).plus(rows[near_low], -1.0, -low[near_low])
    costs = Linear([Form.of(-exposure), Form.of(exposure)])
    program = Program(blocks, costs, np.append(np.zeros(count), 1.0), scalars, mix)
    check_work(estimated_seconds(program, solver), "Use fewer assets, and solver=auto")
    return solve(program, solver).y[:count]
