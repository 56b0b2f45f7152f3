"""From a market and settings to a calibrated model."""

from lmm_engine.calibration.conflicts import find_conflicts
from lmm_engine.calibration.entropy import chosen_prior, entropy_fit, soft_fit
from lmm_engine.calibration.noise import noise_of
from lmm_engine.calibration.objectives import check_inputs, refit
from lmm_engine.errors import InfeasibleError
from lmm_engine.market.market import Market
from lmm_engine.model.fit import Fit
from lmm_engine.model.noise import Noise
from lmm_engine.model.quoteset import QuoteSet, quote_set
from lmm_engine.model.settings import Settings, noise_in_force
from lmm_engine.runtime.threads import one_blas_thread

_CORRECTIONS = 2  # each with the covariance of the fit before
_ROOM_FOR_NAMES = 135  # characters, so that the remedy still fits in a cell


def fit_market(market: Market, settings: Settings) -> Fit:
    with one_blas_thread():
        fit = fit_quotes(quote_set(market, settings))
        for _ in range(_CORRECTIONS if settings.weights == "corrected" else 0):
            fit = fit_quotes(
                quote_set(
                    market, settings, corrected_for=(fit.layout, fit.matrices), cap_surfaces=fit.quotes.cap_surfaces
                )
            )
        return fit


def fit_quotes(quotes: QuoteSet, held: Noise | None = None) -> Fit:
    """`held` is an estimate of the noise to keep, as when the quotes are bumped."""
    settings = quotes.settings
    check_inputs(quotes)
    if noise_in_force(settings) is not None:
        return _noisy_fit(quotes, held)
    # Under another objective the entropy fit only finds the misses, so a singular Prior must not stop it.
    base = entropy_fit(quotes, chosen_prior(quotes, fallback="smooth") if settings.objective == "entropy" else "flat")
    _refuse_conflicts(base)
    return base if settings.objective == "entropy" else refit(base)


def _noisy_fit(quotes: QuoteSet, held: Noise | None) -> Fit:
    prior_name = chosen_prior(quotes, fallback="smooth")
    if quotes.settings.conflicts == "error":
        _refuse_conflicts(entropy_fit(quotes, prior_name))
    return soft_fit(quotes, prior_name, held if held and held.is_estimated else noise_of(quotes, prior_name))


def _refuse_conflicts(exact: Fit) -> None:
    if exact.quotes.settings.conflicts == "error":
        for conflict in find_conflicts(exact, most=1):
            raise InfeasibleError(_refusal([exact.quotes.quote(row).name for row in conflict.rows]))


def _refusal(names: list[str]) -> str:
    shown = len(names)
    while shown > 1 and len(", ".join(names[:shown])) > _ROOM_FOR_NAMES:
        shown -= 1
    more = f" and {len(names) - shown} more" if shown < len(names) else ""
    remedy = "See Calibration.conflicts, then correct them or set conflicts=fit."
    return f"Quotes conflict: {', '.join(names[:shown])}{more}. {remedy}"
