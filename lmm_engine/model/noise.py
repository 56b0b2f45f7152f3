"""Quotes that are known only to within some noise."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array

LEAST_NOISE = 7e-4  # of a variance, or 0.035% of a vol: about a quote's last digit
DEVIATIONS = 2.0  # beyond so many, a miss costs linearly, as in Huber's loss; bounds allow the same
MISS_DEVIATIONS = 5.0
_SOFTNESS_A_VARIANCE = 20.0  # weighs the quotes against the prior: chosen on daily histories


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise:
    sizes: Array  # each quote's deviation, as a share of its variance
    is_estimated: bool  # else it is a size in vol, and so a smaller share of a higher vol
    is_robust: bool = True

    @property
    def softness(self) -> Array:
        return _SOFTNESS_A_VARIANCE * self.sizes**2

    @property
    def multiplier_caps(self) -> Array:
        return DEVIATIONS * self.sizes / self.softness if self.is_robust else np.full(len(self.sizes), np.inf)
