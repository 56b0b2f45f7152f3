"""Options on one period of the floating rate, alone or in a strip. A put is a floorlet, or a floor."""

import datetime as dt
from dataclasses import replace

import numpy as np

from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention, float_accrual
from lmm_engine.market.flows import Periods
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market, fixings_of
from lmm_engine.market.schedules import Span, caplet_between, caplet_span, strip_spans
from lmm_engine.market.terms import DAY, SAME_DATE
from lmm_engine.notes import Note
from lmm_engine.products.payoffs import Payoff
from lmm_engine.products.periods import Known, Period, Running, Schedule, estimated, years_to
from lmm_engine.products.trade import Trade, by_period, expiry_of


def caplet(trade: Trade, payoff: Payoff, market: Market) -> Schedule:
    if trade.start not in (None, trade.expiry) and not isinstance(trade.start, dt.date):
        raise InputError("A caplet has no Start. Use a swaption of one period for a mid-curve option.")
    expiry, start = expiry_of(trade), trade.start if isinstance(trade.start, dt.date) else None
    if not isinstance(expiry, dt.date) or years_to(market, expiry) > 0:
        rate = market.instrument("caplet", expiry, trade.tenor, start)
        return Schedule(pricer="caplet", periods=[Period(rate=rate, payoff=payoff)])
    span = caplet_span(market.convention, expiry, trade.tenor, start)
    if span.end_time <= 0:
        return Schedule(pricer="caplet", periods=[])
    period, notes = _begun(market, span, payoff)
    return Schedule(pricer="caplet", periods=[period], notes=notes)


def cap(trade: Trade, payoff: Payoff, market: Market) -> Schedule:
    """A new cap that goes by terms leaves out a first period that fixes today, as a quoted one does."""
    if trade.start is not None:
        raise InputError("A cap runs from its expiry for its tenor, and takes no other start.")
    start, period = expiry_of(trade), trade.period or market.cap_period
    is_new = start == 0 and not isinstance(trade.tenor, dt.date)
    caplets = (
        market.caplets(start, trade.tenor, period)
        if is_new
        else market.cap_schedule(start, trade.tenor, period).caplets
    )
    spans, count = strip_spans(
        market.convention, start, trade.tenor, period, until=-np.inf if is_new else 2 * SAME_DATE
    )
    first_caplet = count - len(caplets)
    periods, notes = {}, []
    for index, span in spans.items():
        if index < first_caplet:
            periods[index], of_span = _begun(market, span, payoff)
            notes += of_span
    periods |= {index: Period(rate=rate, payoff=payoff) for index, rate in enumerate(caplets, first_caplet)}
    return Schedule(pricer="caplet", periods=with_schedules(trade, periods, count, period), notes=notes)


def with_schedules(trade: Trade, periods: dict[int, Period], count: int, length: float) -> list[Period]:
    """Return the periods, given by their places among `count`, with the trade's notional and strike for each."""
    notionals, strikes = by_period(trade, count, length)
    if not strikes and set(notionals) == {1.0}:
        return list(periods.values())
    return [
        replace(period, size=period.size * notionals[index], strike=strikes[index] if strikes else None)
        for index, period in periods.items()
        if notionals[index]
    ]


def _begun(market: Market, span: Span, payoff: Payoff) -> tuple[Period, list[Note]]:
    """Return a period whose rate may have fixed, or begun to."""
    calendar = market.convention
    accrued = fixings_of(market).accrued(span.start_time, span.end_time, span.accrual, market.in_arrears)
    notes, left = estimated(accrued.missing), span.end_time - accrued.next_time
    if left < DAY / 2:
        times = {name: np.array([span.end_time]) for name in ("start", "end", "start_time", "end_time")}
        fixed = Periods(owner=np.zeros(1, dtype=int), accrual=np.array([span.accrual]), **times)
        floating = replace(fixed, start_time=np.array([accrued.start_time]), growth=accrued.growth)
        return Period(rate=Known(swaps=((fixed, floating, 1.0),)), payoff=payoff), notes
    if accrued.next_time == span.start_time and isinstance(span.start, dt.date) and isinstance(span.end, dt.date):
        return Period(rate=caplet_between(calendar, span.start, span.end), payoff=payoff), notes
    rate, accrual_left = Instrument(0.0, max(left, DAY), "caplet"), max(left, DAY)
    if isinstance(calendar, Convention) and isinstance(span.end, dt.date):
        first = calendar.valuation_date + dt.timedelta(round(365 * accrued.next_time))
        rate, accrual_left = (
            replace(rate, start_date=first, end_date=span.end),
            float_accrual(calendar, first, span.end),
        )
    running = Running(accrued=accrued, accrual=span.accrual, accrual_left=accrual_left)
    return Period(rate=rate, payoff=payoff, running=running), notes
