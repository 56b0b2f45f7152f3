"""A change of variables X_b = basis Y_b basis' + rest rest' that leaves each block small and well scaled."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array, compressed
from lmm_engine.solvers.program import Block, Entropy, Form, Frobenius, Linear, Program

SPAN_CUTOFF = 1e-8  # singular values below this share of the largest are rounding in the inputs
OUTSIDE_CUTOFF = 1e-6  # a cost factor this close to the span lies in it
_FLAT = 1e-9  # a curvature of the cost that is rounding, beside the size of its terms
# Up to these sizes, and with more factors than this for each row, the SVD costs more than the smaller block saves.
_SMALL_ENTROPY_BLOCK, _SMALL_BAND_BLOCK, _CROWDED = 48, 12, 3


@dataclass(frozen=True, kw_only=True)
class Cone:
    """Y_b, with the objective Tr(cost Y) - barrier log det Y + curvature |Y|^2 / 2, and Y <= I if capped.

    Only Clarabel takes a capped one.
    """

    block: Block
    cost: Array
    basis: Array
    rest: Array
    barrier: float = 0.0
    curvature: float = 0.0
    capped: bool = False
    start: Array | None = None  # a feasible Y, if one is known

    def lift(self, root: Array) -> Array:
        return np.hstack([self.basis @ root, self.rest])


@dataclass(frozen=True)
class Ray:
    """A direction v in one block such that X_b + t v v' stays feasible and lowers the objective for ever."""

    block: int
    direction: Array


def reduce_program(program: Program) -> list[Cone] | Ray:
    objective, blocks = program.objective, program.blocks
    if isinstance(objective, Entropy):
        return [_entropy_cone(*parts) for parts in zip(blocks, objective.prior_roots, objective.weights)]
    if not isinstance(objective, Linear):
        level = _typical_level(program)
        if isinstance(objective, Frobenius):
            return [
                _scaled_cone(block, level, -weight * anchor, weight)
                for block, anchor, weight in zip(blocks, objective.anchors, objective.weights)
            ]
        return [_scaled_cone(block, level, np.zeros((block.size, block.size))) for block in blocks]
    if program.band is not None:
        ratio, reduce = program.band.ratio, program.floor is None
        return [_band_cone(*parts, ratio, reduce) for parts in zip(blocks, objective.costs, program.band.roots)]
    cones = []
    for index, (block, cost) in enumerate(zip(blocks, objective.costs)):
        if program.floor is None:
            cone = _linear_cone(block, cost.normalised(), program.interior[index] if program.interior else None)
        else:
            cone = _floored_cone(block, cost.matrix(), _typical_level(program))
        if not isinstance(cone, Cone):
            return Ray(block=index, direction=cone)
        cones.append(cone)
    return cones


def lifted_roots(cones: list[Cone], roots: list[Array]) -> list[Array]:
    """Return each X_b's root, from those of the cones that are not empty."""
    found = iter(roots)
    return [cone.lift(next(found) if cone.block.size else np.zeros((0, 0))) for cone in cones]


def reduced_rhs(program: Program, cones: list[Cone]) -> Array:
    return program.rhs - program.mixed(program.entries([cone.rest for cone in cones]))


def _typical_level(program: Program) -> float:
    return 1.0 / float(np.median(program.entries([np.eye(block.size) for block in program.blocks])))


def _scaled_cone(block: Block, level: float, cost: Array, curvature: float = 0.0) -> Cone:
    scale = np.sqrt(level)
    return Cone(
        block=block.with_factors(scale * block.factors),
        cost=level * cost,
        basis=scale * np.eye(block.size),
        rest=np.zeros((block.size, 0)),
        curvature=curvature * level**2,
    )


