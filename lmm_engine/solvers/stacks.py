"""A banded program's blocks, whitened, cut to their rank and stacked, so that one call of numpy serves several."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from lmm_engine.arrays import Array
from lmm_engine.runtime.caches import memoised
from lmm_engine.solvers.operators import Dense
from lmm_engine.solvers.program import Block, Form, folded

_MOST_PADDING = 1.5e6  # flops that a block may waste on zeros, about what Python's own work on it would cost
_FLOPS_A_CUBE, _FLOPS_A_PRODUCT = 60, 40  # of a block's side for its eigenvalues, and for each product of two loadings


@dataclass(frozen=True, kw_only=True)
class Whitened:
    """One block as X = R (I + Q (S - I) Q') R', for the band's root R. Neither rows nor cost see beyond Q."""

    index: int
    axes: Array  # Q
    block: Block  # in those axes
    cost: Array

    @property
    def extra_rows(self) -> Array:
        """Return the rows that have a second factor."""
        extra = self.block.extra_owners
        return self.block.first + (np.zeros(0, dtype=int) if extra is None else extra)


def whitened(index: int, block: Block, cost: Form, root: Array) -> Whitened:
    factors = root.T @ np.hstack([block.factors, cost.factors * np.sqrt(np.abs(cost.weights))])
    axes = _span(factors)
    seen, count = axes.T @ factors, block.factors.shape[1]
    of_cost = seen[:, count:]
    reduced_cost = (of_cost * np.sign(cost.weights)) @ of_cost.T
    return Whitened(index=index, axes=axes, block=block.with_factors(seen[:, :count]), cost=reduced_cost)


def _span(factors: Array) -> Array:
    """Return an orthonormal basis of the columns, by pivoted Cholesky."""
    if not factors.any():
        return factors[:, :0]
    lower, pivots, rank, _ = lapack.dpstrf(factors @ factors.T, lower=1)
    if rank == len(factors):
        return np.eye(rank)
    columns = np.empty((len(factors), rank))
    columns[pivots - 1] = lower[:, :rank] * np.tri(len(factors), rank)
    return np.asarray(lapack.dorgqr(*lapack.dgeqrf(columns)[:2])[0])


class Factors:
    """The entries of a stack of blocks. Each is v' Y v for a column v, summed over the blocks.

    The last columns are second ones, of the entries in `extra_owners`.
    """

    def __init__(self, columns: Array, extra_owners: Array) -> None:
        self.columns, self.extra_owners = columns, extra_owners

    def in_basis(self, bases: Array) -> "Factors":
        return Factors(bases.mT @ self.columns, self.extra_owners)

    def _folded(self, by_column: Array) -> Array:
        return folded(by_column, self.extra_owners) if self.extra_owners.size else by_column

    def apply_diagonal(self, diagonals: Array) -> Array:
        return self._folded(diagonals.ravel() @ np.square(self.columns).reshape(diagonals.size, -1))

    def adjoint(self, y: Array) -> Array:
        by_column = np.concatenate([y, y[self.extra_owners]]) if self.extra_owners.size else y
        return (self.columns * by_column) @ self.columns.mT

    def schur(self, kernels: Array) -> Array:
        """Return the sum over i and j of K_ij v_ki v_kj v_li v_lj, as one product over each pair of i and j."""
        rows, partners, counts = _pairs(kernels.shape[-1])
        products = self.columns.take(partners, axis=1)
        products *= self.columns[:, None]
        products *= np.sqrt(counts * kernels[:, rows, partners])[..., None]
        flat = products.reshape(len(kernels) * partners.size, -1)
        return self._folded(self._folded(flat.T @ flat).T)


@memoised(256)
def _pairs(size: int) -> tuple[Array, Array, Array]:
    """Return each row's partners at distances round a circle, and how many entries of a matrix each pair stands for."""
    rows, distances = np.arange(size), np.arange(size // 2 + 1)[:, None]
    return rows, (rows + distances) % size, np.where(2 * distances % size == 0, 1.0, 2.0)


class Matrices:
    """The same for one block whose entries each have many columns, as in the stationary model."""

    def __init__(self, dense: Dense) -> None:
        self.dense = dense

    def in_basis(self, bases: Array) -> "Matrices":
        return Matrices(self.dense.in_basis(bases[0]))

    def apply_diagonal(self, diagonals: Array) -> Array:
        return self.dense.apply_diagonal(diagonals[0])

    def adjoint(self, y: Array) -> Array:
        return self.dense.adjoint(y)[None]

    def schur(self, kernels: Array) -> Array:
        return self.dense.schur(kernels[0])


class Stack:
    """Some blocks, padded with zeros to one shape."""

    def __init__(self, blocks: list[Whitened]) -> None:
        self.blocks = blocks
        head, extra_rows, size = blocks[0].block, blocks[0].extra_rows, max(len(one.cost) for one in blocks)
        self.rows, self.costs = head.rows, np.zeros((len(blocks), size, size))
        for cost, one in zip(self.costs, blocks):
            cost[: len(one.cost), : len(one.cost)] = one.cost
        self.entries: Factors | Matrices
        if head.is_dense:
            self.entries = Matrices(Dense(head.matrices()))
            return
        columns = np.zeros((len(blocks), size, head.count + len(extra_rows)))
        for own, one in zip(columns, blocks):
            factors, count = one.block.factors, one.block.count
            own[: len(factors), head.count - count : head.count] = factors[:, :count]
            own[: len(factors), head.count + np.searchsorted(extra_rows, one.extra_rows)] = factors[:, count:]
        self.entries = Factors(columns, extra_rows - head.first)


def stacked(blocks: list[Whitened]) -> list[Stack]:
    groups: list[list[Whitened]] = []
    for block in blocks:
        if groups and _can_join(groups[-1], block):
            groups[-1].append(block)
        elif block.cost.size:
            groups.append([block])
    return list(map(Stack, groups))


def _can_join(group: list[Whitened], later: Whitened) -> bool:
    """A later block must have the last of an earlier one's rows."""
    head, block = group[0].block, later.block
    if (
        head.is_dense
        or block.is_dense
        or not later.cost.size
        or block.first < head.first
        or block.rows.stop != head.rows.stop
    ):
        return False
    size, width = max(len(one.cost) for one in group), head.factors.shape[1]
    padded = (len(group) + 1) * _flops(max(size, block.size), width)
    apart = len(group) * _flops(size, width) + _flops(*block.factors.shape)
    return padded - apart < _MOST_PADDING and set(later.extra_rows.tolist()) <= set(group[0].extra_rows.tolist())


def _flops(size: int, count: int) -> float:
    return _FLOPS_A_CUBE * size**3 + size**2 * count * (count + _FLOPS_A_PRODUCT) / 2
