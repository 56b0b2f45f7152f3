"""One Bermudan's co-terminal swaps as portfolios of bonds, and what they pay on a batch of paths.

Each co-terminal European is a control variate. As Rasmussen proposed, it is followed until it expires or the Bermudan
is exercised. It is then valued by the model's formula on the path's own swap rate and annuity.
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.flows import Flows
from lmm_engine.market.terms import SAME_DATE, TIME_DECIMALS
from lmm_engine.market.vols import Greeks, VolType
from lmm_engine.simulation.exercise import ExerciseStrategy, Regressors

_LEAST_ANNUITY = 1e-250


@dataclass(frozen=True, kw_only=True)
class CoterminalSwaps:
    """A row a swap, and a column a bond. Amounts are worth so much today."""

    times: Array  # of exercise
    maturities: Array
    floating: Array
    fixed: Array
    strikes: Array  # a column
    sign: float  # 1 for a payer
    dynamics: VolType
    remaining: Array  # from each date to each later expiry, that swap's cumulative variance

    @staticmethod
    def columns_of(flows: Flows) -> Array:
        """Return each flow's bond. Those within a few days of each other share one."""
        order = np.argsort(flows.time, kind="stable")
        columns = np.empty(len(order), dtype=int)
        columns[order] = np.cumsum(np.append(False, np.diff(flows.time[order]) > SAME_DATE))
        return columns

    @staticmethod
    def bonds_of(flows: Flows) -> tuple[Array, Array, Array]:
        columns = CoterminalSwaps.columns_of(flows)
        count = int(columns.max()) + 1
        maturities = np.round(np.bincount(columns, flows.time) / np.bincount(columns), TIME_DECIMALS)
        floating, fixed = (
            np.bincount(flows.owner * count + columns, amounts, flows.count * count).reshape(flows.count, count)
            for amounts in (flows.floating, flows.fixed)
        )
        return maturities, floating, fixed

    def exercise(self, date: int, first_bond: int, bonds: Array) -> "ExerciseState":
        """Return the exercise state at one date.

        `bonds` are multiples of today's values over the numeraire, from `first_bond` on.
        """
        floating, fixed = self.floating[date:, first_bond:], self.fixed[date:, first_bond:]
        return ExerciseState(
            date=date,
            bonds=bonds,
            floating=floating,
            fixed=fixed,
            values=self.sign * (floating - self.strikes[date:] * fixed) @ bonds,
            annuities=np.maximum(fixed[0] @ bonds, _LEAST_ANNUITY),
        )


@dataclass(frozen=True, kw_only=True)
class ExerciseState:
    """The swap that can be entered at one date, and then the later ones."""

    date: int
    bonds: Array
    floating: Array
    fixed: Array
    values: Array
    annuities: Array  # of the first

    @property
    def is_last(self) -> bool:
        return len(self.values) == 1

    @property
    def regressors(self) -> Regressors:
        return Regressors.of(self.values, self.annuities)

    @property
    def coupons(self) -> Array:
        """Return what is given up by waiting for the next date."""
        return self.values[0] - (0.0 if self.is_last else self.values[1])


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """The paths that exercise at one date."""

    alive: Array  # each path's probability of not having exercised before
    paths: Array
    probabilities: Array  # of exercising now, on those paths


class Holder:
    """A holder who follows an exercise strategy down a batch of paths."""

    def __init__(self, strategies: list[ExerciseStrategy], paths: int) -> None:
        self.strategies = strategies
        self.alive = np.ones(paths)

    def stopping(self, exercise: ExerciseState) -> Stopping:
        alive = self.alive
        if exercise.is_last:
            paths = np.flatnonzero((exercise.values[0] > 0) & (alive > 0))
            return Stopping(alive=alive, paths=paths, probabilities=alive[paths])
        regressors = exercise.regressors.among(alive > 0)
        probabilities = alive[regressors.paths] * self.strategies[exercise.date].probabilities(regressors)
        paths, probabilities = regressors.paths[probabilities > 0], probabilities[probabilities > 0]
        self.alive = alive.copy()
        self.alive[paths] -= probabilities
        return Stopping(alive=alive, paths=paths, probabilities=probabilities)


