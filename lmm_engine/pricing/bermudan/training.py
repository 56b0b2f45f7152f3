"""What a Bermudan's holder sees on the training paths, and the strategy that it leads to."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.pricing.bermudan.coterminals import ExerciseState
from lmm_engine.simulation.exercise import ExerciseStrategy, Regressors, longstaff_schwartz


@dataclass(frozen=True, kw_only=True)
class Observation:
    """One date, on one batch of paths."""

    date: int
    coupons: Array
    regressors: Regressors | None  # the last date needs none
    swing: float  # how far the coupons over the annuity are from their mirrors', summed

    @staticmethod
    def of(exercise: ExerciseState) -> "Observation":
        coupons = exercise.coupons
        path, mirror = np.split(coupons / exercise.annuities, 2)
        return Observation(
            date=exercise.date,
            coupons=coupons,
            regressors=None if exercise.is_last else exercise.regressors,
            swing=float(np.abs(path - mirror).sum()),
        )


class Training:
    def __init__(self, dates: int) -> None:
        self._by_date: list[list[Observation]] = [[] for _ in range(dates)]

    def add(self, observation: Observation) -> None:
        self._by_date[observation.date].append(observation)

    def strategies(self) -> list[ExerciseStrategy]:
        sizes, with_a_choice = [len(one.coupons) for one in self._by_date[0]], self._by_date[:-1]
        return longstaff_schwartz(
            [Regressors.joined([one.regressors for one in seen if one.regressors], sizes) for seen in with_a_choice],
            [np.concatenate([one.coupons for one in seen]) for seen in self._by_date],
            [sum(one.swing for one in seen) / sum(sizes) for seen in with_a_choice],
        )
