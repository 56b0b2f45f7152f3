"""One payment on a swap rate, with an accrual of 1: the rate less the strike, or a call or a put on it."""

from dataclasses import dataclass

from lmm_engine.market.terms import Term
from lmm_engine.products.option import Option


@dataclass(frozen=True, kw_only=True, slots=True)
class CmsOption(Option):
    expiry: Term
    tenor: Term
    start: Term | None  # of the swap, if it begins after the expiry
    paid: Term | None  # None is at the expiry
