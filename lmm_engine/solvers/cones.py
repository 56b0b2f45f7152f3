"""The interior point's variables and their share of a Newton step.

A matrix Y and its dual Z are held in Nesterov-Todd form, Y = R D R' and Z = R^-T D R^-1 with D diagonal. Steps are
taken in the basis R, where both are D and well conditioned however close the optimum is. There the linearised
condition Y Z = target I reads dY + dZ = H, for a matrix H that `aim` sets.
"""

import numpy as np
from scipy.linalg import lapack

from lmm_engine.arrays import Array
from lmm_engine.solvers.operators import operator_of
from lmm_engine.solvers.presolve import Cone
from lmm_engine.solvers.program import Scalars

_EIGENVALUE_SLACK = 1e-4  # a step stops well short of the boundary, so its eigenvalue need be no more exact


def _add_diagonal(matrix: Array, diagonal: Array | float) -> Array:
    matrix.ravel(order="K")[:: len(matrix) + 1] += diagonal
    return matrix


def _longest_step(diagonal: Array, direction: Array, limit: float) -> float:
    """Return the largest step up to `limit` that keeps D + step * direction positive definite."""
    if lapack.dpotrf(_add_diagonal(limit * direction, diagonal).T, overwrite_a=1, clean=0)[1] == 0:
        return limit  # most blocks do not bind, and a Cholesky factor costs a tenth of an eigenvalue
    scale = diagonal**-0.5
    relative = direction * scale * scale[:, None]
    found = lapack.dsyevr(relative.T, compute_v=0, range="I", il=1, iu=1, abstol=_EIGENVALUE_SLACK, overwrite_a=1)
    least = found[0][0] - _EIGENVALUE_SLACK
    return min(limit, -1.0 / least) if least < 0 else limit


class PrimalDual:
    """One positive definite matrix and its dual."""

    def __init__(self, root: Array, product: float) -> None:
        """Y = root root', and Y Z = product I."""
        self.basis = root / product**0.25
        self.diagonal = np.full(len(root), np.sqrt(product))
        self.primal_step = self.dual_step = np.zeros(root.shape)

    def aim(self, target: float, correct: bool) -> Array:
        """Return H. With `correct`, it offsets the second-order term of the step last computed."""
        diagonal = self.diagonal
        if correct:
            product = self.primal_step @ self.dual_step
            offset = (product + product.T) / (-diagonal - diagonal[:, None])
        else:
            offset = np.zeros((len(diagonal), len(diagonal)))
        return _add_diagonal(offset, target / diagonal - diagonal)

    def limits(self, primal: float, dual: float) -> tuple[float, float]:
        longest_primal = _longest_step(self.diagonal, self.primal_step, primal)
        longest_dual = _longest_step(self.diagonal, self.dual_step, dual)
        return longest_primal, longest_dual

    def product(self, primal: float, dual: float) -> float:
        """Return Tr(Y Z) after these step lengths."""
        diagonal = self.diagonal
        first_order = diagonal + primal * self.primal_step.diagonal() + dual * self.dual_step.diagonal()
        return float(diagonal @ first_order + primal * dual * np.vdot(self.primal_step, self.dual_step))

    def advance(self, primal: float, dual: float) -> None:
        root, failed = lapack.dpotrf(_add_diagonal(primal * self.primal_step, self.diagonal).T, lower=1)
        inner = root.T @ _add_diagonal(dual * self.dual_step, self.diagonal) @ root
        squares, axes, stuck = lapack.dsyevd(inner.T, overwrite_a=1)
        if failed or stuck or not squares[0] > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self.diagonal = np.sqrt(squares)
        self.basis = self.basis @ (root @ (axes / np.sqrt(self.diagonal)))


