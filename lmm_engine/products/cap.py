"""Options on one period of a floating rate, alone or in a strip. A put is a floorlet, or a floor."""

from dataclasses import dataclass

from lmm_engine.market.terms import Term
from lmm_engine.products.option import Option


@dataclass(frozen=True, kw_only=True, slots=True)
class Caplet(Option):
    expiry: Term
    tenor: Term  # or the date when its period ends
    start: Term | None  # of its period, where a date says so


@dataclass(frozen=True, kw_only=True, slots=True)
class Cap(Option):
    start: Term  # which may be in the past
    length: Term  # or the date when it ends
    period: float | None  # of its caplets; None is the market's
