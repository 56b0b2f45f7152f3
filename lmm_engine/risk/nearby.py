"""The quotes near an option, which are all that its banded bound needs. Leaving the others out can only widen it."""

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument, is_plain_swaption
from lmm_engine.market.terms import TINY
from lmm_engine.model.fit import Fit
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import Underlyings
from lmm_engine.risk.extremes import Limits

BANDED_GAP = 4e-4  # of the variance: 0.02% of a vol
_PAST_THE_END = 5.0  # years: without them a bound was up to 5% of the variance too wide
_PAST_IF_MISSED = 7.0
_SAME_TENOR = 0.6


def takes_nearby_quotes(fit: Fit, limits: Limits) -> bool:
    settings = fit.quotes.settings
    is_plain = limits.min_covariance is None and (settings.objective, settings.solver) == ("entropy", "auto")
    return limits.band is not None and is_plain


def neighbourhood(fit: Fit, rate: Underlyings) -> tuple[Layout, Array]:
    """Return the nearby quotes' rows, and a layout of only the time and the forwards that they and the rate see."""
    quoted, layout = fit.quotes.underlyings, fit.layout
    if layout.stationary:
        return layout, np.arange(len(quoted.times))
    rows = _nearby(fit, float(rate.times[0]), rate.instruments[0])
    is_seen = quoted.loadings[..., rows].any(axis=(0, 2)) | rate.loadings.any(axis=(0, 2))
    times = np.append(quoted.times[rows], rate.times)
    return Layout.of(False, layout.period, int(np.flatnonzero(is_seen)[-1]) + 1, times), rows


def _nearby(fit: Fit, time: float, instrument: Instrument) -> Array:
    """Return the quotes up to the next quoted expiry and, at each, the tenors until one ends well past its own end.

    A rate unlike any quoted swap has more freedom, which later expiries limit. Near a conflict more quotes bind.
    """
    times, ends, end = fit.quotes.underlyings.times, fit.quotes.ends, instrument.end
    expiries, columns = np.unique(times, return_inverse=True)
    following, after_next, *_ = np.append(expiries[expiries > time - TINY], [np.inf, np.inf])
    is_between_tenors = np.abs(ends[times == following] - following - (end - time)).min(initial=np.inf) > _SAME_TENOR
    is_unlike = is_between_tenors or not (is_plain_swaption(instrument) or instrument.kind == "caplet")
    last_expiry = max(after_next, 2 * time + 1) if is_unlike else following
    farthest = np.full(len(expiries), np.inf)
    np.minimum.at(farthest, columns, np.where(ends > end + _PAST_THE_END - TINY, ends, np.inf))
    is_kept = (times <= last_expiry) & (ends <= farthest[columns])
    if fit.missed.any():
        is_kept |= ends <= end + np.where(times <= following, 2, 1) * _PAST_IF_MISSED
    return np.flatnonzero(is_kept)