class MatrixVariable:
    """One block.

    Under a quadratic objective, eliminating all but dY leaves dY + K'K dY K'K = right side, with K a multiple of R.
    That is solved entry by entry in the eigenvectors of K'K.
    """

    def __init__(self, cone: Cone, start: Array, product: float) -> None:
        self.cone, self.rows = cone, cone.block.rows
        self.operator = operator_of(cone.block)
        self.pair = PrimalDual(np.linalg.cholesky(start), product)
        self.link = np.zeros(0)
        self.kernel: Array | None = None

    def root(self) -> Array:
        return self.pair.basis * np.sqrt(self.pair.diagonal)

    def linearise(self, y: Array) -> tuple[Array, float]:
        """Work out the dual residual. Returns this block's share of A(Y) and of the objective, barrier aside."""
        basis, diagonal = self.pair.basis, self.pair.diagonal
        self.scaled = self.operator.in_basis(basis)
        gradient = basis.T @ self.cone.cost @ basis
        value = gradient.diagonal() @ diagonal
        if self.cone.curvature:
            self.link = np.sqrt(np.sqrt(self.cone.curvature)) * basis
            metric = self.link.T @ self.link
            quadratic_term = (metric * diagonal) @ metric
            value += quadratic_term.diagonal() @ diagonal / 2
            gradient += quadratic_term
        gradient -= self.scaled.adjoint(y[self.rows])
        self.residual = _add_diagonal(gradient, -diagonal)
        return self.scaled.apply_diagonal(diagonal), float(value)

    def schur(self) -> Array:
        if not self.link.size:
            return self.scaled.schur()
        _, values, axes = np.linalg.svd(self.link)
        self.axes = axes.T
        self.kernel = 1 / (1 + np.outer(values, values) ** 2)
        return self.scaled.in_basis(self.axes).schur(self.kernel)

    def _eliminate(self, matrix: Array) -> Array:
        if self.kernel is None:
            return matrix
        return self.axes @ (self.kernel * (self.axes.T @ matrix @ self.axes)) @ self.axes.T

    def aim(self, target: float, correct: bool) -> Array:
        """Set the step at dy = 0, and return its share of A(dY)."""
        self.target = self.pair.aim(max(target, self.cone.barrier), correct)
        self.pair.primal_step = self._eliminate(self.target - self.residual)
        return self.scaled.apply(self.pair.primal_step)

    def respond(self, dy: Array) -> None:
        """Add the response to a change dy."""
        step = self.pair.primal_step + self._eliminate(self.scaled.adjoint(dy[self.rows]))
        self.pair.primal_step = step
        self.pair.dual_step = self.target - step


class ScalarVariables:
    """The variables x and the room u - x under each finite upper bound, stacked as `slack`, with their duals."""

    def __init__(self, scalars: Scalars, row_count: int, start: Array, product: float) -> None:
        self.scalars, self.row_count, self.count = scalars, row_count, len(scalars.cost)
        self.boxed = np.flatnonzero(np.isfinite(scalars.upper))
        self.slack = np.concatenate([start, scalars.upper[self.boxed] - start[self.boxed]])
        self.dual = product / self.slack
        self.slack_step = self.dual_step = np.zeros(len(self.slack))

    @property
    def x(self) -> Array:
        return self.slack[: self.count]

    def _fold(self, stacked: Array, sign: float = -1.0) -> Array:
        folded = stacked[: self.count].copy()
        folded[self.boxed] += sign * stacked[self.count :]
        return folded

    def linearise(self, y: Array) -> Array:
        self.residual = self.scalars.cost - self.scalars.adjoint(y) - self._fold(self.dual)
        self.compliance = 1 / self._fold(self.dual / self.slack, 1.0)
        return self.scalars.apply(self.x, self.row_count)

    def add_schur(self, schur: Array) -> None:
        rows, shared = self.scalars.rows, self.scalars.shared
        _add_diagonal(schur, np.bincount(rows, self.compliance[: len(rows)], self.row_count))
        if shared is not None:
            schur += self.compliance[-1] * np.outer(shared, shared)

    def aim(self, target: float, correct: bool) -> Array:
        second_order = self.slack_step * self.dual_step if correct else 0.0
        self.target = (target - second_order) / self.slack - self.dual
        self.x_step = self.compliance * (self._fold(self.target) - self.residual)
        return self.scalars.apply(self.x_step, self.row_count)

    def respond(self, dy: Array) -> None:
        self.x_step = self.x_step + self.compliance * self.scalars.adjoint(dy)
        self.slack_step = np.concatenate([self.x_step, -self.x_step[self.boxed]])
        self.dual_step = self.target - self.dual / self.slack * self.slack_step

    def limits(self, primal: float, dual: float) -> tuple[float, float]:
        return (
            1 / max(1 / primal, -(self.slack_step / self.slack).min()),
            1 / max(1 / dual, -(self.dual_step / self.dual).min()),
        )

    def product(self, primal: float, dual: float) -> float:
        return float((self.slack + primal * self.slack_step) @ (self.dual + dual * self.dual_step))

    def advance(self, primal: float, dual: float) -> None:
        self.slack = self.slack + primal * self.slack_step
        self.dual = self.dual + dual * self.dual_step
