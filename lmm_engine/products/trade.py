"""A position as a user states it."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market
from lmm_engine.market.terms import Term
from lmm_engine.products.payoffs import TRADE_TYPES

_LONGEST_NOTICE = 260


@dataclass(frozen=True)
class Trade:
    """A position held. With no `strike` it is struck at the money plus `offset`.

    `expiry` and `start` are years from today, or dates. `tenor` is in years, or is the date when the rate ends.
    A swap, cap or floor runs from `expiry`, which may be 0 or in the past, and a cap has caplets of `period` years.
    A CMS or spread cap or floor is on the `tenor` rate, and runs from `expiry` to `end`.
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
    pay_date: Term | None = field(default=None, kw_only=True)  # of a CMS or spread payment, if after the expiry
    exercise: Literal["european", "bermudan"] = field(default="european", kw_only=True)
    end: Term | None = field(default=None, kw_only=True)
    notionals: Sequence[float] = field(default=(), kw_only=True)  # for each period, as multiples of `notional`
    strikes: Sequence[float] = field(default=(), kw_only=True)  # for each period. The last of either carries on.
    amortisation: Literal["linear"] | float | None = field(default=None, kw_only=True)  # or the growth a year
    notice: int | None = field(default=None, kw_only=True)  # of a Bermudan, in business days
    last_exercise: Term | None = field(default=None, kw_only=True)
    settlement: Literal["physical", "par yield"] = field(default="physical", kw_only=True)
    premium: float = field(default=0.0, kw_only=True)  # what the buyer pays
    premium_date: Term | None = field(default=None, kw_only=True)
    trade_date: dt.date | None = field(default=None, kw_only=True)  # which marks it as new in a day's P&L

    def __post_init__(self) -> None:
        if self.type not in TRADE_TYPES:
            raise InputError(f"Unknown trade type '{self.type}'. Use one of: {', '.join(TRADE_TYPES)}.")
        if self.exercise not in ("european", "bermudan"):
            raise InputError(f"Unknown exercise '{self.exercise}'. Use european or bermudan.")
        if self.settlement not in ("physical", "par yield"):
            raise InputError(f"Unknown settlement '{self.settlement}'. Use physical or par yield.")
        if not math.isfinite((self.strike or 0.0) + self.notional + self.offset + self.premium):
            raise InputError("A trade's strike, notional and premium must be finite.")
        if self.notice is not None and self.notice not in range(_LONGEST_NOTICE + 1):
            raise InputError(f"The Notice must be a whole number of business days, from 0 to {_LONGEST_NOTICE}.")
        if not type(self.notionals) is type(self.strikes) is tuple:
            for name in ("notionals", "strikes"):
                object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        if self.notionals or self.strikes or self.amortisation is not None:
            self._check_schedules()

    def _check_schedules(self) -> None:
        if not math.isfinite(sum(self.notionals) + sum(self.strikes)):
            raise InputError("Each of a trade's notionals and strikes must be finite.")
        if self.notionals and not min(self.notionals) >= 0 < max(self.notionals):
            raise InputError("Its notionals must all have one sign. Give each part of the other sign its own row.")
        if self.strikes and (self.strike is not None or self.offset):
            raise InputError("It has both one strike and a list of them. Give one or the other.")
        if self.notionals and self.amortisation is not None:
            raise InputError("It has both a list of notionals and an Amortisation. Give one or the other.")
        if self.amortisation not in (None, "linear") and (
            isinstance(self.amortisation, str) or not abs(self.amortisation or 0) < 1
        ):
            raise InputError("The Amortisation must be linear, or a yearly rate such as -10%.")

    @property
    def has_dates(self) -> bool:
        terms = (self.expiry, self.tenor, self.start, self.expiry_date, self.pay_date, self.end)
        return any(isinstance(term, dt.date) for term in (*terms, self.last_exercise, self.premium_date))


def expiry_of(trade: Trade) -> Term:
    return trade.expiry_date or trade.expiry


def is_scheduled(trade: Trade) -> bool:
    return bool(trade.notionals or trade.strikes or trade.amortisation)


def by_period(trade: Trade, count: int, period: float) -> tuple[list[float], list[float] | None]:
    """Return the notional of each of a trade's periods over its own, and their strikes if it lists them."""
    for name, listed in (("Notional", trade.notionals), ("Strike", trade.strikes)):
        if len(listed) > count:
            raise InputError(
                f"Its {name} lists {len(listed)} periods, and it has {count}. Shorten the list, or check its dates."
            )
    if trade.amortisation == "linear":
        notionals = [1 - index / count for index in range(count)]
    elif trade.amortisation:
        notionals = [(1 + trade.amortisation) ** (index * period) for index in range(count)]
    else:
        notionals = _carried_on(trade.notionals or (1.0,), count)
    return notionals, _carried_on(trade.strikes, count) if trade.strikes else None


def _carried_on(listed: Sequence[float], count: int) -> list[float]:
    return [*listed, *[listed[-1]] * (count - len(listed))]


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
    """Return trades with the call's vega and next to no delta. A spread option stays as it is."""
    if call.type == "spread":
        return [call]
    half = call.notional / 2
    if call.type == "cap":
        return [replace(call, notional=half), replace(call, type="floor", notional=half)]
    if call.type == "payer" or (not isinstance(call.tenor, dt.date) and market.caplet_is_swaption(call.tenor)):
        return [replace(call, type="straddle", notional=half)]
    return [replace(call, notional=half), replace(call, type="floorlet", notional=half)]