class _LaterEuropeans:
    """The Europeans that are still alive on the paths that stop."""

    def __init__(self, coterminals: CoterminalSwaps, exercise: ExerciseState, paths: Array) -> None:
        self.bonds = exercise.bonds[:, paths]
        self.annuities = np.maximum(exercise.fixed[1:] @ self.bonds, _LEAST_ANNUITY)
        swaps = exercise.values[1:, paths]
        self.strikes = coterminals.strikes[exercise.date + 1 :]
        self.rates = self.strikes + coterminals.sign * swaps / self.annuities
        if not coterminals.dynamics.normal:
            self.rates = np.maximum(self.rates, 1e-12 - coterminals.dynamics.shift)
        self.variances = coterminals.remaining[exercise.date, exercise.date + 1 :, None]
        self.calls: Greeks = coterminals.dynamics.call(self.rates, self.strikes, self.variances)
        self.puts = float(coterminals.sign < 0)  # a receiver is the payer and the swap
        self.values = self.annuities * self.calls.price + self.puts * swaps


class Tally:
    """The payoffs of a batch of paths. The first row is the Bermudan's, and the others are the control variates."""

    def __init__(self, coterminals: CoterminalSwaps, paths: int) -> None:
        self.coterminals = coterminals
        self.payoffs = np.zeros((1 + len(coterminals.times), paths))
        self.deltas = np.zeros(1 + len(coterminals.times))  # totals, for a fall in the strike
        self.exercised = np.zeros(len(coterminals.times))

    def add(self, exercise: ExerciseState, stop: Stopping) -> None:
        coterminals, date = self.coterminals, exercise.date
        self.exercised[date] = stop.probabilities.sum()
        self.payoffs[0, stop.paths] += stop.probabilities * exercise.values[0, stop.paths]
        self.deltas[0] += coterminals.sign * stop.probabilities @ exercise.annuities[stop.paths]
        expiring = stop.alive * (exercise.values[0] > 0)
        self.payoffs[1 + date] += expiring * exercise.values[0]
        self.deltas[1 + date] += coterminals.sign * expiring @ exercise.annuities
        if exercise.is_last:
            return
        later = _LaterEuropeans(coterminals, exercise, stop.paths)
        self.payoffs[2 + date :, stop.paths] += stop.probabilities * later.values
        in_the_money = later.calls.delta
        if not coterminals.dynamics.normal:
            levels = coterminals.dynamics.level(later.strikes)
            below = (in_the_money * coterminals.dynamics.level(later.rates) - later.calls.price) / np.where(
                levels > 0, levels, 1
            )
            in_the_money = np.where(levels > 0, below, in_the_money)
        self.deltas[2 + date :] += later.annuities * (in_the_money - later.puts) @ stop.probabilities


class CoterminalAdjoint:
    """The derivatives of `weights` times the payoff and the control variates, summed over paths with the stopping
    held.
    """

    def __init__(self, coterminals: CoterminalSwaps, weights: Array) -> None:
        self.coterminals = coterminals
        self.weights = weights
        self.floating_adjoint, self.fixed_adjoint = np.zeros((2, *coterminals.floating.shape))
        self.remaining_adjoint = np.zeros(coterminals.remaining.shape)

    def add(self, exercise: ExerciseState, stop: Stopping) -> Array:
        """Add one date's derivatives, and return those in the bonds."""
        coterminals, date, columns = self.coterminals, exercise.date, slice(-exercise.fixed.shape[1], None)
        swap_adjoint = self.weights[1 + date] * stop.alive * (exercise.values[0] > 0)
        swap_adjoint[stop.paths] += self.weights[0] * stop.probabilities
        swap_adjoint *= coterminals.sign
        bonds_adjoint = np.outer(exercise.floating[0] - coterminals.strikes[date] * exercise.fixed[0], swap_adjoint)
        self.floating_adjoint[date, columns] += exercise.bonds @ swap_adjoint
        self.fixed_adjoint[date, columns] -= coterminals.strikes[date] * (exercise.bonds @ swap_adjoint)
        if exercise.is_last:
            return bonds_adjoint
        later = _LaterEuropeans(coterminals, exercise, stop.paths)
        values_adjoint = np.outer(self.weights[2 + date :], stop.probabilities)
        floating_adjoint = values_adjoint * (later.calls.delta - later.puts)
        fixed_adjoint = values_adjoint * (
            later.calls.price - later.rates * later.calls.delta + later.puts * later.strikes
        )
        bonds_adjoint[:, stop.paths] += (
            exercise.floating[1:].T @ floating_adjoint + exercise.fixed[1:].T @ fixed_adjoint
        )
        self.floating_adjoint[date + 1 :, columns] += floating_adjoint @ later.bonds.T
        self.fixed_adjoint[date + 1 :, columns] += fixed_adjoint @ later.bonds.T
        deviations_adjoint = (values_adjoint * later.annuities * later.calls.slope).sum(axis=1)
        self.remaining_adjoint[date, date + 1 :] += deviations_adjoint / np.maximum(
            2 * np.sqrt(later.variances[:, 0]), 1e-100
        )
        return bonds_adjoint
