"""A semidefinite program in factor form.

    minimise    f(X) + c'x + sum_k e_k^2 / (2 s_k)
    subject to  T A(X) + B x + e = b,   0 <= x <= u,   every block X_b positive semidefinite

Entry k of A(X) is the sum of v' X_b v over the factors v that row k owns. T mixes those entries and is usually the
identity. A row with no softness s_k has no e_k. The multiplier y is the optimum's derivative in b, and
Z = f'(X) - A*(T'y) is the dual matrix.
Callers scale each row, and the objective, to about 1: every tolerance is relative to that.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array, column_dots, compressed

_SAME_EDGE = 1e-12  # a row whose two edges are this close is an equality


@dataclass(frozen=True)
class Block:
    """The factors through which one matrix enters the `count` entries of A(X) from `first` on."""

    first: int
    count: int
    factors: Array
    owners: Array | None = None  # each factor's entry, counted from `first`; None is one factor an entry

    @property
    def size(self) -> int:
        return self.factors.shape[0]

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.count)

    def with_factors(self, factors: Array) -> "Block":
        return Block(first=self.first, count=self.count, factors=factors, owners=self.owners)

    @cached_property
    def extra_owners(self) -> Array | None:
        """Return the entries that have a second factor, where the factors are one for each entry in order and then
        those.
        """
        if self.owners is None or len(self.owners) > 2 * self.count:
            return None
        leading, extra = self.owners[: self.count], self.owners[self.count :]
        return extra if np.array_equal(leading, np.arange(self.count)) and (np.diff(extra) > 0).all() else None

    @cached_property
    def compressed_factors(self) -> Array:
        return compressed(self.factors)

    @property
    def is_dense(self) -> bool:
        return self.owners is not None and self.extra_owners is None

    def collect(self, per_factor: Array) -> Array:
        """Return the values added up by entry, along the first axis."""
        if self.owners is None:
            return per_factor
        if self.extra_owners is not None:
            return folded(per_factor, self.extra_owners)
        if per_factor.ndim == 1:
            return np.bincount(self.owners, per_factor, self.count)
        return (self.owners == np.arange(self.count)[:, None]) @ per_factor

    def by_factor(self, per_entry: Array) -> Array:
        entries = per_entry[self.rows]
        return entries if self.owners is None else entries[self.owners]

    def at_root(self, root: Array) -> Array:
        """Return this block's share of A(X) at X = root root'."""
        projected = root.T @ self.factors
        return self.collect(column_dots(projected, projected))

    def adjoint(self, y: Array) -> Array:
        return (self.factors * self.by_factor(y)) @ self.factors.T

    def matrices(self) -> Array:
        """Return each entry's matrix, stacked."""
        if self.owners is None:
            return np.einsum("ik,jk->kij", self.factors, self.factors)
        stacked = np.empty((self.count, self.size, self.size))
        for entry in range(self.count):
            owned = self.factors[:, self.owners == entry]
            stacked[entry] = owned @ owned.T
        return stacked


def folded(per_factor: Array, extra_owners: Array) -> Array:
    """Return the leading rows, with each of the last ones added to that of its owner."""
    count = len(per_factor) - len(extra_owners)
    total = per_factor[:count].copy()
    total[extra_owners] += per_factor[count:]
    return total


@dataclass(frozen=True)
class Form:
    """The symmetric matrix F diag(weights) F', kept as factors so that small components survive rounding."""

    factors: Array
    weights: Array

    @staticmethod
    def zero(size: int) -> "Form":
        return Form(np.zeros((size, 0)), np.zeros(0))

    @staticmethod
    def of(matrix: Array) -> "Form":
        values, vectors = np.linalg.eigh(matrix)
        keep = np.abs(values) > 1e-12 * np.abs(values).max(initial=0.0)
        return Form(vectors[:, keep], values[keep])

    def matrix(self) -> Array:
        return (self.factors * self.weights) @ self.factors.T

    def at_root(self, root: Array) -> float:
        projected = root.T @ self.factors
        return float(column_dots(projected, projected) @ self.weights)

    def normalised(self) -> "Form":
        """Return the same matrix, with weights of plus or minus one."""
        keep = (self.weights != 0) & self.factors.any(axis=0)
        return Form(self.factors[:, keep] * np.sqrt(np.abs(self.weights[keep])), np.sign(self.weights[keep]))


@dataclass(frozen=True)
class Linear:
    """f = sum_b Tr(C_b X_b)."""

    costs: list[Form]


@dataclass(frozen=True)
class Entropy:
    """f = sum_b l_b (Tr(P_b^-1 X_b) - log det(P_b^-1 X_b) - n_b), with P_b given by its lower Cholesky factor."""

    prior_roots: list[Array]
    weights: Array


@dataclass(frozen=True)
class Frobenius:
    """f = sum_b l_b |X_b - P_b|^2 / 2."""

    anchors: list[Array]
    weights: Array


@dataclass(frozen=True)
class Spectral:
    """f = weight max_b |X_b - P_b|, in the norm of the largest absolute eigenvalue."""

    anchors: list[Array]
    weight: float


Objective = Linear | Entropy | Frobenius | Spectral


