"""Cash paid on a swap rate, or on the difference of two: once with an accrual of 1, or in a strip."""

import datetime as dt
from dataclasses import replace

from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market, fixings_of
from lmm_engine.market.schedules import strip_spans, swap_legs
from lmm_engine.market.terms import HOLIDAY_ROLL, TINY, Term, tidy
from lmm_engine.notes import Note, Topic
from lmm_engine.products.cap import with_schedules
from lmm_engine.products.payoffs import Payoff
from lmm_engine.products.periods import Known, Payment, Period, Schedule, curve_time, estimated, years_to
from lmm_engine.products.trade import Trade, expiry_of

_PAID_EARLY = "Its Pay date is before its Expiry. Count the Pay date from today."


def payment(trade: Trade, payoff: Payoff, market: Market) -> Schedule:
    expiry, paid = expiry_of(trade), None if trade.pay_date is None else _payment(market, trade.pay_date)
    if isinstance(expiry, dt.date) and (years := years_to(market, expiry)) <= 0:
        if paid is not None and paid.curve_time < years - HOLIDAY_ROLL:
            raise InputError(_PAID_EARLY)
        is_unpaid = paid is not None and paid.curve_time > 0
        if years < 0 and not is_unpaid:
            return Schedule(pricer=_pricer(trade), periods=[])
        known, notes = _fixed(trade, market, expiry, trade.start)
        period = Period(rate=known, payoff=payoff, payment=paid if is_unpaid else Payment(time=0.0, curve_time=0.0))
        return Schedule(pricer=_pricer(trade), periods=[period], notes=notes if is_unpaid else [Topic.EXPIRES_TODAY()])
    rate = _rate(trade, market, expiry, trade.start)
    if paid is not None and (paid.time < rate.expiry - HOLIDAY_ROLL or paid.curve_time <= 0):
        raise InputError(_PAID_EARLY)
    later = paid if paid is not None and paid.time > rate.expiry + TINY else None
    return Schedule(pricer=_pricer(trade), periods=[Period(rate=rate, payoff=payoff, payment=later)])


def strip(trade: Trade, payoff: Payoff, market: Market) -> Schedule:
    """Each period fixes in advance, accrues as the floating leg does, and pays at its end."""
    if trade.end is None or trade.start is not None or isinstance(trade.tenor, dt.date):
        raise InputError(f"A {trade.type} needs a Start, an End, and its swap rate's Tenor, such as 10Y.")
    calendar, start, period = market.convention, expiry_of(trade), trade.period or market.cap_period
    if years_to(market, trade.end) <= years_to(market, start):
        raise InputError("Its End is not after its Start. Count both from today.")
    length = trade.end
    if not isinstance(length, dt.date):
        length = calendar.spot(calendar.date_at(length)) if isinstance(start, dt.date) else tidy(length - start)
    spans, count = strip_spans(calendar, start, length, period)
    periods, notes = {}, []
    for index, span in spans.items():
        fixes = calendar.set_on(span.start) if isinstance(span.start, dt.date) else span.start
        rate: Instrument | Known
        if years_to(market, fixes) > TINY:
            rate = _rate(trade, market, fixes, None)
        else:
            rate, of_span = _fixed(trade, market, fixes, None)
            notes += of_span
        paid = replace(_payment(market, span.end), curve_time=span.end_time)
        periods[index] = Period(rate=rate, payoff=payoff, size=span.accrual, payment=paid)
    return Schedule(pricer=_pricer(trade), periods=with_schedules(trade, periods, count, period), notes=notes)


def _pricer(trade: Trade) -> str:
    return "cms" if trade.tenor2 is None else "spread"


def _rate(trade: Trade, market: Market, expiry: Term, start: Term | None) -> Instrument:
    return market.instrument("swaption" if trade.tenor2 is None else "spread", expiry, trade.tenor, start, trade.tenor2)


def _payment(market: Market, paid: Term) -> Payment:
    calendar = market.convention
    if (years := years_to(market, paid)) <= 0:
        return Payment(time=years, curve_time=years)
    if isinstance(paid, dt.date):
        return Payment(time=calendar.on_clock(paid), curve_time=years)
    return Payment(time=paid, curve_time=curve_time(market, paid))


def _fixed(trade: Trade, market: Market, date: Term, start: Term | None) -> tuple[Known, list[Note]]:
    """Return a rate that was set today or before. With no fixing, it is that of the same swap from today."""
    fixing, swaps, notes = 0.0, [], []
    for tenor, sign in ((trade.tenor, 1.0), (trade.tenor2, -1.0)):
        if tenor is None:
            continue
        rate = None if isinstance(tenor, dt.date) or start else fixings_of(market).rate_on(date, tidy(tenor))
        if rate is not None:
            fixing += sign * rate
            continue
        is_past = years_to(market, date) < -TINY
        begins = start if start is not None and years_to(market, start) > 0 else 0.0
        swaps.append((*swap_legs(market.convention, begins, tenor), sign))
        notes += estimated(date if is_past else None, None if isinstance(tenor, dt.date) else tenor)
    return Known(fixing=fixing, swaps=tuple(swaps)), notes
