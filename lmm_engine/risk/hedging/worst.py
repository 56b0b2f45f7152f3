"""The few quotes that best limit a position's worst case."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.model.fit import Fit
from lmm_engine.risk.extremes import Extreme
from lmm_engine.runtime.workload import tracked

_MOST_VIOLATED, _WANTED = (
    5,
    3,
)  # candidates for each next leg: by how far the worst case moves them, and by their full duals
SEARCHED_LEGS = 8  # later ones are each the most strained, with no trials
_EXCHANGED = 2
TRIALS = _MOST_VIOLATED + _WANTED + _EXCHANGED


@dataclass(frozen=True, kw_only=True)
class _Trial:
    rows: list[int]
    found: Extreme | None  # None if unbounded

    @property
    def value(self) -> float:
        return -np.inf if self.found is None else self.found.value


def few_quotes(
    fit: Fit, least: Callable[[Array], Extreme | None], full: Extreme, nearest: list[int], most: int
) -> Extreme | None:
    """Each step starts from the legs of the one before, so more legs never do worse.

    `nearest` has the rows that may be traded, with the likeliest first leg first.
    """
    allowed = np.array(nearest)
    wanted = allowed[np.argsort(-np.abs(full.duals * fit.quotes.mid)[allowed], kind="stable")].tolist()

    def tried(rows: list[int]) -> _Trial:
        try:
            return _Trial(rows=rows, found=least(np.sort(np.array(rows, dtype=int))))
        except NumericalError:
            return _Trial(rows=rows, found=None)

    best = _Trial(rows=[], found=None)
    for count in tracked(range(1, most + 1), most):
        violated = nearest if best.found is None else _by_violation(fit, best.found, allowed)
        violated, unused = ([row for row in rows if row not in best.rows] for rows in (violated, wanted))
        candidates = [*violated[:_MOST_VIOLATED], *unused[:_WANTED]] if count <= SEARCHED_LEGS else violated[:1]
        trials = [tried([*best.rows, row]) for row in dict.fromkeys(candidates)]
        best = max(trials, key=lambda trial: trial.value)
        if 1 < count <= SEARCHED_LEGS and len(trials) > 1:  # an early choice may no longer earn its place
            runner_up = max((trial for trial in trials if trial is not best), key=lambda trial: trial.value).rows[-1]
            kept = ([row for row in best.rows if row != leaving] for leaving in _weakest(fit, best))
            best = max([best, *(tried([*rows, runner_up]) for rows in kept)], key=lambda trial: trial.value)
    return best.found


def _weakest(fit: Fit, trial: _Trial) -> list[int]:
    """Of its earlier legs."""
    sizes = np.abs(trial.found.duals * fit.quotes.mid) if trial.found else np.zeros(len(fit.quotes.mid))
    return sorted(trial.rows[:-1], key=lambda row: sizes[row])[:_EXCHANGED]


def _by_violation(fit: Fit, found: Extreme, allowed: Array) -> list[int]:
    quoted = fit.quotes.underlyings
    variances = found.layout.root_variances(found.solution.roots, quoted.loadings, quoted.times)
    violations = np.maximum(fit.lower - variances, variances - fit.upper) / fit.quotes.mid
    return allowed[np.argsort(-violations[allowed], kind="stable")].tolist()
