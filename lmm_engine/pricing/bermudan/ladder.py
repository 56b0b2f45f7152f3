"""One Bermudan's co-terminal swaps as portfolios of bonds, and what they pay on a batch of paths.

Each co-terminal European is a control. It is followed until it expires or the Bermudan is exercised, and is then valued
by the model's formula on the path's own swap rate and annuity.
"""

from dataclasses import dataclass, replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.flows import Flows
from lmm_engine.market.vols import Greeks, VolType
from lmm_engine.simulation.exercise import Outlook, Rule

_SAME_DATE = 8 / 365  # on the model's clock, the swaps' rolled dates differ by days
_LEAST_ANNUITY = 1e-250


@dataclass(frozen=True, kw_only=True)
class Ladder:
    """A row a swap, and a column a bond. Amounts are worth so much today."""

    times: Array  # of exercise
    maturities: Array
    floating: Array
    fixed: Array
    strike: float
    sign: float  # 1 for a payer
    dynamics: VolType
    remaining: Array  # from each date to each later expiry, that swap's cumulative variance

    @staticmethod
    def bonds_of(flows: Flows) -> tuple[Array, Array, Array]:
        order = np.argsort(flows.time, kind="stable")
        opens = np.append(True, np.diff(flows.time[order]) > _SAME_DATE)
        columns = np.empty(len(order), dtype=int)
        columns[order] = np.cumsum(opens) - 1
        count = int(opens.sum())
        maturities = np.round(np.bincount(columns, flows.time) / np.bincount(columns), 10)
        floating, fixed = (
            np.bincount(flows.owner * count + columns, amounts, flows.count * count).reshape(flows.count, count)
            for amounts in (flows.floating, flows.fixed)
        )
        return maturities, floating, fixed

    def on(self, maturities: Array) -> "Ladder":
        """With a column for each of a longer list, as far as its own last."""
        columns = np.searchsorted(maturities, self.maturities)
        floating, fixed = np.zeros((2, len(self.times), columns[-1] + 1))
        floating[:, columns], fixed[:, columns] = self.floating, self.fixed
        return replace(self, maturities=maturities[: columns[-1] + 1], floating=floating, fixed=fixed)

    def seen(self, date: int, first_bond: int, bonds: Array) -> "Seen":
        """`bonds` are multiples of today's values over the numeraire, from `first_bond` on."""
        floating, fixed = self.floating[date:, first_bond:], self.fixed[date:, first_bond:]
        bonds = bonds[: fixed.shape[1]]
        return Seen(
            date=date,
            bonds=bonds,
            floating=floating,
            fixed=fixed,
            values=self.sign * (floating - self.strike * fixed) @ bonds,
            annuities=np.maximum(fixed[0] @ bonds, _LEAST_ANNUITY),
        )


@dataclass(frozen=True, kw_only=True)
class Seen:
    """At one date: the swap that can be entered, and then the later ones."""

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
    def outlook(self) -> Outlook:
        return Outlook.of(self.values, self.annuities)

    @property
    def coupons(self) -> Array:
        """What is given up by waiting for the next date."""
        return self.values[0] - (0.0 if self.is_last else self.values[1])


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """At one date."""

    alive: Array  # each path's chance of not having exercised before
    paths: Array
    chances: Array  # of exercising now, on those paths


class Holder:
    """Follows a rule down a batch of paths."""

    def __init__(self, rules: list[Rule], paths: int) -> None:
        self.rules = rules
        self.alive = np.ones(paths)

    def stopping(self, seen: Seen) -> Stopping:
        alive = self.alive
        if seen.is_last:
            paths = np.flatnonzero((seen.values[0] > 0) & (alive > 0))
            return Stopping(alive=alive, paths=paths, chances=alive[paths])
        outlook = seen.outlook.among(alive > 0)
        chances = alive[outlook.paths] * self.rules[seen.date].chances(outlook)
        paths, chances = outlook.paths[chances > 0], chances[chances > 0]
        self.alive = alive.copy()
        self.alive[paths] -= chances
        return Stopping(alive=alive, paths=paths, chances=chances)


