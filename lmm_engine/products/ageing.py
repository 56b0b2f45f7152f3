"""A trade that goes by terms, as the same trade on a later day."""

import datetime as dt
from dataclasses import replace
from typing import Any

from lmm_engine.market.conventions import Convention
from lmm_engine.market.market import Market
from lmm_engine.market.schedules import Exercise, exercises, period_start, strip_dates, swap_dates
from lmm_engine.market.terms import DAY, TINY, Term, whole_months
from lmm_engine.products.payoffs import family_of
from lmm_engine.products.trade import Trade, by_period, expiry_of

_FROM_TODAY = ("expiry", "start", "end", "pay_date", "last_exercise", "premium_date")


def aged(trade: Trade, market: Market, days: int) -> Trade:
    """Under a convention its terms become their dates in this market. With none, they grow shorter."""
    trade, family = replace(trade, expiry=expiry_of(trade), expiry_date=None), family_of(trade.type)
    period, calendar = trade.period or market.cap_period, market.convention
    if family in ("cap", "cms strip", "spread strip"):
        trade = replace(trade, period=period)
    if family == "cap" and trade.expiry == 0 and not isinstance(trade.tenor, dt.date) and not market.in_arrears:
        notionals, _ = by_period(trade, round(trade.tenor / period), period)
        trade = replace(trade, notionals=(0.0, *notionals[1:]), amortisation=None)  # its first period was left out
    if isinstance(calendar, Convention):
        return _dated(trade, calendar, period)
    terms: dict[str, Any] = {}
    for name in _FROM_TODAY:
        if (term := getattr(trade, name)) is not None and not isinstance(term, dt.date):
            terms[name] = term - days * DAY
    has_expired = terms.get("expiry", 1.0) < TINY and family in ("swaption", "caplet", "cms", "spread")
    has_dates = any(isinstance(getattr(trade, name), dt.date) for name in ("expiry", "tenor", "start", "end"))
    if calendar.valuation_date and (has_dates or has_expired or trade.notice is not None):
        terms = {name: calendar.date_at(getattr(trade, name)) for name in terms}
    return replace(trade, **terms)


def _dated(trade: Trade, calendar: Convention, period: float) -> Trade:
    def date_of(term: Term | None) -> dt.date | None:
        return term if term is None or isinstance(term, dt.date) else calendar.date_at(term)

    family, expiry, start = family_of(trade.type), trade.expiry, trade.start
    dates: dict[str, Any] = {
        name: date_of(getattr(trade, name)) for name in ("expiry", "pay_date", "last_exercise", "premium_date")
    }
    if family == "swap":
        dates["expiry"] = swap_dates(calendar, expiry, trade.tenor)[0]
    elif family == "cap":
        dates["expiry"], *_, dates["tenor"] = strip_dates(calendar, expiry, trade.tenor, period)
    elif trade.end is not None:
        length = trade.end
        if not isinstance(length, dt.date):
            length = calendar.spot(calendar.date_at(length)) if isinstance(expiry, dt.date) else length - expiry
        dates["expiry"], *_, dates["end"] = strip_dates(calendar, expiry, length, period)
    elif family == "caplet" and not isinstance(expiry, dt.date) and not isinstance(start, dt.date):
        first = period_start(calendar, expiry)
        dates |= {"expiry": calendar.set_on(first), "start": first}
        if not isinstance(trade.tenor, dt.date) and None not in (whole_months(expiry), whole_months(trade.tenor)):
            dates["tenor"] = period_start(calendar, expiry + trade.tenor)
    elif trade.notice is not None:
        exercise = Exercise(expiry=expiry, tenor=trade.tenor, start=start)
        exercise = exercises(calendar, exercise, trade.period or calendar.fixed_period, trade.notice)[0]
        dates |= {"expiry": exercise.expiry, "start": exercise.start}
    elif start is not None and not isinstance(start, dt.date):
        dates["start"] = calendar.spot(calendar.date_at(start))
    return replace(trade, **dates)
