"""A European option to enter a swap. A call is a payer, and a put a receiver."""

import datetime as dt
from dataclasses import fields

import numpy as np

from lmm_engine.market.flows import scheduled
from lmm_engine.market.instruments import Instrument, Scheduled
from lmm_engine.market.market import Market
from lmm_engine.market.schedules import Exercise
from lmm_engine.notes import Topic
from lmm_engine.products.payoffs import Payoff
from lmm_engine.products.periods import Period, Schedule, years_to
from lmm_engine.products.swap import mean_strike, swap_periods
from lmm_engine.products.trade import Trade, by_period, expiry_of, is_scheduled


def swaption(trade: Trade, payoff: Payoff, market: Market) -> Schedule:
    exercise = Exercise(expiry=expiry_of(trade), tenor=trade.tenor, start=trade.start)
    is_today = isinstance(exercise.expiry, dt.date) and years_to(market, exercise.expiry) == 0
    return Schedule(
        pricer="swaption",
        periods=exercise_periods(trade, payoff, market, exercise),
        notes=[Topic.EXPIRES_TODAY()] if is_today else [],
        is_par_yield=trade.settlement == "par yield",
    )


def exercise_periods(
    trade: Trade, payoff: Payoff, market: Market, exercise: Exercise, whole: int | None = None
) -> list[Period]:
    """Return the option's period, unless its date has passed. It may be on the last part of `whole` fixed periods."""
    if isinstance(exercise.expiry, dt.date) and (years := years_to(market, exercise.expiry)) <= 0:
        return [] if years < 0 else swap_periods(trade, payoff, market, exercise.start or 0.0, exercise.tenor, whole)[0]
    rate = market.instrument("swaption", exercise.expiry, exercise.tenor, start=exercise.start)
    if not is_scheduled(trade):
        return [Period(rate=rate, payoff=payoff)]
    fixed, floating = market.convention.legs([rate])
    count = len(fixed.start)
    notionals, strikes = by_period(trade, max(whole or 0, count), market.convention.fixed_period)
    notionals, strikes = notionals[-count:], strikes and strikes[-count:]
    if not any(notionals):
        return []
    if len(set(notionals)) == 1 and len(set(strikes or [0.0])) == 1:
        return [Period(rate=rate, payoff=payoff, size=notionals[0], strike=strikes[0] if strikes else None)]
    strike = (
        mean_strike(market, *scheduled(fixed, floating, np.array(notionals), np.array(strikes))) if strikes else None
    )
    margins = [one - strike for one in strikes] if strikes and strike is not None else [0.0] * count
    terms = {part.name: getattr(rate, part.name) for part in fields(Instrument)}
    return [
        Period(
            rate=Scheduled(**terms, notionals=tuple(notionals), margins=tuple(margins)), payoff=payoff, strike=strike
        )
    ]
