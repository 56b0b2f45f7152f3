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

_LARGEST_LOG_MOVE = 40.0  # lognormal forwards can explode under this measure, on paths whose deflator is then zero


@dataclass(frozen=True)
class State:
    """A row a path. The second half of the paths mirrors the first."""

    time: float
    period: float
    shocks: Array  # each forward's diffusion so far, in the model's variable
    growth: Array  # ln((1 + d L) / (1 + d L at the start))
    rolled: Array  # the sum of `growth` over the forwards that have fixed, each at its fixing

    def bonds(self, maturities: Array) -> Array:
        """Each bond's value over the numeraire, as a multiple of its value today."""
        index = np.arange(self.growth.shape[1])[:, None]
        current = min(int(self.time / self.period + TINY), len(index) - 1)
        weights: Array = (index <= current) - np.clip(maturities / self.period - index, 0.0, 1.0)
        return np.exp(self.growth @ weights - self.rolled[:, None])


class Simulator:
    """Simulates the first `count` forwards, and stops at each of `times`."""

    def __init__(self, fit: Fit, count: int, times: Array, step: float) -> None:
        self.fit, self.count, self.stops = fit, count, set(np.round(times, 10))
        layout, end = fit.layout, times.max()
        edges = [*times, *(segment.start for segment in layout.segments), *(layout.period * np.arange(count))]
        knots = np.unique(np.round([edge for edge in edges if edge <= end + TINY], 10))
        pieces = [np.linspace(a, b, int(np.ceil((b - a) / step - 1e-6)) + 1)[1:] for a, b in pairwise(knots)]
        self.times = np.concatenate([[0.0], *pieces])
        self._covariances: dict[tuple[int, int], tuple[Array, Array]] = {}

    def _covariance(self, time: float, current: int) -> tuple[Array, Array]:
        """Of the forwards from the current one on, with its root."""
        segment = self.fit.layout.at(time)
        key = (segment.block, current)
        if key not in self._covariances:
            rows = slice(current - segment.first, self.count - segment.first)
            matrix = self.fit.matrices[segment.block][rows, rows]
            self._covariances[key] = matrix, psd_root(matrix)
        return self._covariances[key]

    def run(self, pairs: int, generator: np.random.Generator) -> Iterator[State]:
        """Each state is valid until the next is asked for."""
        forwards = self.fit.quotes.forwards
        period, normal = forwards.period, forwards.dynamics.normal
        start_rates, start_levels = forwards.rates[: self.count], np.maximum(forwards.levels[: self.count], 0.0)

        def rates_and_levels(moves: Array, first: int) -> tuple[Array, Array]:
            if normal:
                return np.maximum(start_rates[first:] + moves, -0.99 / period), start_levels[first:]
            levels = start_levels[first:] * np.exp(np.minimum(moves, _LARGEST_LOG_MOVE))
            return start_rates[first:] - start_levels[first:] + levels, levels

        def bond_vols(moves: Array, first: int) -> Array:
            rates, levels = rates_and_levels(moves, first)
            return period * levels / (1 + period * rates)

        moves, shocks, rolled = (
            np.zeros((2 * pairs, self.count)),
            np.zeros((2 * pairs, self.count)),
            np.zeros(2 * pairs),
        )
        for begin, end in zip(self.times, self.times[1:]):
            current = int(begin / period + 1e-7)
            covariance, root = self._covariance(begin, current)
            half = generator.standard_normal((pairs, root.shape[1])) @ (np.sqrt(end - begin) * root.T)
            shock = np.vstack([half, -half])
            coupling = np.triu(covariance) * (end - begin)
            coupling[0] = 0.0
            alive = moves[:, current:]
            early = bond_vols(alive, current)
            alive += shock if normal else shock - covariance.diagonal() * (end - begin) / 2
            alive += (early + bond_vols(alive + early @ coupling, current)) / 2 @ coupling
            shocks[:, current:] += shock
            fixing = int(end / period + 1e-7) > current and current + 1 < self.count
            if fixing or round(end, 10) in self.stops:
                growth = np.log((1 + period * rates_and_levels(moves, 0)[0]) / (1 + period * start_rates))
                rolled = rolled + growth[:, current + 1] if fixing else rolled
                if round(end, 10) in self.stops:
                    yield State(end + TINY / 10, period, shocks, growth, rolled)
