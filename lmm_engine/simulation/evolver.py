"""Paths of the full Libor Market Model under the spot measure, by a predictor-corrector step.

The numeraire holds the bond that matures at the end of the current period, and rolls into the next. So the current
forward has no drift, and a later one drifts by its covariance with each forward from the next one up to itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmm_engine.arrays import Array, psd_root
from lmm_engine.market.terms import TINY
from lmm_engine.model.fit import Fit
from lmm_engine.simulation.curve import PathCurves

_LARGEST_LOG_MOVE = 40.0  # lognormal forwards can explode under this measure, on paths whose deflator is then zero
_LEAST_ACCRUAL = -0.99  # of d L: a normal forward must leave its bond a positive price
_TIME_DECIMALS = 10  # times that agree to these are one stop
_ON_GRID = 1e-7  # in periods: wider than that rounding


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
    """Moves the first `count` forwards, and gives their curves at each of `times`."""

    def __init__(self, fit: Fit, count: int, times: Array, longest_step: float) -> None:
        forwards = fit.forwards
        self._period = forwards.period
        self._normal = forwards.dynamics.normal
        self._start_rates = forwards.rates[:count]
        self._start_levels = np.maximum(forwards.levels[:count], 0.0)
        self.steps = _steps(fit, count, times, longest_step)

    def run(self, pairs: int, generator: np.random.Generator) -> Iterator[PathCurves]:
        """Each set of curves is valid until the next is asked for."""
        shape = (2 * pairs, len(self._start_rates))
        moves = np.zeros(shape)  # of the model's variable: a forward itself, or the log of a shifted one
        shocks = np.zeros(shape)
        rolled = np.zeros(2 * pairs)
        for step in self.steps:
            draws = generator.standard_normal((pairs, step.root.shape[1])) @ (np.sqrt(step.length) * step.root.T)
            shock = np.vstack([draws, -draws])
            shocks[:, step.current :] += shock
            moves[:, step.current :] = self._advanced(moves[:, step.current :], shock, step)
            if not (step.fixes or step.stops):
                continue
            rates, _ = self._rates_and_levels(moves, 0)
            growth = np.log((1 + self._period * rates) / (1 + self._period * self._start_rates))
            if step.fixes:
                rolled = rolled + growth[:, step.current + 1]
            if step.stops:
                just_after = step.end + TINY / 10
                yield PathCurves(time=just_after, period=self._period, shocks=shocks, growth=growth, rolled=rolled)

    def _advanced(self, moves: Array, shock: Array, step: _Step) -> Array:
        coupling = np.triu(step.covariance) * step.length
        coupling[0] = 0.0
        diffused = moves + shock
        if not self._normal:
            diffused -= step.covariance.diagonal() * step.length / 2
        bond_vols_before = self._bond_vols(moves, step.current)
        predicted = diffused + bond_vols_before @ coupling
        bond_vols_after = self._bond_vols(predicted, step.current)
        corrected_drift = (bond_vols_before + bond_vols_after) / 2 @ coupling
        return diffused + corrected_drift

    def _bond_vols(self, moves: Array, first: int) -> Array:
        """The move in the log of each period's bond, for a unit move in its forward's variable."""
        rates, levels = self._rates_and_levels(moves, first)
        return self._period * levels / (1 + self._period * rates)

    def _rates_and_levels(self, moves: Array, first: int) -> tuple[Array, Array]:
        start_rates, start_levels = self._start_rates[first:], self._start_levels[first:]
        if self._normal:
            return np.maximum(start_rates + moves, _LEAST_ACCRUAL / self._period), start_levels
        levels = start_levels * np.exp(np.minimum(moves, _LARGEST_LOG_MOVE))
        return start_rates - start_levels + levels, levels


def _step_ends(fit: Fit, count: int, stops: Array, longest_step: float) -> Array:
    """No step crosses a stop, a fixing or a change of covariance."""
    layout = fit.layout
    edges = np.concatenate([stops, [segment.start for segment in layout.segments], layout.period * np.arange(count)])
    knots = np.unique(np.round(edges[edges <= stops.max() + TINY], _TIME_DECIMALS))
    pieces = []
    for begin, end in pairwise(knots):
        step_count = int(np.ceil((end - begin) / longest_step - 1e-6))
        pieces.append(np.linspace(begin, end, step_count + 1)[1:])
    return np.concatenate(pieces)


def _steps(fit: Fit, count: int, stops: Array, longest_step: float) -> list[_Step]:
    period, rounded_stops = fit.layout.period, set(np.round(stops, _TIME_DECIMALS))
    roots: dict[tuple[int, int], Array] = {}
    steps = []
    for begin, end in pairwise([0.0, *_step_ends(fit, count, stops, longest_step)]):
        current, segment = int(begin / period + _ON_GRID), fit.layout.at(begin)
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
            fixes=int(end / period + _ON_GRID) > current and current + 1 < count,
            stops=round(end, _TIME_DECIMALS) in rounded_stops,
        )
        steps.append(step)
    return steps
