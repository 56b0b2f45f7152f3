"""A swap: one period, whose rate is the par rate of what it has still to pay."""

from dataclasses import replace

import numpy as np

from lmm_engine.errors import InputError
from lmm_engine.market.flows import Periods, after_today, scheduled, swap_flows
from lmm_engine.market.market import Market, fixings_of
from lmm_engine.market.schedules import swap_legs
from lmm_engine.market.terms import SAME_DATE, Term
from lmm_engine.notes import Note
from lmm_engine.products.payoffs import Payoff
from lmm_engine.products.periods import Known, Period, Schedule, estimated
from lmm_engine.products.trade import Trade, by_period, expiry_of, is_scheduled


def swap(trade: Trade, payoff: Payoff, market: Market) -> Schedule:
    if trade.start is not None:
        raise InputError("A swap runs from its expiry for its tenor, and takes no other start.")
    periods, notes = swap_periods(trade, payoff, market, expiry_of(trade), trade.tenor)
    return Schedule(pricer="swap", periods=periods, notes=notes)


def swap_periods(
    trade: Trade, payoff: Payoff, market: Market, start: Term, tenor: Term, whole: int | None = None
) -> tuple[list[Period], list[Note]]:
    """Return its period, unless all is paid. It may be the last part of a swap of `whole` fixed periods."""
    fixed, floating = swap_legs(market.convention, start, tenor)
    count, strikes = len(fixed.start), None
    if is_scheduled(trade):
        notionals, strikes = by_period(trade, max(whole or 0, count), market.convention.fixed_period)
        fixed, floating = scheduled(
            fixed, floating, np.array(notionals[-count:]), np.array((strikes or [0.0])[-count:]) * np.ones(count)
        )
    fixed, floating = after_today(fixed), after_today(floating)
    if not np.any(fixed.notional * fixed.accrual):
        return [], []
    strike = None
    if strikes:
        strike = mean_strike(market, fixed, floating)
        fixed = replace(fixed, margin=fixed.margin - strike)
    floating, notes = _with_fixings(market, floating)
    return [Period(rate=Known(swaps=((fixed, floating, 1.0),)), payoff=payoff, strike=strike)], notes


def mean_strike(market: Market, fixed: Periods, floating: Periods) -> float:
    """Return the mean of the fixed periods' margins, by their annuities."""
    coupons = swap_flows(1, fixed, floating, market.curve, market.discounting).fixed[-len(fixed.start) :]
    return float(np.average(fixed.margin, weights=coupons))


def _with_fixings(market: Market, floating: Periods) -> tuple[Periods, list[Note]]:
    is_compounded = market.convention.overnight or (market.convention.currency is None and market.in_arrears)
    growth, start_times, notes = np.ones(len(floating.start)), floating.start_time.copy(), []
    for index in np.flatnonzero(start_times < SAME_DATE).tolist():
        times = float(start_times[index]), float(floating.end_time[index])
        accrued = fixings_of(market).accrued(*times, float(floating.accrual[index]), is_compounded)
        growth[index], start_times[index] = accrued.growth, accrued.start_time
        notes += estimated(accrued.missing)
    return replace(floating, growth=growth, start_time=start_times), notes
