"""A European option to enter a swap."""

from dataclasses import dataclass

from lmm_engine.market.terms import Term
from lmm_engine.products.option import Option


@dataclass(frozen=True, kw_only=True, slots=True)
class Swaption(Option):
    """A call is a payer, and a put a receiver."""

    expiry: Term
    tenor: Term  # or the date when the swap ends
    start: Term | None  # of a mid-curve option's swap
