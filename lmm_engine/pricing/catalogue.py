"""Each product's pricer."""

from lmm_engine.pricing.cap import CapPricer
from lmm_engine.pricing.pricer import Pricer
from lmm_engine.pricing.spread import SpreadPricer
from lmm_engine.pricing.swaption import SwaptionPricer
from lmm_engine.products.cap import Cap, Caplet
from lmm_engine.products.spread import SpreadOption
from lmm_engine.products.swaption import Swaption

PRICERS: dict[type, type[Pricer]] = {
    Swaption: SwaptionPricer,
    Cap: CapPricer,
    Caplet: CapPricer,
    SpreadOption: SpreadPricer,
}
