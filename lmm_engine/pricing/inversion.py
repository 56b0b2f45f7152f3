"""Quoted spread options under a copula, whose prices are not Bachelier's at the variances that the program holds.

Each such quote enters the program times a scale: its loading's vol over the vol of its price. The scales depend on the
covariance, so they are iterated to a fixed point, and a derivative of the calibration must pass through them too.
"""

from dataclasses import replace

import numpy as np

from lmm_engine.arrays import Array, block_sums
from lmm_engine.calibration.calibrate import fit_quotes
from lmm_engine.calibration.response import Response
from lmm_engine.market.market import Market
from lmm_engine.model.fit import Fit
from lmm_engine.model.quoteset import QuoteSet, quote_set
from lmm_engine.notes import Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.pricer import Inverted
from lmm_engine.products.trade import call_on

_MOST_FITS, _REMEMBERED = 25, 6
_SETTLED, _UNSETTLED = 1e-9, 1e-4  # in a log scale
_LARGEST_LOG_SCALE = 2.0
_LONGEST_STEP = 0.5


def _quoted_spreads(market: Market) -> list[int]:
    return [index for index, quote in enumerate(market.quotes) if quote.instrument.kind == "spread"]


def _pricer(fit: Fit) -> Inverted:
    calls = [call_on(fit.market.quotes[index].instrument) for index in _quoted_spreads(fit.market)]
    (holding,) = Book(fit, calls).holdings
    assert isinstance(holding.pricer, Inverted)
    return holding.pricer


def needs_inverting(fit: Fit) -> bool:
    return fit.joins_by_copula and bool(_quoted_spreads(fit.market))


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
        misses = _pricer(fit).log_scales() - logs
        if np.abs(misses).max() < least:
            best, least = fit, float(np.abs(misses).max())
        if least < _SETTLED and fit.quotes.spread_scales is not None:
            break
        tried = [*tried[-min(_REMEMBERED, len(logs)) :], (logs, misses)]
        points, residuals = (np.diff(np.array(column), axis=0).T for column in zip(*tried))
        step = misses - (points + residuals) @ np.linalg.lstsq(residuals, misses, rcond=1e-8)[0]
        logs = np.clip(logs + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)
        quotes = quote_set(fit.market, fit.quotes.settings, np.exp(logs))
        fit = replace(fit_quotes(quotes, fit.noise), smile=fit.smile)
    return replace(best, notes=(Topic.SPREADS_UNSETTLED(share=least),)) if least > _UNSETTLED else best


def refitted(fit: Fit, moved: QuoteSet) -> Fit:
    """Return the fit to other quotes, with the same shapes and the same estimate of the noise."""
    return with_spreads_inverted(replace(fit_quotes(moved, fit.noise), smile=fit.smile))


class ThroughScales:
    """What a value gains from the scales' moves, as a sum of the log scales with weights, to be added to it."""

    def __init__(self, fit: Fit, response: Response, gradient: list[Array]) -> None:
        self.gradient = gradient
        self._pricer = _pricer(fit) if fit.quotes.spread_scales is not None else None
        if self._pricer is None:
            return
        indices = _quoted_spreads(fit.market)
        vols = np.array([fit.market.quotes[index].vol for index in indices])

        def log_scales_adjoint(of_value: list[Array]) -> Array:
            vols_adjoint = np.zeros(len(fit.quotes.quotes))
            vols_adjoint[fit.quotes.used] = response.pull_back(of_value)
            return vols_adjoint[indices] * vols

        of_scales = self._pricer.log_scale_gradients()
        feedback = np.array([log_scales_adjoint(of_scale) for of_scale in of_scales])
        self._weights = np.linalg.solve(np.eye(len(indices)) - feedback.T, log_scales_adjoint(gradient))
        weighted = ([weight * block for block in of_scale] for weight, of_scale in zip(self._weights, of_scales))
        self.gradient = block_sums(gradient, *weighted)

    def value_on(self, fit: Fit) -> float:
        """Return that gain under a curve that has moved a little, on which each quote is still at the money."""
        if self._pricer is None:
            return 0.0
        return float(self._weights @ _pricer(fit).log_scales())
