"""Bermudans that stop at the same times between grid points, and so share their paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.model.fit import Fit
from lmm_engine.model.forwards import forward_count
from lmm_engine.pricing.bermudan.ladder import Holder, Ladder, LadderAdjoint, Seen, Stopping, Tally
from lmm_engine.runtime.parallel import on_threads
from lmm_engine.simulation.curve import bond_weights
from lmm_engine.simulation.exercise import Outlook, Rule, trained_rules
from lmm_engine.simulation.sampling import Sampling
from lmm_engine.simulation.timeline import BLOCK_PAIRS, Adjoint, Draw, State, Tape, Timeline, draws

_TRAINING_PAIRS = (2_000, 30_000)  # as many as are priced, within these
_BATCH_CELLS = 120_000  # forwards times paths: within the processor's cache
_TAPE_CELLS = 8_000_000  # forwards times steps times paths: about 200 MB
_MOST_BLOCKS = 5
_SAME_TIME = 9  # decimals
_PAST = 16 / 365  # a bond that matured this long ago is in no later swap


class Stream(IntEnum):
    TRAINING, PRICING, FRESH, OUTER, INNER = range(5)


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Means over pairs of paths, of the payoff and then each control."""

    pairs: int
    means: Array
    covariance: Array
    deltas: Array
    probabilities: Array


@dataclass(frozen=True, kw_only=True)
class Sensitivities:
    """Sums over some paths."""

    paths: int
    of_paths: Adjoint
    of_ladders: list[LadderAdjoint]


def _holders(rules: list[list[Rule]], draw: Draw) -> list[Holder]:
    return [Holder(of_ladder, 2 * draw.pairs) for of_ladder in rules]


