"""The few quotes that best limit a position's worst case."""

from collections.abc import Callable, Iterable

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.model.fit import Fit
from lmm_engine.risk.extremes import Extreme
from lmm_engine.risk.hedging.greedy import LegSearch, Trial

_MOST_VIOLATED = 5  # candidates for each next leg, by how far the worst case so far moves them
_LARGEST_DUALS = 3  # and by their multipliers in the program with every quote
_EXCHANGED = 2
_USELESS = 0.02  # of what all the other quotes together would gain
SEARCHED_LEGS = 8  # each later one is the most violated quote, with no trials
TRIALS = _MOST_VIOLATED + _LARGEST_DUALS + _EXCHANGED

_Trial = Trial[Extreme | None]  # None if unbounded


class WorstCaseSearch(LegSearch[Extreme | None]):
    """A leg is a row of the calibration, and the cost is minus the position's least value with those rows held."""

    def __init__(self, fit: Fit, least: Callable[[Array], Extreme | None], full: Extreme, nearest: list[int]) -> None:
        """`nearest` has the rows that may be traded, with the likeliest first leg first."""
        self.fit = fit
        self.least = least
        self.allowed = np.array(nearest)
        self.least_cost = -full.value
        self.by_dual = self._ranked(np.abs(full.duals * fit.quotes.mid))

    def trial(self, legs: list[int]) -> _Trial:
        try:
            found = self.least(np.sort(np.array(legs, dtype=int))) if legs else None
        except NumericalError:
            found = None
        return Trial(legs=legs, cost=np.inf if found is None else -found.value, answer=found)

    def candidates(self, trial: _Trial) -> Iterable[int]:
        ranked = self.allowed.tolist() if trial.answer is None else self._ranked(self._violations(trial.answer))
        violated = [row for row in ranked if row not in trial.legs]
        if len(trial.legs) >= SEARCHED_LEGS:
            return violated[:1]
        unused = [row for row in self.by_dual if row not in trial.legs]
        return dict.fromkeys([*violated[:_MOST_VIOLATED], *unused[:_LARGEST_DUALS]])

    def extended(self, trial: _Trial) -> list[_Trial]:
        """Where none of the usual candidates is of any use, the next largest duals are tried too."""
        trials = super().extended(trial)
        is_useless = trial.cost - trials[0].cost < _USELESS * (trial.cost - self.least_cost)
        if is_useless and len(trial.legs) < SEARCHED_LEGS:
            tried = {*trial.legs, *(one.legs[-1] for one in trials)}
            others = [row for row in self.by_dual if row not in tried][:TRIALS]
            trials += [self.trial([*trial.legs, row]) for row in others]
        return sorted(trials, key=lambda one: one.cost)

    def exchanges(self, trial: _Trial, runner_up: int | None) -> Iterable[_Trial]:
        """Try the runner-up in place of each of the weakest earlier legs, which may no longer earn its place."""
        if runner_up is None or runner_up in trial.legs:
            return ()
        mid = self.fit.quotes.mid
        sizes = np.abs(trial.answer.duals * mid) if trial.answer else np.zeros(len(mid))
        weakest = sorted(trial.legs[:-1], key=lambda row: sizes[row])[:_EXCHANGED]
        return (self.trial([*(row for row in trial.legs if row != leaving), runner_up]) for leaving in weakest)

    def _violations(self, found: Extreme) -> Array:
        """Return how far each quote's variance lies outside its edges in this worst case, as a share of its mid."""
        fit, quoted = self.fit, self.fit.quotes.underlyings
        variances = found.layout.root_variances(found.solution.roots, quoted.loadings, quoted.times)
        return np.maximum(fit.lower - variances, variances - fit.upper) / fit.quotes.mid

    def _ranked(self, scores: Array) -> list[int]:
        return self.allowed[np.argsort(-scores[self.allowed], kind="stable")].tolist()
