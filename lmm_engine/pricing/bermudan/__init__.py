"""Bermudan swaptions by Longstaff and Schwartz's method, with the co-terminal Europeans as control variates."""

from lmm_engine.pricing.bermudan.pricer import BermudanPricer

__all__ = ["BermudanPricer"]
