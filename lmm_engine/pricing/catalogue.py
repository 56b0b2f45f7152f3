"""Each product's pricer."""

from lmm_engine.model.fit import Fit
from lmm_engine.pricing.bermudan import BermudanPricer
from lmm_engine.pricing.cap import CapPricer
from lmm_engine.pricing.cms import CmsPricer
from lmm_engine.pricing.pricer import Pricer
from lmm_engine.pricing.spread import CopulaSpreadPricer, SpreadPricer
from lmm_engine.pricing.swaption import SwaptionPricer
from lmm_engine.products.bermudan import Bermudan
from lmm_engine.products.cap import Cap, Caplet
from lmm_engine.products.cms import CmsOption
from lmm_engine.products.spread import SpreadOption
from lmm_engine.products.swaption import Swaption

_PRICERS: dict[type, type[Pricer]] = {
    Swaption: SwaptionPricer,
    Cap: CapPricer,
    Caplet: CapPricer,
    SpreadOption: SpreadPricer,
    CmsOption: CmsPricer,
    Bermudan: BermudanPricer,
}


def pricer_of(product: object, fit: Fit) -> type[Pricer]:
    pricer = _PRICERS[type(product)]
    return CopulaSpreadPricer if pricer is SpreadPricer and fit.joins_by_copula else pricer
