"""The curve on each path of a simulation, at one time."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.market import Rates
from lmm_engine.market.terms import TIME_DECIMALS, TINY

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
    shocks: Array  # each forward's diffusion so far, in the model's variable
    growth: Array  # ln((1 + d L) / (1 + d L at the start))
    log_numeraire: Array  # the sum of `growth` over the forwards that have fixed, each at its fixing

    def is_at(self, times: Array) -> Array:
        return np.abs(times - self.time) < TINY

    def bonds(self, maturities: Array) -> Array:
        """Return each bond's value over the numeraire, as a multiple of its value today."""
        count = self.growth.shape[1]
        current = min(int(self.time / self.period + TINY), count - 1)
        weights = bond_weights(maturities / self.period, current, count)
        return np.exp(self.growth[:, current:] @ weights.T - self.log_numeraire[:, None])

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
