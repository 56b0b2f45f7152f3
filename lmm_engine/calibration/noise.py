"""How noisy the quotes are, from each one's miss when it is left out.

A pilot fit is soft in every quote. With y its multipliers and H its Newton matrix, the relative miss in quote k's
variance, had it been left out, is y_k / inv(H)_kk. So one fit stands for as many as there are quotes.
"""

from dataclasses import dataclass, replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.entropy import soft_fit
from lmm_engine.model.fit import Fit
from lmm_engine.model.noise import LEAST_NOISE, Noise
from lmm_engine.model.quoteset import QuoteSet, correlations_of
from lmm_engine.model.settings import noise_in_force
from lmm_engine.solvers.operators import operator_of

_PILOT_NOISE = 0.0224  # which gives a softness of 0.01
_MEDIAN_TO_DEVIATION = 1.4826  # for a normal distribution
FEWEST_QUOTES = 5  # to tell noise from shape


@dataclass(frozen=True, kw_only=True)
class LeftOut:
    misses: Array  # the log of each quote's variance over what the others expect of it, to first order
    scores: Array  # in robust deviations, allowing for how well the others pin it


def noise_of(quotes: QuoteSet, prior_name: str) -> Noise:
    settings = quotes.settings
    if noise_in_force(settings) == "auto":
        size = _deviation(left_out(quotes, prior_name).misses) if len(quotes.mid) >= FEWEST_QUOTES else 0.0
        return Noise(sizes=np.full(len(quotes.mid), max(size, LEAST_NOISE)), is_estimated=True)
    kinds, is_vol = quotes.underlyings.kinds.tolist(), np.isnan(correlations_of(quotes.quotes))[quotes.used]
    vols = np.where(is_vol, quotes.vols, np.sqrt(quotes.mid / quotes.underlyings.true_times))
    sizes = 2 * np.array([settings.noise_of(kind) for kind in kinds]) / vols
    return Noise(sizes=np.maximum(sizes, LEAST_NOISE), is_estimated=False)


def _pilot(quotes: QuoteSet, prior_name: str) -> Fit:
    at_mids = replace(quotes, lower=quotes.mid, upper=quotes.mid)
    noise = Noise(sizes=np.full(len(quotes.mid), _PILOT_NOISE), is_estimated=True, is_robust=False)
    return soft_fit(at_mids, prior_name, noise)


def left_out(quotes: QuoteSet, prior_name: str) -> LeftOut:
    """Return each quote's leave-one-out miss, y_k / inv(H)_kk, as in Allen's PRESS."""
    pilot = _pilot(quotes, prior_name)
    hessian = np.diag(pilot.targets.softness)
    for block, root, length in zip(pilot.program.blocks, pilot.solution.roots, pilot.layout.lengths):
        hessian[block.rows, block.rows] += operator_of(block).in_basis(root).schur() / length
    return left_out_by(pilot.solution.y, np.linalg.inv(hessian).diagonal())


def left_out_by(multipliers: Array, precisions: Array) -> LeftOut:
    misses = multipliers / precisions
    standardised = misses * np.sqrt(precisions)
    least = LEAST_NOISE * np.sqrt(np.median(precisions))
    return LeftOut(misses=misses, scores=standardised / max(_deviation(standardised), least))


def _deviation(values: Array) -> float:
    return _MEDIAN_TO_DEVIATION * float(np.median(np.abs(values)))
