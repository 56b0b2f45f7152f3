"""The check that every answer passes, on the program as stated and in plain numpy. It shares no algebra with a solver.

The primal side is the residual of the constraints. The dual side rebuilds the Lagrangian's minimum from y alone.
When the two values meet, X is optimal.
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.solvers.program import (
    Block,
    Candidate,
    Entropy,
    Form,
    Frobenius,
    Linear,
    Program,
    Solution,
    Spectral,
)

# Rows and objectives are scaled to about 1, so these are shares of a variance. 1e-6 of one is 0.00005 bp of a 100 bp
# vol, far below any quote's last digit, and the tightest that Clarabel reliably reaches.
GAP_TOLERANCE = 1e-6
PRIMAL_TOLERANCE = 1e-7  # a tenth of that, since the residuals of many rows add up in the value
DUAL_TOLERANCE = 1e-7
RANK_TOLERANCE = 1e-6  # directions that the data see less than this are rounding in the inputs


@dataclass
class _Tally:
    value: float = 0.0
    dual_value: float = 0.0
    primal_residual: float = 0.0
    dual_residual: float = 0.0


def verify(program: Program, candidate: Candidate, solver: str, gap: float = GAP_TOLERANCE) -> Solution:
    """Return the candidate as a solution, or raise NumericalError."""
    if not all(np.isfinite(part).all() for part in [*candidate.roots, candidate.x, candidate.y]):
        raise NumericalError("the solver returned values that are not finite")
    scalars, y = program.scalars, candidate.y
    x = np.clip(candidate.x, 0.0, scalars.upper)
    residual = program.mixed(program.entries(candidate.roots)) + scalars.apply(x, len(y)) - program.rhs
    softness = program.softness * np.ones(len(y))
    soft = softness > 0
    shortfall = np.maximum(scalars.adjoint(y) - scalars.cost, 0.0)
    boxed = np.isfinite(scalars.upper)
    tally = _Tally(
        value=float(scalars.cost @ x + residual[soft] ** 2 @ (0.5 / softness[soft])),
        dual_value=float(program.rhs @ y - shortfall[boxed] @ scalars.upper[boxed] - softness @ y**2 / 2),
        primal_residual=float((np.abs(residual) / np.maximum(1.0, np.abs(program.rhs)))[~soft].max(initial=0.0)),
        dual_residual=float((shortfall / np.maximum(1.0, scalars.cost))[~boxed].max(initial=0.0)),
    )
    objective, entry_y = program.objective, program.unmixed(y)
    if isinstance(objective, Linear):
        _tally_linear(tally, program, objective, candidate, entry_y)
        tally.dual_residual /= max(1.0, abs(tally.value))
    elif isinstance(objective, Entropy):
        _tally_entropy(tally, program, objective, candidate, entry_y)
    elif isinstance(objective, Frobenius):
        _tally_frobenius(tally, program, objective, candidate, entry_y)
    else:
        _tally_spectral(tally, program, objective, candidate, entry_y)
    solution = Solution(roots=candidate.roots, x=x, y=y, iterations=candidate.iterations, solver=solver, **vars(tally))
    if not (
        solution.primal_residual <= PRIMAL_TOLERANCE
        and solution.dual_residual <= DUAL_TOLERANCE
        and solution.gap <= gap
    ):
        raise NumericalError(
            f"residuals {solution.primal_residual:.0e} and {solution.dual_residual:.0e}, gap {solution.gap:.0e}"
        )
    return solution


def verify_ray(program: Program, block_index: int, direction: Array) -> bool:
    """Return whether adding any multiple of v v' to the block lowers a linear objective and moves no constraint."""
    assert isinstance(program.objective, Linear)
    unit = (direction / np.linalg.norm(direction))[:, None]
    factors = program.blocks[block_index].factors
    unseen = np.linalg.norm(unit.T @ factors) <= RANK_TOLERANCE * np.linalg.norm(factors)
    allowed = program.band is None and (program.floor is None or (unit >= 0).all())
    return bool(unseen and allowed and program.objective.costs[block_index].at_root(unit) < 0)


def dual_shortfall(block: Block, y: Array, cost: Form) -> float:
    """Return the least e with C - A*(y) + e (|C| + A*(1)) positive semidefinite: a measure that no scaling can hide
    from.
    """
    cost = cost.normalised()
    factors = np.hstack([block.factors, cost.factors])
    if not factors.any():
        return 0.0
    left, values, _ = np.linalg.svd(np.hstack([block.compressed_factors, cost.factors]), full_matrices=False)
    seen = values > RANK_TOLERANCE * values[0]
    whitened = (left[:, seen] / values[seen]).T @ factors
    dual_matrix = (whitened * np.concatenate([-block.by_factor(y), cost.weights])) @ whitened.T
    return max(0.0, -float(np.linalg.eigvalsh(dual_matrix)[0]))


