"""Upper and lower bounds on an instrument's at-the-money vol, and on the prices of trades."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError, NumericalError
from lmm_engine.market.instruments import Instrument
from lmm_engine.model.fit import Fit
from lmm_engine.model.forwards import MAX_FORWARDS, forward_count
from lmm_engine.model.loadings import Underlyings, quoted_vols, underlyings_of
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.vols import Vols
from lmm_engine.products.trade import call_on
from lmm_engine.risk.extremes import (
    NEGLIGIBLE,
    Limits,
    exact_row,
    extreme,
    extreme_seconds,
    split_layout,
    unbounded_remedy,
)
from lmm_engine.risk.ranges import attained_prices
from lmm_engine.runtime.caches import Cache
from lmm_engine.runtime.parallel import on_all_cores
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import check_work, tracked
from lmm_engine.solvers.verify import GAP_TOLERANCE

PARALLEL_SECONDS = 6.0  # a shorter grid is done before other processes would have started
BOTH_SIDES = ("lower", "upper")
_SAID_OF_A_TRADE = (Topic.UNBOUNDED, Topic.FAILED, Topic.OWN_VOLS_HELD)
_LEAST_SCALE = 0.01  # of the usual variance: a model's that is smaller says nothing of the bound's size


@dataclass(frozen=True, kw_only=True)
class Side:
    """One bound on a cumulative variance. It is infinite if nothing limits it, and NaN if there is no answer."""

    variance: float
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Bound:
    """Vols as quoted. `upper` is infinite if nothing limits it. NaN is no answer, and `status` says why."""

    lower: float = np.nan
    model: float = np.nan
    upper: float = np.nan
    lower_variance: float = np.nan
    upper_variance: float = np.nan
    status: Status


@dataclass(frozen=True, kw_only=True)
class _Task:
    underlying: Underlyings
    model_variance: float
    limits: Limits
    side: str


def vol_bounds(
    fit: Fit,
    instruments: Sequence[Instrument],
    limits: Limits,
    sides: Sequence[str] = BOTH_SIDES,
    solved: Cache[Side] | None = None,
) -> list[Bound]:
    """`solved` keeps this fit's answers from one call to the next."""
    solved = Cache(2 * len(instruments)) if solved is None else solved
    with one_blas_thread():
        targets = [_Target(fit, instrument, limits) for instrument in instruments]
        wanted = [(target, side) for target in targets for side in sides if target.needs_solving]
        seconds = extreme_seconds(fit, fit.quotes.layout, limits) if wanted else 0.0
        check_work(seconds * len(wanted), "Ask for fewer options, or fit fewer quotes with 'use'")
        unsolved = []
        for target, side in wanted:
            if (known := solved.find((target.instrument, limits, side))) is None:
                unsolved.append((target, side))
            else:
                target.sides[side] = known
        is_long = seconds * len(unsolved) > PARALLEL_SECONDS and len(unsolved) > 2
        mapping = on_all_cores if is_long else map
        answers = mapping(partial(_solve_side, fit), [target.task(side) for target, side in unsolved])
        for answer, (target, side) in zip(tracked(answers, len(unsolved)), unsolved):
            target.sides[side] = answer
            solved.put((target.instrument, limits, side), answer)
        return [target.bound() for target in targets]


def _solve_side(fit: Fit, task: _Task) -> Side:
    rate, model = task.underlying, task.model_variance
    layout = split_layout(fit, rate.times, len(rate.deltas))
    usual = float(fit.quotes.usual_variances(rate)[0])
    scale = model if model > _LEAST_SCALE * usual else usual
    costs = layout.forms(rate.loadings, rate.times, np.ones(1))
    try:
        found = extreme(fit, layout, costs, scale, task.side == "upper", task.limits)
    except NumericalError as error:
        return Side(variance=np.nan, notes=(Topic.FAILED(reason=str(error)),))
    if found is None:
        return Side(variance=np.inf)
    if abs(found.value - model) < GAP_TOLERANCE * scale:  # the model itself is the extreme
        return Side(variance=model, notes=found.notes)
    return Side(variance=found.value if found.value > NEGLIGIBLE * scale else 0.0, notes=found.notes)


def has_both_rates_pinned(fit: Fit, spread: Instrument) -> bool:
    rates = underlyings_of(fit.forwards, [spread.first, spread.subtracted])[0]
    return all(exact_row(fit, rates.take([side]), Limits()) is not None for side in (0, 1))


