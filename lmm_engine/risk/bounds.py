"""Upper and lower bounds on an instrument's at-the-money vol."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError, NumericalError
from lmm_engine.market.instruments import Instrument
from lmm_engine.model.fit import Fit
from lmm_engine.model.forwards import MAX_FORWARDS, forward_count
from lmm_engine.model.layout import Layout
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
    extreme_program,
    extreme_seconds,
    split_layout,
    unbounded_remedy,
)
from lmm_engine.risk.nearby import BANDED_GAP, neighbourhood, takes_nearby_quotes
from lmm_engine.runtime.caches import Cache
from lmm_engine.runtime.parallel import on_all_cores
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import LONG_SECONDS, check_work, tracked
from lmm_engine.solvers.batch import solve_together, suits
from lmm_engine.solvers.program import Form, Program
from lmm_engine.solvers.verify import GAP_TOLERANCE

_NEARBY_SHARE, _NEARBY_SHARE_IF_MISSED = 0.25, 0.4  # of the time of a tight solve on every quote
BOTH_SIDES = ("lower", "upper")
_LEAST_SCALE = 0.01  # of the usual variance: a model's that is smaller says nothing of the bound's size


@dataclass(frozen=True, kw_only=True)
class Side:
    """One bound on a cumulative variance. It is infinite if nothing limits it, and NaN if there is no answer."""

    variance: float
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Bound:
    """An option's bounds, in vols as quoted.

    `upper` is infinite if nothing limits it. NaN is no answer, and `status` says why.
    """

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
    scale: float  # of the bound

    @property
    def factor(self) -> float:
        """Return the factor that makes the bound a minimum of about 1."""
        return (-1.0 if self.side == "upper" else 1.0) / self.scale

    def costs(self, layout: Layout, weight: float) -> list[Form]:
        return layout.forms(self.underlying.loadings[:, : layout.count], self.underlying.times, np.full(1, weight))

    def side_at(self, variance: float, notes: tuple[Note, ...] = ()) -> Side:
        if abs(variance - self.model_variance) < GAP_TOLERANCE * self.scale:  # the model itself is the extreme
            return Side(variance=self.model_variance, notes=notes)
        return Side(variance=variance if variance > NEGLIGIBLE * self.scale else 0.0, notes=notes)


def vol_bounds(
    fit: Fit,
    instruments: Sequence[Instrument],
    limits: Limits,
    sides: Sequence[str] = BOTH_SIDES,
    solved: Cache[Side] | None = None,
) -> list[Bound]:
    """Return the least and greatest <A_0, X> over every covariance that fits, which are d'Aspremont's bounds.

    `solved` keeps this fit's answers from one call to the next.
    """
    with one_blas_thread():
        shared = _shared_program(fit, limits)
        # Rounding depends on what is worked out together, so only answers that were found alone are kept.
        solved = Cache(2 * len(instruments)) if solved is None or shared else solved
        groups = [instruments] if shared else [[instrument] for instrument in instruments]
        targets = [target for group in groups for target in _targets(fit, group, limits)]
        wanted = [(target, side) for target in targets for side in sides if target.needs_solving]
        seconds = extreme_seconds(fit, fit.quotes.layout, limits) if wanted else 0.0
        if takes_nearby_quotes(fit, limits):
            seconds *= _NEARBY_SHARE_IF_MISSED if fit.missed.any() or fit.layout.stationary else _NEARBY_SHARE
        check_work(seconds * len(wanted), "Ask for fewer options, or fit fewer quotes with 'use'")
        unsolved = []
        for target, side in wanted:
            if (known := solved.find((target.instrument, limits, side))) is None:
                unsolved.append((target, side))
            else:
                target.sides[side] = known
        tasks = [target.task(side) for target, side in unsolved]
        answers = _answers(fit, tasks, shared, seconds)
        for answer, (target, side) in zip(tracked(answers, len(unsolved)), unsolved):
            target.sides[side] = answer
            solved.put((target.instrument, limits, side), answer)
        return [target.bound() for target in targets]


def _answers(fit: Fit, tasks: list[_Task], shared: Program | None, seconds: float) -> Iterator[Side]:
    batched = _in_one_batch(fit, tasks, shared)
    left = [task for task, answer in zip(tasks, batched) if answer is None]
    mapping = on_all_cores if seconds * len(left) > LONG_SECONDS and len(left) > 1 else map
    others = iter(mapping(partial(_solve_side, fit), left))
    yield from (answer or next(others) for answer in batched)
    next(others, None)  # which lets its workers go


def _shared_program(fit: Fit, limits: Limits) -> Program | None:
    """In the stationary model, every option within the horizon has the same constraints, and can join one batch."""
    if not fit.layout.stationary or fit.quotes.settings.solver != "auto" or limits != Limits() or fit.kept_rows:
        return None
    program = extreme_program(fit, fit.layout, [], limits)
    return program if suits(program) else None


def _in_one_batch(fit: Fit, tasks: list[_Task], shared: Program | None) -> list[Side | None]:
    answers: list[Side | None] = [None] * len(tasks)
    indices = [index for index, task in enumerate(tasks) if len(task.underlying.deltas) == fit.layout.count]
    if shared and indices:
        costs = [tasks[index].costs(fit.layout, tasks[index].factor)[0] for index in indices]
        for index, solution in zip(indices, tracked(solve_together(shared, costs), len(costs))):
            if solution is not None:
                answers[index] = tasks[index].side_at(solution.dual_value / tasks[index].factor)
    return answers


def _solve_side(fit: Fit, task: _Task) -> Side:
    rate = task.underlying
    if takes_nearby_quotes(fit, task.limits):
        (layout, rows), gap = neighbourhood(fit, rate), BANDED_GAP
    else:
        layout, rows, gap = split_layout(fit, rate.times, len(rate.deltas)), None, GAP_TOLERANCE
    try:
        found = extreme(fit, layout, task.costs(layout, 1.0), task.scale, task.side == "upper", task.limits, rows, gap)
    except NumericalError as error:
        return Side(variance=np.nan, notes=(Topic.FAILED(reason=str(error)),))
    return Side(variance=np.inf) if found is None else task.side_at(found.value, found.notes)


def has_both_rates_pinned(fit: Fit, spread: Instrument) -> bool:
    rates = underlyings_of(fit.forwards, [spread.first, spread.subtracted])[0]
    return all(exact_row(fit, rates.take([side]), Limits()) is not None for side in (0, 1))


def _targets(fit: Fit, instruments: Sequence[Instrument], limits: Limits) -> list["_Target"]:
    """The rates within the horizon are worked out together, which is most of the time of a small grid."""
    within = list({instrument: None for instrument in instruments if not fit.beyond_horizon(instrument)})
    known = {}
    if within:
        rates, problems = underlyings_of(fit.forwards, within)
        for index, (instrument, variance) in enumerate(zip(within, fit.variances(rates).tolist())):
            known[instrument] = None if index in problems else (rates.take([index]), variance)
    return [_Target(fit, instrument, limits, known.get(instrument)) for instrument in instruments]


class _Target:
    """One instrument on its way to its bounds."""

    def __init__(
        self, fit: Fit, instrument: Instrument, limits: Limits, known: tuple[Underlyings, float] | None
    ) -> None:
        """`known` is its rate and the model's variance of it."""
        self.fit = fit
        self.instrument = instrument
        self.beyond = fit.beyond_horizon(instrument)
        self.limits = limits
        self.grid = fit.forwards
        if self.beyond:
            self.limits = replace(limits, band=None)  # there is no model to put a band around
            self.grid = replace(self.grid, count=forward_count(instrument.end, self.grid.period), corrected_for=None)
        self.model_variance = np.nan
        self.sides: dict[str, Side] = {}
        self.failure: Note | None = None
        try:
            self.underlying = known[0] if known else self._underlying()
        except InputError as error:
            self.failure = Topic.FAILED(reason=str(error))
        if known:
            self.model_variance = known[1]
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
        usual = float(self.fit.quotes.usual_variances(self.underlying)[0])
        return _Task(
            scale=self.model_variance if self.model_variance > _LEAST_SCALE * usual else usual,
            underlying=self.underlying,
            model_variance=self.model_variance,
            limits=self.limits,
            side=side,
        )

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
        call = Book(self.fit.unmarked, [call_on(self.instrument)])
        return np.array([call.quotation(Vols.of(call.fit, {self.instrument: held})).vols[0] for held in variances])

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
