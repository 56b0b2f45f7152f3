"""A linear objective within a band, by Newton's method on the smoothed dual. Any dual point is a safe bound.

With c and h the middle and half-width of [1 / r, r], a whitened block is c I - h W, for W between -I and I. The dual
is linear in y, less h times the sum of |l| over the eigenvalues of Z = C - A*(y). Each |l| is replaced by
s = hypot(l, mu), and mu falls as the optimum nears. A boxed scalar is a block of one entry.

As in Chan, Golub and Mulet's primal-dual method, Newton's matrix takes W from the last step and not from l / s. The
linearised W meets the rows. Mixed with the band's centre until it is inside the band, it shows how wide the gap is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from lmm_engine.arrays import Array
from lmm_engine.runtime.workload import counted
from lmm_engine.solvers.costs import structured_seconds
from lmm_engine.solvers.program import Candidate, Form, Linear, Program
from lmm_engine.solvers.stacks import Stack, stacked, whitened

MAX_ITERATIONS = 100
_FIRST_SMOOTHING = 0.003  # of the cost's size
_CENTRED = 3.0  # the decrement, in the smoothing's own gaps, under which the smoothing may fall
_AIM, _FASTEST, _SLOWEST = 0.6, 0.05, 0.7  # its share of the wanted gap, and the range of the factor that it falls by
_BACKTRACK, _SUFFICIENT_RISE, _MOST_TRIALS = 0.4, 1e-4, 25
_VALUE_ROUNDING = 1e-13
_GAP_SHARE = 0.9  # the rest is for the verifier's rounding
_LIFTS = (1e-14, 1e-11, 1e-8)  # of Newton's diagonal, where rows depend on each other
_OVERSHOOT = 1e-9  # by which a scalar may be outside its box
_SPARSE_BELOW, _SPARSE_GAP_SHARE = 1e-5, 0.2  # a tight answer is read as a hedge, and leaves room to drop slivers
_SLIVERS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # of the largest multiplier, or of 1


@dataclass(frozen=True, kw_only=True)
class _Point:
    y: Array
    values: Array  # every stack's eigenvalues end to end, and then the scalars' costs less their pay
    vectors: list[Array]


def banded_candidates(program: Program, gap: float) -> Iterator[Candidate]:
    """Yield each point that seems to be within `gap`. The band's centre must meet the rows."""
    return _SmoothedDual(program).candidates(gap)


class _SmoothedDual:
    def __init__(self, program: Program) -> None:
        assert isinstance(program.objective, Linear) and program.band is not None
        self.program, self.roots, ratio = program, program.band.roots, program.band.ratio
        self.middle, self.half = (ratio + 1 / ratio) / 2, (ratio - 1 / ratio) / 2
        parts = enumerate(zip(program.blocks, program.objective.costs, self.roots))
        self.stacks = stacked([whitened(index, *part) for index, part in parts])
        ends = np.cumsum([0, *(stack.costs[..., 0].size for stack in self.stacks)]).tolist()
        self.places, self.boxes = list(map(slice, ends, ends[1:])), slice(ends[-1], None)
        scalars, at_centre = program.scalars, program.entries(self.roots)
        self.halves = np.append(np.full(ends[-1], self.half), scalars.upper / 2)
        x = np.clip(scalars.adjoint(program.rhs - at_centre), 0.0, scalars.upper)
        self.centre = np.append(np.full(ends[-1], (self.middle - 1) / self.half), 1 - 2 * x / scalars.upper)  # its W
        self.shortfall = program.rhs - at_centre - scalars.apply(x, len(at_centre))
        self.centre_value = sum(map(Form.at_root, program.objective.costs, self.roots)) + scalars.cost @ x

    def _point(self, y: Array) -> _Point:
        spectra = [np.linalg.eigh(stack.costs - stack.entries.adjoint(y[stack.rows])) for stack in self.stacks]
        scalars = self.program.scalars
        values = np.concatenate([*(values.ravel() for values, _ in spectra), scalars.cost - scalars.adjoint(y)])
        return _Point(y=y, values=values, vectors=[vectors for _, vectors in spectra])

    def _value(self, point: _Point, smoothing: float) -> float:
        """Return the dual's value, less the centre's."""
        return float(
            self.shortfall @ point.y + self.halves @ (self.centre * point.values - np.hypot(point.values, smoothing))
        )

    def candidates(self, gap: float) -> Iterator[Candidate]:
        point, is_sparse = self._point(np.zeros(len(self.program.rhs))), gap < _SPARSE_BELOW
        smoothing, tracked = _FIRST_SMOOTHING * max(np.abs(point.values).sum(), gap), np.zeros(len(point.values))
        for iteration in counted(range(1, MAX_ITERATIONS + 1), structured_seconds(self.program)):
            step = _Step(self, point, smoothing, tracked)
            if not np.isfinite(step.decrement):
                return
            allowed = gap * max(1.0, abs(self.centre_value + self._value(point, 0.0)))
            wanted = allowed * (_SPARSE_GAP_SHARE if is_sparse else _GAP_SHARE)
            if step.gap < wanted and (candidate := step.candidate(wanted, iteration)):
                yield self._without_slivers(candidate, point, allowed - wanted) if is_sparse else candidate
            if (moved := self._searched(point, step, smoothing)) is None:
                return
            point, tracked = moved, step.diagonal_at(moved)
            if step.decrement < _CENTRED * step.own_gap or step.decrement < _VALUE_ROUNDING:
                factor = _AIM * wanted / max(step.own_gap, 1e-300)
                smoothing *= min(max(factor, _FASTEST), _SLOWEST) if factor < 1 or step.is_inside else 1.0

    def _without_slivers(self, candidate: Candidate, point: _Point, room: float) -> Candidate:
        """Smoothing leaves a little on every multiplier. Drop as much of it as the gap has room for."""
        least, sizes = self._value(point, 0.0) - _GAP_SHARE * room, np.abs(point.y)
        for share in _SLIVERS:
            y = np.where(sizes > share * sizes.max(initial=1.0), point.y, 0.0)
            if self._value(self._point(y), 0.0) >= least:
                return replace(candidate, y=y)
        return candidate

    def _searched(self, point: _Point, step: "_Step", smoothing: float) -> _Point | None:
        value, length = self._value(point, smoothing), 1.0
        for _ in range(_MOST_TRIALS):
            trial = self._point(point.y + length * step.dy)
            if self._value(trial, smoothing) > value + _SUFFICIENT_RISE * length * step.decrement - _VALUE_ROUNDING:
                return trial
            length *= _BACKTRACK
        return None


