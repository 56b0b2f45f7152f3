"""The everyday calibration, in which every quote is met exactly, by Newton's method on the dual alone.

Y_b = l_b Z_b^-1 is then explicit, so an iteration needs Cholesky factors and no eigenvalues. The method jams when
exact quotes conflict. It gives up at the first sign of that, and the interior point takes over.
"""

import numpy as np
from scipy.linalg import lapack

from lmm_engine.arrays import Array
from lmm_engine.runtime.workload import counted
from lmm_engine.solvers.costs import structured_seconds
from lmm_engine.solvers.operators import Operator, operator_of
from lmm_engine.solvers.presolve import Cone, lifted_roots
from lmm_engine.solvers.program import Candidate, Entropy, Program

TOLERANCE = 1e-11  # convergence is cubic, so the last digits cost one iteration, and vega by bumping needs them
MAX_ITERATIONS = 16  # a market that fits takes about five
SHORTEST_STEP = 0.04  # needing a shorter one is the first sign of a jam
_BACKTRACK = 0.6  # leaves seven trials above the shortest step
_SUFFICIENT_RISE = 0.25  # Armijo's share of the rise that the slope promises; a full Newton step gives a half
_VALUE_ROUNDING = 1e-9  # next to the optimum the true rise is smaller than the error in the value


def exact_entropy_fit(program: Program, cones: list[Cone]) -> tuple[Candidate | None, int]:
    """Return the optimum if no row misses, and the iterations spent either way."""
    scalars = program.scalars
    if not isinstance(program.objective, Entropy) or program.mix is not None or (scalars.cost == 0).any():
        return None, 0
    live = [(cone, operator_of(cone.block)) for cone in cones if cone.block.size]
    y = np.zeros(len(program.rhs))
    least, greatest = _caps(program)
    state = _dual(program, live, y)
    for iteration in counted(range(MAX_ITERATIONS), structured_seconds(program)):
        assert state is not None
        value, factors = state
        roots = [lapack.dtrtri(factor, lower=1)[0].T for factor in factors]
        fitted, hessian = program.softness * y, np.diag(program.softness * np.ones(len(y)))
        scaled = [operator.in_basis(root) for (_, operator), root in zip(live, roots)]
        for (cone, _), operator in zip(live, scaled):
            fitted[cone.block.rows] += operator.apply_diagonal(np.ones(cone.block.size))
        residual = program.rhs - fitted
        is_held = np.where(residual > 0, y >= greatest, y <= least)
        gradient = np.where(is_held, 0.0, residual)
        if np.abs(gradient).max() < TOLERANCE:
            if (scalars.adjoint(y) > scalars.cost).any():
                return None, iteration
            x = np.maximum(scalars.adjoint(residual - gradient), 0.0)
            return Candidate(roots=lifted_roots(cones, roots), x=x, y=y, iterations=iteration), iteration
        for (cone, _), operator in zip(live, scaled):
            share = operator.schur()
            share /= cone.barrier
            hessian[cone.block.rows, cone.block.rows] += share
        hessian[is_held], hessian[:, is_held] = 0.0, 0.0
        hessian[is_held, is_held] = 1.0
        factor, dy, singular = lapack.dposv(hessian.T, gradient, lower=1, overwrite_a=1)
        if singular:
            return None, iteration + 1
        # Y moves as (I - D)^-1 = I + D + D^2 + ..., and bending the step offsets the square: Chebyshev's method.
        squares = np.zeros(len(y))
        for (cone, _), operator in zip(live, scaled):
            change = operator.adjoint(dy[cone.block.rows] / cone.barrier)
            squares[cone.block.rows] += operator.apply(change @ change)
        bend = lapack.dpotrs(factor, np.where(is_held, 0.0, squares), lower=1)[0]
        step = 1.0
        while True:
            trial = np.clip(y + step * dy - step**2 * bend, least, greatest)
            rise = gradient @ (np.clip(y + step * dy, least, greatest) - y)
            state = _dual(program, live, trial)
            if state is not None and state[0] > value + _SUFFICIENT_RISE * max(rise, 0.0) - _VALUE_ROUNDING:
                break
            step *= _BACKTRACK
            if step < SHORTEST_STEP:
                return None, iteration + 1
        y = trial
        if np.abs(y[np.isinf(greatest)]).max(initial=0.0) > (scalars.cost.max() if len(scalars.cost) else np.inf):
            return None, iteration + 1
    return None, MAX_ITERATIONS


def _caps(program: Program) -> tuple[Array, Array]:
    """Return the caps on the multipliers of a fit whose rows are all soft.

    A row at its cap is held there, and nothing jams.
    """
    scalars, caps = program.scalars, np.full((2, len(program.rhs)), np.inf)
    if np.all(program.softness):
        caps[(scalars.signs > 0).astype(int), scalars.rows] = scalars.cost
    return -caps[0], caps[1]


def _dual(program: Program, live: list[tuple[Cone, Operator]], y: Array) -> tuple[float, list[Array]] | None:
    """Return the dual objective and the Cholesky factor of each Z_b / l_b, or None outside the cone."""
    value, factors = program.rhs @ y - (program.softness * y) @ y / 2, []
    for cone, operator in live:
        matrix = operator.adjoint(y[cone.block.rows] / -cone.barrier)
        matrix.flat[:: len(matrix) + 1] += 1.0
        factor, outside = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if outside:
            return None
        value += 2 * cone.barrier * np.log(factor.diagonal()).sum()
        factors.append(factor)
    return float(value), factors
