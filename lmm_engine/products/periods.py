"""A trade as dated periods, each of which pays a payoff on one rate. Products differ only in this data."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

from lmm_engine.market.conventions import Convention
from lmm_engine.market.fixings import Accrued
from lmm_engine.market.flows import Periods
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market
from lmm_engine.market.terms import Term, term_label
from lmm_engine.notes import Note, Topic
from lmm_engine.products.payoffs import Payoff


@dataclass(frozen=True, eq=False, kw_only=True)
class Known:
    """A rate that has no vol left: a fixing, plus the rates of some swaps on today's curves, each with its sign."""

    fixing: float = 0.0
    swaps: tuple[tuple[Periods, Periods, float], ...] = ()  # the fixed leg, the floating leg and the sign


@dataclass(frozen=True, kw_only=True)
class Payment:
    time: float  # on the model's clock
    curve_time: float


@dataclass(frozen=True, kw_only=True)
class Running:
    """A compounded period that has begun. Its option is one on the rate of the days that are left."""

    accrued: Accrued
    accrual: float
    accrual_left: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Period:
    rate: Instrument | Known
    payoff: Payoff
    size: float = 1.0  # its notional over the trade's, times any accrual that its rate's annuity lacks
    strike: float | None = None  # where it is not the trade's
    payment: Payment | None = None  # where it is one payment, and not at the expiry
    running: Running | None = None
    date: Term | None = None  # of a Bermudan's exercise


@dataclass(frozen=True, slots=True, kw_only=True)
class Schedule:
    """What is left of a trade, for a notional of 1. `pricer` names the formula for its periods."""

    pricer: str
    periods: Sequence[Period]
    notes: Sequence[Note] = ()
    is_par_yield: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Product:
    schedule: Schedule
    strike: float | None  # None is at the money plus the offset
    offset: float


def years_to(market: Market, term: Term) -> float:
    return market.convention.years_to(term) if isinstance(term, dt.date) else term


def curve_time(market: Market, term: Term) -> float:
    """Return the time of a date, or of a term from today, on the curve's clock."""
    calendar = market.convention
    return (
        calendar.curve_time(term)
        if isinstance(calendar, Convention) and not isinstance(term, dt.date)
        else years_to(market, term)
    )


def estimated(missing: Term | None, tenor: float | None = None) -> list[Note]:
    """Return the note for a fixing that the market lacks, if it lacks one."""
    if missing is None:
        return []
    when = missing.isoformat() if isinstance(missing, dt.date) else f"{term_label(-missing)} ago"
    return [Topic.NO_FIXING(rate="" if tenor is None else f"{term_label(tenor)} ", when=when)]
