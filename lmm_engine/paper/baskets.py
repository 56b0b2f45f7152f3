"""Bounds and hedges for baskets of lognormal assets. A basket is treated as lognormal with frozen weights."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InfeasibleError, InputError, UnboundedError
from lmm_engine.market.vols import VolType
from lmm_engine.runtime.workload import check_work
from lmm_engine.solvers.program import Block, Form, Linear, between
from lmm_engine.solvers.solve import estimated_seconds, solve


@dataclass(frozen=True)
class BasketBounds:
    lower: float
    upper: float  # infinite if nothing limits it
    notionals: Array | None  # of at-the-money calls on the quoted baskets, that a seller of the target's call buys
    duals: Array | None  # the upper bound's derivative in each basket's variance


def basket_bounds(
    weights: Array, vols: Array, target: Array, maturity: float = 1.0, tolerance: float = 0.0, solver: str = "auto"
) -> BasketBounds:
    """`weights` has a row for each quoted basket: the value that it holds of each asset. `vols` are Black decimals."""
    weights, vols, target = np.atleast_2d(np.asarray(weights, float)), np.ravel(vols), np.ravel(target)
    if weights.shape != (len(vols), len(target)):
        raise InputError(
            f"The weights are {weights.shape[0]} by {weights.shape[1]}, but there are {len(vols)} vols and the target "
            f"has {len(target)} assets. Give a row of weights for each vol, and a column for each asset."
        )
    values, value = weights.sum(axis=1), float(target.sum())
    if not (values > 0).all() or not value > 0:
        raise InputError("A basket's weights must add up to more than 0, or it has no Black vol. Check their signs.")
    if not (vols > 0).all() or not maturity > 0 or not tolerance >= 0:
        raise InputError("The vols and the maturity must be positive, and the tolerance 0 or more.")
    block, loading = Block(0, len(vols), weights.T / values / vols), target[:, None] / value
    lower, upper = np.maximum(1 - tolerance / vols, 0) ** 2, (1 + tolerance / vols) ** 2
    scale = float(np.median(vols) * np.abs(loading).sum()) ** 2

    def extreme(sign: float) -> tuple[float, Array]:
        program = between([block], Linear([Form(loading, np.array([sign / scale]))]), lower, upper)
        check_work(2 * estimated_seconds(program, solver), "Use fewer assets, and solver=auto")
        solution = solve(program, solver)
        variance = sign * solution.dual_value
        return float(np.sqrt(scale * variance)) if variance > 1e-7 else 0.0, sign * scale * solution.y / vols**2

    try:
        least, _ = extreme(1.0)
        greatest, duals = extreme(-1.0)
    except InfeasibleError:
        raise InfeasibleError(
            "The basket vols conflict: no covariance gives them all. Check them, or set a tolerance."
        ) from None
    except UnboundedError:
        return BasketBounds(least, np.inf, None, None)
    duals[np.abs(duals) * vols**2 < 1e-7 * scale] = 0.0
    edges = np.maximum(vols + np.sign(duals) * tolerance, 1e-12)
    black = VolType("black")
    slopes = black.atm_slope(np.append(values, value), np.append(edges, greatest) ** 2 * maturity) / np.append(
        edges, greatest
    )
    return BasketBounds(least, greatest, duals * slopes[-1] / slopes[:-1], duals)
