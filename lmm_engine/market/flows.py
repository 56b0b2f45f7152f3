"""Swaps as cash flows, under plain conventions.

A floating coupon is worth the same as receiving its notional at the period's start and paying it at the end, each
scaled by the spread between the two curves, which is held constant. So both legs are lists of zero-coupon bonds.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.terms import MAX_YEARS, TINY, add_months, term_label
from lmm_engine.runtime.workload import watched

NEEDS_VALUATION_DATE = "A date needs a valuation date. Use a Convention or Plain(valuation_date=...), or give a term."
_FORWARD_RANGE = (-0.5, 1.5)  # in which a par rate's last forward is sought: inside what a Curve accepts


@dataclass(frozen=True, kw_only=True)
class Periods:
    """The coupon periods of many legs, end to end.

    `start` and `end` are on the model's clock, where 5Y is exactly 5. `start_time` and `end_time` are the same dates
    on the curve's clock. The two differ only under a convention.
    """

    owner: Array
    start: Array
    end: Array
    start_time: Array
    end_time: Array
    accrual: Array
    notional: Array | float = 1.0
    margin: Array | float = 0.0  # of a fixed coupon, over the swap's one strike
    growth: Array | float = 1.0  # of a floating coupon, up to its `start_time`: what has been fixed


def joined_legs(legs: Sequence[Periods]) -> Periods:
    """Return some single legs end to end."""
    sizes = [len(leg.start) for leg in legs]

    def column(name: str) -> Array:
        parts = (getattr(leg, name) for leg in legs)
        return np.concatenate([np.zeros(0), *(np.full(size, part) for part, size in zip(parts, sizes))])

    names = [part.name for part in fields(Periods) if part.name != "owner"]
    return Periods(owner=np.repeat(np.arange(len(legs)), sizes), **{name: column(name) for name in names})


def after_today(leg: Periods) -> Periods:
    """Return the periods that are still to be paid."""
    is_unpaid = leg.end_time > TINY
    parts = {part.name: getattr(leg, part.name) for part in fields(leg)}
    return Periods(**{name: part[is_unpaid] if np.ndim(part) else part for name, part in parts.items()})


@dataclass(frozen=True, kw_only=True)
class Flows:
    """The bonds in many swaps: each one's swap, its maturity on the model's clock, and its value in either leg."""

    count: int
    owner: Array
    time: Array
    floating: Array
    fixed: Array  # for a coupon of 1
    paid: Array  # on the curve's clock
    resets: Array  # the same, when each floating period starts. Those periods' first bonds come first.

    def total(self, values: Array) -> Array:
        return np.bincount(self.owner, values, self.count)

    @property
    def annuities(self) -> Array:
        return self.total(self.fixed)

    @property
    def rates(self) -> Array:
        return self.total(self.floating) / self.annuities

    def gradient(
        self,
        rates: Array | float = 0.0,
        annuities: Array | float = 0.0,
        floating: Array | float = 0.0,
        fixed: Array | float = 0.0,
    ) -> CurveGradient:
        """Return a value's gradient, from its derivatives in each swap's rate and annuity and in each bond's values."""
        in_floating_leg = rates / self.annuities
        in_annuity = annuities - in_floating_leg * self.rates
        logs = (floating + in_floating_leg[self.owner]) * self.floating + (fixed + in_annuity[self.owner]) * self.fixed
        first = slice(len(self.resets))
        return (
            CurveGradient.discounting(self.paid, logs, self.owner)
            + CurveGradient.projecting(self.resets, logs[first], self.owner[first])
            + CurveGradient.projecting(self.paid[first], -logs[first], self.owner[first])
        )


def swap_flows(count: int, fixed: Periods, floating: Periods, projection: Curve, discount: Curve) -> Flows:
    repaid = floating.notional * discount.discount(floating.end_time)
    growth = floating.growth * reaching_back(projection, floating.start_time) / projection.discount(floating.end_time)
    coupons = fixed.notional * fixed.accrual * discount.discount(fixed.end_time)
    return Flows(
        count=count,
        owner=np.concatenate([floating.owner, floating.owner, fixed.owner]),
        time=np.concatenate([floating.start, floating.end, fixed.end]),
        floating=np.concatenate([repaid * growth, -repaid, -fixed.margin * coupons]),
        fixed=np.concatenate([np.zeros(2 * len(repaid)), coupons]),
        paid=np.concatenate([floating.end_time, floating.end_time, fixed.end_time]),
        resets=floating.start_time,
    )


def reaching_back(curve: Curve, times: Array) -> Array:
    """Return discount factors. Past days that have no fixing take the curve's rate for as many days from today."""
    return curve.discount(np.abs(times)) ** np.sign(times)


def scheduled(fixed: Periods, floating: Periods, notionals: Array, margins: Array | float) -> tuple[Periods, Periods]:
    """Return legs with these figures for each fixed period. A floating period takes that of the one it is in."""
    span = 4 * MAX_YEARS  # which keeps the legs apart, so that one search serves them all
    middles = span * floating.owner + (floating.start_time + floating.end_time) / 2
    within = np.minimum(np.searchsorted(span * fixed.owner + fixed.end_time, middles), len(notionals) - 1)
    return replace(fixed, notional=notionals, margin=margins), replace(floating, notional=notionals[within])


