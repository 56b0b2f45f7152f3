"""The right to enter, on any one of several dates, what is left of one swap. Each date is a period."""

import datetime as dt
from dataclasses import replace

from lmm_engine.errors import InputError
from lmm_engine.market.market import Market
from lmm_engine.market.schedules import Exercise, exercises, swap_legs
from lmm_engine.market.terms import SAME_DATE, TINY
from lmm_engine.notes import Topic
from lmm_engine.products.payoffs import Payoff
from lmm_engine.products.periods import Period, Schedule, years_to
from lmm_engine.products.swaption import exercise_periods
from lmm_engine.products.trade import Trade, expiry_of, is_scheduled


def bermudan(trade: Trade, payoff: Payoff, market: Market) -> Schedule:
    if trade.type not in ("payer", "receiver"):
        raise InputError(
            f"A Bermudan is a payer or a receiver, and this is a {trade.type}. Correct its Type or Exercise."
        )
    calendar, first = market.convention, Exercise(expiry=expiry_of(trade), tenor=trade.tenor, start=trade.start)
    every = exercises(calendar, first, trade.period or calendar.fixed_period, trade.notice)
    if trade.last_exercise is not None:
        every = [
            one for one in every if years_to(market, one.expiry) < years_to(market, trade.last_exercise) + SAME_DATE
        ]
        if not every:
            raise InputError("Its Last exercise is before its first. Correct one of them.")
    whole = (
        len(swap_legs(calendar, _swap_start(market, every[0]), trade.tenor)[0].start) if is_scheduled(trade) else None
    )
    coming = [
        one for one in every if years_to(market, one.expiry) > (-TINY if isinstance(one.expiry, dt.date) else TINY)
    ]
    periods: list[Period] = []
    for one in coming:
        periods += [replace(period, date=one.expiry) for period in exercise_periods(trade, payoff, market, one, whole)]
    notes = [Topic.DATES_PASSED(count=len(every) - len(coming))] if len(coming) < len(every) else []
    if trade.settlement == "par yield":
        notes.append(Topic.PAR_YIELD_UNUSED())
    return Schedule(pricer="bermudan", periods=periods, notes=notes)


def _swap_start(market: Market, exercise: Exercise) -> float | dt.date:
    if exercise.start is not None:
        return exercise.start
    return market.convention.spot(exercise.expiry) if isinstance(exercise.expiry, dt.date) else exercise.expiry
