"""What makes the formula's vol the full model's, for `weights=corrected`.

Loadings are frozen at today's forwards, but under a swap's annuity the forwards drift. With C the integral of X to the
expiry, b_j the vol of forward j's log growth and a_j the derivative of the log annuity in that growth, forward i moves
on average by m_i = sum_j C_ij b_j (a_j + [j <= i]). A rate's factor is its vol with the loading taken halfway along
that drift, over its vol with today's.
"""

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.market import Rates
from lmm_engine.model.forwards import Forwards

_RANGE = (0.5, 2.0)  # beyond which the expansion says nothing


def correction_factors(grid: Forwards, rates: Rates, deltas: Array) -> Array:
    """`deltas` are each rate's derivatives in today's forwards."""
    assert grid.corrected_for is not None
    layout, matrices = grid.corrected_for
    flows, levels, dynamics = rates.flows, grid.levels[:, None], grid.dynamics
    in_annuity = grid.bond_deltas(flows.owner, flows.time, flows.fixed / rates.annuities[flows.owner], flows.count)
    growth_vols = np.repeat((grid.durations * grid.levels)[:, None], flows.count, axis=1)
    drifts = layout.products(matrices, in_annuity * levels, rates.times)
    drifts += layout.products(list(map(np.tril, matrices)), growth_vols, rates.times)
    moves = drifts / 2 if dynamics.normal else levels * np.expm1(drifts / 2)
    growth = np.log1p(grid.durations[:, None] * moves)
    factors = np.exp(-_accumulated(growth, flows.time / grid.period, flows.owner))
    annuities = flows.total(flows.fixed * factors)
    forwards = flows.total(flows.floating * factors) / annuities
    values = factors * (flows.floating - forwards[flows.owner] * flows.fixed) / annuities[flows.owner]
    halfway = grid.bond_deltas(flows.owner, flows.time, values, flows.count) * np.exp(-growth) * rates.stretches
    halfway = np.where(deltas != 0, halfway * dynamics.level(grid.rates[:, None] + moves), 0.0) / dynamics.level(
        forwards
    )
    today = deltas * levels / dynamics.level(rates.forwards)
    after, before = (layout.covariances(matrices, loadings, loadings, rates.times) for loadings in (halfway, today))
    return np.clip(np.sqrt(np.divide(after, before, out=np.ones(flows.count), where=before > 0)), *_RANGE)


def _accumulated(growth: Array, positions: Array, columns: Array) -> Array:
    """Return the sum of a column's growth as far as each position, in periods."""
    whole = np.minimum(positions.astype(int), len(growth) - 1)
    return growth.cumsum(axis=0)[whole, columns] - (1 - np.minimum(positions - whole, 1.0)) * growth[whole, columns]