class _Later:
    """The Europeans that are still alive on the paths that stop."""

    def __init__(self, ladder: Ladder, seen: Seen, paths: Array) -> None:
        self.bonds = seen.bonds[:, paths]
        self.annuities = np.maximum(seen.fixed[1:] @ self.bonds, _LEAST_ANNUITY)
        swaps = seen.values[1:, paths]
        self.rates = ladder.strike + ladder.sign * swaps / self.annuities
        if not ladder.dynamics.normal:
            self.rates = np.maximum(self.rates, 1e-12 - ladder.dynamics.shift)
        self.variances = ladder.remaining[seen.date, seen.date + 1 :, None]
        self.calls: Greeks = ladder.dynamics.call(self.rates, np.array(ladder.strike), self.variances)
        self.puts = float(ladder.sign < 0)  # a receiver is the payer and the swap
        self.values = self.annuities * self.calls.price + self.puts * swaps


class Tally:
    """Over a batch. The first row is the Bermudan's payoff, and the others are the controls."""

    def __init__(self, ladder: Ladder, paths: int) -> None:
        self.ladder = ladder
        self.payoffs = np.zeros((1 + len(ladder.times), paths))
        self.deltas = np.zeros(1 + len(ladder.times))  # totals, for a fall in the strike
        self.exercised = np.zeros(len(ladder.times))

    def add(self, seen: Seen, stop: Stopping) -> None:
        ladder, date = self.ladder, seen.date
        self.exercised[date] = stop.chances.sum()
        self.payoffs[0, stop.paths] += stop.chances * seen.values[0, stop.paths]
        self.deltas[0] += ladder.sign * stop.chances @ seen.annuities[stop.paths]
        expiring = stop.alive * (seen.values[0] > 0)
        self.payoffs[1 + date] += expiring * seen.values[0]
        self.deltas[1 + date] += ladder.sign * expiring @ seen.annuities
        if seen.is_last:
            return
        later = _Later(ladder, seen, stop.paths)
        self.payoffs[2 + date :, stop.paths] += stop.chances * later.values
        in_the_money = later.calls.delta
        if not ladder.dynamics.normal and (level := ladder.strike + ladder.dynamics.shift) > 0:
            in_the_money = (in_the_money * ladder.dynamics.level(later.rates) - later.calls.price) / level
        self.deltas[2 + date :] += later.annuities * (in_the_money - later.puts) @ stop.chances


class LadderAdjoint:
    """Sums over paths, of the derivatives of `weights` times the payoff and the controls, with the stopping held."""

    def __init__(self, ladder: Ladder, weights: Array) -> None:
        self.ladder = ladder
        self.weights = weights
        self.in_floating, self.in_fixed = np.zeros((2, *ladder.floating.shape))
        self.in_remaining = np.zeros(ladder.remaining.shape)

    def add(self, seen: Seen, stop: Stopping, in_bonds: Array) -> None:
        """It adds its derivatives in the bonds to `in_bonds`."""
        ladder, date, columns = self.ladder, seen.date, slice(-seen.fixed.shape[1], None)
        in_swap = self.weights[1 + date] * stop.alive * (seen.values[0] > 0)
        in_swap[stop.paths] += self.weights[0] * stop.chances
        in_swap *= ladder.sign
        in_bonds = in_bonds[: len(seen.bonds)]
        in_bonds += np.outer(seen.floating[0] - ladder.strike * seen.fixed[0], in_swap)
        self.in_floating[date, columns] += seen.bonds @ in_swap
        self.in_fixed[date, columns] -= ladder.strike * (seen.bonds @ in_swap)
        if seen.is_last:
            return
        later = _Later(ladder, seen, stop.paths)
        in_values = np.outer(self.weights[2 + date :], stop.chances)
        in_floating = in_values * (later.calls.delta - later.puts)
        in_fixed = in_values * (later.calls.price - later.rates * later.calls.delta + later.puts * ladder.strike)
        in_bonds[:, stop.paths] += seen.floating[1:].T @ in_floating + seen.fixed[1:].T @ in_fixed
        self.in_floating[date + 1 :, columns] += in_floating @ later.bonds.T
        self.in_fixed[date + 1 :, columns] += in_fixed @ later.bonds.T
        in_deviations = (in_values * later.annuities * later.calls.slope).sum(axis=1)
        self.in_remaining[date, date + 1 :] += in_deviations / np.maximum(2 * np.sqrt(later.variances[:, 0]), 1e-100)