class _Target:
    """One instrument on its way to its bounds."""

    def __init__(self, fit: Fit, instrument: Instrument, limits: Limits) -> None:
        self.fit = fit
        self.instrument = instrument
        self.beyond = fit.beyond_horizon(instrument)
        self.limits = limits
        self.grid = fit.forwards
        if self.beyond:
            self.limits = replace(limits, band=None)  # there is no model to put a band around
            self.grid = replace(self.grid, count=forward_count(instrument.end, self.grid.period))
        self.model_variance = np.nan
        self.sides: dict[str, Side] = {}
        self.failure: Note | None = None
        try:
            self.underlying = self._underlying()
        except InputError as error:
            self.failure = Topic.FAILED(reason=str(error))
        if not self.failure and not self.beyond:
            self.model_variance = float(fit.variances(self.underlying)[0])
            if exact_row(fit, self.underlying, limits) is not None:
                self.sides = dict.fromkeys(BOTH_SIDES, Side(variance=self.model_variance))
        self.needs_solving = not self.failure and not self.sides

    def _underlying(self) -> Underlyings:
        if self.grid.count > MAX_FORWARDS:
            raise InputError(f"needs more than {MAX_FORWARDS} forwards: use a longer grid")
        underlying, problems = underlyings_of(self.grid, [self.instrument])
        if problems:
            raise InputError(problems[0])
        return underlying

    def task(self, side: str) -> _Task:
        return _Task(underlying=self.underlying, model_variance=self.model_variance, limits=self.limits, side=side)

    def bound(self) -> Bound:
        if self.failure:
            return Bound(status=Status([self.failure]))
        least, greatest = (self.sides.get(side, Side(variance=np.nan)) for side in BOTH_SIDES)
        variances = np.array([least.variance, self.model_variance, greatest.variance])
        finite = np.isfinite(variances)
        vols = self._vols(np.where(finite, variances, 0.0))
        lower, model, upper = np.where(finite, vols, variances).tolist()
        return Bound(
            lower=lower,
            model=model,
            upper=upper,
            lower_variance=least.variance,
            upper_variance=greatest.variance,
            status=Status([*least.notes, *greatest.notes, *self._notes(lower, model, upper), *self.fit.status]),
        )

    @property
    def _is_by_copula(self) -> bool:
        return self.instrument.kind == "spread" and self.fit.joins_by_copula and not self.beyond

    def _vols(self, variances: Array) -> Array:
        if not self._is_by_copula:
            return quoted_vols(self.grid, self.underlying.take([0] * len(variances)), variances)
        call = Book(self.fit, [call_on(self.instrument)])
        return np.array([call.quotation(Vols.of(self.fit, {self.instrument: held})).vols[0] for held in variances])

    def _notes(self, lower: float, model: float, upper: float) -> list[Note]:
        if self.beyond:
            remedy = Topic.BEYOND_HORIZON(reason=self.beyond)
            return [Topic.UNBOUNDED(remedy=remedy) if upper == np.inf else remedy]
        notes = []
        if upper == np.inf:
            notes.append(Topic.UNBOUNDED(remedy=unbounded_remedy(self.fit)))
        if where := self.fit.extrapolated(self.instrument, self.underlying.times[0]):
            notes.append(Topic.MODEL_EXTRAPOLATED(where=where))
        if self.instrument.start or self.instrument.tenor2:
            notes += self.fit.correlation_notes(self.instrument.expiry, self.instrument.swap_start, self.instrument.end)
        if self._is_by_copula and not has_both_rates_pinned(self.fit, self.instrument):
            notes.append(Topic.OWN_VOLS_HELD())
        if model < lower or model > upper:
            notes.append(Topic.MODEL_BELOW_FLOOR())
        return notes


@dataclass(frozen=True, kw_only=True)
class PriceBounds:
    """For each trade, with its notional."""

    lower_vols: Array
    upper_vols: Array
    lower_prices: Array
    upper_prices: Array
    notes: list[list[Note]]  # why a bound is no number, or what it holds fixed


def price_bounds(book: Book, limits: Limits, solved: Cache[Side] | None = None) -> PriceBounds:
    if not book.simulated:
        return _formula_bounds(book, limits, solved)
    found = _formula_bounds(Book(book.fit, book.trades), limits, solved)
    for pricer, all_places in book.simulated:
        places = [place for place in all_places.tolist() if place not in book.problems]
        ends, note = np.full((2, len(places)), np.nan), Topic.NEEDS_BAND(name=pricer.name)
        if limits.band is not None and places:
            ends = attained_prices(Book(book.fit, [book.trades[place] for place in places], book.sampling), limits)
            note = Topic.ATTAINED()
        found.lower_prices[places], found.upper_prices[places] = ends
        for place in places:
            found.notes[place].append(note)
    return found


def _formula_bounds(book: Book, limits: Limits, solved: Cache[Side] | None) -> PriceBounds:
    """Each leg is taken alone, at its own rate's bounds."""
    bounds = vol_bounds(book.fit, book.instruments, limits, solved=solved)
    lower_vols, at_lower = _at_one_side(book, [b.lower for b in bounds], [b.lower_variance for b in bounds])
    upper_vols, at_upper = _at_one_side(book, [b.upper for b in bounds], [b.upper_variance for b in bounds])
    notes: list[list[Note]] = [[] for _ in book.trades]
    for owner, member in zip(book.owners, book.members):
        bound = bounds[member]
        notes[owner] += [note for note in bound.status if note.topic in _SAID_OF_A_TRADE]
    falls = np.where(np.isnan(at_lower) | np.isnan(at_upper), book.notionals < 0, at_upper < at_lower)
    return PriceBounds(
        lower_vols=lower_vols,
        upper_vols=upper_vols,
        lower_prices=np.where(falls, at_upper, at_lower),
        upper_prices=np.where(falls, at_lower, at_upper),
        notes=notes,
    )


def _at_one_side(book: Book, vols: list[float], variances: list[float]) -> tuple[Array, Array]:
    """Each trade's vol and price. They are infinite or NaN if the vol of any of its rates is."""
    finite = np.isfinite(vols)
    gaps = book.by_trade(np.where(finite, 0.0, vols)[book.members])
    at_bound = Vols.of(book.fit, held=dict(zip(book.instruments, np.where(finite, variances, 0.0))))
    return book.quotation(at_bound).vols + gaps, book.prices(at_bound) + np.where(book.notionals < 0, -gaps, gaps)
