"""Many linear costs on one block and one set of equalities, as a grid of bounds in the stationary model has.

The programs lie along a leading axis, and one solve is a batch of one. Each takes its own steps and leaves when it is
done, so no answer depends on the others. The direction is HKM's, with Mehrotra's corrector.
Every program starts from the same feasible point. One that is not solved here is left for the general method.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.linalg import lapack

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.solvers.presolve import SPAN_CUTOFF, span_of
from lmm_engine.solvers.program import Candidate, Form, Linear, Program, Solution
from lmm_engine.solvers.verify import verify

_TOLERANCE = 2.5e-7  # a quarter of the verifier's gap
_RESIDUAL_WEIGHT = 10.0  # as the verifier weighs residuals against the gap
_MOST_ITERATIONS = 30
_CELLS = 400_000  # of the rows' matrices in all the programs that are stepped together: within the processor's cache
_START_PRODUCT = 0.1  # times the cost's norm
_BASE_REACH, _EARNED_REACH = 0.9, 0.09
_DEPENDENT = 1e-7  # rows that are this near to dependent need the general method's care


def suits(program: Program) -> bool:
    is_plain = program.band is None and program.floor is None and program.mix is None and not len(program.scalars.cost)
    return is_plain and len(program.blocks) == 1 and program.interior is not None


def solve_together(program: Program, costs: Sequence[Form]) -> Iterator[Solution | None]:
    """Return a verified solution, or None, for each cost in place of the program's own."""
    try:
        rows = _Rows(program)
    except np.linalg.LinAlgError:
        yield from (None for _ in costs)
        return
    together = max(1, _CELLS // rows.flat.size)
    for first in range(0, len(costs), together):
        some = costs[first : first + together]
        seen = [index for index, cost in enumerate(some) if rows.sees(cost)]
        with np.errstate(all="ignore"):
            candidates = dict(zip(seen, rows.solve([some[index] for index in seen])))
        for index, cost in enumerate(some):
            yield _verified(replace(program, objective=Linear([cost])), candidates.get(index))


def _verified(program: Program, candidate: Candidate | None) -> Solution | None:
    try:
        return verify(program, candidate, "interior point") if candidate else None
    except NumericalError:
        return None


@dataclass(frozen=True, kw_only=True)
class _Points:
    indices: Array
    costs: Array
    x: Array
    z: Array
    y: Array

    def take(self, kept: Array) -> "_Points":
        return _Points(**{part.name: getattr(self, part.name)[kept] for part in fields(self)})


class _Rows:
    """The equalities, made orthonormal in a basis in which the feasible point is the identity."""

    def __init__(self, program: Program) -> None:
        assert program.interior is not None
        (block,), (interior,) = program.blocks, program.interior
        inside, self.outside, _ = span_of(block.factors)
        self.basis = inside @ np.linalg.cholesky(inside.T @ interior @ inside)
        self.size = self.basis.shape[1]
        matrices = block.with_factors(self.basis.T @ block.factors).matrices()
        left, values, self.flat = np.linalg.svd(matrices.reshape(len(matrices), -1), full_matrices=False)
        if len(values) < len(matrices) or values[-1] < _DEPENDENT * values[0]:
            raise np.linalg.LinAlgError("the rows depend on each other")
        self.rotation = left / values
        self.rhs = program.rhs @ self.rotation
        self.side_by_side = self.flat.reshape(-1, self.size, self.size).transpose(1, 0, 2).reshape(self.size, -1)

    def sees(self, cost: Form) -> bool:
        return bool(np.linalg.norm(self.outside.T @ cost.factors) <= SPAN_CUTOFF * np.linalg.norm(cost.factors))

    def solve(self, forms: list[Form]) -> list[Candidate | None]:
        found: list[Candidate | None] = [None] * len(forms)
        if not forms:
            return found
        costs = np.array([Form(self.basis.T @ form.factors, form.weights).matrix() for form in forms])
        identities = np.broadcast_to(np.eye(self.size), costs.shape)
        products = _START_PRODUCT * np.linalg.norm(costs, axis=(1, 2), keepdims=True)
        y = np.zeros((len(forms), len(self.rhs)))
        points = _Points(indices=np.arange(len(forms)), costs=costs, x=identities, z=products * identities, y=y)
        for iteration in range(_MOST_ITERATIONS):
            is_done = self._errors(points) < _TOLERANCE
            for index, x, y in zip(points.indices[is_done], points.x[is_done], points.y[is_done]):
                roots = [self.basis @ np.linalg.cholesky(x)]
                found[index] = Candidate(roots=roots, x=np.zeros(0), y=self.rotation @ y, iterations=iteration)
            points = self._stepped_if_possible(points.take(~is_done) if is_done.any() else points)
            if not len(points.indices):
                break
        return found

    def _apply(self, matrices: Array) -> Array:
        """Apply the rows one at a time, so that the rounding is the same in a batch of any size."""
        return (matrices.reshape(len(matrices), 1, -1) @ self.flat.T)[:, 0]

    def _adjoint(self, y: Array) -> Array:
        return (y[:, None] @ self.flat).reshape(len(y), self.size, self.size)

    def _errors(self, points: _Points) -> Array:
        dual = np.linalg.norm(points.costs - self._adjoint(points.y) - points.z, axis=(1, 2))
        primal = np.abs(self.rhs - self._apply(points.x)).max(axis=1)
        scales = np.maximum(1.0, np.abs(_inner(points.costs, points.x)))
        return np.maximum(_inner(points.x, points.z) / scales, _RESIDUAL_WEIGHT * np.maximum(dual, primal))

    def _stepped_if_possible(self, points: _Points) -> _Points:
        """Take the step, and drop any program whose matrices have left the cone by rounding."""
        count = len(points.indices)
        try:
            return self._stepped(points) if count else points
        except np.linalg.LinAlgError:
            if count == 1:
                return points.take(np.zeros(1, dtype=bool))
            halves = [self._stepped_if_possible(points.take(half)) for half in np.array_split(np.arange(count), 2)]
            return _Points(
                **{part.name: np.concatenate([getattr(h, part.name) for h in halves]) for part in fields(points)}
            )

    def _stepped(self, points: _Points) -> _Points:
        x, z, count, size = points.x, points.z, len(points.x), self.size
        x_root = np.linalg.cholesky(x)
        x_whitener, z_whitener = _inverse_roots(x_root), _inverse_roots(np.linalg.cholesky(z))
        z_inverse = z_whitener.mT @ z_whitener
        halves = (x_root.mT @ self.side_by_side).reshape(count, -1, size) @ z_whitener.mT
        halves = halves.reshape(count, size, -1, size).transpose(0, 2, 1, 3).reshape(count, len(self.rhs), -1)
        schur = halves @ halves.mT
        dual_residual = points.costs - self._adjoint(points.y) - z
        pushed = x @ dual_residual @ z_inverse

        def direction(aim: Array) -> tuple[Array, Array, Array]:
            """For X + dX = aim - X dZ Z^-1."""
            dy = np.linalg.solve(schur, (self.rhs - self._apply(aim - pushed))[..., None])[..., 0]
            dz = dual_residual - self._adjoint(dy)
            dx = aim - x - x @ dz @ z_inverse
            return (dx + dx.mT) / 2, dy, dz

        dx, _, dz = direction(np.zeros(x.shape))
        primal, dual = _longest(x_whitener, dx, 1.0), _longest(z_whitener, dz, 1.0)
        gap, shortest = _inner(x, z)[:, None, None], np.minimum(primal, dual)
        shrink = np.clip(_inner(x + primal * dx, z + dual * dz)[:, None, None] / gap, 0.0, 1.0)
        target = np.maximum(shrink ** np.maximum(1.0, 3 * shortest**2) * gap, _TOLERANCE / 5) / size
        dx, dy, dz = direction(target * z_inverse - dx @ dz @ z_inverse)
        reach = _BASE_REACH + _EARNED_REACH * shortest
        primal, dual = _longest(x_whitener, dx, reach), _longest(z_whitener, dz, reach)
        return replace(points, x=x + primal * dx, z=z + dual * dz, y=points.y + dual[:, 0] * dy)


def _inner(left: Array, right: Array) -> Array:
    return np.einsum("pij,pij->p", left, right)


def _inverse_roots(roots: Array) -> Array:
    return np.array([lapack.dtrtri(root, lower=1)[0] for root in roots])


def _longest(whitener: Array, direction: Array, reach: Array | float) -> Array:
    """Return each step, up to 1, that goes this share of the way to the cone's boundary."""
    least = np.linalg.eigvalsh(whitener @ direction @ whitener.mT)[:, :1, None]
    return reach / np.maximum(-least, reach)
