"""A position as a user states it, and the product that it stands for."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, check_tenor_2
from lmm_engine.market.market import Market
from lmm_engine.market.schedules import Exercise
from lmm_engine.market.terms import Term
from lmm_engine.products.bermudan import Bermudan
from lmm_engine.products.cap import Cap, Caplet
from lmm_engine.products.cms import CmsOption
from lmm_engine.products.option import Option, Payoff
from lmm_engine.products.spread import SpreadOption
from lmm_engine.products.swaption import Swaption


@dataclass(frozen=True)
class Trade:
    """A position held. With no `strike` it is struck at the money plus `offset`.

    `expiry` and `start` are years from today, or dates. `tenor` is in years, or is the date when the rate ends.
    A cap or floor runs from `expiry`, which may be 0 or in the past, in caplets of `period` years.
    A Bermudan may be exercised at `expiry`, which may be in the past, and every `period` years after it.
    """

    type: str
    expiry: Term
    tenor: Term
    strike: float | None = None
    notional: float = 1.0
    offset: float = 0.0
    start: Term | None = None
    tenor2: float | None = None
    period: float | None = None
    expiry_date: dt.date | None = None  # in place of `expiry`, if the market has a valuation date
    pay_date: Term | None = field(default=None, kw_only=True)  # of a CMS payment, if it is after the expiry
    exercise: Literal["european", "bermudan"] = field(default="european", kw_only=True)

    def __post_init__(self) -> None:
        if self.type not in TRADE_TYPES:
            raise InputError(f"Unknown trade type '{self.type}'. Use one of: {', '.join(TRADE_TYPES)}.")
        if self.exercise not in ("european", "bermudan"):
            raise InputError(f"Unknown exercise '{self.exercise}'. Use european or bermudan.")
        if not all(map(math.isfinite, (self.strike or 0.0, self.notional, self.offset))):
            raise InputError("A trade's strike and notional must be finite.")

    @property
    def has_dates(self) -> bool:
        terms = (self.expiry, self.tenor, self.start, self.expiry_date, self.pay_date)
        return any(isinstance(term, dt.date) for term in terms)


def product_of(trade: Trade) -> Option:
    """Return the product for a notional of 1.

    Raises InputError if the trade has a term that its product cannot have.
    """
    make, payoff = TRADE_TYPES[trade.type]
    check_tenor_2(trade.tenor2, is_spread=make is _spread_option)
    if trade.pay_date is not None and make is not _cms:
        raise InputError("Only a CMS payment has a Pay date.")
    return _bermudan(trade, payoff) if trade.exercise == "bermudan" else make(trade, payoff)


def _expiry(trade: Trade) -> Term:
    return trade.expiry_date or trade.expiry


def _swaption(trade: Trade, payoff: Payoff) -> Swaption:
    return Swaption(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        expiry=_expiry(trade),
        tenor=trade.tenor,
        start=trade.start,
    )


def _bermudan(trade: Trade, payoff: Payoff) -> Bermudan:
    if trade.type not in ("payer", "receiver"):
        raise InputError(
            f"A Bermudan is a payer or a receiver, and this is a {trade.type}. Correct its Type or Exercise."
        )
    first = _swaption(trade, payoff)
    return Bermudan(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        expiry=first.expiry,
        tenor=first.tenor,
        start=first.start,
        period=trade.period,
    )


def _caplet(trade: Trade, payoff: Payoff) -> Caplet:
    if trade.start not in (None, trade.expiry) and not isinstance(trade.start, dt.date):
        raise InputError("A caplet has no Start. Use a swaption of one period for a mid-curve option.")
    return Caplet(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        expiry=_expiry(trade),
        tenor=trade.tenor,
        start=trade.start if isinstance(trade.start, dt.date) else None,
    )


def _cap(trade: Trade, payoff: Payoff) -> Cap:
    if trade.start is not None:
        raise InputError("A cap runs from its expiry for its tenor, and takes no other start.")
    return Cap(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        start=_expiry(trade),
        length=trade.tenor,
        period=trade.period,
    )


def _spread_option(trade: Trade, payoff: Payoff) -> SpreadOption:
    assert trade.tenor2 is not None
    return SpreadOption(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        expiry=_expiry(trade),
        tenor=trade.tenor,
        less_tenor=trade.tenor2,
        start=trade.start,
    )


def _cms(trade: Trade, payoff: Payoff) -> CmsOption:
    return CmsOption(
        payoff=payoff,
        strike=trade.strike,
        offset=trade.offset,
        expiry=_expiry(trade),
        tenor=trade.tenor,
        start=trade.start,
        paid=trade.pay_date,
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
    "cms": (_cms, Payoff.FORWARD),
    "cms caplet": (_cms, Payoff.CALL),
    "cms floorlet": (_cms, Payoff.PUT),
}


def has_lapsed(trade: Trade, market: Market) -> bool:
    """Return whether its dates leave no option to value.

    A term in the past is a mistake, unless it is a cap's start.
    """
    expiry = _expiry(trade)
    if trade.exercise == "bermudan":
        return not market.exercises(Exercise(expiry=expiry, tenor=trade.tenor, start=trade.start), trade.period)[0]
    if trade.type in ("cap", "floor"):
        if not isinstance(expiry, dt.date) and expiry >= 0:
            return False
        schedule = market.cap_schedule(expiry, trade.tenor, trade.period)
        return schedule.seasoned and not schedule.caplets
    if not isinstance(expiry, dt.date):
        return False
    if trade.type in ("caplet", "floorlet") and market.in_arrears:
        first = trade.start if isinstance(trade.start, dt.date) else expiry
        return market.convention.years_to(first) < 0
    return market.convention.years_to(expiry) <= 0


def call_on(instrument: Instrument, notional: float = 1.0) -> Trade:
    """Return the at-the-money call on an instrument, which is what a quote stands for."""
    return Trade(
        type="payer" if instrument.kind == "swaption" else instrument.kind,
        expiry=instrument.expiry,
        tenor=instrument.end_date or instrument.tenor,
        notional=notional,
        start=instrument.start_date or instrument.start,
        tenor2=instrument.tenor2,
        expiry_date=instrument.expiry_date,
    )


def as_straddle(call: Trade, market: Market) -> list[Trade]:
    """Return trades with the call's vega and next to no delta. A spread option has no put, and stays as it is."""
    if call.type == "spread":
        return [call]
    half = call.notional / 2
    if call.type == "cap":
        return [replace(call, notional=half), replace(call, type="floor", notional=half)]
    if call.type == "payer" or (not isinstance(call.tenor, dt.date) and market.caplet_is_swaption(call.tenor)):
        return [replace(call, type="straddle", notional=half)]
    return [replace(call, notional=half), replace(call, type="floorlet", notional=half)]
