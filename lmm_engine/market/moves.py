"""A market after its vols have shifted, or some days have passed."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention, advanced, business_days, float_accrual
from lmm_engine.market.curve import Curve
from lmm_engine.market.fixings import Fixing
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Instrument, Quote
from lmm_engine.market.market import Market, cap_rows, fixings_of
from lmm_engine.market.terms import DAY, TINY

_FRIDAY = 4
Shift = Callable[[Quote | CapQuote], float]


def shifted_market(market: Market, shift: Shift) -> Market:
    try:
        quotes = [_shifted(quote, shift(quote)) for quote in market.quotes]
        caps = [replace(cap, vol=cap.vol + shift(row)) for row, own in cap_rows(market).items() for cap in own]
    except InputError:
        raise InputError(
            "The shift takes a vol or a bid to zero or below, or a correlation past 1. Use a smaller one."
        ) from None
    return replace(market, quotes=quotes, caps=caps)


def _shifted(quote: Quote, shift: float) -> Quote:
    if isinstance(quote, CorrelationQuote):
        return replace(quote, correlation=quote.correlation + shift)
    bid, ask = (None if side is None else side + shift for side in (quote.bid, quote.ask))
    return replace(quote, vol=quote.vol + shift, bid=bid, ask=ask)


def days_to_next_business_day(market: Market) -> int:
    today = market.convention.valuation_date
    if today is None:
        return 1
    if isinstance(market.convention, Convention):
        return (advanced(market.convention, today, 1) - today).days
    return {_FRIDAY: 3, _FRIDAY + 1: 2}.get(today.weekday(), 1)


def rolled_market(market: Market, days: int, fixed_on: Market | None = None) -> Market:
    """Return the market so many days on, had its forwards come true: P'(T) = P(T + t) / P(t), with vols held by term.

    Overnight fixings are the forwards of `fixed_on`, or its own.
    """
    if not days:
        return market
    today = market.convention.valuation_date
    return replace(
        market,
        curve=_rolled(market.curve, days * DAY),
        discount_curve=market.discount_curve and _rolled(market.discount_curve, days * DAY),
        convention=replace(market.convention, valuation_date=today + dt.timedelta(days))
        if today
        else market.convention,
        quotes=[replace(quote, instrument=_by_term(market, quote.instrument)) for quote in market.quotes],
        smile=[replace(quote, instrument=_by_term(market, quote.instrument)) for quote in market.smile],
        fixings=[*market.fixings, *_forward_fixings(fixed_on or market, days)],
    )


def _rolled(curve: Curve, years: float) -> Curve:
    times = np.array([time for time in curve.times if time > years + TINY] or [years + 1.0])
    return Curve(times - years, curve.discount(times) / curve.discount(years))


def _by_term(market: Market, instrument: Instrument) -> Instrument:
    if (date := instrument.expiry_date) is None:
        return instrument
    return replace(
        instrument, expiry=market.convention.years_to(date), expiry_date=None, start_date=None, end_date=None
    )


def _forward_fixings(market: Market, days: int) -> list[Fixing]:
    """A rate that fixes in advance is left to be estimated from the rolled curve."""
    calendar, today = market.convention, market.convention.valuation_date
    if today is None or not (calendar.overnight if isinstance(calendar, Convention) else market.in_arrears):
        return []
    dates = [today + dt.timedelta(count) for count in range(days + 1)]
    if isinstance(calendar, Convention):
        dates = [*business_days(calendar, today, dates[-2]), advanced(calendar, dates[-2], 1)]
    fixings = []
    for date, following in pairwise(dates):
        first, last = market.curve.discount(np.array([calendar.years_to(date), calendar.years_to(following)]))
        accrual = float_accrual(calendar, date, following) if isinstance(calendar, Convention) else DAY
        if date > today or fixings_of(market).rate_on(date) is None:
            fixings.append(Fixing(date, float(first / last - 1) / accrual))
    return fixings
