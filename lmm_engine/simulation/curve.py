"""The curve on each path of a simulation, at one time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.market import Rates
from lmm_engine.market.terms import TIME_DECIMALS, TINY
from lmm_engine.runtime.workload import watched
from lmm_engine.simulation.sampling import Draw
from lmm_engine.simulation.timeline import Moment, Timeline, mirrored

_LEAST_BOND = 1e-250  # on a path that has exploded, so that its swap rate stays finite


def bond_weights(maturities: Array, current: int, count: int) -> Array:
    """Return the log of each bond over the numeraire, in the growth of the forwards from the current one.

    In periods.
    """
    forwards = np.arange(current, count)
    return (forwards == current) - np.clip(maturities[:, None] - forwards, 0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class PathCurves:
    """A row a path. The second half of the paths mirrors the first."""

    time: float
    period: float
    first: int  # the current forward
    shocks: Array  # each forward's diffusion so far, in the model's variable
    growth: Array  # from the current forward on, ln((1 + d L) / (1 + d L at the start))
    log_numeraire: Array  # the sum of `growth` over the forwards that have fixed, each at its fixing

    def is_at(self, times: Array) -> Array:
        return np.abs(times - self.time) < TINY

    def bonds(self, maturities: Array) -> Array:
        """Return each bond's value over the numeraire, as a multiple of its value today."""
        weights = bond_weights(maturities / self.period, self.first, self.first + self.growth.shape[1])
        return np.exp(self.growth @ weights.T - self.log_numeraire[:, None])

    def swaps(self, today: Rates, chosen: Array) -> tuple[Array, Array]:
        """Return the rates of the swaps at these sorted indices, and their annuities over the numeraire, a row a
        swap.

        A rate's move is scaled for its true dates, as its loading is.
        """
        flows, forwards = today.flows, today.forwards[chosen, None]
        wanted = np.isin(flows.owner, chosen)
        maturities, columns = np.unique(np.round(flows.time[wanted], TIME_DECIMALS), return_inverse=True)
        cells = np.searchsorted(chosen, flows.owner[wanted]) * len(maturities) + columns
        bonds = np.maximum(self.bonds(maturities).T, _LEAST_BOND)

        def leg_value(amounts: Array) -> Array:
            by_maturity = np.bincount(cells, amounts[wanted], len(chosen) * len(maturities))
            return by_maturity.reshape(len(chosen), -1) @ bonds

        annuities = leg_value(flows.fixed)
        moves = leg_value(flows.floating) / annuities - forwards
        return forwards + today.scales[chosen, None] * moves, annuities


class Observer:
    """An observer gives the curves at each of some times, for payoffs that each rest on one of them."""

    def __init__(self, timeline: Timeline, times: Array) -> None:
        self._timeline = timeline
        self._due: list[list[tuple[float, Moment]]] = [[] for _ in timeline.steps]
        for time in np.unique(np.round(times, TIME_DECIMALS)).tolist():
            (moment,) = timeline.moments(np.array([time]))
            self._due[moment.step].append((time, moment))

    def curves(self, draw: Draw) -> Iterator[PathCurves]:
        dynamics, count = self._timeline.dynamics, self._timeline.count
        so_far = np.zeros((count, draw.pairs))
        for stride, due in zip(self._timeline.run(draw), self._due):
            first, of_step = stride.step.current, stride.step.root @ stride.normals
            for time, moment in watched(due):
                state, shocks = stride.state_at(moment, count), so_far.copy()
                shocks[first:] += moment.share * of_step + stride.bridged(moment, count - first)
                yield PathCurves(
                    time=time,
                    period=dynamics.period,
                    first=first,
                    shocks=mirrored(shocks).T,
                    growth=dynamics.growth(state.variables, first).T,
                    log_numeraire=state.log_numeraire,
                )
            so_far[first:] += of_step