def _tally_linear(tally: _Tally, program: Program, objective: Linear, candidate: Candidate, y: Array) -> None:
    for index, (block, cost, root) in enumerate(zip(program.blocks, objective.costs, candidate.roots)):
        tally.value += cost.at_root(root)
        if program.floor is not None:
            assert candidate.multipliers is not None
            pushes, matrix = np.maximum(candidate.multipliers[index], 0.0), root @ root.T
            tally.dual_value += program.floor * pushes.sum()
            below = (program.floor - matrix.min()) / max(np.abs(matrix).max(), 1e-300)
            tally.primal_residual = max(tally.primal_residual, below)
            push = Form.of(pushes)
            cost = Form(np.hstack([cost.factors, push.factors]), np.concatenate([cost.weights, -push.weights]))
        if program.band is None and program.floor is not None:
            # The floor's multipliers reach rows that nothing else does, so there is nothing to whiten by.
            size = np.square(root[block.factors.any(axis=1)]).sum()
            least = np.linalg.eigvalsh(cost.matrix() - block.adjoint(y))[0]
            tally.dual_residual = max(tally.dual_residual, -least * size / block.size)
            continue
        if program.band is None:
            tally.dual_residual = max(tally.dual_residual, dual_shortfall(block, y, cost))
            continue
        centre, ratio = program.band.roots[index], program.band.ratio
        values = np.linalg.eigvalsh(centre.T @ (cost.matrix() - block.adjoint(y)) @ centre)
        tally.dual_value += np.where(values > 0, values / ratio, values * ratio).sum()
        is_square = centre.shape[0] == centre.shape[1]
        relative = np.linalg.solve(centre, root) if is_square else np.linalg.lstsq(centre, root, rcond=None)[0]
        multiples = np.linalg.eigvalsh(relative @ relative.T)
        tally.primal_residual = max(
            tally.primal_residual,
            1 / ratio - multiples.min(initial=1.0),
            multiples.max(initial=1.0) - ratio,
            np.abs(centre @ relative - root).max(initial=0.0) / np.abs(root).max(initial=1e-300),
        )


def _tally_entropy(tally: _Tally, program: Program, objective: Entropy, candidate: Candidate, y: Array) -> None:
    for block, prior, weight, root in zip(program.blocks, objective.prior_roots, objective.weights, candidate.roots):
        if root.shape != prior.shape:
            raise NumericalError("the covariance lost rank")
        relative = np.linalg.solve(prior, root)
        tally.value += weight * (np.vdot(relative, relative) - 2 * np.linalg.slogdet(relative)[1] - block.size)
        dual_matrix = np.eye(block.size) - block.with_factors(prior.T @ block.factors).adjoint(y) / weight
        try:
            tally.dual_value += 2 * weight * np.log(np.linalg.cholesky(dual_matrix).diagonal()).sum()
        except np.linalg.LinAlgError:
            raise NumericalError("the dual matrix is not positive definite") from None


def _tally_frobenius(tally: _Tally, program: Program, objective: Frobenius, candidate: Candidate, y: Array) -> None:
    for block, anchor, weight, root in zip(program.blocks, objective.anchors, objective.weights, candidate.roots):
        tally.value += weight * np.square(root @ root.T - anchor).sum() / 2
        kept = np.maximum(np.linalg.eigvalsh(anchor + block.adjoint(y) / weight), 0.0)
        tally.dual_value += weight * (np.square(anchor).sum() - kept @ kept) / 2


def _tally_spectral(tally: _Tally, program: Program, objective: Spectral, candidate: Candidate, y: Array) -> None:
    assert candidate.multipliers is not None
    largest = nuclear = 0.0
    for block, anchor, root, multiplier in zip(
        program.blocks, objective.anchors, candidate.roots, candidate.multipliers
    ):
        largest = max(largest, np.abs(np.linalg.eigvalsh(root @ root.T - anchor)).max())
        values, vectors = np.linalg.eigh(multiplier)
        slope = block.adjoint(y) + (vectors * np.maximum(values, 0.0)) @ vectors.T
        nuclear += np.abs(np.linalg.eigvalsh(slope)).sum()
        tally.dual_value -= float(np.vdot(slope, anchor))
    tally.value += objective.weight * largest
    # The multipliers are feasible once shrunk into the dual norm's unit ball, and the dual value shrinks with them.
    tally.dual_value /= max(1.0, nuclear / objective.weight)
