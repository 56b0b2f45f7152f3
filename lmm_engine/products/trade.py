"""A position as a user states it, and the product that it stands for."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market
from lmm_engine.market.terms import Term
from lmm_engine.products.cap import Cap, Caplet
from lmm_engine.products.option import Option, Payoff
from lmm_engine.products.spread import SpreadOption
from lmm_engine.products.swaption import Swaption

_NEEDS_TENOR_2 = "A spread option needs Tenor 2, and no other type has one."


@dataclass(frozen=True)
class Trade:
    """A position held. With no `strike` it is struck at the money plus `offset`.

    A cap or floor runs for `tenor` years from `expiry`, which may be 0, in caplets of `period` years.
    """

    type: str
    expiry: float
    tenor: float
    strike: float | None = None
    notional: float = 1.0
    offset: float = 0.0
    start: float | None = None
    tenor2: float | None = None
    period: float | None = None
    expiry_date: dt.date | None = None  # in place of `expiry`

    def __post_init__(self) -> None:
        if self.type not in TRADE_TYPES:
            raise InputError(f"Unknown trade type '{self.type}'. Use one of: {', '.join(TRADE_TYPES)}.")
        if not all(map(math.isfinite, (self.strike or 0.0, self.notional, self.offset))):
            raise InputError("A trade's strike and notional must be finite.")

    @property
    def has_dates(self) -> bool:
        return self.expiry_date is not None


def product_of(trade: Trade) -> Option:
    """For a notional of 1. Raises InputError if the trade has a term that its product cannot have."""
    make, payoff = TRADE_TYPES[trade.type]
    return make(trade, payoff)


def _expiry(trade: Trade) -> Term:
    return trade.expiry_date or trade.expiry


def _swaption(trade: Trade, payoff: Payoff) -> Swaption:
    if trade.tenor2 is not None:
        raise InputError(_NEEDS_TENOR_2)
    return Swaption(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        expiry=_expiry(trade),
        tenor=trade.tenor,
        start=trade.start,
    )


def _caplet(trade: Trade, payoff: Payoff) -> Caplet:
    if trade.tenor2 is not None:
        raise InputError(_NEEDS_TENOR_2)
    if trade.start not in (None, trade.expiry):
        raise InputError("A caplet has no Start. Use a swaption of one period for a mid-curve option.")
    return Caplet(payoff=payoff, strike=trade.strike, offset=trade.offset, expiry=_expiry(trade), tenor=trade.tenor)


def _cap(trade: Trade, payoff: Payoff) -> Cap:
    if trade.start is not None or trade.tenor2 is not None or trade.expiry_date is not None:
        raise InputError("A cap takes terms for Expiry and Tenor, and no Start or Tenor 2.")
    return Cap(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        start=trade.expiry,
        length=trade.tenor,
        period=trade.period,
    )


def _spread_option(trade: Trade, payoff: Payoff) -> SpreadOption:
    if trade.tenor2 is None:
        raise InputError(_NEEDS_TENOR_2)
    return SpreadOption(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        expiry=_expiry(trade),
        tenor=trade.tenor,
        less_tenor=trade.tenor2,
        start=trade.start,
    )


TRADE_TYPES: dict[str, tuple[Callable[[Trade, Payoff], Option], Payoff]] = {
    "payer": (_swaption, Payoff.CALL),
    "receiver": (_swaption, Payoff.PUT),
    "straddle": (_swaption, Payoff.STRADDLE),
    "caplet": (_caplet, Payoff.CALL),
    "floorlet": (_caplet, Payoff.PUT),
    "cap": (_cap, Payoff.CALL),
    "floor": (_cap, Payoff.PUT),
    "spread": (_spread_option, Payoff.CALL),
}


def call_on(instrument: Instrument, notional: float = 1.0) -> Trade:
    """The at-the-money call on an instrument, which is what a quote stands for."""
    return Trade(
        type="payer" if instrument.kind == "swaption" else instrument.kind,
        expiry=instrument.expiry,
        tenor=instrument.tenor,
        notional=notional,
        start=instrument.start,
        tenor2=instrument.tenor2,
        expiry_date=instrument.expiry_date,
    )


def as_straddle(call: Trade, market: Market) -> list[Trade]:
    """Trades with the call's vega and next to no delta. A spread option has no put, and stays as it is."""
    if call.type == "spread":
        return [call]
    half = call.notional / 2
    if call.type == "payer" or market.caplet_is_swaption(call.tenor):
        return [replace(call, type="straddle", notional=half)]
    return [replace(call, notional=half), replace(call, type="floorlet", notional=half)]
