"""Upper and lower bounds on an instrument's at-the-money vol."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError, NumericalError
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.terms import term_label
from lmm_engine.model.fit import Fit
from lmm_engine.model.forwards import MAX_FORWARDS, Underlyings, forward_count
from lmm_engine.risk.extremes import Limits, extreme, extreme_seconds, split_layout, unbounded_remedy
from lmm_engine.runtime.parallel import on_all_cores
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import check_work, tracked

MEMO_SIZE = 4096
PARALLEL_SECONDS = 6.0  # a shorter grid is done before other processes would have started


@dataclass(frozen=True)
class Bound:
    """Vols as quoted. `upper` is infinite if nothing limits it. NaN is no answer, and `status` says why."""

    lower: float
    model: float
    upper: float
    status: str
    lower_variance: float = np.nan
    upper_variance: float = np.nan


def vol_bounds(
    fit: Fit,
    instruments: Sequence[Instrument],
    limits: Limits,
    sides: tuple[bool, ...] = (False, True),
) -> list[Bound]:
    """`sides` says which to solve for: True is the upper."""
    with one_blas_thread():
        targets = [_Target(fit, instrument, limits, sides) for instrument in instruments]
        jobs = [(target, upper) for target in targets for upper in sides if target.needs_solve(upper)]
        seconds = extreme_seconds(fit, fit.quotes.layout, limits) if jobs else 0.0
        check_work(seconds * len(jobs), "Ask for fewer options, or fit fewer quotes with 'use'")
        bare = replace(fit, memo={})  # what other processes are sent
        tasks = [(target.underlying, target.model, target.limits, upper) for target, upper in jobs]
        spread = on_all_cores if seconds * len(jobs) > PARALLEL_SECONDS and len(jobs) > 2 else map
        for side, (target, upper) in zip(tracked(spread(partial(_solve_side, bare), tasks), len(jobs)), jobs):
            target.record(upper, side)
        return [target.bound() for target in targets]


def exact_row(fit: Fit, underlying: Underlyings) -> int | None:
    """The quote that pins this instrument's variance, if one does."""
    own, loading = fit.quotes.underlyings, underlying.loadings[:, 0]
    if len(loading) == len(own.loadings):
        for row in np.flatnonzero((own.times == underlying.times[0]) & (fit.lower == fit.upper)):
            if np.abs(own.loadings[:, row] - loading).max() <= 1e-12 * np.abs(loading).max():
                return int(row)
    return None


def beyond_horizon(fit: Fit, instrument: Instrument) -> str | None:
    layout = fit.layout
    if forward_count(instrument.end, layout.period) <= layout.count:
        return None
    return (
        f"ends after the last forward, at {term_label(layout.period * layout.count)}: add a longer quote, "
        f"or extrapolate with horizon={term_label(np.ceil(instrument.end))}"
    )


def extrapolated(fit: Fit, instrument: Instrument, time: float) -> bool:
    late = not fit.layout.stationary and time > fit.quotes.underlyings.times[-1] + 1e-9
    return late or instrument.end > fit.quotes.reach + 1e-9


_Side = tuple[float, list[str]]  # a bound on the variance, and what to say of it


def _solve_side(fit: Fit, task: tuple[Underlyings, float, Limits, bool]) -> _Side:
    own, model, limits, upper = task
    layout, usual = split_layout(fit, own.times, len(own.loadings)), float(usual_variance(fit, own)[0])
    scale = model if model > 0.01 * usual else usual
    try:
        found = extreme(fit, layout, layout.forms(own.loadings, own.times, np.ones(1)), scale, upper, limits)
    except NumericalError as error:
        return np.nan, [str(error)]
    if found is None:
        return np.inf, []
    if abs(found.value - model) < 1e-6 * scale:  # within the verifier's gap, the model itself is the extreme
        return model, found.notes
    return found.value if found.value > 1e-7 * scale else 0.0, found.notes


class _Target:
    def __init__(self, fit: Fit, instrument: Instrument, limits: Limits, sides: tuple[bool, ...]) -> None:
        self.fit, self.instrument = fit, instrument
        self.beyond = beyond_horizon(fit, instrument)
        self.limits = replace(limits, band=None) if self.beyond else limits  # there is no model to put a band around
        self.variances: dict[bool, float] = {}
        self.model = np.nan
        self.failure, self.notes = "", dict[bool, list[str]]()
        self.forwards = fit.quotes.forwards
        if self.beyond:
            self.forwards = replace(self.forwards, count=forward_count(instrument.end, self.forwards.period))
        try:
            if self.forwards.count > MAX_FORWARDS:
                raise InputError(f"needs more than {MAX_FORWARDS} forwards: use a longer grid")
            self.underlying, problems = self.forwards.underlyings([instrument])
            if problems:
                raise InputError(problems[0])
        except InputError as error:
            self.failure = str(error)
            return
        if not self.beyond:
            self.model = float(fit.variances(self.underlying)[0])
            if limits.min_covariance is None and exact_row(fit, self.underlying) is not None:
                self.variances = {False: self.model, True: self.model}
        for upper in sides:
            if (known := fit.memo.get((instrument, self.limits, upper))) is not None:
                self.variances[upper], self.notes[upper] = known

    def needs_solve(self, upper: bool) -> bool:
        return not self.failure and upper not in self.variances

    def record(self, upper: bool, side: _Side) -> None:
        self.variances[upper], self.notes[upper] = side
        if len(self.fit.memo) > MEMO_SIZE:
            self.fit.memo.clear()
        self.fit.memo[self.instrument, self.limits, upper] = side

    def bound(self) -> Bound:
        if self.failure:
            return Bound(np.nan, np.nan, np.nan, self.failure)
        low, high = (self.variances.get(upper, np.nan) for upper in (False, True))
        variances: Array = np.array([low, self.model, high])
        finite = np.isfinite(variances)
        vols = self.forwards.vols_of(self.underlying.take(np.zeros(3, dtype=int)), np.where(finite, variances, 0.0))
        lower, model, upper = np.where(finite, vols, variances).tolist()
        notes = sorted({note for own in self.notes.values() for note in own})
        if self.beyond:
            notes.append(("unbounded: " if upper == np.inf else "") + f"{self.beyond} and band=25%")
        elif upper == np.inf:
            notes.append(f"unbounded: {unbounded_remedy(self.fit)}")
        if not self.beyond and extrapolated(self.fit, self.instrument, self.underlying.times[0]):
            notes.append("Model is extrapolated beyond the quotes")
        if model < lower or model > upper:
            notes.append("Model itself is below min covariance")
        if self.fit.status != "ok":
            notes.append(self.fit.status)
        return Bound(lower, model, upper, "; ".join(notes) or "ok", low, high)


def usual_variance(fit: Fit, underlyings: Underlyings) -> Array:
    """The size of these instruments' variances, for scaling, whatever the model gives them."""
    return fit.quotes.level * underlyings.times * np.abs(underlyings.loadings).sum(axis=0) ** 2
