"""A banded program solved on some of its rows, and that answer carried to all of them.

The smaller program's multipliers are feasible for the whole one, so its dual value is a safe bound. To show that the
bound is also tight, its covariance is moved until it meets every row. With the band written as 0 <= U <= I, each step
is D A*(z) D for D = U (I - U), which hardly moves the directions that the optimum has pressed against the band.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.solvers.cones import longest_step
from lmm_engine.solvers.interior_point import rough_candidate
from lmm_engine.solvers.operators import operator_of
from lmm_engine.solvers.presolve import reduce_program
from lmm_engine.solvers.program import Band, Block, Candidate, Linear, Program, Scalars, Solution
from lmm_engine.solvers.verify import PRIMAL_TOLERANCE, verify

_SOLVED_SHARE = 0.85  # of the gap that is allowed: the rest is left for the extension
_MOST_STEPS = 7
_REACH = 0.9
_HOPELESS = 0.2  # a step this short means that some row that was left out binds
_LIFT = 1e-12
_MARGIN = 0.1  # of its range, that a row's slack starts from either end


class UnmetRowsError(NumericalError):
    def __init__(self, violations: Array) -> None:
        super().__init__("the rows that were left out cannot be met")
        self.violations = violations  # each row's share in the step that was too long


def solve_on_rows(program: Program, rows: Array, gap: float) -> Solution:
    """Return a solution that is verified on the whole program to `gap`, or raise NumericalError.

    Its band must have square roots.
    """
    smaller, slacks = _restricted(program, rows)
    cones = reduce_program(smaller)
    assert isinstance(cones, list)
    found = rough_candidate(smaller, cones, _SOLVED_SHARE * gap)
    y, x = np.zeros(len(program.rhs)), np.full(len(program.scalars.cost), np.nan)
    y[rows], x[slacks] = found.y, found.x
    roots, x = _Extension(program, found.roots, x).completed()
    return verify(program, Candidate(roots=roots, x=x, y=y, iterations=found.iterations), "interior point", gap)


def _restricted(program: Program, rows: Array) -> tuple[Program, Array]:
    """Return the program without the last blocks, where neither these rows nor the cost see them.

    Also which slacks it keeps.
    """
    assert isinstance(program.objective, Linear) and program.band is not None
    indices = np.full(len(program.rhs), -1)
    indices[rows] = np.arange(len(rows))
    blocks = []
    for block, cost in zip(program.blocks, program.objective.costs):
        owners = block.by_factor(indices)
        kept = owners[owners >= 0]
        if not kept.size and not cost.weights.size:
            break
        first = int(kept.min(initial=len(rows)))
        count = int(kept.max(initial=first - 1)) + 1 - first
        has_one_each = len(kept) == count
        factors = block.factors[:, owners >= 0]
        blocks.append(Block(first=first, count=count, factors=factors, owners=None if has_one_each else kept - first))
    scalars = program.scalars
    slacks = np.flatnonzero(indices[scalars.rows] >= 0)
    smaller = replace(
        program,
        blocks=blocks,
        objective=Linear(program.objective.costs[: len(blocks)]),
        rhs=program.rhs[rows],
        scalars=Scalars(
            rows=indices[scalars.rows[slacks]],
            signs=scalars.signs[slacks],
            cost=scalars.cost[slacks],
            upper=scalars.upper[slacks],
        ),
        band=Band(roots=program.band.roots[: len(blocks)], ratio=program.band.ratio),
    )
    return smaller, slacks


class _Extension:
    """Each block is held as U's eigenvalues, and the band's root turned to its eigenvectors."""

    def __init__(self, program: Program, roots: list[Array], x: Array) -> None:
        assert program.band is not None
        self.program = program
        self.least, self.width = 1 / program.band.ratio, program.band.ratio - 1 / program.band.ratio
        self.operators = [operator_of(block) for block in program.blocks]
        self.bases = list(program.band.roots)
        self.shares = [np.full(len(basis), (1 - self.least) / self.width) for basis in self.bases]
        for index, root in enumerate(roots):
            relative = np.linalg.solve(self.bases[index], root)
            self._turn(index, (relative @ relative.T - self.least * np.eye(len(root))) / self.width)
        scalars = program.scalars
        needed = scalars.adjoint(program.rhs - program.entries(self._roots()))
        self.x = np.where(np.isnan(x), np.clip(needed, _MARGIN * scalars.upper, (1 - _MARGIN) * scalars.upper), x)

    def _turn(self, index: int, matrix: Array) -> None:
        shares, axes, _ = lapack.dsyevd(matrix.T, overwrite_a=1)
        self.shares[index], self.bases[index] = np.clip(shares, 0.0, 1.0), self.bases[index] @ axes

    def _roots(self) -> list[Array]:
        return [basis * np.sqrt(self.least + self.width * shares) for basis, shares in zip(self.bases, self.shares)]

    def completed(self) -> tuple[list[Array], Array]:
        program, scalars = self.program, self.program.scalars
        for _ in range(_MOST_STEPS):
            roots = self._roots()
            residual = program.rhs - program.entries(roots) - scalars.apply(self.x, len(program.rhs))
            if np.abs(residual).max() < PRIMAL_TOLERANCE / 2:
                return roots, self.x
            moves, slack_moves, violations = self._step(residual)
            length = self._length(moves, slack_moves)
            if length < _HOPELESS:
                break
            self.x = self.x + length * slack_moves
            if length == 1:
                return list(map(self._root_after, self.bases, self.shares, moves)), self.x
            for index, move in enumerate(moves):
                self._turn(index, length * move + np.diag(self.shares[index]))
        raise UnmetRowsError(violations)

    def _root_after(self, basis: Array, shares: Array, move: Array) -> Array:
        return basis @ np.linalg.cholesky(self.width * move + np.diag(self.least + self.width * shares))

    def _step(self, residual: Array) -> tuple[list[Array], Array, Array]:
        scalars, count = self.program.scalars, len(residual)
        rooms = [np.sqrt(shares * (1 - shares)) for shares in self.shares]
        scaled = [operator.in_basis(basis * room) for operator, basis, room in zip(self.operators, self.bases, rooms)]
        slack_rooms = (self.x * (1 - self.x / scalars.upper)) ** 2 / self.width**2
        schur = np.diag(np.bincount(scalars.rows, slack_rooms, count).astype(float))
        for block, operator in zip(self.program.blocks, scaled):
            schur[block.rows, block.rows] += operator.schur()
        np.fill_diagonal(schur, schur.diagonal() * (1 + _LIFT))
        sizes = np.sqrt(schur.diagonal())
        _, z, singular = lapack.dposv(schur.T, residual / self.width, lower=1, overwrite_a=1)
        if singular:
            raise NumericalError("the rows depend on each other")
        moves = [
            operator.adjoint(z[block.rows]) * room * room[:, None]
            for block, operator, room in zip(self.program.blocks, scaled, rooms)
        ]
        return moves, self.width * slack_rooms * scalars.adjoint(z), np.abs(z) * sizes

    def _length(self, moves: list[Array], slack_moves: Array) -> float:
        rooms = np.where(slack_moves > 0, self.program.scalars.upper - self.x, self.x)
        longest = 1 / max(_REACH, (np.abs(slack_moves) / np.maximum(rooms, 1e-300)).max(initial=0.0))
        for shares, move in zip(self.shares, moves):
            longest = longest_step(np.maximum(shares, _LIFT), move, longest)
            longest = longest_step(np.maximum(1 - shares, _LIFT), -move, longest)
        return 1.0 if longest > 1 else _REACH * longest
