"""Which matrix is the forwards' covariance at which time.

Time-dependent: a block between each pair of quoted expiries, whose rows are the forwards still alive at its start.
The last block carries on after the last expiry. Stationary: one block, whose row r is whichever forward is r periods
from fixing. Either way time falls into segments, in each of which forward `first + r` has row r of one block.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmm_engine.arrays import Array, column_dots
from lmm_engine.market.terms import TINY
from lmm_engine.solvers.program import Block, Form


class Segment(NamedTuple):
    start: float
    end: float
    block: int
    first: int


@dataclass(frozen=True)
class Layout:
    stationary: bool
    period: float
    count: int  # of forwards
    segments: tuple[Segment, ...]
    lengths: tuple[float, ...]  # each block's weight in an objective

    @staticmethod
    def of(stationary: bool, period: float, count: int, expiries: Array) -> "Layout":
        if stationary:
            segments = [
                Segment(start=index * period, end=(index + 1) * period, block=0, first=index) for index in range(count)
            ]
            return Layout(stationary=True, period=period, count=count, segments=tuple(segments), lengths=(1.0,))
        edges = _distinct(np.append(expiries, 0.0))
        ends = [*edges[1:-1], np.inf]
        segments = [
            Segment(start=start, end=end, block=index, first=int(start / period + TINY))
            for index, (start, end) in enumerate(zip(edges, ends))
        ]
        return Layout(
            stationary=False, period=period, count=count, segments=tuple(segments), lengths=tuple(np.diff(edges))
        )

    @property
    def heads(self) -> tuple[Segment, ...]:
        """Return each block's first segment."""
        return self.segments[:1] if self.stationary else self.segments

    @property
    def sizes(self) -> list[int]:
        return [self.count - segment.first for segment in self.heads]

    def at(self, time: float) -> Segment:
        """Return the segment in force just after `time`."""
        return next((segment for segment in self.segments if time < segment.end - TINY), self.segments[-1])

    def averages(self, matrices: list[Array], other: "Layout") -> list[Array]:
        """Return this layout's matrices, averaged over each block of another on the same forwards."""
        if self.stationary:
            return matrices
        averaged = []
        for target, length, size in zip(other.segments, other.lengths, other.sizes):
            total = np.zeros((size, size))
            for segment in self.segments:
                overlap = min(segment.end, target.start + length) - max(segment.start, target.start)
                if overlap > TINY:
                    shared = self.count - max(segment.first, target.first)
                    total[-shared:, -shared:] += overlap / length * matrices[segment.block][-shared:, -shared:]
            averaged.append(total)
        return averaged

    def _overlaps(self, start: float, end: float) -> Iterator[tuple[Segment, float]]:
        spans = ((segment, min(segment.end, end) - max(segment.start, start)) for segment in self.segments)
        return ((segment, span) for segment, span in spans if span > TINY)

    def integral(self, matrices: list[Array], start: float, end: float) -> Array:
        """Return the covariance of every forward's move between two times."""
        total = np.zeros((self.count, self.count))
        for segment, span in self._overlaps(start, end):
            size = self.count - segment.first
            total[segment.first :, segment.first :] += span * matrices[segment.block][:size, :size]
        return total

    def add_integral_gradient(self, totals: list[Array], gradient: Array, start: float, end: float) -> None:
        """To a derivative in each block, add that of a value with this derivative in `integral`."""
        for segment, span in self._overlaps(start, end):
            size = self.count - segment.first
            totals[segment.block][:size, :size] += span * gradient[segment.first :, segment.first :]

    def zeros(self) -> list[Array]:
        return [np.zeros((size, size)) for size in self.sizes]

    def _exposures(self, times: Array) -> Iterator[tuple[Segment, Array, Array]]:
        """Yield, for each segment, the instruments that have not expired at its start, and how long each spends in
        it.
        """
        for segment in self.segments:
            alive = np.flatnonzero(times > segment.start + TINY)
            if not alive.size:
                return
            yield segment, alive, np.minimum(times[alive], segment.end) - segment.start

    def covariances(self, matrices: list[Array], left: Array, right: Array, times: Array) -> Array:
        """Return the integral of left' X right up to each column's time."""
        total = np.zeros(len(times))
        for segment, alive, spans in self._exposures(times):
            size = self.count - segment.first
            moved = matrices[segment.block][:size, :size] @ right[segment.first :, alive]
            total[alive] += spans * column_dots(left[segment.first :, alive], moved)
        return total

    def products(self, matrices: list[Array], columns: Array, times: Array) -> Array:
        """Return the integral of X times each column, up to its time."""
        total = np.zeros(columns.shape)
        for segment, alive, spans in self._exposures(times):
            size, rows = self.count - segment.first, slice(segment.first, None)
            total[rows, alive] += spans * (matrices[segment.block][:size, :size] @ columns[rows, alive])
        return total

    def gradients(self, left: Array, right: Array, times: Array, weights: Array) -> list[Array]:
        """Return the derivative in each block of `weights @ covariances(...)`."""
        totals = self.zeros()
        for segment, alive, spans in self._exposures(times):
            size = self.count - segment.first
            outer = (left[segment.first :, alive] * (spans * weights[alive])) @ right[segment.first :, alive].T
            totals[segment.block][:size, :size] += (outer + outer.T) / 2
        return totals

    def variances(self, matrices: list[Array], loadings: Array, times: Array) -> Array:
        """Return each cumulative variance, the integral of the sum over its layers of v' X v."""
        columns, owners = _side_by_side(loadings)
        return np.bincount(owners, self.covariances(matrices, columns, columns, times[owners]), len(times))

    def variance_gradients(self, loadings: Array, times: Array, weights: Array) -> list[Array]:
        """Return the derivative in each block of `weights @ variances(...)`."""
        columns, owners = _side_by_side(loadings)
        return self.gradients(columns, columns, times[owners], weights[owners])

    def root_variances(self, roots: list[Array], loadings: Array, times: Array) -> Array:
        """Return cumulative variances at X = root root', which stay accurate where X has huge entries that cancel."""
        total = np.zeros(len(times))
        for root, (factors, owners) in zip(roots, self._factors(loadings, times)):
            projected = root.T @ factors
            total += np.bincount(owners, column_dots(projected, projected), len(times))
        return total

    def _factors(self, loadings: Array, times: Array) -> list[tuple[Array, Array]]:
        """Return each block's factors of the instruments' Omega, and the instrument that owns each factor."""
        found = [(np.zeros((size, 0)), np.zeros(0, dtype=int)) for size in self.sizes]
        columns, owners = _side_by_side(loadings)
        pieces = [
            (segment, columns[segment.first :, alive] * np.sqrt(spans), owners[alive])
            for segment, alive, spans in self._exposures(times[owners])
        ]
        if not self.stationary:
            for segment, factors, alive in pieces:
                found[segment.block] = factors, alive
        elif pieces:
            all_owners = np.concatenate([alive for _, _, alive in pieces])
            slid, column = np.zeros((self.count, len(all_owners))), 0
            for _, factors, alive in pieces:
                slid[: len(factors), column : column + len(alive)] = factors
                column += len(alive)
            found[0] = slid, all_owners
        return found

    def loadings_adjoint(self, loadings: Array, times: Array, factors_adjoints: list[Array]) -> Array:
        """Return a value's derivative in the loadings, from those in the factors of their `blocks`."""
        columns, owners = _side_by_side(loadings)
        total, taken = np.zeros(columns.shape), [0] * len(self.sizes)
        for segment, alive, spans in self._exposures(times[owners]):
            own = slice(taken[segment.block], taken[segment.block] + len(alive))
            total[segment.first :, alive] += factors_adjoints[segment.block][
                : self.count - segment.first, own
            ] * np.sqrt(spans)
            taken[segment.block] = own.stop
        adjoint = np.zeros(loadings.shape)
        adjoint[0], adjoint[1][:, owners[len(times) :]] = np.hsplit(total, [len(times)])
        return adjoint

    def blocks(self, loadings: Array, times: Array) -> list[Block]:
        """Return the constraints of instruments that are sorted by time."""
        blocks = []
        for factors, owners in self._factors(loadings, times):
            first = int(owners.min(initial=len(times)))
            count = len(times) - first
            has_one_each = len(owners) == count and not self.stationary
            blocks.append(
                Block(first=first, count=count, factors=factors, owners=None if has_one_each else owners - first)
            )
        return blocks

    def forms(self, loadings: Array, times: Array, weights: Array) -> list[Form]:
        """Return the weighted sum of the instruments' cumulative variances, as a cost on each block."""
        forms = [Form(factors, weights[owners]) for factors, owners in self._factors(loadings, times)]
        return [Form.of(form.matrix()) if len(form.weights) > 4 * len(form.factors) else form for form in forms]


def _side_by_side(loadings: Array) -> tuple[Array, Array]:
    """Return every instrument's first layer and then the second of those that have one, with each column's
    instrument.
    """
    main, second = loadings
    off_grid = np.flatnonzero(second.any(axis=0))
    columns = np.hstack([main, second[:, off_grid]]) if off_grid.size else main
    return columns, np.append(np.arange(main.shape[1]), off_grid)


def _distinct(times: Array) -> Array:
    ordered = np.sort(times)
    return ordered[np.append(True, np.diff(ordered) > TINY)]
