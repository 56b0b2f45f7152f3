"""The Libor Market Model's covariance, calibrated by semidefinite programming. These names are the whole public API."""

from lmm_engine.api import Calibration, Settings, basket_bounds, calibrate, gamma_hedge, history_prior
from lmm_engine.errors import InfeasibleError, InputError, LmmError, NumericalError, UnboundedError
from lmm_engine.market.conventions import Convention
from lmm_engine.market.curve import Curve
from lmm_engine.market.curve_quotes import build_curve
from lmm_engine.market.fixings import Fixing
from lmm_engine.market.flows import Plain
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Instrument, Quote, SmileQuote
from lmm_engine.market.market import Market, PriorGrid, QuoteCovariance
from lmm_engine.market.vols import VolType
from lmm_engine.products.trade import Trade

__all__ = [
    "Calibration",
    "CapQuote",
    "Convention",
    "CorrelationQuote",
    "Curve",
    "Fixing",
    "InfeasibleError",
    "InputError",
    "Instrument",
    "LmmError",
    "Market",
    "NumericalError",
    "Plain",
    "PriorGrid",
    "Quote",
    "QuoteCovariance",
    "Settings",
    "SmileQuote",
    "Trade",
    "UnboundedError",
    "VolType",
    "basket_bounds",
    "build_curve",
    "calibrate",
    "gamma_hedge",
    "history_prior",
]
