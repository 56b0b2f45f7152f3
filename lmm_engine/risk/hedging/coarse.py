"""A banded worst case of a book with many expiries: solved on a few blocks, and then proven on all of them.

Any multipliers give a safe bound, so the dual is evaluated once with a block between each two expiries.
"""

import numpy as np

from lmm_engine.arrays import Array, psd_root
from lmm_engine.market.terms import TINY
from lmm_engine.model.fit import Fit
from lmm_engine.model.loadings import Underlyings
from lmm_engine.risk.extremes import Limits, split_layout
from lmm_engine.runtime.workload import watched

_MOST_EXPIRIES = 100  # that each get a block
_BLOCKS_AN_INTERVAL = 3  # between two quoted expiries, beyond that


def is_coarse(fit: Fit, times: Array, limits: Limits) -> bool:
    is_banded = limits.band is not None and limits.min_covariance is None
    return is_banded and not fit.layout.stationary and len(np.unique(times)) > _MOST_EXPIRIES


def coarse_times(fit: Fit, times: Array) -> Array:
    """Return the last time, and those that split each quoted interval's expiries into equal lots."""
    distinct = np.unique(times)
    lots = np.split(distinct, np.searchsorted(distinct, np.unique(fit.quotes.underlyings.times), side="right"))
    cuts = [lot[np.arange(1, _BLOCKS_AN_INTERVAL) * len(lot) // _BLOCKS_AN_INTERVAL] for lot in lots if lot.size]
    return np.concatenate([*cuts, distinct[-1:]])


def proven_least(fit: Fit, rates: Underlyings, weights: Array, duals: Array, band: float) -> float:
    """Return what these multipliers prove of the weighted sum of the rates' variances, over the whole band."""
    everything, sizes = Underlyings.joined([rates, fit.quotes.underlyings]), np.append(weights, -duals)
    layout, ratio = split_layout(fit, rates.times), (1 + band) ** 2
    total, alive = float(duals @ np.where(duals > 0, fit.lower, fit.upper)), np.zeros((layout.count, layout.count))
    blocks = np.searchsorted([segment.start for segment in layout.segments], everything.times - TINY) - 1
    for segment, length in watched(reversed(list(zip(layout.segments, layout.lengths)))):
        expiring = np.flatnonzero(blocks == segment.block)
        for layer in everything.loadings[..., expiring]:
            alive += (layer * sizes[expiring]) @ layer.T
        rows = slice(segment.first, None)
        root = psd_root(fit.layout.integral(fit.matrices, segment.start, segment.start + length)[rows, rows])
        values = np.linalg.eigvalsh(root.T @ alive[rows, rows] @ root)
        total += float(np.minimum(values * ratio, values / ratio).sum())
    return total
