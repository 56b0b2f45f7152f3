"""Andersen and Broadie's estimate of what a better rule of exercise could add, by paths within paths."""

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.pricing.bermudan.ladder import Seen
from lmm_engine.pricing.bermudan.simulation import Simulation, Stream
from lmm_engine.runtime.workload import tracked
from lmm_engine.simulation.timeline import State, draws

OUTER_PAIRS, INNER_PAIRS = 500, 128
_TOGETHER = 24  # outer paths whose inner paths are drawn at once


def duality_gap(simulation: Simulation) -> float:
    """For a simulation of one Bermudan. Only dates on which the swap beats zero and every later swap can matter."""
    (ladder,), (draw,) = simulation.ladders, draws((simulation.sampling.seed, Stream.OUTER), OUTER_PAIRS, 1)
    generator = np.random.default_rng((simulation.sampling.seed, Stream.INNER))
    regrets = np.zeros(2 * OUTER_PAIRS)  # what waiting would have gained, summed over the dates of exercise so far
    worst = np.zeros(2 * OUTER_PAIRS)
    for stop, state in tracked(simulation.timeline.run(draw), len(ladder.times)):
        seen = _seen(simulation, stop, state)
        if seen.is_last:
            break
        paths = seen.outlook.paths
        waiting = -seen.coupons[paths]
        for first in range(0, len(paths), _TOGETHER):
            some = slice(first, first + _TOGETHER)
            waiting[some] += _passed_up(simulation, stop, state.of_paths(paths[some]), generator)
        exercises = simulation.rules[0][stop].chances(seen.outlook) >= 0.5
        worst[paths] = np.maximum(worst[paths], regrets[paths] - np.where(exercises, 0.0, waiting))
        regrets[paths] += np.where(exercises, waiting, 0.0)
    return float(np.maximum(worst, regrets).mean())


def _seen(simulation: Simulation, stop: int, state: State) -> Seen:
    first, _, bonds = simulation.bonds(stop, state)
    return simulation.ladders[0].seen(stop, first, bonds)


def _passed_up(simulation: Simulation, stop: int, outer: State, generator: np.random.Generator) -> Array:
    """Minus the mean of the coupons that pass from the next date until the rule exercises."""
    timeline, count = simulation.timeline, len(outer.rolled)
    owners = np.tile(np.repeat(np.arange(count), INNER_PAIRS), 2)
    state, alive, totals = outer.of_paths(owners), np.ones(len(owners), dtype=bool), np.zeros(count)
    done = next(place for place, step in enumerate(timeline.steps) if step.stop == stop)
    for step in timeline.steps[done + 1 :]:
        state, _ = timeline.advance(state, step, generator.standard_normal((len(step.root), len(owners) // 2)))
        if step.stop is None:
            continue
        seen = _seen(simulation, step.stop, state)
        if seen.is_last:
            alive &= seen.values[0] < 0
        else:
            outlook = seen.outlook
            alive[outlook.paths[simulation.rules[0][step.stop].chances(outlook) >= 0.5]] = False
        totals -= np.bincount(owners, alive * seen.coupons, count)
        kept = np.flatnonzero(np.tile(np.logical_or(*np.split(alive, 2)), 2))
        if not kept.size:
            break
        state, alive, owners = state.of_paths(kept), alive[kept], owners[kept]
    return totals / (2 * INNER_PAIRS)
