"""The way back from rates and their loadings to the curves: the transpose of what loadings.py computes."""

from collections.abc import Sequence

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Rates
from lmm_engine.market.terms import TINY
from lmm_engine.model.forwards import Forwards
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import Slides, Underlyings, are_frozen, overlaps, swap_deltas


def through_variances(
    grid: Forwards, layout: Layout, matrices: list[Array], rates: Underlyings, slopes: Array
) -> Gradient:
    """Return the gradient of a value that has these slopes in the covariance's own variances of the rates."""

    def through_loadings() -> CurveGradient:
        moved = np.array([layout.products(matrices, layer, rates.times) for layer in rates.loadings])
        return through_rates(grid, rates, loadings=2 * slopes * moved)

    in_blocks = Gradient(blocks=layout.variance_gradients(rates.loadings, rates.times, slopes))
    return in_blocks + Gradient.in_curves(through_loadings)


def through_rates(
    grid: Forwards,
    rates: Underlyings,
    forwards: Array | float = 0.0,
    annuities: Array | float = 0.0,
    loadings: Array | None = None,
) -> CurveGradient:
    """Return a value's gradient, from its derivatives in these. The factors of weights=corrected are held."""
    if not len(rates.times):
        return CurveGradient()
    is_spread, instruments = rates.kinds == "spread", rates.instruments.tolist()
    forwards, absolute = forwards + np.zeros(len(instruments)), None
    if loadings is not None:
        absolute = loadings * rates.multipliers
        if not grid.dynamics.normal:
            is_relative = ~is_spread & (rates.multipliers != 0)
            in_logs = (loadings * rates.loadings).sum(axis=(0, 1))
            forwards[is_relative] -= in_logs[is_relative] / grid.dynamics.level(rates.forwards[is_relative])
    total = _through_swaps(grid, instruments, forwards, annuities, absolute)
    if is_spread.any():
        subtracted = [spread.subtracted for spread in rates.instruments[is_spread]]
        absolute = None if absolute is None else -absolute[..., is_spread]
        total += _through_swaps(grid, subtracted, -forwards[is_spread], 0.0, absolute)
    return total


def _through_swaps(
    grid: Forwards, swaps: Sequence[Instrument], forwards: Array, annuities: Array | float, absolute: Array | None
) -> CurveGradient:
    rates = grid.market.rates(swaps)
    total = (
        rates.flows.gradient(rates=forwards, annuities=annuities)
        if forwards.any() or np.any(annuities)
        else CurveGradient()
    )
    if absolute is None:
        return total
    deltas, levels = swap_deltas(grid, swaps, rates), grid.levels[:, None]
    main = absolute[0] + Slides(grid, swaps, deltas * levels).pull_back(absolute[1])
    return total + through_levels(grid, main * deltas) + through_deltas(grid, swaps, rates, deltas, main * levels)


def through_levels(grid: Forwards, levels_adjoint: Array) -> CurveGradient:
    """`levels_adjoint` has a row for each forward, which is summed."""
    return CurveGradient() if grid.dynamics.normal else grid.gradient(levels_adjoint.sum(axis=1))


def through_durations(grid: Forwards, logs_adjoint: Array) -> CurveGradient:
    """`logs_adjoint` is some bonds' deltas times their adjoints."""
    return grid.gradient(-grid.durations * logs_adjoint.sum(axis=1))


def through_deltas(
    grid: Forwards, swaps: Sequence[Instrument], rates: Rates, deltas: Array, adjoint: Array
) -> CurveGradient:
    """Return a value's gradient, from its derivative in what `swap_deltas` gives."""
    flows, is_frozen, (paid, overlap) = rates.flows, are_frozen(grid, swaps), overlaps(grid, swaps)
    in_logs = adjoint * deltas
    of_bonds = np.where((overlap > TINY) & ~is_frozen, adjoint * rates.stretches, 0.0)
    in_floating = grid.unit_bond_deltas(flows.owner, flows.time, of_bonds) / rates.annuities[flows.owner]
    total = through_durations(grid, in_logs * ~is_frozen) + flows.gradient(
        rates=-flows.total(in_floating * flows.fixed),
        annuities=-in_logs.sum(axis=0) / rates.annuities,
        floating=in_floating,
        fixed=-in_floating * rates.forwards[flows.owner],
    )
    return total + CurveGradient.discounting(paid[:, is_frozen].ravel(), in_logs[:, is_frozen].ravel())
