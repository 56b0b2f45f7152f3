"""How alike two quotes are expected to be, from their terms alone."""

from collections.abc import Sequence

import numpy as np

from lmm_engine.arrays import Array

_OFFSET = 0.5  # distances are in log(years + this), which spaces the usual terms about evenly


def distances(years: Sequence[float] | Array, others: Sequence[float] | Array | None = None) -> Array:
    down, across = (np.log(np.asarray(terms) + _OFFSET) for terms in (years, years if others is None else others))
    return np.abs(down[:, None] - across)


def smooth_kernel(apart: Array, reach: float) -> Array:
    """Return Matern's correlation of order 3/2, (1 + s) exp(-s), whose surfaces have a slope everywhere but no
    curvature.
    """
    scaled = np.sqrt(3) * apart / reach
    return (1 + scaled) * np.exp(-scaled)
