"""One block's constraints in a chosen basis, in whichever storage makes its Schur matrix cheapest."""

import numpy as np

from lmm_engine.arrays import Array, column_dots
from lmm_engine.runtime.caches import memoised
from lmm_engine.solvers.program import Block, folded


@memoised(256)
def _triangle(size: int) -> tuple[Array, Array, Array]:
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, 2.0)


class RankOne:
    """Entry k is v_k' Y v_k."""

    def __init__(self, factors: Array) -> None:
        self.factors = factors

    def in_basis(self, basis: Array) -> "RankOne":
        return RankOne(basis.T @ self.factors)

    def apply(self, matrix: Array) -> Array:
        return column_dots(matrix @ self.factors, self.factors)

    def apply_diagonal(self, diagonal: Array) -> Array:
        return diagonal @ (self.factors * self.factors)

    def adjoint(self, y: Array) -> Array:
        return (self.factors * y) @ self.factors.T

    def schur(self, kernel: Array | None = None) -> Array:
        """Return the matrix of y -> apply(kernel * adjoint(y))."""
        if kernel is None:
            gram = self.factors.T @ self.factors
            gram *= gram
            return gram
        rows, columns, counts = _triangle(len(kernel))
        products = self.factors[rows]
        products *= self.factors[columns]
        products *= np.sqrt(counts * kernel[rows, columns])[:, None]
        return products.T @ products


class RankTwo:
    """A RankOne with a second factor for the entries in `extra_owners`. Those factors come last."""

    def __init__(self, factors: Array, extra_owners: Array) -> None:
        self.each = RankOne(factors)
        self.extra_owners = extra_owners

    def in_basis(self, basis: Array) -> "RankTwo":
        return RankTwo(basis.T @ self.each.factors, self.extra_owners)

    def apply(self, matrix: Array) -> Array:
        return folded(self.each.apply(matrix), self.extra_owners)

    def apply_diagonal(self, diagonal: Array) -> Array:
        return folded(self.each.apply_diagonal(diagonal), self.extra_owners)

    def adjoint(self, y: Array) -> Array:
        return self.each.adjoint(np.concatenate([y, y[self.extra_owners]]))

    def schur(self, kernel: Array | None = None) -> Array:
        by_rows = folded(self.each.schur(kernel), self.extra_owners)
        return folded(by_rows.T, self.extra_owners)


class Dense:
    """Entry k is Tr(A_k Y)."""

    def __init__(self, matrices: Array) -> None:
        self.matrices = matrices
        self.flat = matrices.reshape(len(matrices), -1)

    def in_basis(self, basis: Array) -> "Dense":
        count, size, _ = self.matrices.shape
        return Dense(basis.T @ (self.matrices.reshape(-1, size) @ basis).reshape(count, size, -1))

    def apply(self, matrix: Array) -> Array:
        return self.flat @ matrix.ravel()

    def apply_diagonal(self, diagonal: Array) -> Array:
        return self.flat[:, :: len(diagonal) + 1] @ diagonal

    def adjoint(self, y: Array) -> Array:
        return (y @ self.flat).reshape(self.matrices.shape[1:])

    def schur(self, kernel: Array | None = None) -> Array:
        weighted = self.flat if kernel is None else self.flat * np.sqrt(kernel).ravel()
        return weighted @ weighted.T


Operator = RankOne | RankTwo | Dense


def operator_of(block: Block) -> Operator:
    if block.owners is None:
        return RankOne(np.ascontiguousarray(block.factors))
    if block.extra_owners is not None:
        return RankTwo(np.ascontiguousarray(block.factors), block.extra_owners)
    return Dense(block.matrices())
