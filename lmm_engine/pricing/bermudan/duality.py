"""Andersen and Broadie's primal-dual estimate of what a better exercise strategy could add, by nested simulation."""

from dataclasses import replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.pricing.bermudan.simulation import Date, Simulation, Stream
from lmm_engine.runtime.workload import tracked, watched
from lmm_engine.simulation.sampling import draws
from lmm_engine.simulation.timeline import State

OUTER_PAIRS, INNER_PAIRS = 500, 128
_TOGETHER = 24  # outer paths whose inner paths are drawn at once


def duality_gap(simulation: Simulation) -> float:
    """Return Andersen and Broadie's duality gap, for a simulation of one Bermudan whose dates end steps.

    Only dates on which the swap beats zero and every later swap can matter.
    """
    (coterminals,), (draw,) = simulation.bermudans, draws((simulation.sampling.seed, Stream.OUTER), OUTER_PAIRS, 1)
    generator = np.random.default_rng((simulation.sampling.seed, Stream.INNER))
    regrets = np.zeros(2 * OUTER_PAIRS)  # continuation less exercise value, summed over the dates of exercise so far
    worst = np.zeros(2 * OUTER_PAIRS)
    states = (
        (date, stride.state_at(date.moment, date.count))
        for stride, due in zip(simulation.timeline.run(draw), simulation.due)
        for date in due
    )
    for date, state in tracked(states, len(coterminals.times)):
        exercise = simulation.exercise_state(date, state)
        if exercise.is_last:
            break
        paths = exercise.regressors.paths
        continuation_less_exercise = -exercise.coupons[paths]
        for first in range(0, len(paths), _TOGETHER):
            some = slice(first, first + _TOGETHER)
            continuation_less_exercise[some] += _continuation_less_exercise(
                simulation, date, state.of_paths(paths[some]), generator
            )
        exercises = simulation.strategies[0][date.number].probabilities(exercise.regressors) >= 0.5
        worst[paths] = np.maximum(worst[paths], regrets[paths] - np.where(exercises, 0.0, continuation_less_exercise))
        regrets[paths] += np.where(exercises, continuation_less_exercise, 0.0)
    return float(np.maximum(worst, regrets).mean())


def _continuation_less_exercise(
    simulation: Simulation, date: Date, outer: State, generator: np.random.Generator
) -> Array:
    """Return minus the mean of the coupons that pass from the next date until the strategy exercises."""
    timeline, count = simulation.timeline, len(outer.log_numeraire)
    owners = np.tile(np.repeat(np.arange(count), INNER_PAIRS), 2)
    state, alive, totals = outer.of_paths(owners), np.ones(len(owners), dtype=bool), np.zeros(count)
    following = slice(date.moment.step + 1, None)
    for step, due in watched(zip(timeline.steps[following], simulation.due[following])):
        state, advance = timeline.advance(state, step, generator.standard_normal((len(step.root), len(owners) // 2)))
        state = replace(state, variables=advance.state)
        if not due:
            continue
        exercise = simulation.exercise_state(due[0], state)
        if exercise.is_last:
            alive &= exercise.values[0] < 0
        else:
            regressors = exercise.regressors
            alive[regressors.paths[simulation.strategies[0][exercise.date].probabilities(regressors) >= 0.5]] = False
        totals -= np.bincount(owners, alive * exercise.coupons, count)
        kept = np.flatnonzero(np.tile(np.logical_or(*np.split(alive, 2)), 2))
        if not kept.size:
            break
        state, alive, owners = state.of_paths(kept), alive[kept], owners[kept]
    return totals / (2 * INNER_PAIRS)
