"""The choice of a hedge's few legs: forward selection, with exchanges after each step.

Each step starts from the legs of the one before, so more legs never do worse.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Generic, TypeVar

from lmm_engine.runtime.workload import tracked

Answer = TypeVar("Answer")
_BY_COST = attrgetter("cost")


@dataclass(frozen=True, kw_only=True)
class Trial(Generic[Answer]):
    """The best hedge in these legs. Its cost is what the search minimises."""

    legs: list[int]
    cost: float
    answer: Answer


class LegSearch(ABC, Generic[Answer]):
    """A hedging method says what a set of legs costs, and which legs are worth trying."""

    least_gain: float | None = None  # that a step must make. With None, each leg that is allowed is added.

    @abstractmethod
    def trial(self, legs: list[int]) -> Trial[Answer]: ...

    @abstractmethod
    def candidates(self, trial: Trial[Answer]) -> Iterable[int]:
        """Return the legs to try beside those of `trial`."""

    def exchanges(self, trial: Trial[Answer], runner_up: int | None) -> Iterable[Trial[Answer]]:
        """Return trials with one leg exchanged. `runner_up` is the candidate that came second in the last step."""
        return ()

    def extended(self, trial: Trial[Answer]) -> list[Trial[Answer]]:
        """Return the trials with one more leg, the best first."""
        return sorted((self.trial([*trial.legs, leg]) for leg in self.candidates(trial)), key=_BY_COST)

    def best(self, most: int) -> Trial[Answer]:
        best = self.trial([])
        for _ in tracked(range(most), most):
            winner, *others = self.extended(best)
            if self.least_gain is not None and winner.cost > best.cost - self.least_gain:
                break
            runner_up = others[0].legs[-1] if others else None
            best = descended(winner, partial(self.exchanges, runner_up=runner_up), self.least_gain or 0.0)
        return best


def descended(
    trial: Trial[Answer], neighbours: Callable[[Trial[Answer]], Iterable[Trial[Answer]]], least_gain: float
) -> Trial[Answer]:
    """Move to the best of a trial's neighbours for as long as that gains more than `least_gain`."""
    while (best := min(neighbours(trial), key=_BY_COST, default=None)) and best.cost < trial.cost - least_gain:
        trial = best
    return trial
