"""Hedges in quoted options, by each of three methods."""

from lmm_engine.risk.hedging.bound import static_hedge
from lmm_engine.risk.hedging.gamma import gamma_hedge_in_quotes
from lmm_engine.risk.hedging.plan import Hedge, HedgePlan
from lmm_engine.risk.hedging.variance import variance_hedge

__all__ = ["Hedge", "HedgePlan", "gamma_hedge_in_quotes", "static_hedge", "variance_hedge"]
