"""The one way in. The add-in lays an `Analysis` out in cells, and a `Calibration` gives the same as pandas frames."""

from lmm_engine.api.analysis import Analysis, Dealing, analyse
from lmm_engine.api.frames import Calibration, calibrate
from lmm_engine.arrays import Array, correlation_of
from lmm_engine.market.moves import Shift
from lmm_engine.model.forwards import MAX_FORWARDS
from lmm_engine.model.history import TRADING_DAYS, estimate_prior, forwards_of, history_prior
from lmm_engine.model.settings import Settings
from lmm_engine.paper.baskets import DEFAULT_MATURITY, basket_bounds
from lmm_engine.paper.experiment import COVARIANCE, TARGET, Trial, hedging_experiment
from lmm_engine.products.ageing import aged
from lmm_engine.reports.hedge import BOUND_ROWS
from lmm_engine.risk.bounds import BOTH_SIDES
from lmm_engine.risk.buckets import DEFAULT_BUCKETS
from lmm_engine.risk.explain import STEPS
from lmm_engine.risk.extremes import Limits
from lmm_engine.risk.gamma_hedge import gamma_hedge
from lmm_engine.risk.hedging import HedgePlan
from lmm_engine.risk.stress import CURVE_SHIFTS
from lmm_engine.simulation.sampling import Sampling

__all__ = [
    "BOTH_SIDES",
    "BOUND_ROWS",
    "COVARIANCE",
    "CURVE_SHIFTS",
    "DEFAULT_BUCKETS",
    "DEFAULT_MATURITY",
    "MAX_FORWARDS",
    "STEPS",
    "TARGET",
    "TRADING_DAYS",
    "Analysis",
    "Array",
    "Calibration",
    "Dealing",
    "HedgePlan",
    "Limits",
    "Sampling",
    "Settings",
    "Shift",
    "Trial",
    "aged",
    "analyse",
    "basket_bounds",
    "calibrate",
    "correlation_of",
    "estimate_prior",
    "forwards_of",
    "gamma_hedge",
    "hedging_experiment",
    "history_prior",
]
