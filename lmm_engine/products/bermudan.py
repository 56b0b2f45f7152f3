"""The right to enter, on any one of several dates, what is left of one swap."""

from dataclasses import dataclass

from lmm_engine.market.terms import Term
from lmm_engine.products.option import Option


@dataclass(frozen=True, kw_only=True, slots=True)
class Bermudan(Option):
    """A call is a payer, and a put a receiver."""

    expiry: Term  # the first exercise, which may be in the past
    tenor: Term  # of the first swap, or the date when they all end
    start: Term | None  # of the first swap, if that is later than usual. Each exercise gives the same notice.
    period: float | None  # between exercises; None is the fixed leg's
