"""Paths of the full model in short steps, with the curve on each at any times."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmm_engine.arrays import Array, psd_root
from lmm_engine.market.terms import ON_GRID, TIME_DECIMALS, TINY
from lmm_engine.model.fit import Fit
from lmm_engine.simulation.curve import PathCurves
from lmm_engine.simulation.dynamics import Dynamics


@dataclass(frozen=True, kw_only=True)
class _Step:
    length: float
    end: float
    current: int  # the first forward that still diffuses
    covariance: Array  # a year, of the forwards from that one on
    root: Array
    fixes: bool  # whether the next forward fixes at the end
    stops: bool


class Evolver:
    """An evolver moves the first `count` forwards, and gives their curves at each of `times`."""

    def __init__(self, fit: Fit, count: int, times: Array, longest_step: float) -> None:
        self._dynamics = Dynamics(fit.forwards, count)
        self.steps = _steps(fit, count, times, longest_step)

    def run(self, pairs: int, generator: np.random.Generator) -> Iterator[PathCurves]:
        """Each set of curves is valid until the next is asked for."""
        dynamics = self._dynamics
        state = np.repeat(dynamics.start[:, None], 2 * pairs, axis=1)
        shocks = np.zeros(state.shape)
        log_numeraire = np.zeros(2 * pairs)
        for step in self.steps:
            draws = np.sqrt(step.length) * step.root @ generator.standard_normal((pairs, step.root.shape[1])).T
            shock, alive = np.hstack([draws, -draws]), slice(step.current, None)
            shocks[alive] += shock
            state[alive] = dynamics.advance(state[alive], shock, step.covariance * step.length, step.current).state
            if not (step.fixes or step.stops):
                continue
            growth = dynamics.growth(state, 0)
            if step.fixes:
                log_numeraire = log_numeraire + growth[step.current + 1]
            if step.stops:
                just_after = step.end + TINY / 10
                yield PathCurves(
                    time=just_after,
                    period=dynamics.period,
                    shocks=shocks.T,
                    growth=growth.T,
                    log_numeraire=log_numeraire,
                )


def _step_ends(fit: Fit, count: int, stops: Array, longest_step: float) -> Array:
    """No step crosses a stop, a fixing or a change of covariance."""
    layout = fit.layout
    edges = np.concatenate([stops, [segment.start for segment in layout.segments], layout.period * np.arange(count)])
    knots = np.unique(np.round(edges[edges <= stops.max() + TINY], TIME_DECIMALS))
    pieces = []
    for begin, end in pairwise(knots):
        step_count = int(np.ceil((end - begin) / longest_step - 1e-6))
        pieces.append(np.linspace(begin, end, step_count + 1)[1:])
    return np.concatenate(pieces)


def _steps(fit: Fit, count: int, stops: Array, longest_step: float) -> list[_Step]:
    period, rounded_stops = fit.layout.period, set(np.round(stops, TIME_DECIMALS))
    roots: dict[tuple[int, int], Array] = {}
    steps = []
    for begin, end in pairwise([0.0, *_step_ends(fit, count, stops, longest_step)]):
        current, segment = int(begin / period + ON_GRID), fit.layout.at(begin)
        rows = slice(current - segment.first, count - segment.first)
        covariance = fit.matrices[segment.block][rows, rows]
        if (segment.block, current) not in roots:
            roots[segment.block, current] = psd_root(covariance)
        step = _Step(
            length=end - begin,
            end=end,
            current=current,
            covariance=covariance,
            root=roots[segment.block, current],
            fixes=int(end / period + ON_GRID) > current and current + 1 < count,
            stops=round(end, TIME_DECIMALS) in rounded_stops,
        )
        steps.append(step)
    return steps
