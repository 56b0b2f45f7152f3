"""Bounds and hedges for baskets of lognormal assets. A basket is treated as lognormal with frozen weights."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InfeasibleError, InputError, UnboundedError
from lmm_engine.market.vols import VolType
from lmm_engine.runtime.workload import check_work
from lmm_engine.solvers.program import Block, Form, Linear, between
from lmm_engine.solvers.solve import DEFAULT_SOLVER, estimated_seconds, solve

DEFAULT_MATURITY = 1.0
_NEGLIGIBLE = 1e-7  # of the program's scale: the verifier's tolerance


@dataclass(frozen=True)
class BasketBounds:
    lower: float
    upper: float  # infinite if nothing limits it
    notionals: Array | None  # of at-the-money calls on the quoted baskets, that a seller of the target's call buys
    duals: Array | None  # the upper bound's derivative in each basket's variance


def basket_bounds(
    weights: Array,
    vols: Array,
    target: Array,
    maturity: float = DEFAULT_MATURITY,
    tolerance: float = 0.0,
    solver: str = DEFAULT_SOLVER,
) -> BasketBounds:
    """Return the least and greatest vol of the target basket, and the hedge at the greatest.

    `weights` has a row for each quoted basket: the value that it holds of each asset. `vols` are Black decimals.
    """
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
    block = Block(first=0, count=len(vols), factors=weights.T / values / vols)
    loading = target[:, None] / value
    lower, upper = np.maximum(1 - tolerance / vols, 0) ** 2, (1 + tolerance / vols) ** 2
    scale = float(np.median(vols) * np.abs(loading).sum()) ** 2

    def extreme(sign: float) -> tuple[float, Array]:
        program = between([block], Linear([Form(loading, np.array([sign / scale]))]), lower, upper)
        check_work(2 * estimated_seconds(program, solver), "Use fewer assets, and solver=auto")
        solution = solve(program, solver)
        variance = sign * solution.dual_value
        return float(np.sqrt(scale * variance)) if variance > _NEGLIGIBLE else 0.0, sign * scale * solution.y / vols**2

    try:
        least, _ = extreme(1.0)
        greatest, duals = extreme(-1.0)
    except InfeasibleError:
        raise InfeasibleError(
            "The basket vols conflict: no covariance gives them all. Check them, or set a tolerance."
        ) from None
    except UnboundedError:
        return BasketBounds(lower=least, upper=np.inf, notionals=None, duals=None)
    duals[np.abs(duals) * vols**2 < _NEGLIGIBLE * scale] = 0.0
    edges = np.maximum(vols + np.sign(duals) * tolerance, 1e-12)
    notionals = duals * _variance_slope(value, greatest, maturity) / _variance_slope(values, edges, maturity)
    return BasketBounds(lower=least, upper=greatest, notionals=notionals, duals=duals)


def _variance_slope(values: Array | float, vols: Array | float, maturity: float) -> Array:
    """Return an at-the-money call's derivative in its variance, but for a factor that all baskets share."""
    return VolType("black").atm_slope(np.asarray(values), np.square(vols) * maturity) / vols
