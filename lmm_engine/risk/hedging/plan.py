"""What a hedge is asked to do, and what it comes to."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import CapQuote, Instrument, Quote
from lmm_engine.model.fit import Fit
from lmm_engine.model.quoteset import named_among
from lmm_engine.notes import Note
from lmm_engine.products.trade import Trade, call_on

METHODS = ("bound", "vega", "gamma")


@dataclass(frozen=True, kw_only=True)
class HedgePlan:
    method: Literal["bound", "vega", "gamma"] = "bound"
    max_legs: int | None = None
    hedges: Collection[Instrument | str] | None = None  # the quotes that may be traded, named as for Settings.use

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"Unknown method '{self.method}'. Use one of: {', '.join(METHODS)}.")
        if self.max_legs is not None and not (self.max_legs >= 1 and self.max_legs == int(self.max_legs)):
            raise InputError(f"max legs={self.max_legs} allows no hedge. Give a whole number of 1 or more.")
        if self.hedges is not None:
            names = [self.hedges] if isinstance(self.hedges, str | Instrument) else self.hedges
            object.__setattr__(self, "hedges", tuple(names))

    def allowed_rows(self, fit: Fit) -> Array:
        """Return the calibration's rows that may be traded, in order."""
        quotes = fit.quotes
        allowed = np.flatnonzero(np.array(named_among(fit.market, quotes.quotes, self.hedges, "hedges"))[quotes.used])
        if not allowed.size:
            raise InputError("'hedges' names only quotes that 'use' leaves out of the calibration. Name others.")
        return allowed


@dataclass(frozen=True, kw_only=True)
class Leg:
    quote: Quote | CapQuote
    notional: float  # of the at-the-money call
    dual: float | None = None


@dataclass(frozen=True, kw_only=True)
class SingleBound:
    """Where the worst case of a position in one rate lies."""

    side: str
    vol: float
    kind: str  # of the quote whose unit the vol has


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    value: float
    bound: SingleBound | None  # None for a book


@dataclass(frozen=True, kw_only=True)
class Hedge:
    legs: list[Leg]
    notes: Sequence[Note] = field(default_factory=tuple)
    worst: WorstCase | None = None
    worst_with_every_quote: WorstCase | None = None
    gamma_risks: tuple[float, float] | None = None  # before and after


def call_of(quote: Quote | CapQuote, notional: float = 1.0) -> Trade:
    if isinstance(quote, CapQuote):
        return Trade("cap", 0.0, quote.maturity, notional=notional, period=quote.tenor)
    return call_on(quote.instrument, notional)
