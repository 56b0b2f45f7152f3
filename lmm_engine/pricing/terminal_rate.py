"""Hagan's linear terminal swap rate model, which gives the convexity adjustment of a CMS or spread option.

A swap rate is a martingale under its annuity A, but such an option pays cash at one date. To first order P(pay) / A
moves by a (S - F) of itself. The covariance gives the slope a = Cov(u, g) / Var(u), with u the rate's loading and g
that of ln(P(pay) / A).
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Rates
from lmm_engine.market.terms import TINY
from lmm_engine.model.forwards import Forwards
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import swap_deltas

_LEAST_VARIANCE = 1e-300


@dataclass(frozen=True, kw_only=True)
class LinearTerminalRate:
    """A column for each payment. Loadings are for absolute moves."""

    rates: Rates
    loadings: Array
    mapping_loadings: Array

    @staticmethod
    def of(grid: Forwards, swaps: list[Instrument], paid: Array) -> "LinearTerminalRate":
        rates = grid.market.rates(swaps)
        flows, levels = rates.flows, grid.levels[:, None] * rates.time_scales
        in_annuity = grid.bond_deltas(flows.owner, flows.time, flows.fixed / rates.annuities[flows.owner], flows.count)
        in_bond = grid.bond_deltas(np.arange(flows.count), paid, np.ones(flows.count), flows.count)
        alive_at_expiry = grid.starts[:, None] + grid.period > rates.times + TINY
        return LinearTerminalRate(
            rates=rates,
            loadings=swap_deltas(grid, swaps, rates) * levels,
            mapping_loadings=np.where(alive_at_expiry, in_bond - in_annuity, 0.0) * levels,
        )

    def covariances(self, layout: Layout, matrices: list[Array]) -> Array:
        """Return Cov(u, g), which is a normal rate's convexity adjustment."""
        return layout.covariances(matrices, self.loadings, self.mapping_loadings, self.rates.times)

    def _variances(self, layout: Layout, matrices: list[Array]) -> Array:
        return np.maximum(layout.covariances(matrices, self.loadings, self.loadings, self.rates.times), _LEAST_VARIANCE)

    def slopes(self, layout: Layout, matrices: list[Array]) -> Array:
        """Return Hagan's slope a = Cov(u, g) / Var(u)."""
        return self.covariances(layout, matrices) / self._variances(layout, matrices)

    def slope_gradients(self, layout: Layout, matrices: list[Array], weights: Array) -> list[Array]:
        """Return the derivative in each block of `weights @ slopes`."""
        residuals = self.mapping_loadings - self.slopes(layout, matrices) * self.loadings
        return layout.gradients(self.loadings, residuals, self.rates.times, weights / self._variances(layout, matrices))
