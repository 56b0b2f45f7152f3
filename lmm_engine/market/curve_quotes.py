"""A curve as its owner states it: discount factors, or zero, forward or par rates. Delta is to those inputs."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention, par_legs
from lmm_engine.market.curve import Curve
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.flows import Plain, plain_par_legs, swap_flows
from lmm_engine.market.terms import MAX_YEARS, Term, term_label

Form = Literal["zero", "par", "forward", "discount"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "simple"]
DayCount = Literal["act/365", "act/360", "30/360"]
_PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
_LARGEST_RATE = 1.0
_STEP = 1e-6  # in a rate


@dataclass(frozen=True, kw_only=True)
class Pillar:
    """One point of a curve, with its discount factor or its rate as a decimal."""

    label: str | float
    time: float  # on the curve's clock
    term: float | None  # where it was given as one
    date: dt.date | None
    value: float


@dataclass(frozen=True, kw_only=True)
class CurveQuotes:
    pillars: tuple[Pillar, ...]  # in order of time
    form: str
    compounding: str = "continuous"
    day_count: str = "act/365"  # of zero and forward rates that are given by date
    convention: Plain | Convention = field(default_factory=Plain)
    discount: Curve | None = None  # on which par swaps are discounted

    def curve(self) -> "QuotedCurve":
        return QuotedCurve(self.moved(0.0), self)

    def moved(self, moves: Array | float) -> Curve:
        """Return the curve with each rate moved. For a discount factor, that is its continuous zero rate."""
        times = np.array([pillar.time for pillar in self.pillars])
        given = np.array([pillar.value for pillar in self.pillars])
        if self.form == "par":
            return self.convention.par_curve(self._swap_terms(), (given + moves).tolist(), self.discount)
        if self.form == "discount":
            factors = given * np.exp(-moves * times)
        elif self.form == "forward":
            times, factors = _from_forwards(times, self._year_fractions(), given + moves)
        else:
            factors = _from_zero_rates(self._year_fractions(), given + moves, self.compounding)
        return Curve(times[times > 0], factors[times > 0])

    def pull_back(self, curve: Curve, in_nodes: Array) -> tuple[Array, Array | None]:
        """From derivatives in the curve's log discount factors, return those in its rates, a row for each.

        Par swaps that are discounted on another curve also give some in that curve's.
        """
        if self.form == "par":
            return self._through_bootstrap(curve, in_nodes)
        above, below = (np.log(self.moved(move).discounts) for move in (_STEP, -_STEP))
        slopes = (above - below)[:, None] / (2 * _STEP)
        if self.form == "forward":  # each moves every later factor
            slopes, in_nodes = np.diff(slopes, axis=0, prepend=0.0), in_nodes[::-1].cumsum(axis=0)[::-1]
        return np.pad(slopes * in_nodes, ((len(self.pillars) - len(slopes), 0), (0, 0))), None

    def _through_bootstrap(self, curve: Curve, in_nodes: Array) -> tuple[Array, Array | None]:
        """Solve with the Jacobian of the par rates."""
        convention, terms = self.convention, self._swap_terms()
        legs = plain_par_legs(convention, terms) if isinstance(convention, Plain) else par_legs(convention, terms)
        of_rates = swap_flows(len(terms), *legs, curve, self.discount or curve).gradient(rates=1.0)
        projecting = of_rates.at_nodes(curve, False, len(terms))
        discounting = of_rates.at_nodes(self.discount or curve, True, len(terms))
        if self.discount is None:
            return np.linalg.solve(projecting + discounting, in_nodes), None
        in_rates = np.linalg.solve(projecting, in_nodes)
        return in_rates, -discounting @ in_rates

    def _swap_terms(self) -> list[float]:
        is_plain = isinstance(self.convention, Plain)
        terms = [(pillar.time if is_plain else pillar.term) or 0.0 for pillar in self.pillars]
        if not all(terms):
            raise InputError("Par rates go by their swaps' terms, such as 2Y. Give those, each after today.")
        return terms

    def _year_fractions(self) -> Array:
        today = self.convention.valuation_date
        if self.day_count == "act/365" or today is None:
            return np.array([pillar.time for pillar in self.pillars])
        import QuantLib as ql

        counter = ql.Actual360() if self.day_count == "act/360" else ql.Thirty360(ql.Thirty360.BondBasis)
        start = ql.Date.from_date(today)
        return np.array(
            [counter.yearFraction(start, ql.Date.from_date(one.date)) if one.date else one.time for one in self.pillars]
        )


@dataclass(frozen=True)
class QuotedCurve(Curve):
    """A curve that keeps the quotes that it was built from."""

    _quotes: CurveQuotes = field(repr=False)

    def __init__(self, curve: Curve, quotes: CurveQuotes) -> None:
        super().__init__(curve.times, curve.discounts)
        object.__setattr__(self, "_quotes", quotes)


def quotes_of(curve: Curve) -> CurveQuotes:
    """Return what a curve was built from, which for any other is its own discount factors."""
    if isinstance(curve, QuotedCurve):
        return curve._quotes
    pillars = (
        Pillar(label=term_label(time), time=time, term=time, date=None, value=factor)
        for time, factor in zip(curve.times, curve.discounts)
    )
    return CurveQuotes(pillars=tuple(pillars), form="discount")


def build_curve(
    terms: Sequence[Term],
    rates: Sequence[float],
    form: Form = "zero",
    *,
    compounding: Compounding = "continuous",
    day_count: DayCount = "act/365",
    convention: Plain | Convention | None = None,
    discount: Curve | None = None,
) -> Curve:
    """Return the curve that has these rates, as decimals, at these terms or dates. A delta is then to each rate.

    Par swaps follow the `convention`, and are discounted on `discount` if there is one.
    """
    for word, kind in ((form, Form), (compounding, Compounding), (day_count, DayCount)):
        if word not in get_args(kind):
            raise InputError(f"Unknown choice '{word}' for a curve. Use one of: {', '.join(get_args(kind))}.")
    if len(terms) != len(rates) or not len(terms):
        raise InputError("A curve needs one rate for each of its terms, and at least one.")
    if form != "discount" and not all(abs(rate) <= _LARGEST_RATE for rate in rates):
        raise InputError("A curve's rates must be numbers within 100%. Give them as decimals.")
    convention = convention or Plain()
    pillars = sorted((_pillar(convention, *pair) for pair in zip(terms, rates)), key=lambda pillar: pillar.time)
    if pillars[-1].time == 0 or len({pillar.time for pillar in pillars}) < len(pillars):
        raise InputError("A curve's terms must differ, and some must be after today. Remove repeats.")
    quotes = CurveQuotes(
        pillars=tuple(pillars),
        form=form,
        compounding=compounding,
        day_count=day_count,
        convention=convention,
        discount=discount,
    )
    return quotes.curve()


def _pillar(convention: Plain | Convention, term: Term, value: float) -> Pillar:
    years = convention.years_to(term) if isinstance(term, dt.date) else float(term)
    if not 0 <= years <= MAX_YEARS:
        raise InputError(f"The curve's point at {term} is in the past or beyond {MAX_YEARS:.0f} years. Correct it.")
    if isinstance(term, dt.date):
        return Pillar(label=term.isoformat(), time=years, term=None, date=term, value=float(value))
    time = convention.curve_time(years) if isinstance(convention, Convention) else years
    return Pillar(label=term_label(years), time=time, term=years, date=None, value=float(value))


def _from_zero_rates(years: Array, rates: Array, compounding: str) -> Array:
    """Return (1 + r / n)^(-n t) for n periods a year, exp(-r t) if continuous, and 1 / (1 + r t) if simple."""
    if compounding in _PERIODS_A_YEAR:
        return (1 + rates / _PERIODS_A_YEAR[compounding]) ** (-years * _PERIODS_A_YEAR[compounding])
    return np.exp(-rates * years) if compounding == "continuous" else 1 / np.maximum(1 + rates * years, 1e-300)


def _from_forwards(times: Array, spans: Array, rates: Array) -> tuple[Array, Array]:
    """Compound simple rates. If the first point is today each runs to the next, and else from the one before."""
    if times[0] == 0:
        times, spans = (np.append(starts[1:], 2 * starts[-1] - starts[-2]) for starts in (times, spans))
    return times, 1 / np.cumprod(np.maximum(1 + rates * np.diff(spans, prepend=0.0), 1e-3))


def moved_curves(
    projection: Curve, discount: Curve | None, moves: Array | float = 0.0, discount_moves: Array | float = 0.0
) -> tuple[Curve, Curve | None]:
    """Return both curves after moves in their quotes. Par swaps that are discounted on the second follow it."""
    quotes = quotes_of(projection)
    if discount is not None and np.any(discount_moves):
        is_under_it = quotes.form == "par" and quotes.discount == discount
        discount = quotes_of(discount).moved(discount_moves)
        if is_under_it:
            return replace(quotes, discount=discount).moved(moves), discount
    return quotes.moved(moves) if np.any(moves) else projection, discount


def in_curve_quotes(projection: Curve, discount: Curve | None, gradient: CurveGradient, owner_count: int = 1) -> Array:
    """Return the derivative in each quote of both curves, which is the transpose of `moved_curves`."""
    projecting = gradient.at_nodes(projection, False, owner_count)
    discounting, quotes = gradient.at_nodes(discount or projection, True, owner_count), quotes_of(projection)
    if discount is None:
        return quotes.pull_back(projection, projecting + discounting)[0]
    in_rates, through_par_swaps = quotes.pull_back(projection, projecting)
    if through_par_swaps is not None and quotes.discount == discount:
        discounting += through_par_swaps
    return np.vstack([in_rates, quotes_of(discount).pull_back(discount, discounting)[0]])
