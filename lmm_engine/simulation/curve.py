"""The curve on each path of a simulation, at one time."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.flows import Flows
from lmm_engine.market.terms import TINY

_LEAST_BOND = 1e-250  # on a path that has exploded, so that its swap rate stays finite


@dataclass(frozen=True, kw_only=True)
class PathCurves:
    """A row a path. The second half of the paths mirrors the first."""

    time: float
    period: float
    shocks: Array  # each forward's diffusion so far, in the model's variable
    growth: Array  # ln((1 + d L) / (1 + d L at the start))
    rolled: Array  # the sum of `growth` over the forwards that have fixed, each at its fixing

    def is_at(self, times: Array) -> Array:
        return np.abs(times - self.time) < TINY

    def bonds(self, maturities: Array) -> Array:
        """Each bond's value over the numeraire, as a multiple of its value today."""
        index = np.arange(self.growth.shape[1])[:, None]
        current = min(int(self.time / self.period + TINY), len(index) - 1)
        weights: Array = (index <= current) - np.clip(maturities / self.period - index, 0.0, 1.0)
        return np.exp(self.growth @ weights - self.rolled[:, None])

    def swaps(self, flows: Flows, chosen: Array) -> tuple[Array, Array]:
        """The rates of the swaps at these sorted places, and their annuities over the numeraire, a row a swap."""
        wanted = np.isin(flows.owner, chosen)
        maturities, columns = np.unique(np.round(flows.time[wanted], 10), return_inverse=True)
        cells = np.searchsorted(chosen, flows.owner[wanted]) * len(maturities) + columns
        bonds = np.maximum(self.bonds(maturities).T, _LEAST_BOND)

        def leg_value(amounts: Array) -> Array:
            by_maturity = np.bincount(cells, amounts[wanted], len(chosen) * len(maturities))
            return by_maturity.reshape(len(chosen), -1) @ bonds

        annuities = leg_value(flows.fixed)
        return leg_value(flows.floating) / annuities, annuities