def plain_periods(starts: Array, tenors: Array, lengths: Array) -> Periods:
    """Return periods counted back from each leg's end, so that a short one comes first."""
    counts = np.ceil(tenors / lengths - TINY).astype(int)
    owner = np.repeat(np.arange(len(starts)), counts)
    remaining = np.repeat(np.cumsum(counts), counts) - np.arange(len(owner)) - 1
    end = (starts + tenors)[owner] - remaining * lengths[owner]
    start = np.maximum(end - lengths[owner], starts[owner])
    return Periods(owner=owner, start=start, end=end, start_time=start, end_time=end, accrual=end - start)


@dataclass(frozen=True)
class Plain:
    """A label is an exact year fraction, and an accrual is its period's length."""

    fixed_period: float = 1.0
    float_period: float | None = None  # the fixed period unless given; it matters only with a discount curve
    valuation_date: dt.date | None = None  # with it, a date is a term of so many days, at 365 a year

    def __post_init__(self) -> None:
        for period in (self.fixed_period, self.fixed_period if self.float_period is None else self.float_period):
            if not 1 / 365 - TINY <= period <= MAX_YEARS:
                raise InputError(f"A swap cannot pay every {period:g} years. Give a period in years, such as 0.5.")

    @property
    def overnight(self) -> bool:
        return False

    @property
    def currency(self) -> str | None:
        return None

    @property
    def _today(self) -> dt.date:
        if self.valuation_date is None:
            raise InputError(NEEDS_VALUATION_DATE)
        return self.valuation_date

    def years_to(self, date: dt.date) -> float:
        return (date.toordinal() - self._today.toordinal()) / 365

    def on_clock(self, date: dt.date) -> float:
        return self.years_to(date)

    def date_at(self, years: float) -> dt.date:
        if not abs(years) <= MAX_YEARS:
            raise InputError(f"A term must be of at most {MAX_YEARS:.0f} years.")
        return self._today + dt.timedelta(round(365 * years))

    def rolled(self, date: dt.date, months: int) -> dt.date:
        return add_months(date, months)

    def spot(self, date: dt.date) -> dt.date:
        """There are no holidays and no lag, so a rate starts on the day that it is set."""
        return date

    set_on = fixing = spot

    def placed(self, instrument: Instrument) -> Instrument:
        """Return it with its date as a term. With no valuation date to count from, its own term stands."""
        if instrument.expiry_date is None:
            return instrument
        expiry = instrument.expiry if self.valuation_date is None else self.years_to(instrument.expiry_date)
        return replace(instrument, expiry=expiry, expiry_date=None)

    @property
    def cap_period(self) -> float:
        return 0.25

    def legs(self, instruments: Sequence[Instrument]) -> tuple[Periods, Periods]:
        """Return the fixed and floating periods. A caplet's swap has one of each."""
        starts = np.array([instrument.swap_start for instrument in instruments])
        tenors = np.array([instrument.tenor for instrument in instruments])
        caplets = np.array([instrument.kind == "caplet" for instrument in instruments], dtype=bool)
        fixed = plain_periods(starts, tenors, np.where(caplets, tenors, self.fixed_period))
        if self.float_period is None:
            return fixed, fixed
        return fixed, plain_periods(starts, tenors, np.where(caplets, tenors, self.float_period))

    def expiry_times(self, instruments: Sequence[Instrument]) -> Array:
        """Return each expiry on the curve's clock."""
        return np.array([instrument.expiry for instrument in instruments])

    def par_curve(self, terms: Sequence[float], rates: Sequence[float], discount: Curve | None = None) -> Curve:
        """Return the curve on which each swap from today has its par rate."""
        from scipy.optimize import brentq

        factors: list[float] = []

        def excess(forward: float, index: int, legs: tuple[Periods, Periods]) -> float:
            curve = Curve(terms[: index + 1], [*factors, extended(forward, index)])
            return swap_flows(1, *legs, curve, discount or curve).rates[0] - rates[index]

        def extended(forward: float, index: int) -> float:
            time, factor = (terms[index - 1], factors[-1]) if index else (0.0, 1.0)
            return factor * np.exp(-forward * (terms[index] - time))

        for index, term in enumerate(watched(terms)):
            from_today = plain_par_legs(self, [term])
            lowest, highest = (excess(forward, index, from_today) for forward in _FORWARD_RANGE)
            if not lowest < 0 < highest:
                raise InputError(
                    f"No discount factor gives the {term_label(term)} par rate. Check that rate and its unit."
                )
            factors.append(extended(brentq(excess, *_FORWARD_RANGE, (index, from_today), xtol=1e-15), index))
        return Curve(terms, factors)


def plain_par_legs(convention: Plain, terms: Sequence[float]) -> tuple[Periods, Periods]:
    """Return the fixed and floating periods of the swaps from today."""
    fixed, floating = (
        plain_periods(np.zeros(len(terms)), np.array(terms), np.full(len(terms), period))
        for period in (convention.fixed_period, convention.float_period or convention.fixed_period)
    )
    return fixed, floating
