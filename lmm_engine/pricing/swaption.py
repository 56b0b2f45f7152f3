"""The swaption's pricer: one option on its swap rate, times the annuity."""

from lmm_engine.market.instruments import Instrument
from lmm_engine.pricing.european import EuropeanPricer
from lmm_engine.products.swaption import Swaption


class SwaptionPricer(EuropeanPricer):
    kind = "swaption"
    is_quotable = is_vanilla = True

    def instruments_of(self, product: Swaption) -> list[Instrument]:
        return [self.fit.market.instrument(self.kind, product.expiry, product.tenor, start=product.start)]