def span_of(factors: Array) -> tuple[Array, Array, Array]:
    """Return orthonormal bases of the factors' span and of its complement, and the singular values on the span."""
    size, count = factors.shape
    if count == 0:
        return np.zeros((size, 0)), np.eye(size), np.zeros(0)
    vectors, values, _ = np.linalg.svd(compressed(factors))
    rank = int((values > SPAN_CUTOFF * values[0]).sum())
    return vectors[:, :rank], vectors[:, rank:], values[:rank]


def _split_root(root: Array, factors: Array, small: int) -> tuple[Array, Array]:
    """Return the columns of a rotated `root` that the factors see, and those that they do not."""
    whitened = root.T @ factors
    size, count = whitened.shape
    if size <= small or count > _CROWDED * size:
        return root, root[:, :0]
    inside, outside, _ = span_of(whitened)
    return root @ inside, root @ outside


def _entropy_cone(block: Block, prior_root: Array, weight: float) -> Cone:
    basis, rest = _split_root(prior_root, block.factors, small=_SMALL_ENTROPY_BLOCK)
    return Cone(
        block=block.with_factors(basis.T @ block.factors),
        cost=weight * np.eye(basis.shape[1]),
        basis=basis,
        rest=rest,
        barrier=weight,
    )


def _band_cone(block: Block, cost: Form, root: Array, ratio: float, reduce: bool) -> Cone:
    seen, unseen = root, root[:, :0]
    if reduce:
        seen, unseen = _split_root(root, np.hstack([block.factors, cost.normalised().factors]), small=_SMALL_BAND_BLOCK)
    basis = np.sqrt(ratio - 1 / ratio) * seen
    reduced_cost = Form(basis.T @ cost.factors, cost.weights).matrix()
    rest = np.hstack([seen / np.sqrt(ratio), unseen])
    return Cone(
        block=block.with_factors(basis.T @ block.factors),
        cost=reduced_cost,
        basis=basis,
        rest=rest,
        capped=True,
    )


def _linear_cone(block: Block, cost: Form, interior: Array | None) -> Cone | Array:
    """Whiten the span of the constraints, and minimise over its complement in closed form, or return a ray."""
    inside, outside, values = span_of(block.factors)
    basis = whitener = inside / values
    if outside.size and cost.factors.size:
        lengths = np.linalg.norm(cost.factors, axis=0)
        left, stray, right = np.linalg.svd(outside.T @ cost.factors / lengths, full_matrices=False)
        free = stray > OUTSIDE_CUTOFF
        if free.any():
            # A step along `moves` changes the cost factors' values by `effects` and no constraint.
            moves, effects = outside @ (left[:, free] / stray[free]), right[free] * lengths
            curvatures, axes = np.linalg.eigh((effects * cost.weights) @ effects.T)
            sizes = np.einsum("ij,ij->i", axes.T @ effects, axes.T @ effects)
            if (curvatures < -_FLAT * sizes).any():
                return moves @ axes[:, np.argmin(curvatures / sizes)]
            coupling = axes.T @ (effects * cost.weights) @ (cost.factors.T @ whitener)
            curved = curvatures > _FLAT * sizes
            basis = whitener - moves @ axes[:, curved] @ (coupling[curved] / curvatures[curved, None])
    reduced_cost = Form(basis.T @ cost.factors, cost.weights).matrix()
    start = None if interior is None else (inside * values).T @ interior @ (inside * values)
    return Cone(
        block=block.with_factors(whitener.T @ block.factors),
        cost=reduced_cost,
        basis=basis,
        rest=basis[:, :0],
        start=start,
    )


def _floored_cone(block: Block, cost: Array, level: float) -> Cone | Array:
    """A floor is not invariant under rotation, so the block keeps its axes. A ray may only raise entries."""
    untouched = ~block.factors.any(axis=1)
    falling = np.flatnonzero(untouched & (np.diag(cost) < -1e-12 * np.abs(cost).max(initial=0.0)))
    if falling.size:
        return np.eye(block.size)[falling[0]]
    return _scaled_cone(block, level, cost)
