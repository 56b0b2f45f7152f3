"""From trades to their periods. Trades that differ only in their strike and notional share one schedule."""

from collections.abc import Callable, Hashable
from dataclasses import fields
from operator import attrgetter

from lmm_engine.errors import InputError
from lmm_engine.market.instruments import check_tenor_2
from lmm_engine.market.market import Market, dates_key
from lmm_engine.products.bermudan import bermudan
from lmm_engine.products.cap import cap, caplet
from lmm_engine.products.cms import payment, strip
from lmm_engine.products.payoffs import ON_TWO_RATES, TRADE_TYPES, Payoff
from lmm_engine.products.periods import Product, Schedule, years_to
from lmm_engine.products.swap import swap
from lmm_engine.products.swaption import swaption
from lmm_engine.products.trade import Trade, is_scheduled
from lmm_engine.runtime.caches import memoised

_FAMILIES: dict[str, Callable[[Trade, Payoff, Market], Schedule]] = {
    "swaption": swaption,
    "caplet": caplet,
    "cap": cap,
    "cms": payment,
    "spread": payment,
    "swap": swap,
    "cms strip": strip,
    "spread strip": strip,
}
LAPSED = "It has expired, and has nothing left to pay. Remove it."
_KEPT_SCHEDULES = 50_000
_AMOUNTS = ("strike", "offset", "notional", "premium", "premium_date", "trade_date")
_TERMS = attrgetter(*(part.name for part in fields(Trade) if part.name not in _AMOUNTS))


@memoised(4)
def _schedules_under(key: Hashable) -> dict[Hashable, Schedule]:
    return {}


class Resolver:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._lasting = _schedules_under(dates_key(market))
        self._on_this_curve: dict[Hashable, Schedule] = {}
        if len(self._lasting) > _KEPT_SCHEDULES:
            self._lasting.clear()

    def product(self, trade: Trade) -> Product:
        """Raises InputError if the trade has a term that its product cannot have, or nothing left to value."""
        schedules = self._on_this_curve if trade.strikes else self._lasting  # the curve weights a schedule of strikes
        if (schedule := schedules.get(terms := _TERMS(trade))) is None:
            schedule = schedules[terms] = schedule_of(trade, self._market)
        if not schedule.periods and not unpaid_premium(trade, self._market):
            raise InputError(LAPSED)
        return Product(schedule=schedule, strike=trade.strike, offset=trade.offset)


def schedule_of(trade: Trade, market: Market) -> Schedule:
    family, payoff = TRADE_TYPES[trade.type]
    check_tenor_2(trade.tenor2, is_spread=family in ON_TWO_RATES)
    is_bermudan = trade.exercise == "bermudan"
    for is_misplaced, reason in (
        (
            trade.pay_date is not None and family not in ("cms", "spread"),
            "Only a CMS or spread payment has a Pay date.",
        ),
        (
            trade.end is not None and "strip" not in family,
            "Only a CMS or spread cap or floor has an end beside its tenor.",
        ),
        (is_scheduled(trade) and family in ("caplet", "cms", "spread"), "It has one period, so it takes no schedule."),
        (trade.settlement == "par yield" and family != "swaption", "Only a swaption settles by par yield."),
        (
            not is_bermudan and (trade.notice, trade.last_exercise) != (None, None),
            "Only a Bermudan has a Notice or a Last exercise.",
        ),
    ):
        if is_misplaced:
            raise InputError(f"{reason} Leave that blank, or correct its Type.")
    return (bermudan if is_bermudan else _FAMILIES[family])(trade, payoff, market)


def unpaid_premium(trade: Trade, market: Market) -> float:
    """Return what the holder has still to pay, which is negative for a seller."""
    if not trade.premium or trade.premium_date is None or years_to(market, trade.premium_date) <= 0:
        return 0.0
    return trade.premium * ((trade.notional > 0) - (trade.notional < 0))


def has_lapsed(trade: Trade, market: Market) -> bool:
    """Return whether it has nothing left to pay."""
    return not schedule_of(trade, market).periods and not unpaid_premium(trade, market)
