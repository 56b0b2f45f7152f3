"""The pricer that each schedule names."""

from lmm_engine.model.fit import Fit
from lmm_engine.pricing.bermudan import BermudanPricer
from lmm_engine.pricing.cap import CapPricer
from lmm_engine.pricing.cms import CmsPricer
from lmm_engine.pricing.european import EuropeanPricer
from lmm_engine.pricing.pricer import Pricer
from lmm_engine.pricing.spread import CopulaSpreadPricer, SpreadPricer
from lmm_engine.pricing.swaption import SwaptionPricer
from lmm_engine.products.periods import Known, Schedule

_PRICERS: dict[str, type[Pricer]] = {
    "swaption": SwaptionPricer,
    "caplet": CapPricer,
    "spread": SpreadPricer,
    "cms": CmsPricer,
    "bermudan": BermudanPricer,
}


def pricer_of(schedule: Schedule, fit: Fit) -> type[Pricer]:
    if not schedule.periods or isinstance(schedule.periods[-1].rate, Known):  # no option is left
        return EuropeanPricer
    pricer = _PRICERS[schedule.pricer]
    return CopulaSpreadPricer if pricer is SpreadPricer and fit.joins_by_copula else pricer
