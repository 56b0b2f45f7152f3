"""The paper's gamma hedge, with options on single assets."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array, psd_root, symmetric
from lmm_engine.errors import InputError
from lmm_engine.runtime.workload import check_work
from lmm_engine.solvers.program import Block, Form, Linear, Program, Scalars
from lmm_engine.solvers.solve import DEFAULT_SOLVER, estimated_seconds, solve

TIE_BREAK = 1e-7  # the price of a hedge's size: of equally good hedges, a small one is chosen
_PASSES = 3  # each can cut the error by the solver's tolerance, so three reach rounding
_MOSTLY_REMOVED = 0.02  # a pass that leaves less of the risk than this is worth repeating
_ALL_REMOVED = 1e-12
_TOO_SMALL = 1e-4  # of the risk that is left: an option that carries less is not worth a ticket
_FAR_OFF = 1e6  # a limit this many times the risk cannot bind, and would spoil the scaling


@dataclass(frozen=True)
class GammaHedge:
    quantities: Array
    before: float
    after: float


def gamma_hedge(
    gamma: Array, hedge_gammas: Array, covariance: Array, limit: float | None = None, solver: str = DEFAULT_SOLVER
) -> GammaHedge:
    """Return the quantities q that minimise the largest absolute eigenvalue of R' (gamma + diag(hedge_gammas q)) R.

    R R' is the covariance. An asset whose hedge gamma is 0 is not traded, and no quantity exceeds `limit` in size.
    """
    gamma = symmetric(np.asarray(gamma, float), "gamma")
    covariance = symmetric(np.asarray(covariance, float), "covariance")
    hedge_gammas = np.asarray(hedge_gammas, dtype=float).ravel()
    if not len(gamma) == len(hedge_gammas) == len(covariance) or not np.isfinite(hedge_gammas).all():
        raise InputError(
            f"The gamma has {len(gamma)} assets, the hedge gammas {len(hedge_gammas)} and the covariance "
            f"{len(covariance)}. Give all three for the same assets."
        )
    if limit is not None and not limit >= 0:
        raise InputError("The limit is negative. Give the largest size allowed for any one quantity.")
    vols, correlation_root = _vols_and_root(covariance)
    root = vols[:, None] * correlation_root

    def exposure(quantities: Array) -> Array:
        return root.T @ (gamma + np.diag(hedge_gammas * quantities)) @ root

    def risk(quantities: Array) -> float:
        return float(np.abs(np.linalg.eigvalsh(exposure(quantities))).max(initial=0))

    quantities = np.zeros(len(gamma))
    before = after = risk(quantities)
    unit_risks = hedge_gammas * np.diag(covariance)
    usable = np.flatnonzero(unit_risks)
    if before == 0 or not usable.size or limit == 0:
        return GammaHedge(quantities=quantities, before=before, after=before)
    # Solved again from the answer when that removes most of the risk, so that the accuracy is relative to what is left.
    for _ in range(_PASSES):
        scale = after
        rates = unit_risks[usable] / scale
        ends = None if limit is None else (np.array([[-limit], [limit]]) - quantities[usable]) * rates
        quantities[usable] += least_norm(exposure(quantities) / scale, correlation_root[usable].T, ends, solver) / rates
        if limit is not None:
            quantities = np.clip(quantities, -limit, limit)
        after = risk(quantities)
        if not _ALL_REMOVED * before < after < _MOSTLY_REMOVED * scale:
            break
    quantities[np.abs(quantities * unit_risks) < max(_TOO_SMALL * after, _ALL_REMOVED * before)] = 0.0
    return GammaHedge(quantities=quantities, before=before, after=risk(quantities))


def _vols_and_root(covariance: Array) -> tuple[Array, Array]:
    """Return the assets' vols, and a root of their correlation."""
    vols = np.sqrt(np.abs(np.diag(covariance)))
    vols = np.where(vols > 0, vols, vols.max() or 1.0)
    correlation = covariance / np.outer(vols, vols)
    if np.linalg.eigvalsh(correlation)[0] < -1e-8 * len(vols):
        raise InputError("The covariance is not positive semidefinite. Check its entries, or use Calibration.gamma's.")
    return vols, psd_root(correlation, cutoff=1e-14)


def least_norm(
    exposure: Array, factors: Array, ends: Array | None, solver: str, prices: Array | float = TIE_BREAK
) -> Array:
    """Return the y that minimises |exposure + sum_i y_i v_i v_i'| + sum_i prices_i |y_i|, each between its two `ends`.

    It is the multiplier in: minimise Tr(exposure (Q - P)) with v_i'(P - Q) v_i = 0 and Tr(P + Q) = 1.
    """
    size, count = factors.shape
    entries = count + size  # of each matrix: its value along each factor, then its diagonal
    probes = np.hstack([factors, np.eye(size)])
    blocks = [Block(first=first, count=entries, factors=probes) for first in (0, entries)]
    along_factors = np.eye(count, entries)
    trace = np.append(np.zeros(count), np.ones(size))
    mix = np.block([[along_factors, -along_factors], [trace, trace]])
    rows = np.arange(count)
    scalars = Scalars().elastic(rows, cost=0.0, upper=prices)
    if ends is not None:
        low, high = np.sort(ends, axis=0)
        near_high, near_low = high < _FAR_OFF, low > -_FAR_OFF
        scalars = scalars.plus(rows[near_high], sign=1.0, cost=high[near_high])
        scalars = scalars.plus(rows[near_low], sign=-1.0, cost=-low[near_low])
    program = Program(
        blocks=blocks,
        objective=Linear([Form.of(-exposure), Form.of(exposure)]),
        rhs=np.append(np.zeros(count), 1.0),
        scalars=scalars,
        mix=mix,
    )
    check_work(estimated_seconds(program, solver), "Use fewer assets, and solver=auto")
    return solve(program, solver).y[:count]