class Simulation:
    def __init__(
        self, fit: Fit, matrices: list[Array], ladders: Sequence[Ladder], sampling: Sampling, seconds: float
    ) -> None:
        """`seconds` are those of the work that it is part of."""
        self.seconds = seconds
        self.sampling = sampling
        self.period = fit.layout.period
        self.maturities = np.unique(np.concatenate([ladder.maturities for ladder in ladders]))
        self.ladders = [ladder.on(self.maturities) for ladder in ladders]
        self.stops = np.unique(np.round(np.concatenate([ladder.times for ladder in ladders]), _SAME_TIME))
        count = min(forward_count(self.maturities[-1], self.period), fit.layout.count)
        self.timeline = Timeline(fit, matrices, count, self.stops)
        self.due: list[list[tuple[int, int]]] = [[] for _ in self.stops]  # each ladder, and which of its dates it is
        for place, ladder in enumerate(ladders):
            for date, stop in enumerate(np.searchsorted(self.stops, np.round(ladder.times, _SAME_TIME))):
                self.due[stop].append((place, date))

    def _draws(self, stream: Stream, pairs: int) -> list[Draw]:
        count, steps = self.timeline.count, len(self.timeline.steps)
        paths = min(_BATCH_CELLS / count, 2 * _TAPE_CELLS / (count * steps))
        return draws((self.sampling.seed, stream), pairs, int(np.clip(paths / (2 * BLOCK_PAIRS), 1, _MOST_BLOCKS)))

    def bonds(self, stop: int, state: State) -> tuple[int, Array, Array]:
        """The first that has not matured, the weights of those from it on, and their values on each path."""
        first = int(np.searchsorted(self.maturities, self.stops[stop] - _PAST))
        weights = bond_weights(self.maturities[first:] / self.period, state.first, self.timeline.count)
        growth = self.timeline.dynamics.growth(state.variables, state.first)
        return first, weights, np.exp(weights @ growth - state.rolled)

    def _seen(self, draw: Draw) -> Iterator[tuple[int, Seen]]:
        for stop, state in self.timeline.run(draw):
            first, _, bonds = self.bonds(stop, state)
            for place, date in self.due[stop]:
                yield place, self.ladders[place].seen(date, first, bonds)

    @cached_property
    def rules(self) -> list[list[Rule]]:
        batches = self._draws(Stream.TRAINING, int(np.clip(self.sampling.paths // 2, *_TRAINING_PAIRS)))
        outlooks: list[list[list[Outlook]]] = [[[] for _ in ladder.times[1:]] for ladder in self.ladders]
        coupons: list[list[list[Array]]] = [[[] for _ in ladder.times] for ladder in self.ladders]
        swings = [np.zeros(len(ladder.times)) for ladder in self.ladders]

        def observed(draw: Draw) -> list[tuple[int, int, Array, Array, Outlook | None]]:
            return [
                (place, seen.date, seen.coupons, seen.annuities, None if seen.is_last else seen.outlook)
                for place, seen in self._seen(draw)
            ]

        for observations in on_threads(observed, batches, self.seconds):
            for place, date, given_up, annuities, outlook in observations:
                coupons[place][date].append(given_up)
                if outlook is not None:
                    outlooks[place][date].append(outlook)
                    path, mirror = np.split(given_up / annuities, 2)
                    swings[place][date] += np.abs(path - mirror).sum()
        sizes = [2 * draw.pairs for draw in batches]
        return [
            trained_rules(
                [Outlook.joined(parts, sizes) for parts in of_ladder],
                [np.concatenate(parts) for parts in given_up],
                (spreads[:-1] / sum(sizes)).tolist(),
            )
            for of_ladder, given_up, spreads in zip(outlooks, coupons, swings)
        ]

    def _tallies(self, rules: list[list[Rule]], draw: Draw) -> list[Tally]:
        holders, tallies = _holders(rules, draw), [Tally(ladder, 2 * draw.pairs) for ladder in self.ladders]
        for place, seen in self._seen(draw):
            tallies[place].add(seen, holders[place].stopping(seen))
        return tallies

    def samples(self) -> list[Sample]:
        pairs = self.sampling.paths // 2
        sums = [np.zeros((2 + len(ladder.times),) * 2) for ladder in self.ladders]
        deltas = [np.zeros(1 + len(ladder.times)) for ladder in self.ladders]
        exercised = [np.zeros(len(ladder.times)) for ladder in self.ladders]
        batches = self._draws(Stream.PRICING, pairs)
        for draw, tallies in zip(batches, on_threads(partial(self._tallies, self.rules), batches, self.seconds)):
            for place, tally in enumerate(tallies):
                paths, mirrors = np.hsplit(tally.payoffs, 2)
                rows = np.vstack([np.ones(draw.pairs), (paths + mirrors) / 2])
                sums[place] += rows @ rows.T / pairs
                deltas[place] += tally.deltas / (2 * pairs)
                exercised[place] += tally.exercised / (2 * pairs)
        return [
            Sample(
                pairs=pairs,
                means=moments[0, 1:],
                covariance=moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]),
                deltas=of_ladder,
                probabilities=chances,
            )
            for moments, of_ladder, chances in zip(sums, deltas, exercised)
        ]

    def changes(self, moved: "Simulation", pairs: int) -> list[Array]:
        """In the means of each payoff and its controls on the first paths, with the chances of exercise held."""
        totals = [np.zeros(1 + len(ladder.times)) for ladder in self.ladders]
        for draw in self._draws(Stream.PRICING, pairs):
            holders = _holders(self.rules, draw)
            here, there = ([Tally(ladder, 2 * draw.pairs) for ladder in own.ladders] for own in (self, moved))
            for (place, seen), (_, seen_there) in zip(self._seen(draw), moved._seen(draw)):
                stopping: Stopping = holders[place].stopping(seen)
                here[place].add(seen, stopping)
                there[place].add(seen_there, stopping)
            for total, before, after in zip(totals, here, there):
                total += (after.payoffs - before.payoffs).sum(axis=1) / (2 * pairs)
        return totals

    def sensitivities(self, weights: list[Array], stream: Stream) -> list[Sensitivities]:
        """Of `weights` times each payoff and its controls, on each of two halves of the paths."""
        blocks = -(-self.sampling.paths // (2 * BLOCK_PAIRS))
        batches = self._draws(stream, self.sampling.paths // 2)
        if len(batches) == 1 and blocks > 1:
            batches = draws(batches[0].stream, batches[0].pairs, -(-blocks // 2))
        halves = [batches[: -(-len(batches) // 2)], batches[-(-len(batches) // 2) :]]
        return list(
            on_threads(partial(self._sensitivities, self.rules, weights), list(filter(None, halves)), 2 * self.seconds)
        )

    def _sensitivities(self, rules: list[list[Rule]], weights: list[Array], batches: list[Draw]) -> Sensitivities:
        of_paths, of_ladders = Adjoint(self.timeline), list(map(LadderAdjoint, self.ladders, weights))
        for draw in batches:
            holders, tape = _holders(rules, draw), Tape()
            for stop, state in self.timeline.run(draw, tape):
                first, in_growth, bonds = self.bonds(stop, state)
                in_bonds = np.zeros(bonds.shape)
                for place, date in self.due[stop]:
                    seen = self.ladders[place].seen(date, first, bonds)
                    of_ladders[place].add(seen, holders[place].stopping(seen), in_bonds)
                in_logs = in_bonds * bonds
                tape.in_growth[stop], tape.in_rolled[stop] = in_growth.T @ in_logs, -in_logs.sum(axis=0)
            of_paths.add(tape)
        return Sensitivities(paths=2 * sum(draw.pairs for draw in batches), of_paths=of_paths, of_ladders=of_ladders)