@dataclass(frozen=True)
class Band:
    """M_b / ratio <= X_b <= ratio M_b in the semidefinite order. Each M_b is a root of full column rank."""

    roots: list[Array]
    ratio: float


@dataclass(frozen=True)
class Scalars:
    """The variables x. Each enters one row with a sign, but for a last one that enters all through `shared`."""

    rows: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    signs: Array = field(default_factory=lambda: np.zeros(0))
    cost: Array = field(default_factory=lambda: np.zeros(0))
    upper: Array = field(default_factory=lambda: np.zeros(0))
    shared: Array | None = None

    def plus(self, rows: Array, sign: float, cost: Array | float = 0.0, upper: Array | float = np.inf) -> "Scalars":
        """Return the variables with one more variable in each of `rows`."""
        ones = np.ones(len(rows))
        return Scalars(
            rows=np.concatenate([rows, self.rows]),
            signs=np.concatenate([sign * ones, self.signs]),
            cost=np.concatenate([cost * ones, self.cost]),
            upper=np.concatenate([upper * ones, self.upper]),
            shared=self.shared,
        )

    def elastic(self, rows: Array, cost: Array | float, upper: Array | float = np.inf) -> "Scalars":
        """Return the variables with each of `rows` free to miss either way, at `cost` a unit."""
        return self.plus(rows, 1.0, cost, upper).plus(rows, -1.0, cost, upper)

    def apply(self, x: Array, row_count: int) -> Array:
        single = np.bincount(self.rows, self.signs * x[: len(self.rows)], row_count)
        return single if self.shared is None else single + self.shared * x[-1]

    def adjoint(self, y: Array) -> Array:
        single = self.signs * y[self.rows]
        return single if self.shared is None else np.append(single, self.shared @ y)


@dataclass(frozen=True)
class Program:
    blocks: list[Block]
    objective: Objective
    rhs: Array
    scalars: Scalars = field(default_factory=Scalars)
    mix: Array | None = None  # T
    softness: Array | float = 0.0  # s; entropy objectives only
    band: Band | None = None  # linear objectives only
    floor: float | None = None  # on every entry of every block; linear objectives only
    interior: list[Array] | None = None  # a feasible X, if one is known, from which a linear objective starts

    @property
    def entry_count(self) -> int:
        return len(self.rhs) if self.mix is None else self.mix.shape[1]

    def mixed(self, entries: Array) -> Array:
        return entries if self.mix is None else self.mix @ entries

    def unmixed(self, y: Array) -> Array:
        return y if self.mix is None else y @ self.mix

    def entries(self, roots: list[Array]) -> Array:
        """Return A(X) at X_b = root_b root_b'."""
        total = np.zeros(self.entry_count)
        for block, root in zip(self.blocks, roots):
            total[block.rows] += block.at_root(root)
        return total


def between(blocks: list[Block], objective: Objective, lower: Array, upper: Array) -> Program:
    """Return the program with lower <= A(X) <= upper."""
    wide = np.flatnonzero(upper - lower > _SAME_EDGE)
    slacks = Scalars().plus(wide, sign=-1.0, upper=(upper - lower)[wide])
    return Program(blocks=blocks, objective=objective, rhs=lower, scalars=slacks)


def least_stretch(blocks: list[Block], lower: Array, upper: Array, rates: Array, mix: Array | None = None) -> Program:
    """Minimise t >= 0 with lower - t rates <= T A(X) <= upper + t rates.

    Each row that stretches is stated twice, for its two sides. `Program.unmixed` adds up the two multipliers.
    """
    moving = np.flatnonzero(rates > 0)
    fixed = np.flatnonzero((rates == 0) & (upper - lower > _SAME_EDGE))
    stretch = Scalars(cost=np.ones(1), upper=np.full(1, np.inf), shared=np.concatenate([rates, -rates[moving]]))
    scalars = stretch.plus(moving, sign=-1.0).plus(len(lower) + np.arange(len(moving)), sign=1.0)
    scalars = scalars.plus(fixed, sign=-1.0, upper=(upper - lower)[fixed])
    mix = np.eye(len(lower)) if mix is None else mix
    return Program(
        blocks=blocks,
        objective=no_cost(blocks),
        rhs=np.append(lower, upper[moving]),
        scalars=scalars,
        mix=np.vstack([mix, mix[moving]]),
    )


def no_cost(blocks: list[Block]) -> Linear:
    return Linear([Form.zero(block.size) for block in blocks])


@dataclass(frozen=True)
class Candidate:
    """What a solver proposes. X comes as roots, so it is positive semidefinite whatever the solver did."""

    roots: list[Array]
    x: Array
    y: Array
    iterations: int
    multipliers: list[Array] | None = None  # of the floor; for a spectral objective, of X >= 0


@dataclass(frozen=True)
class Solution:
    """A candidate that passed verification, with the verifier's own figures."""

    roots: list[Array]
    x: Array
    y: Array
    iterations: int
    solver: str
    value: float
    dual_value: float
    primal_residual: float
    dual_residual: float

    @property
    def gap(self) -> float:
        return abs(self.value - self.dual_value) / max(1.0, abs(self.value))

    @cached_property
    def matrices(self) -> list[Array]:
        return [root @ root.T for root in self.roots]
