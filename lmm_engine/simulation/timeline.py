"""Paths in one step a period, with stops for exercise, and the derivative of a value on them in the covariance.

Shocks come from a Cholesky factor, and the normals of each period from a stream of their own. So a forward's path does
not depend on how many later forwards or periods are simulated, and it moves smoothly with the covariance. A stop inside
a period is a Brownian bridge, so paths also move smoothly as a stop crosses a point of the grid.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.market.terms import ON_GRID
from lmm_engine.model.fit import Fit
from lmm_engine.simulation.dynamics import Advance, Dynamics

BLOCK_PAIRS = 500  # drawn from one stream: a batch is any number of these
_JITTERS = (1e-10, 1e-7, 1e-4)  # of each variance, tried in turn where the covariance is singular
_NO_VARIANCE = 1e-30


@dataclass(frozen=True, kw_only=True)
class Step:
    start: float
    end: float
    current: int  # the period that it lies in
    covariance: Array  # over the step, of the forwards from the current one on
    root: Array
    share: float  # of what is left of its period
    bridge: int  # which stream splits the period at its end
    stop: int | None  # which stop is at its end

    @property
    def ends_period(self) -> bool:
        return self.share == 1.0


@dataclass(frozen=True, kw_only=True)
class State:
    first: int
    variables: Array
    log_numeraire: Array  # the growth of each forward that the numeraire has rolled into, summed

    def of_paths(self, paths: Array) -> "State":
        return State(first=self.first, variables=self.variables[:, paths], log_numeraire=self.log_numeraire[paths])


@dataclass(frozen=True, kw_only=True)
class Draw:
    """Some pairs of paths. The second half of the columns mirrors the first."""

    stream: tuple[int, ...]
    blocks: tuple[int, ...]  # the pairs in each
    first_block: int

    @property
    def pairs(self) -> int:
        return sum(self.blocks)

    def normals(self, period: int, bridge: int, rows: int) -> Array:
        seeds = (
            (*self.stream, period, bridge, block)
            for block in range(self.first_block, self.first_block + len(self.blocks))
        )
        generators = (np.random.Generator(np.random.SFC64(seed)) for seed in seeds)
        return np.hstack(
            [generator.standard_normal((rows, pairs)) for generator, pairs in zip(generators, self.blocks)]
        )


def draws(stream: tuple[int, ...], pairs: int, blocks_each: int) -> list[Draw]:
    sizes = [min(BLOCK_PAIRS, pairs - done) for done in range(0, pairs, BLOCK_PAIRS)]
    firsts = range(0, len(sizes), blocks_each)
    return [
        Draw(stream=stream, blocks=tuple(sizes[first : first + blocks_each]), first_block=first) for first in firsts
    ]


def off_grid(times: Array, period: float) -> Array:
    return times[np.abs(times / period - np.round(times / period)) > ON_GRID]


@dataclass(kw_only=True)
class Tape:
    """What the adjoint needs of a run, by step."""

    normals: list[Array] = field(default_factory=list)
    advances: list[Advance] = field(default_factory=list)
    growth_adjoint: dict[int, Array] = field(default_factory=dict)  # a value's derivatives, by stop
    numeraire_adjoint: dict[int, Array] = field(default_factory=dict)


class Timeline:
    def __init__(self, fit: Fit, matrices: list[Array], count: int, stops: Array) -> None:
        self.dynamics = Dynamics(fit.forwards, count)
        self.count = count
        self.steps: list[Step] = []
        period = fit.layout.period
        inside = off_grid(stops, period)
        for current in range(int(np.ceil(stops[-1] / period - ON_GRID))):
            opens, closes = current * period, (current + 1) * period
            splits = inside[(opens < inside) & (inside < closes)]
            ranks = np.argsort(np.argsort(np.abs(splits - (opens + closes) / 2)))  # a split near an edge matters least
            for (start, end), rank in zip(pairwise([opens, *splits, closes]), [*ranks.tolist(), 0]):
                if start < stops[-1] - ON_GRID * period:
                    covariance = fit.layout.integral(matrices, start, end)[current:count, current:count]
                    stop = np.flatnonzero(np.abs(stops - end) <= ON_GRID * period)
                    step = Step(
                        start=start,
                        end=end,
                        current=current,
                        covariance=covariance,
                        root=_cholesky(covariance),
                        share=(end - start) / (closes - start),
                        bridge=1 + rank,
                        stop=int(stop[0]) if stop.size else None,
                    )
                    self.steps.append(step)

    def run(self, draw: Draw, tape: Tape | None = None) -> Iterator[tuple[int, State]]:
        """Yield each stop, with the state there."""
        paths = 2 * draw.pairs
        state = State(
            first=0, variables=np.repeat(self.dynamics.start[:, None], paths, axis=1), log_numeraire=np.zeros(paths)
        )
        for step, normals in zip(self.steps, self._normals(draw)):
            state, advance = self.advance(state, step, normals)
            if tape is not None:
                tape.normals.append(normals)
                tape.advances.append(advance)
            if step.stop is not None:
                yield step.stop, state

    def _normals(self, draw: Draw) -> Iterator[Array]:
        left = None  # the normals of what remains of the period
        for step in self.steps:
            rows = len(step.root)
            left = draw.normals(step.current, 0, rows) if left is None else left
            if step.ends_period:
                yield left
                left = None
            else:
                own = draw.normals(step.current, step.bridge, rows)
                before, after = step.share**0.5, (1 - step.share) ** 0.5
                yield before * left + after * own
                left = after * left - before * own

    def advance(self, state: State, step: Step, normals: Array) -> tuple[State, Advance]:
        """`normals` are for the first half of the paths."""
        half = step.root @ normals
        shocks = np.hstack([half, -half])[:, : len(state.log_numeraire)]
        advance = self.dynamics.advance(state.variables, shocks, step.covariance, step.current)
        if not step.ends_period:
            return State(first=step.current, variables=advance.state, log_numeraire=state.log_numeraire), advance
        first, variables = step.current + 1, advance.state[1:]
        log_numeraire = state.log_numeraire + self.dynamics.growth(variables[:1], first)[0]
        return State(first=first, variables=variables, log_numeraire=log_numeraire), advance


def _cholesky(covariance: Array) -> Array:
    for jitter in _JITTERS:
        try:
            return np.linalg.cholesky(covariance + np.diag(jitter * np.abs(covariance.diagonal()) + _NO_VARIANCE))
        except np.linalg.LinAlgError:
            continue
    raise NumericalError("The covariance is too near singular to simulate. Use objective=entropy.")


class Adjoint:
    """A value's derivatives in each step's covariance and in today's forwards, summed over paths."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.start_adjoint = np.zeros(timeline.count)
        self.start_growth_adjoint = np.zeros(timeline.count)
        self._drifts_adjoint, self._roots_adjoint, self._spreads = (
            [np.zeros(step.root.shape) for step in timeline.steps] for _ in range(3)
        )

    def add(self, tape: Tape) -> None:
        """Run back through one batch's steps, which is Giles and Glasserman's adjoint method."""
        dynamics, steps = self.timeline.dynamics, self.timeline.steps
        paths = tape.advances[0].state.shape[1]
        state_adjoint, numeraire_adjoint = np.zeros((0, paths)), np.zeros(paths)
        for index in reversed(range(len(steps))):
            step, advance = steps[index], tape.advances[index]
            after_adjoint, skipped = np.zeros(advance.state.shape), int(step.ends_period)
            after_adjoint[len(after_adjoint) - len(state_adjoint) :] = state_adjoint
            growth_adjoint = np.zeros((1, paths))
            if step.stop in tape.growth_adjoint:
                growth_adjoint = tape.growth_adjoint[step.stop]
                numeraire_adjoint = numeraire_adjoint + tape.numeraire_adjoint[step.stop]
            if step.ends_period:
                growth_adjoint[0] += numeraire_adjoint
            first, rows = step.current + skipped, slice(skipped, skipped + len(growth_adjoint))
            after_adjoint[rows] += growth_adjoint * dynamics.bond_vols(advance.state[rows], first)
            self.start_growth_adjoint[first : first + len(growth_adjoint)] -= growth_adjoint.sum(axis=1)
            state_adjoint, shocks_adjoint, drift_adjoint = dynamics.reverse(advance, step.covariance, after_adjoint)
            pairs_adjoint = shocks_adjoint[:, : paths // 2] - shocks_adjoint[:, paths // 2 :]
            self._drifts_adjoint[index] += drift_adjoint
            self._roots_adjoint[index] += pairs_adjoint @ tape.normals[index].T
            self._spreads[index] += pairs_adjoint @ pairs_adjoint.T
        self.start_adjoint += state_adjoint.sum(axis=1)

    def covariance_adjoints(self, exact: bool = False) -> list[Array]:
        """Return the derivative in each step's covariance.

        The `exact` derivative of these very paths is the noisier estimate of the model's.
        """
        estimate = _through_cholesky if exact else _by_stein
        parts = zip(self.timeline.steps, self._drifts_adjoint, self._roots_adjoint, self._spreads)
        return [
            drift_adjoint + estimate(step.root, root_adjoint, spread)
            for step, drift_adjoint, root_adjoint, spread in parts
        ]


def _through_cholesky(root: Array, root_adjoint: Array, _: Array) -> Array:
    """Return the adjoint of C from that of its Cholesky factor L: the symmetric part of L^-T tril(L' adjoint) L^-1."""
    middle = np.tril(root.T @ np.tril(root_adjoint))
    middle = (middle + np.tril(middle, -1).T) / 2
    half = solve_triangular(root, middle, trans="T", lower=True)
    return solve_triangular(root, half.T, trans="T", lower=True)


def _by_stein(root: Array, root_adjoint: Array, spread: Array) -> Array:
    """Return H / 2 by Stein's lemma: E[l e'] = H C, for shocks e of covariance C, their adjoints l and the mean Hessian
    H.

    In C's eigenvectors that gives each entry of H twice, and the two are weighted by their precision.
    """
    vectors, sizes, _ = np.linalg.svd(root)
    moments = vectors.T @ root_adjoint @ root.T @ vectors
    noises = np.maximum(np.einsum("ij,ij->j", vectors, spread @ vectors), 0.0)
    noises += 1e-12 * noises.max() + 1e-200
    weighted, weights = moments * noises, sizes**2 * noises
    return vectors @ ((weighted + weighted.T) / (weights + weights[:, None])) @ vectors.T / 2
