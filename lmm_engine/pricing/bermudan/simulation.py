"""Bermudans that stop at the same times between grid points, and so share their paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.terms import SAME_DATE, TIME_DECIMALS
from lmm_engine.model.fit import Fit
from lmm_engine.model.forwards import forward_count
from lmm_engine.pricing.bermudan.coterminals import (
    CoterminalAdjoint,
    CoterminalSwaps,
    ExerciseState,
    Holder,
    Stopping,
    Tally,
)
from lmm_engine.runtime.parallel import on_threads
from lmm_engine.simulation.curve import bond_weights
from lmm_engine.simulation.exercise import ExerciseStrategy, Regressors, longstaff_schwartz
from lmm_engine.simulation.sampling import Sampling
from lmm_engine.simulation.timeline import BLOCK_PAIRS, Adjoint, Draw, State, Tape, Timeline, draws

_TRAINING_PAIRS = (2_000, 30_000)  # as many as are priced, within these
_BATCH_CELLS = 120_000  # forwards times paths: within the processor's cache
_TAPE_CELLS = 8_000_000  # forwards times steps times paths: about 200 MB
_MOST_BLOCKS = 5
_PAST = 2 * SAME_DATE  # a bond that matured this long ago is in no later swap


class Stream(IntEnum):
    TRAINING, PRICING, FRESH, OUTER, INNER = range(5)


@dataclass(frozen=True, kw_only=True)
class Sample:
    """The means and covariance over pairs of paths, of the payoff and then each control variate."""

    pairs: int
    means: Array
    covariance: Array
    deltas: Array
    probabilities: Array


@dataclass(frozen=True, kw_only=True)
class Sensitivities:
    """The adjoints, summed over some paths."""

    paths: int
    of_paths: Adjoint
    of_bermudans: list[CoterminalAdjoint]


def _holders(strategies: list[list[ExerciseStrategy]], draw: Draw) -> list[Holder]:
    return [Holder(of_bermudan, 2 * draw.pairs) for of_bermudan in strategies]


class Simulation:
    def __init__(
        self, fit: Fit, matrices: list[Array], bermudans: Sequence[CoterminalSwaps], sampling: Sampling, seconds: float
    ) -> None:
        """`seconds` are those of the work that it is part of."""
        self.seconds = seconds
        self.sampling = sampling
        self.period = fit.layout.period
        self.maturities = np.unique(np.concatenate([swaps.maturities for swaps in bermudans]))
        self.bermudans = [swaps.on(self.maturities) for swaps in bermudans]
        self.stops = np.unique(np.round(np.concatenate([swaps.times for swaps in bermudans]), TIME_DECIMALS))
        count = min(forward_count(self.maturities[-1], self.period), fit.layout.count)
        self.timeline = Timeline(fit, matrices, count, self.stops)
        self.due: list[list[tuple[int, int]]] = [[] for _ in self.stops]  # each Bermudan, and which of its dates it is
        for index, swaps in enumerate(bermudans):
            for date, stop in enumerate(np.searchsorted(self.stops, np.round(swaps.times, TIME_DECIMALS))):
                self.due[stop].append((index, date))

    def _draws(self, stream: Stream, pairs: int) -> list[Draw]:
        count, steps = self.timeline.count, len(self.timeline.steps)
        paths = min(_BATCH_CELLS / count, 2 * _TAPE_CELLS / (count * steps))
        return draws((self.sampling.seed, stream), pairs, int(np.clip(paths / (2 * BLOCK_PAIRS), 1, _MOST_BLOCKS)))

    def bonds(self, stop: int, state: State) -> tuple[int, Array, Array]:
        """Return the first bond that has not matured, the weights of those from it on, and their values on each
        path.
        """
        first = int(np.searchsorted(self.maturities, self.stops[stop] - _PAST))
        weights = bond_weights(self.maturities[first:] / self.period, state.first, self.timeline.count)
        growth = self.timeline.dynamics.growth(state.variables, state.first)
        return first, weights, np.exp(weights @ growth - state.log_numeraire)

    def _exercise_states(self, draw: Draw) -> Iterator[tuple[int, ExerciseState]]:
        for stop, state in self.timeline.run(draw):
            first, _, bonds = self.bonds(stop, state)
            for index, date in self.due[stop]:
                yield index, self.bermudans[index].exercise(date, first, bonds)

    @cached_property
    def strategies(self) -> list[list[ExerciseStrategy]]:
        batches = self._draws(Stream.TRAINING, int(np.clip(self.sampling.paths // 2, *_TRAINING_PAIRS)))
        regressors_by_date: list[list[list[Regressors]]] = [[[] for _ in swaps.times[1:]] for swaps in self.bermudans]
        coupons: list[list[list[Array]]] = [[[] for _ in swaps.times] for swaps in self.bermudans]
        swings = [np.zeros(len(swaps.times)) for swaps in self.bermudans]

        def observed(draw: Draw) -> list[tuple[int, int, Array, Array, Regressors | None]]:
            return [
                (
                    index,
                    exercise.date,
                    exercise.coupons,
                    exercise.annuities,
                    None if exercise.is_last else exercise.regressors,
                )
                for index, exercise in self._exercise_states(draw)
            ]

        for observations in on_threads(observed, batches, self.seconds):
            for index, date, given_up, annuities, regressors in observations:
                coupons[index][date].append(given_up)
                if regressors is not None:
                    regressors_by_date[index][date].append(regressors)
                    path, mirror = np.split(given_up / annuities, 2)
                    swings[index][date] += np.abs(path - mirror).sum()
        sizes = [2 * draw.pairs for draw in batches]
        return [
            longstaff_schwartz(
                [Regressors.joined(parts, sizes) for parts in of_bermudan],
                [np.concatenate(parts) for parts in given_up],
                (spreads[:-1] / sum(sizes)).tolist(),
            )
            for of_bermudan, given_up, spreads in zip(regressors_by_date, coupons, swings)
        ]

    def _tallies(self, strategies: list[list[ExerciseStrategy]], draw: Draw) -> list[Tally]:
        holders = _holders(strategies, draw)
        tallies = [Tally(swaps, 2 * draw.pairs) for swaps in self.bermudans]
        for index, exercise in self._exercise_states(draw):
            tallies[index].add(exercise, holders[index].stopping(exercise))
        return tallies

    def samples(self) -> list[Sample]:
        pairs = self.sampling.paths // 2
        sums = [np.zeros((2 + len(swaps.times),) * 2) for swaps in self.bermudans]
        deltas = [np.zeros(1 + len(swaps.times)) for swaps in self.bermudans]
        exercised = [np.zeros(len(swaps.times)) for swaps in self.bermudans]
        batches = self._draws(Stream.PRICING, pairs)
        for draw, tallies in zip(batches, on_threads(partial(self._tallies, self.strategies), batches, self.seconds)):
            for index, tally in enumerate(tallies):
                paths, mirrors = np.hsplit(tally.payoffs, 2)
                rows = np.vstack([np.ones(draw.pairs), (paths + mirrors) / 2])
                sums[index] += rows @ rows.T / pairs
                deltas[index] += tally.deltas / (2 * pairs)
                exercised[index] += tally.exercised / (2 * pairs)
        return [
            Sample(
                pairs=pairs,
                means=moments[0, 1:],
                covariance=moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]),
                deltas=of_bermudan,
                probabilities=probabilities,
            )
            for moments, of_bermudan, probabilities in zip(sums, deltas, exercised)
        ]

    def changes(self, moved: "Simulation", pairs: int) -> list[Array]:
        """Return the changes in the means of each payoff and its control variates, with the probabilities of
        exercise held.
        """
        totals = [np.zeros(1 + len(swaps.times)) for swaps in self.bermudans]
        for draw in self._draws(Stream.PRICING, pairs):
            holders = _holders(self.strategies, draw)
            here = [Tally(swaps, 2 * draw.pairs) for swaps in self.bermudans]
            there = [Tally(swaps, 2 * draw.pairs) for swaps in moved.bermudans]
            states = zip(self._exercise_states(draw), moved._exercise_states(draw))
            for (index, exercise), (_, moved_exercise) in states:
                stopping: Stopping = holders[index].stopping(exercise)
                here[index].add(exercise, stopping)
                there[index].add(moved_exercise, stopping)
            for total, before, after in zip(totals, here, there):
                total += (after.payoffs - before.payoffs).sum(axis=1) / (2 * pairs)
        return totals

    def sensitivities(self, weights: list[Array], stream: Stream) -> list[Sensitivities]:
        """Return the adjoints of `weights` times each payoff and its control variates, on each of two halves of the
        paths.
        """
        blocks = -(-self.sampling.paths // (2 * BLOCK_PAIRS))
        batches = self._draws(stream, self.sampling.paths // 2)
        if len(batches) == 1 and blocks > 1:
            batches = draws(batches[0].stream, batches[0].pairs, -(-blocks // 2))
        halves = [batches[: -(-len(batches) // 2)], batches[-(-len(batches) // 2) :]]
        return list(
            on_threads(
                partial(self._sensitivities, self.strategies, weights), list(filter(None, halves)), 2 * self.seconds
            )
        )

    def _sensitivities(
        self, strategies: list[list[ExerciseStrategy]], weights: list[Array], batches: list[Draw]
    ) -> Sensitivities:
        of_paths, of_bermudans = Adjoint(self.timeline), list(map(CoterminalAdjoint, self.bermudans, weights))
        for draw in batches:
            holders, tape = _holders(strategies, draw), Tape()
            for stop, state in self.timeline.run(draw, tape):
                first, exponents, bonds = self.bonds(stop, state)
                bonds_adjoint = np.zeros(bonds.shape)
                for index, date in self.due[stop]:
                    exercise = self.bermudans[index].exercise(date, first, bonds)
                    of_bermudans[index].add(exercise, holders[index].stopping(exercise), bonds_adjoint)
                logs_adjoint = bonds_adjoint * bonds
                tape.growth_adjoint[stop] = exponents.T @ logs_adjoint
                tape.numeraire_adjoint[stop] = -logs_adjoint.sum(axis=0)
            of_paths.add(tape)
        return Sensitivities(
            paths=2 * sum(draw.pairs for draw in batches), of_paths=of_paths, of_bermudans=of_bermudans
        )
