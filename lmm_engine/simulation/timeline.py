"""Paths of the full model, in steps that do not depend on what is valued on them.

Steps end at the grid's periods and wherever the covariance changes. Shocks come from a Cholesky factor, and the normals
of each period from a stream of their own, which a Brownian bridge splits among its steps. So a forward's path does not
depend on how many later forwards or periods are simulated, and it moves smoothly with the covariance.

A date at a share a of a step is reached by a second bridge: x(a) = (1 - a) x(0) + a x(1) + sqrt(a (1 - a)) R z.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.market.terms import ON_GRID
from lmm_engine.model.fit import Fit
from lmm_engine.runtime.workload import check_deadline
from lmm_engine.simulation.dynamics import Advance, Dynamics
from lmm_engine.simulation.sampling import Draw

_JITTERS = (1e-10, 1e-7, 1e-4)  # of each variance, tried in turn where the covariance is singular
_NO_VARIANCE = 1e-30
_SAME_SHARE = 1e-12


@dataclass(frozen=True, kw_only=True)
class Step:
    start: float
    end: float
    current: int  # the period that it lies in
    covariance: Array  # over the step, of the forwards from the current one on
    root: Array
    share: float  # of what is left of its period
    split: int  # which stream splits the period at its end

    @property
    def ends_period(self) -> bool:
        return self.share == 1.0


@dataclass(frozen=True, kw_only=True)
class Moment:
    """Where a date lies."""

    step: int
    share: float
    bridges: tuple[float, ...]  # its weight on each of the step's bridges


@dataclass(frozen=True, kw_only=True)
class State:
    first: int
    variables: Array
    log_numeraire: Array  # the growth of each forward that the numeraire has rolled into, summed

    def of_paths(self, paths: Array) -> "State":
        return State(first=self.first, variables=self.variables[:, paths], log_numeraire=self.log_numeraire[paths])


def mirrored(half: Array) -> Array:
    return np.hstack([half, -half])


@dataclass(frozen=True, kw_only=True)
class Stride:
    """One step of one batch of paths. Normals are for the first half of them."""

    step: Step
    draw: Draw
    before: State
    normals: Array
    advance: Advance
    bridge_normals: list[Array] = field(default_factory=list)  # drawn when first needed
    _bridges: list[Array] = field(default_factory=list)

    @cached_property
    def _move(self) -> Array:
        return self.advance.state - self.before.variables

    def bridged(self, moment: Moment, rows: int) -> Array:
        """Return how far the first forwards are from the straight line through the step, on half of the paths."""
        step = self.step
        for number in range(len(self._bridges), len(moment.bridges)):
            self.bridge_normals.append(self.draw.normals((step.current, step.split, 1 + number), len(step.root)))
            self._bridges.append(step.root @ self.bridge_normals[-1])
        half = np.zeros((rows, self.draw.pairs))
        for weight, bridge in zip(moment.bridges, self._bridges):
            half += weight * bridge[:rows]
        return half

    def state_at(self, moment: Moment, count: int) -> State:
        """Return the state of the forwards below `count`."""
        before, rows = self.before, count - self.before.first
        variables = self.advance.state[:rows]
        if moment.bridges:
            variables, bridged = moment.share * self._move[:rows], self.bridged(moment, rows)
            variables += before.variables[:rows]
            variables[:, : self.draw.pairs] += bridged
            variables[:, self.draw.pairs :] -= bridged
        return State(first=before.first, variables=variables, log_numeraire=before.log_numeraire)


class Timeline:
    """A timeline moves the first `count` forwards, as far as the step that holds `until`."""

    def __init__(
        self,
        fit: Fit,
        matrices: list[Array],
        count: int,
        until: float,
        longest_step: float = np.inf,
        stops: Sequence[float] = (),
    ) -> None:
        """`stops` are further times at which steps must end."""
        self.dynamics = Dynamics(fit.forwards, count)
        self.count = count
        self.steps: list[Step] = []
        period, changes = fit.layout.period, np.array([*stops, *(segment.start for segment in fit.layout.segments)])
        self._rounding = ON_GRID * period
        for current in range(max(1, int(np.ceil(until / period - ON_GRID)))):
            opens, closes = current * period, (current + 1) * period
            ends = self._step_ends(opens, closes, changes, longest_step)
            splits = [*(1 + _ranks(ends[:-1], (opens + closes) / 2)).tolist(), 0]
            for (start, end), split in zip(pairwise([opens, *ends.tolist()]), splits):
                if start < until - self._rounding or not self.steps:
                    covariance = fit.layout.integral(matrices, start, end)[current:count, current:count]
                    step = Step(
                        start=start,
                        end=end,
                        current=current,
                        covariance=covariance,
                        root=_cholesky(covariance),
                        share=(end - start) / (closes - start),
                        split=split,
                    )
                    self.steps.append(step)
        self._ends = np.array([step.end for step in self.steps])

    def _step_ends(self, opens: float, closes: float, changes: Array, longest_step: float) -> Array:
        inside = np.sort(changes[(opens + self._rounding < changes) & (changes < closes - self._rounding)])
        knots = [opens, *inside[np.diff(inside, prepend=opens) > self._rounding], closes]
        counts = np.maximum(np.ceil(np.diff(knots) / longest_step - 1e-6), 1).astype(int)
        return np.concatenate([np.linspace(*span, count + 1)[1:] for span, count in zip(pairwise(knots), counts)])

    def moments(self, times: Array) -> list[Moment]:
        """Return the moments of one trade's rising dates. Those in one step have a Brownian bridge's joint law."""
        indices = np.minimum(np.searchsorted(self._ends, times - self._rounding), len(self.steps) - 1)
        moments = []
        for index, group in groupby(zip(indices.tolist(), times.tolist()), key=lambda pair: pair[0]):
            step, within = self.steps[index], np.array([time for _, time in group])
            shares = (within[within < step.end - self._rounding] - step.start) / (step.end - step.start)
            for share, weights in zip(shares.tolist(), _bridge_weights(shares).tolist()):
                moments.append(Moment(step=index, share=share, bridges=tuple(weights)))
            moments += [Moment(step=index, share=1.0, bridges=())] * (len(within) - len(shares))
        return moments

    def run(self, draw: Draw) -> Iterator[Stride]:
        paths = 2 * draw.pairs
        variables = np.repeat(self.dynamics.start[:, None], paths, axis=1)
        state = State(first=0, variables=variables, log_numeraire=np.zeros(paths))
        for step, normals in zip(self.steps, self._normals(draw)):
            check_deadline()
            state, advance = self.advance(state, step, normals)
            yield Stride(step=step, draw=draw, before=state, normals=normals, advance=advance)
            state = State(first=state.first, variables=advance.state, log_numeraire=state.log_numeraire)

    def _normals(self, draw: Draw) -> Iterator[Array]:
        left = None  # the normals of what remains of the period
        for step in self.steps:
            rows = len(step.root)
            left = draw.normals((step.current, 0), rows) if left is None else left
            if step.ends_period:
                yield left
                left = None
            else:
                own = draw.normals((step.current, step.split), rows)
                before, after = step.share**0.5, (1 - step.share) ** 0.5
                yield before * left + after * own
                left = after * left - before * own

    def advance(self, state: State, step: Step, normals: Array) -> tuple[State, Advance]:
        """Return the state with the numeraire rolled into the step's period, and the step from there."""
        if state.first < step.current:
            variables = state.variables[1:]
            log_numeraire = state.log_numeraire + self.dynamics.growth(variables[:1], step.current)[0]
            state = State(first=step.current, variables=variables, log_numeraire=log_numeraire)
        shocks = mirrored(step.root @ normals)[:, : len(state.log_numeraire)]
        return state, self.dynamics.advance(state.variables, shocks, step.covariance, step.current)


def _ranks(points: Array, middle: float) -> Array:
    """Return each point's place by its distance from the middle. One near an edge matters least, and comes last."""
    return np.argsort(np.argsort(np.abs(points - middle), kind="stable"))


def _bridge_weights(shares: Array) -> Array:
    """Return a root of min(a, b) - a b, with which paths move smoothly as a date crosses the end of a step."""
    ranks = _ranks(shares, 0.5)
    ordered = shares[np.argsort(ranks)]
    covariance = np.minimum.outer(ordered, ordered) - np.outer(ordered, ordered)
    return np.linalg.cholesky(covariance + _SAME_SHARE * np.eye(len(shares)))[ranks]


def _cholesky(covariance: Array) -> Array:
    for jitter in _JITTERS:
        try:
            return np.linalg.cholesky(covariance + np.diag(jitter * np.abs(covariance.diagonal()) + _NO_VARIANCE))
        except np.linalg.LinAlgError:
            continue
    raise NumericalError("The covariance is too near singular to simulate. Use objective=entropy.")
