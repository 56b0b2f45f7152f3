"""The same programs through cvxpy and Clarabel. Imported on first use, because cvxpy takes a second to load."""

import threading
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from lmm_engine.arrays import Array, psd_root
from lmm_engine.solvers.presolve import Cone, reduced_rhs
from lmm_engine.solvers.program import Candidate, Program, Spectral

# Clarabel's own 1e-8 is relative to its scaling, and often leaves an answer outside the verifier's 1e-7.
_TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
# No one setting solves every program, so each is tried until the verifier accepts an answer.
_ATTEMPTS: list[dict[str, Any]] = [
    {**_TIGHT, "equilibrate_enable": False},
    {**_TIGHT, "static_regularization_constant": 1e-7},
    {**_TIGHT, "equilibrate_enable": False, "max_step_fraction": 0.8, "static_regularization_constant": 1e-10},
]
_lock = threading.Lock()  # cvxpy numbers its objects from a global counter


def conic_candidates(program: Program, cones: list[Cone]) -> Iterator[Candidate]:
    with _lock:
        model = _Model(program, cones)
    for settings in _ATTEMPTS:
        with _lock, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # "may be inaccurate": the verifier decides
            try:
                model.problem.solve(solver=cp.CLARABEL, max_threads=1, warm_start=False, **settings)
            except cp.SolverError:
                continue
            except BaseException as error:
                if type(error).__name__ != "PanicException":  # Rust's panics do not derive from Exception
                    raise
                continue
            if model.problem.status in (cp.INFEASIBLE, cp.UNBOUNDED):
                return
            if model.problem.status not in cp.settings.SOLUTION_PRESENT:
                continue
            candidate = model.candidate()
        yield candidate


class _Model:
    def __init__(self, program: Program, cones: list[Cone]) -> None:
        self.program, self.cones = program, cones
        self.matrices = {
            index: cp.Variable((cone.block.size,) * 2, symmetric=True)
            for index, cone in enumerate(cones)
            if cone.block.size
        }
        self.reported: dict[int, tuple[Any, float]] = {}  # the constraints whose multipliers the verifier needs
        self.constraints: list[Any] = []
        self.norm: Any = cp.Variable() if isinstance(program.objective, Spectral) else None
        entries: Any = cp.Constant(np.zeros(program.entry_count))
        cost: Any = 0.0 if self.norm is None else self.norm
        for index, matrix in self.matrices.items():
            block = cones[index].block
            coefficients = np.zeros((program.entry_count, block.size**2))
            coefficients[block.rows] = block.matrices().reshape(block.count, block.size**2)
            entries = entries + coefficients @ cp.vec(matrix, order="C")
            cost = cost + self._add_cone(index, matrix)
        rows = entries if program.mix is None else program.mix @ entries
        scalars = program.scalars
        self.x = cp.Variable(len(scalars.cost), nonneg=True) if len(scalars.cost) else None
        if self.x is not None:
            rows = rows + np.array([scalars.adjoint(unit) for unit in np.eye(len(program.rhs))]) @ self.x
            cost = cost + scalars.cost @ self.x
            boxed = np.flatnonzero(np.isfinite(scalars.upper))
            if boxed.size:
                self.constraints.append(self.x[boxed] <= scalars.upper[boxed])
        if np.any(program.softness):
            misses = cp.Variable(len(program.rhs))
            rows, cost = rows + cp.multiply(np.sqrt(program.softness), misses), cost + cp.sum_squares(misses) / 2
        self.fit = rows == reduced_rhs(program, cones)
        self.problem = cp.Problem(cp.Minimize(cost), [self.fit, *self.constraints])

    def _add_cone(self, index: int, matrix: Any) -> Any:
        cone, objective = self.cones[index], self.program.objective
        identity = np.eye(cone.block.size)
        positive = matrix >> 0
        cost = cp.sum(cp.multiply(cone.cost, matrix))
        if cone.barrier:
            cost -= cone.barrier * cp.log_det(matrix)
        else:
            self.constraints.append(positive)
        if cone.curvature:
            cost += cone.curvature * cp.sum_squares(matrix) / 2
        if cone.capped:
            self.constraints.append(matrix << identity)
        level = float(np.abs(cone.basis).max() ** 2)
        if self.program.floor is not None:
            original = cone.basis @ matrix @ cone.basis.T + cone.rest @ cone.rest.T
            self.reported[index] = (original / level >= self.program.floor / level, level)
            self.constraints.append(self.reported[index][0])
        if isinstance(objective, Spectral):
            distance = objective.weight * (level * matrix - objective.anchors[index])
            self.constraints.append(distance << self.norm * identity)
            if objective.anchors[index].any():
                self.constraints.append(distance >> -self.norm * identity)
            self.reported[index] = (positive, level)
        return cost

    def candidate(self) -> Candidate:
        roots: list[Array] = []
        multipliers: list[Array] = []
        for index, cone in enumerate(self.cones):
            root = psd_root(self.matrices[index].value) if index in self.matrices else np.zeros((0, 0))
            roots.append(cone.lift(root))
            multiplier = np.zeros((len(cone.basis),) * 2)
            if index in self.reported:
                constraint, level = self.reported[index]
                multiplier = np.reshape(constraint.dual_value, multiplier.shape) / level
            multipliers.append((multiplier + multiplier.T) / 2)
        x = np.zeros(0) if self.x is None else self.x.value
        y = -np.atleast_1d(self.fit.dual_value)
        return Candidate(roots=roots, x=x, y=y, iterations=self.problem.solver_stats.num_iters, multipliers=multipliers)
