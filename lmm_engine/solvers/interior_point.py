"""A primal-dual interior point with Mehrotra's corrector, whose only large matrix is the m by m Schur complement.

A linear objective follows the central path Y Z = mu I to its end. An entropy objective is the point of that path
where Y_b Z_b = l_b I, so its blocks stop there while the scalars' products go on to zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from lmm_engine.arrays import Array, compressed
from lmm_engine.runtime.workload import counted
from lmm_engine.solvers.cones import MatrixVariable, PrimalDual, ScalarVariables
from lmm_engine.solvers.costs import structured_seconds
from lmm_engine.solvers.dual_newton import exact_entropy_fit
from lmm_engine.solvers.operators import Dense
from lmm_engine.solvers.presolve import Cone, lifted_roots, reduced_rhs
from lmm_engine.solvers.program import Candidate, Program

TOLERANCE = 1e-8  # well inside the verifier's, because the multipliers converge more slowly than the value
MAX_ITERATIONS = 120  # markets with many conflicts take up to about 100

# Stopping. Rounding ends the path early on degenerate programs, and the best point seen then stands.
_PROGRESS = 0.7  # an iteration that keeps more of the least error so far is idle
# Down to each error, the idle iterations allowed: few once the verifier would accept, and many while far from it.
_PATIENCE = ((5e-8, 1), (5e-7, 3), (1e-4, 12), (1e-2, 30), (np.inf, MAX_ITERATIONS))
_DIVERGED = 1e14  # multipliers this large have no digits left, and the program is most likely infeasible
_ENTROPY_STRICTNESS = 100  # a fit's multipliers tell which quotes are missed, so its rows and gap go further

# Starting. The product Y Z decides how far from the optimum the path begins.
_ENTROPY_PRODUCT = 1000.0  # of the order of the penalties on missed rows, whose multipliers must be able to get there
_WARM_PRODUCT = 0.01  # from a feasible point only the gap is left to close
_COLD_PRODUCT = 1.0  # rows and objective are scaled to about 1
_START_LIFT = 1e-4  # of the mean variance, added in every direction to keep a nearly singular start off the boundary
_START_MARGIN = 0.01  # of its range, that a boxed scalar starts from either end
_DEPENDENT = 1e-10  # singular values of the rows, as a share of the largest, below which a row follows from others

# Stepping.
_LEAST_TARGET = 0.2  # of the tolerance: aiming lower gains nothing, and spoils the conditioning
_LEAST_ENTROPY_TARGET = 1e-6  # the same, for the scalars of a fit
_BASE_REACH, _EARNED_REACH = 0.9, 0.09  # a step goes nearer the boundary the further its predictor could go
_FULL_STEP, _FINAL_REACH = 0.99, 0.9999  # a fit's optimum is interior, so once steps are full it can finish in one
_DIAGONAL_LIFTS = (1e-15, 1e-13, 1e-11, 1e-8)  # from rounding up to the tolerance, until the Schur matrix factors
_REFINE_BELOW = 1e-3  # the relative gap from which that matrix loses digits
_REFINEMENTS = 3  # each wins back most of what is left, so more would chase rounding


@dataclass(frozen=True, kw_only=True)
class Tactics:
    warm: bool  # whether to start from the feasible point, if the program has one
    orthogonal: bool  # whether to make a dense block's equalities orthonormal first
    boost: float  # a multiple of the usual starting product
    reach: float  # the share of the way to the boundary that a step may go
    least_centring: float


_TACTICS = [
    Tactics(warm=True, orthogonal=False, boost=1.0, reach=0.98, least_centring=0.0),  # the fewest iterations
    Tactics(warm=True, orthogonal=True, boost=1.0, reach=0.9, least_centring=0.1),  # for nearly dependent rows
    Tactics(warm=False, orthogonal=True, boost=100.0, reach=0.8, least_centring=0.1),  # for a start that misleads
]


def structured_candidates(program: Program, cones: list[Cone]) -> Iterator[Candidate]:
    """Yield the quickest method first, then a bold path, and more cautious ones if the caller asks again."""
    candidate, spent = exact_entropy_fit(program, cones)
    if candidate is not None:
        yield candidate
    for tactics in _TACTICS:
        with np.errstate(all="ignore"):
            candidate = _Path(program, cones, tactics).follow(spent)
        spent = candidate.iterations
        yield candidate


def _starting_matrix(cone: Cone, known: bool) -> Array:
    identity = np.eye(cone.block.size)
    if not known or cone.start is None:
        return identity
    return cone.start + (_START_LIFT * cone.start.diagonal().mean() + 1e-14) * identity


class _Path:
    def __init__(self, program: Program, cones: list[Cone], tactics: Tactics) -> None:
        self.program, self.cones, self.tactics = program, cones, tactics
        self.rhs = reduced_rhs(program, cones)
        self.y, self.lowest_target = np.zeros(len(self.rhs)), np.inf
        live = [cone for cone in cones if cone.block.size]
        self.entropy = any(cone.barrier for cone in live)
        self.same_lengths = any(cone.curvature for cone in live)
        self._start(live)
        self.rotation = self._orthogonalise() if tactics.orthogonal else None
        self.pairs: list[PrimalDual | ScalarVariables] = [matrix.pair for matrix in self.matrices]
        self.vanishing = [] if self.entropy else list(self.pairs)  # those whose products go to zero
        sizes = [len(matrix.pair.diagonal) for matrix in self.matrices]
        self.order = 0 if self.entropy else sum(sizes)  # how many products go to zero
        if self.scalars is not None:
            self.pairs.insert(0, self.scalars)
            self.vanishing.append(self.scalars)
            self.order += len(self.scalars.slack)

    def _start(self, cones: list[Cone]) -> None:
        """Every variable starts with the same product, so that the start is on a central path."""
        program, scalars = self.program, self.program.scalars
        known = self.tactics.warm and all(cone.start is not None for cone in cones)
        starts = [_starting_matrix(cone, known) for cone in cones]
        linear_product = _WARM_PRODUCT if known else _COLD_PRODUCT
        product = self.tactics.boost * (_ENTROPY_PRODUCT if self.entropy else linear_product)
        if not self.entropy:  # the path starts where the barrier can hold its own against the cost
            cost_products = [cone.cost @ start for cone, start in zip(cones, starts)]
            product *= np.sqrt(max([1.0, *(np.vdot(cost_product, cost_product.T) for cost_product in cost_products)]))
        self.matrices = [MatrixVariable(cone, start, max(product, cone.barrier)) for cone, start in zip(cones, starts)]
        entries = np.zeros(program.entry_count)
        for matrix in self.matrices:
            entries[matrix.rows] += matrix.cone.block.at_root(matrix.root())
        x = np.minimum(scalars.upper / 2, product / np.maximum(scalars.cost, 1e-300) if self.entropy else 1.0)
        if known and len(x):
            needed = scalars.adjoint(self.rhs - program.mixed(entries))
            within_box = np.clip(needed, 2 * x * _START_MARGIN, 2 * x * (1 - _START_MARGIN))
            x = np.where(np.isfinite(scalars.upper), within_box, x)
        self.scalars = ScalarVariables(scalars, len(self.rhs), x, product) if len(x) else None

    def _orthogonalise(self) -> Array | None:
        """Restate the equalities as orthonormal combinations, and return the matrix that does it.

        The stationary model's quotes can be dependent but for a part in a million, which the Schur matrix would square.
        """
        program = self.program
        rows = np.setdiff1d(np.arange(len(self.rhs)), program.scalars.rows)
        if len(self.matrices) != 1 or program.mix is not None or program.scalars.shared is not None or not rows.size:
            return None
        matrix = self.matrices[0]
        if matrix.cone.block.owners is None:
            return None
        root, dense = matrix.root(), Dense(matrix.cone.block.matrices())
        left, values, _ = np.linalg.svd(compressed(dense.in_basis(root).flat[rows]))
        rank = int((values > _DEPENDENT * values[0]).sum())
        rotation = np.eye(len(self.rhs))
        rotation[rows] = 0.0  # rows beyond the rank follow from the others, and stay empty
        rotation[np.ix_(rows[:rank], rows)] = left[:, :rank].T / values[:rank, None]
        matrix.operator = Dense((rotation @ dense.flat).reshape(dense.matrices.shape))
        self.rhs = rotation @ self.rhs
        return rotation

    def follow(self, spent: int) -> Candidate:
        best, least_error, stalled = self._snapshot(), np.inf, 0
        for iteration in counted(range(MAX_ITERATIONS), structured_seconds(self.program)):  # noqa: B007
            error = self._linearise()
            stalled = 0 if error < _PROGRESS * least_error else stalled + 1
            if error < least_error:
                best, least_error = self._snapshot(), error
            patience = next(count for level, count in _PATIENCE if least_error <= level)
            if error < TOLERANCE or stalled >= patience or not np.abs(self.y).max() < _DIVERGED:
                break
            try:
                self._step()
            except np.linalg.LinAlgError:
                break
        roots, x, y = best
        y = y if self.rotation is None else y @ self.rotation
        return Candidate(roots=lifted_roots(self.cones, roots), x=x, y=y, iterations=spent + iteration)

    def _snapshot(self) -> tuple[list[Array], Array, Array]:
        return [matrix.root() for matrix in self.matrices], self.scalars.x if self.scalars else np.zeros(0), self.y

    def _linearise(self) -> float:
        """Compute the residuals, and return the distance from optimality."""
        program, entry_y = self.program, self.program.unmixed(self.y)
        entries, value, dual_error, off_centre = np.zeros(program.entry_count), 0.0, 0.0, 0.0
        for matrix in self.matrices:
            share, cost = matrix.linearise(entry_y)
            entries[matrix.rows] += share
            value += cost
            diagonal = matrix.pair.diagonal
            # The residual matters beside Z itself, and by what it adds to the gap.
            dual_error += np.sqrt(np.vdot(matrix.residual, matrix.residual)) * diagonal[-1]
            if self.entropy:
                off_centre = max(off_centre, np.abs(diagonal[[0, -1]] ** 2 / matrix.cone.barrier - 1).max())
        self.residual = self.rhs - program.mixed(entries) - program.softness * self.y
        if self.scalars is not None:
            self.residual -= self.scalars.linearise(self.y)
            value += program.scalars.cost @ self.scalars.x
            dual_error += np.abs(self.scalars.residual) @ self.scalars.x
        self.gap = sum(pair.product(0.0, 0.0) for pair in self.vanishing)
        primal_error = (np.abs(self.residual) / np.maximum(1.0, np.abs(self.rhs))).max()
        self.scale = scale = max(1.0, abs(value))
        if self.entropy:
            rows_error = max(primal_error, dual_error / scale, _ENTROPY_STRICTNESS * self.gap / scale)
            return float(max(off_centre, _ENTROPY_STRICTNESS * rows_error))
        return float(max(primal_error, (self.gap + dual_error + abs(self.y @ self.residual)) / scale))

    def _step(self) -> None:
        self._factorise()
        self._direction(0.0, correct=False)  # the predictor aims straight at the optimum
        primal, dual = self._lengths(1.0)
        dy = self._refine(self._direction(self._target(primal, dual), correct=True))
        reach = min(self.tactics.reach, _BASE_REACH + _EARNED_REACH * min(primal, dual))
        if self.entropy and min(primal, dual) > _FULL_STEP:
            reach = _FINAL_REACH
        primal, dual = self._lengths(reach)
        for pair in self.pairs:
            pair.advance(primal, dual)
        self.y = self.y + dual * dy

    def _target(self, primal: float, dual: float) -> float:
        """Return the product that the corrector aims at, by Mehrotra's rule: the lower, the further the predictor
        could go.
        """
        if not self.order:
            return 0.0
        shrink = sum(pair.product(primal, dual) for pair in self.vanishing) / self.gap
        shortest = min(primal, dual)
        centring = max(np.clip(shrink, 0, 1) ** max(1.0, 3 * shortest**2), self.tactics.least_centring)
        if self.entropy:  # the blocks' distance from their targets is no part of the gap
            centring = max(centring, (1 - shortest) ** 2)
        least = _LEAST_ENTROPY_TARGET if self.entropy else _LEAST_TARGET
        target = max(centring * self.gap, least * TOLERANCE * self.scale) / self.order
        if self.entropy:  # a target that may rise again can cycle for ever, as with caplets of two periods
            target = self.lowest_target = min(target, self.lowest_target)
        return target

    def _factorise(self) -> None:
        program = self.program
        schur = np.zeros((program.entry_count,) * 2)
        for matrix in self.matrices:
            schur[matrix.rows, matrix.rows] += matrix.schur()
        if program.mix is not None:
            schur = program.mix @ schur @ program.mix.T
        if self.scalars is not None:
            self.scalars.add_schur(schur)
        diagonal = np.maximum(schur.diagonal() + program.softness, 1e-30 * schur.diagonal().max() + 1e-300)
        # Dependent rows make the matrix singular. A little more on the diagonal picks one of the equal steps.
        for extra in _DIAGONAL_LIFTS:
            np.fill_diagonal(schur, diagonal * (1 + extra))
            self.factor, failed = lapack.dpotrf(schur.T, lower=1, clean=0)
            if not failed:
                return
        raise np.linalg.LinAlgError("the Schur matrix is not positive definite")

    def _direction(self, target: float, correct: bool) -> Array:
        entries = np.zeros(self.program.entry_count)
        for matrix in self.matrices:
            entries[matrix.rows] += matrix.aim(target, correct)
        moved = self.program.mixed(entries)
        if self.scalars is not None:
            moved += self.scalars.aim(target, correct)
        return self._close(self.residual - moved)

    def _close(self, shortfall: Array) -> Array:
        """Return the change in y that moves the rows by `shortfall`, added to every variable's step."""
        dy = lapack.dpotrs(self.factor, shortfall, lower=1)[0]
        entry_dy = self.program.unmixed(dy)
        for matrix in self.matrices:
            matrix.respond(entry_dy)
        if self.scalars is not None:
            self.scalars.respond(dy)
        return dy

    def _refine(self, dy: Array) -> Array:
        """Near the optimum the Schur matrix loses digits, which iterative refinement wins back."""
        if self.gap > _REFINE_BELOW * self.scale:
            return dy
        for _ in range(_REFINEMENTS):
            entries = np.zeros(self.program.entry_count)
            for matrix in self.matrices:
                entries[matrix.rows] += matrix.scaled.apply(matrix.pair.primal_step)
            shortfall = self.residual - self.program.mixed(entries) - self.program.softness * dy
            if self.scalars is not None:
                shortfall -= self.program.scalars.apply(self.scalars.x_step, len(shortfall))
            if np.abs(shortfall).max() < 0.01 * TOLERANCE:
                break
            dy = dy + self._close(shortfall)
        return dy

    def _lengths(self, reach: float) -> tuple[float, float]:
        primal = dual = 1 / reach
        for pair in self.pairs:
            primal, dual = pair.limits(primal, dual)
        if self.same_lengths:
            primal = dual = min(primal, dual)
        return reach * primal, reach * dual
