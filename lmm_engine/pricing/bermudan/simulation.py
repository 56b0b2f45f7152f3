"""A book's Bermudans on one set of paths. What else is in the book changes no trade's price."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.terms import SAME_DATE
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
from lmm_engine.pricing.bermudan.training import Observation, Training
from lmm_engine.runtime.parallel import on_threads
from lmm_engine.runtime.workload import tracked, watched
from lmm_engine.simulation.adjoint import Adjoint, StrideAdjoint
from lmm_engine.simulation.curve import bond_weights
from lmm_engine.simulation.exercise import ExerciseStrategy
from lmm_engine.simulation.sampling import BLOCK_PAIRS, Draw, Sampling, draws
from lmm_engine.simulation.timeline import Moment, State, Timeline

_TRAINING_PAIRS = (2_000, 30_000)  # as many as are priced, within these
_BATCH_CELLS = 240_000  # forwards times paths: within the processor's cache
_TAPE_CELLS = 3_000_000  # forwards times steps times paths: about 100 MB
_TALLY_CELLS = 4_000_000  # dates times paths
_TRAINED_DATES = 250  # of the trades that are trained together, which holds their regressors to about 150 MB
_MOST_BLOCKS = 10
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


@dataclass(frozen=True, kw_only=True)
class Date:
    """One date of one Bermudan, with the bonds that it still needs."""

    bermudan: int
    number: int
    moment: Moment
    count: int  # of the forwards up to its end
    first_bond: int
    exponents: Array  # each bond's log over the numeraire, in the growth of the forwards


class Simulation:
    def __init__(
        self,
        fit: Fit,
        matrices: list[Array],
        bermudans: Sequence[CoterminalSwaps],
        sampling: Sampling,
        seconds: float,
        stops: Sequence[float] = (),
    ) -> None:
        """`seconds` are those of the work that it is part of. Steps also end at any `stops`."""
        self.seconds = seconds
        self.sampling = sampling
        self.bermudans = bermudans
        period = fit.layout.period
        counts = [min(forward_count(swaps.maturities[-1], period), fit.layout.count) for swaps in bermudans]
        until = max(float(swaps.times[-1]) for swaps in bermudans)
        self.timeline = Timeline(fit, matrices, max(counts), until, stops=stops)
        self.due: list[list[Date]] = [[] for _ in self.timeline.steps]
        for index, (swaps, count) in enumerate(zip(bermudans, counts)):
            for number, moment in enumerate(self.timeline.moments(swaps.times)):
                first_bond = int(np.searchsorted(swaps.maturities, swaps.times[number] - _PAST))
                current = self.timeline.steps[moment.step].current
                exponents = bond_weights(swaps.maturities[first_bond:] / period, current, count)
                self.due[moment.step].append(
                    Date(
                        bermudan=index,
                        number=number,
                        moment=moment,
                        count=count,
                        first_bond=first_bond,
                        exponents=exponents,
                    )
                )

    def _draws(self, stream: Stream, pairs: int, is_taped: bool = False) -> list[Draw]:
        count, steps, dates = self.timeline.count, len(self.timeline.steps), sum(map(len, self.due))
        paths = min(_BATCH_CELLS / count, _TAPE_CELLS / (count * steps) if is_taped else np.inf, _TALLY_CELLS / dates)
        return draws((self.sampling.seed, stream), pairs, int(np.clip(paths / (2 * BLOCK_PAIRS), 1, _MOST_BLOCKS)))

    def exercise_state(self, date: Date, state: State) -> ExerciseState:
        logs = date.exponents @ self.timeline.dynamics.growth(state.variables, state.first)
        logs -= state.log_numeraire
        return self.bermudans[date.bermudan].exercise(date.number, date.first_bond, np.exp(logs, out=logs))

    def _exercise_states(self, draw: Draw, among: Collection[int] | None = None) -> Iterator[tuple[int, ExerciseState]]:
        for stride, due in zip(self.timeline.run(draw), self.due):
            for date in watched(due):
                if among is None or date.bermudan in among:
                    yield date.bermudan, self.exercise_state(date, stride.state_at(date.moment, date.count))

    @cached_property
    def strategies(self) -> list[list[ExerciseStrategy]]:
        lots = np.cumsum([len(swaps.times) for swaps in self.bermudans]) // _TRAINED_DATES
        groups = [np.flatnonzero(lots == lot).tolist() for lot in np.unique(lots)]
        return [strategies for group in groups for strategies in self._trained(group)]

    def _trained(self, group: list[int]) -> list[list[ExerciseStrategy]]:
        batches = self._draws(Stream.TRAINING, int(np.clip(self.sampling.paths // 2, *_TRAINING_PAIRS)))
        records, among = {index: Training(len(self.bermudans[index].times)) for index in group}, set(group)

        def observed(draw: Draw) -> list[tuple[int, Observation]]:
            return [(index, Observation.of(exercise)) for index, exercise in self._exercise_states(draw, among)]

        for observations in on_threads(observed, batches, self.seconds):
            for index, observation in observations:
                records[index].add(observation)
        return [records.pop(index).strategies() for index in watched(group)]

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
        tallied = on_threads(partial(self._tallies, self.strategies), batches, self.seconds)
        for draw, tallies in zip(batches, tracked(tallied, len(batches))):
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
        batches = self._draws(stream, self.sampling.paths // 2, is_taped=True)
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
            holders, tape = _holders(strategies, draw), []
            for stride, due in zip(self.timeline.run(draw), self.due):
                tape.append(StrideAdjoint(stride))
                for date in watched(due):
                    state = stride.state_at(date.moment, date.count)
                    exercise = self.exercise_state(date, state)
                    logs_adjoint = of_bermudans[date.bermudan].add(exercise, holders[date.bermudan].stopping(exercise))
                    logs_adjoint *= exercise.bonds
                    variables_adjoint = of_paths.through_growth(state, date.exponents.T @ logs_adjoint)
                    tape[-1].add(date.moment, variables_adjoint, -logs_adjoint.sum(axis=0))
            of_paths.add(tape)
        return Sensitivities(
            paths=2 * sum(draw.pairs for draw in batches), of_paths=of_paths, of_bermudans=of_bermudans
        )