class _Step:
    """Newton's step from one point, and the linearised W there: diag(l / s) - K * A*(dy), in Z's eigenvectors."""

    def __init__(self, dual: _SmoothedDual, point: _Point, smoothing: float, tracked: Array) -> None:
        self.dual, self.point, self.is_inside = dual, point, False
        scalars, count, values = dual.program.scalars, len(point.y), point.values
        sizes = np.hypot(values, smoothing)
        signs = values / sizes
        away = dual.halves * (signs - dual.centre)
        box_kernels = ((1 - tracked * signs) / sizes)[dual.boxes]
        gradient = dual.shortfall + scalars.apply(away[dual.boxes], count)
        hessian = np.diag(np.bincount(scalars.rows, dual.halves[dual.boxes] * box_kernels, count).astype(float))
        entries = [stack.entries.in_basis(vectors) for stack, vectors in zip(dual.stacks, point.vectors)]
        kernels = [
            _kernel(stack, values[own], sizes[own], tracked[own]) for stack, own in zip(dual.stacks, dual.places)
        ]
        for stack, own, of_stack, kernel in zip(dual.stacks, dual.places, entries, kernels):
            gradient[stack.rows] += of_stack.apply_diagonal(away[own].reshape(len(kernel), -1))
            hessian[stack.rows, stack.rows] += of_stack.schur(dual.half * kernel)
        self.dy = _solved(hessian, gradient)
        self.decrement, self.own_gap = float(gradient @ self.dy), float(dual.halves @ (np.abs(values) - values * signs))
        self.matrices, diagonal = [], signs.copy()
        for stack, own, of_stack, kernel in zip(dual.stacks, dual.places, entries, kernels):
            self.matrices.append(-kernel * of_stack.adjoint(self.dy[stack.rows]))
            on_diagonal = np.einsum("bii->bi", self.matrices[-1])
            on_diagonal += signs[own].reshape(on_diagonal.shape)
            diagonal[own] = on_diagonal.ravel()
        diagonal[dual.boxes] -= box_kernels * scalars.adjoint(self.dy)
        self.boxes = diagonal[dual.boxes]
        self.gap = float(dual.halves @ (np.abs(values) - values * diagonal))  # were W inside the band

    def diagonal_at(self, moved: _Point) -> Array:
        turns = [before.mT @ after for before, after in zip(self.point.vectors, moved.vectors)]
        diagonals = (((matrix @ turn) * turn).sum(axis=1).ravel() for matrix, turn in zip(self.matrices, turns))
        return np.clip(np.concatenate([*diagonals, self.boxes]), -1.0, 1.0)

    def candidate(self, wanted: float, iterations: int) -> Candidate | None:
        dual, values = self.dual, self.point.values
        spectra = [np.linalg.eigh(matrix) for matrix in self.matrices]
        moves = np.concatenate([*(own.ravel() for own, _ in spectra), self.boxes]) - dual.centre
        rooms = 1 + _OVERSHOOT - np.sign(moves) * dual.centre
        share = 1 / max(1.0, (np.abs(moves) / rooms).max(initial=0.0))
        self.is_inside = share == 1
        if share * self.gap + (1 - share) * dual.halves @ (np.abs(values) - values * dual.centre) > wanted:
            return None
        mixed, roots = np.clip(dual.centre + share * moves, -1.0, 1.0), list(dual.roots)
        for stack, own, vectors, (_, turns) in zip(dual.stacks, dual.places, self.point.vectors, spectra):
            axes = vectors @ turns
            stretches = np.sqrt(dual.middle - dual.half * mixed[own]).reshape(len(axes), 1, -1) - 1
            for block, change in zip(stack.blocks, (axes * stretches) @ axes.mT):
                root, rank = roots[block.index], len(block.cost)
                roots[block.index] = root + root @ block.axes @ change[:rank, :rank] @ block.axes.T
        x = dual.halves[dual.boxes] * (1 - mixed[dual.boxes])
        return Candidate(roots=roots, x=x, y=self.point.y, iterations=iterations)


def _kernel(stack: Stack, values: Array, sizes: Array, tracked: Array) -> Array:
    """Return K_ij = (2 - (w_i + w_j) (l_i + l_j) / (s_i + s_j)) / (s_i + s_j)."""
    rows = np.array([values, sizes, tracked]).reshape(3, len(stack.blocks), 1, -1)
    value_sums, size_sums, tracked_sums = rows + rows.mT
    return np.maximum(2 - tracked_sums * value_sums / size_sums, 0.0) / size_sums


def _solved(hessian: Array, gradient: Array) -> Array:
    diagonal = np.maximum(hessian.diagonal(), 1e-30)
    for lift in _LIFTS:
        np.fill_diagonal(hessian, diagonal * (1 + lift))
        _, step, is_singular = lapack.dposv(hessian.T, gradient, lower=1)
        if not is_singular:
            return np.asarray(step)
    return np.full(len(gradient), np.nan)
