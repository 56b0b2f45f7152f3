"""Hagan's linear terminal swap rate model, which gives the convexity adjustment of a CMS or spread option.

A swap rate is a martingale under its annuity A, but such an option pays cash at one date. To first order P(pay) / A
moves by a (S - F) of itself. The covariance gives the slope a = Cov(u, g) / Var(u), with u the rate's loading and g
that of ln(P(pay) / A).
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Rates
from lmm_engine.market.terms import TINY
from lmm_engine.model.forwards import Forwards
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import swap_deltas
from lmm_engine.model.loadings_adjoint import through_deltas, through_durations, through_levels

_LEAST_VARIANCE = 1e-300


@dataclass(frozen=True, kw_only=True)
class LinearTerminalRate:
    """A column for each payment. Loadings are for absolute moves."""

    grid: Forwards
    swaps: list[Instrument]
    rates: Rates
    loadings: Array
    mapping_loadings: Array

    @staticmethod
    def of(grid: Forwards, swaps: list[Instrument], paid: Array) -> "LinearTerminalRate":
        rates = grid.market.rates(swaps)
        flows, levels = rates.flows, grid.levels[:, None] * rates.time_scales
        in_annuity = grid.bond_deltas(flows.owner, flows.time, flows.fixed / rates.annuities[flows.owner], flows.count)
        in_bond = grid.bond_deltas(np.arange(flows.count), paid, np.ones(flows.count), flows.count)
        return LinearTerminalRate(
            grid=grid,
            swaps=swaps,
            rates=rates,
            loadings=swap_deltas(grid, swaps, rates) * levels,
            mapping_loadings=np.where(_are_alive(grid, rates), in_bond - in_annuity, 0.0) * levels,
        )

    def covariances(self, layout: Layout, matrices: list[Array]) -> Array:
        """Return Cov(u, g), which is a normal rate's convexity adjustment."""
        return layout.covariances(matrices, self.loadings, self.mapping_loadings, self.rates.times)

    def _variances(self, layout: Layout, matrices: list[Array]) -> Array:
        return np.maximum(layout.covariances(matrices, self.loadings, self.loadings, self.rates.times), _LEAST_VARIANCE)

    def slopes(self, layout: Layout, matrices: list[Array]) -> Array:
        """Return Hagan's slope a = Cov(u, g) / Var(u)."""
        return self.covariances(layout, matrices) / self._variances(layout, matrices)

    def covariance_gradient(self, layout: Layout, matrices: list[Array], weights: Array) -> Gradient:
        """Return the gradient of `weights @ covariances`."""
        return self._gradient(layout, matrices, weights, 0.0)

    def slope_gradient(self, layout: Layout, matrices: list[Array], weights: Array) -> Gradient:
        """Return the gradient of `weights @ slopes`."""
        return self._gradient(
            layout, matrices, weights / self._variances(layout, matrices), self.slopes(layout, matrices)
        )

    def _gradient(self, layout: Layout, matrices: list[Array], weights: Array, slopes: Array | float) -> Gradient:
        """Return that of Cov(u, g) - a Var(u), with a held."""
        times, residuals = self.rates.times, self.mapping_loadings - slopes * self.loadings

        def through_loadings() -> CurveGradient:
            in_loadings = weights * layout.products(matrices, residuals - slopes * self.loadings, times)
            return self._through_loadings(in_loadings, weights * layout.products(matrices, self.loadings, times))

        in_blocks = Gradient(blocks=layout.gradients(self.loadings, residuals, times, weights))
        return in_blocks + Gradient.in_curves(through_loadings)

    def _through_loadings(self, in_loadings: Array, in_mapping: Array) -> CurveGradient:
        grid, rates, flows = self.grid, self.rates, self.rates.flows
        deltas, levels = swap_deltas(grid, self.swaps, rates), grid.levels[:, None] * rates.time_scales
        mapping_logs = in_mapping * self.mapping_loadings
        in_annuity = np.where(_are_alive(grid, rates), -in_mapping * levels, 0.0)
        in_fixed = grid.unit_bond_deltas(flows.owner, flows.time, in_annuity) / rates.annuities[flows.owner]
        in_levels = (in_loadings * self.loadings + mapping_logs) / np.where(grid.levels == 0, 1.0, grid.levels)[:, None]
        return (
            through_deltas(grid, self.swaps, rates, deltas, in_loadings * levels)
            + through_levels(grid, in_levels)
            + through_durations(grid, mapping_logs)
            + flows.gradient(annuities=-flows.total(in_fixed * flows.fixed) / rates.annuities, fixed=in_fixed)
        )


def _are_alive(grid: Forwards, rates: Rates) -> Array:
    """Return which forwards are still running when each rate is set."""
    return grid.starts[:, None] + grid.period > rates.times + TINY
