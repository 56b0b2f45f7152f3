"""Quoted spread options whose variances are not known beforehand: a correlation, or a vol under a copula.

Each such quote enters the program times a scale: its loading's vol over the vol that it states. The scales depend on
the covariance, so they are iterated to a fixed point, and a derivative of the calibration must pass through them too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.calibrate import fit_quotes
from lmm_engine.calibration.response import Response
from lmm_engine.market.instruments import SmileQuote
from lmm_engine.market.market import Market
from lmm_engine.model.fit import Fit
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.quoteset import QuoteSet, correlations_of
from lmm_engine.notes import Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.pricer import Inverted
from lmm_engine.products.trade import call_on

_MOST_FITS, _REMEMBERED = 25, 6
_SETTLED, _UNSETTLED = 1e-9, 1e-4  # in a log scale
_LARGEST_LOG_SCALE = 4.0
_LONGEST_STEP = 0.5


def _quoted_spreads(market: Market) -> list[int]:
    return [index for index, quote in enumerate(market.quotes) if quote.instrument.kind == "spread"]


def _correlations(market: Market) -> Array:
    return correlations_of([market.quotes[index] for index in _quoted_spreads(market)])


def _pricer(fit: Fit) -> Inverted:
    calls = [call_on(fit.market.quotes[index].instrument) for index in _quoted_spreads(fit.market)]
    (holding,) = Book(fit, calls).holdings
    assert isinstance(holding.pricer, Inverted)
    return holding.pricer


def needs_inverting(fit: Fit) -> bool:
    correlations = _correlations(fit.market)
    return bool(correlations.size) and (fit.joins_by_copula or not np.isnan(correlations).all())


def model_correlations(fit: Fit) -> dict[int, float]:
    """Return the covariance's own figure for each quoted correlation, by the quote's index."""
    is_quoted = ~np.isnan(_correlations(fit.market))
    found = zip(_quoted_spreads(fit.market), _pricer(fit.unmarked).correlations().tolist()) if is_quoted.any() else ()
    return dict(compress(found, is_quoted))


def with_spreads_inverted(fit: Fit) -> Fit:
    """Return the fit at the scales' fixed point, found by Anderson's acceleration.

    Each fit keeps the first one's smile, and its estimate of the noise.
    """
    if not needs_inverting(fit):
        return fit
    scales = fit.quotes.spread_scales
    logs = np.zeros(len(_quoted_spreads(fit.market))) if scales is None else np.log(scales)
    tried: list[tuple[Array, Array]] = []
    best, least = fit, np.inf
    for _ in range(_MOST_FITS):
        misses = _pricer(fit).log_scales(_correlations(fit.market)) - logs
        if np.abs(misses).max() < least:
            best, least = fit, float(np.abs(misses).max())
        if least < _SETTLED and fit.quotes.spread_scales is not None:
            break
        tried = [*tried[-min(_REMEMBERED, len(logs)) :], (logs, misses)]
        points, residuals = (np.diff(np.array(column), axis=0).T for column in zip(*tried))
        step = misses - (points + residuals) @ np.linalg.lstsq(residuals, misses, rcond=1e-8)[0]
        logs = np.clip(logs + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)
        quotes = replace(fit.quotes, spread_scales=np.exp(logs)).on(fit.market)
        fit = replace(fit_quotes(quotes, fit.noise), smile=fit.smile)
    return replace(best, notes=(Topic.SPREADS_UNSETTLED(share=least),)) if least > _UNSETTLED else best


def smiled(fit: Fit, quotes: Sequence[SmileQuote]) -> Fit:
    return with_spreads_inverted(fit.with_smile(quotes)) if quotes and fit.quotes.settings.smile != "none" else fit


def refitted(fit: Fit, moved: QuoteSet) -> Fit:
    """Return the fit to other quotes, with the same shapes and the same estimate of the noise."""
    return with_spreads_inverted(replace(fit_quotes(moved, fit.noise), smile=fit.smile))


def in_quotes(fit: Fit, response: Callable[[], Response], gradient: Gradient) -> Array:
    """Return a value's derivative in each quote's vol, through the calibration too, with the scales held."""
    totals = np.zeros(len(fit.quotes.quotes)) + gradient.vols
    if gradient.rests_on_covariance or fit.marks is None:
        totals[fit.quotes.used] += response().pull_back(gradient.blocks)
    return totals


class ThroughScales:
    """What a value gains from the scales' moves, as a sum of the log scales with weights, to be added to it."""

    def __init__(self, fit: Fit, response: Callable[[], Response], gradient: Gradient, as_vols: bool = False) -> None:
        """With `as_vols`, each quoted correlation stands for the vol that it gives."""
        self.gradient = gradient
        self.in_correlations: dict[int, float] = {}  # the value's derivative, by the quote's index
        correlations = _correlations(fit.market) * (np.nan if as_vols else 1.0)
        indices = _quoted_spreads(fit.market)
        if fit.quotes.spread_scales is None:
            return
        vols = np.array([fit.market.quotes[index].vol for index in indices])

        def log_scales_adjoint(of_value: Gradient) -> Array:
            return in_quotes(fit, response, of_value)[indices] * vols

        if (direct := log_scales_adjoint(gradient)).any():
            of_scales, slopes = _pricer(fit).log_scale_gradients(correlations)
            feedback = np.array([log_scales_adjoint(of_scale) for of_scale in of_scales])
            weights = np.linalg.solve(np.eye(len(indices)) - feedback.T, direct)
            self.gradient = sum((one * weight for one, weight in zip(of_scales, weights)), gradient)
            self.in_correlations = dict(compress(zip(indices, weights * slopes), ~np.isnan(correlations)))
