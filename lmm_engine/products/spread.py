"""An option on the difference of two swap rates, paid at its expiry."""

from dataclasses import dataclass

from lmm_engine.market.terms import Term
from lmm_engine.products.option import Option


@dataclass(frozen=True, kw_only=True, slots=True)
class SpreadOption(Option):
    expiry: Term
    tenor: Term
    less_tenor: float  # of the rate that is subtracted
    start: Term | None  # of both swaps, if they begin after the expiry
