"""Bermudan swaptions: by regression on simulated paths, adjusted to the prices of their co-terminal Europeans."""

from lmm_engine.pricing.bermudan.pricer import BermudanPricer

__all__ = ["BermudanPricer"]
