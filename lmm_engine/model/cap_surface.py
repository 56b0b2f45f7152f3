"""The caplets of one period, with their vols at the money and their smiles, fitted at once to flat cap vols by strike.

The log of the normal vol at the money is linear in log(t + 0.5), between knots in the middle of each quoted interval.
A smile's coefficients are linear in the root of time, as a shifted lognormal rate's are, between knots of their own.
Each caplet has a density, so no butterfly is negative.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.caps import Strip, StrippedCap, caplet_quote, caplets_of, through_cap_values
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import CapMaturity, CapQuote
from lmm_engine.market.market import Market
from lmm_engine.market.terms import term_label
from lmm_engine.market.vols import NORMAL, conversion_drift, convert, flat_vol
from lmm_engine.model.robust import normal_matrix, robust_fit, trust_in
from lmm_engine.model.shape_fit import BENDING, KNOT_STEP, KNOTS, coefficient_slopes, shapes_of
from lmm_engine.model.shapes import Shapes, normal_deviations
from lmm_engine.notes import Topic

_SMILE_TIMES = np.array([0.25, 1, 2, 3, 5, 7, 10, 15, 20, 30])
_OFFSET = 0.5
_ON_BENDING, _ON_CHANGE, _ON_KINKS, _ON_SKEW = 0.003, 0.02, 0.005, 1e-4
_ON_SKEWS_KINKS = 0.06  # and not on its change: under a shifted lognormal law it grows with the root of time
_FARTHEST = 5.0  # deviations from every caplet's forward: such a cap has next to no time value
_NEAR, _FAR_WEIGHT = 0.04, 0.1  # quotes further from the money seldom trade, and must not spoil the rest
_SETTLED = 1e-6
_VOL_STEP = 1e-5  # of a vol


class Quoted:
    """One period's caps in one market. A pair is one caplet at one strike, which several caps may hold."""

    def __init__(self, market: Market, rows: Mapping[CapQuote, Sequence[CapQuote]]) -> None:
        self.vol_type, self.rows = market.quoted_as("cap"), list(rows)
        self.quotes = [quote for row in rows.values() for quote in row]
        self.caplets, self.members, self.rates = caplets_of(market, self.rows)
        rates = self.rates
        self.par_rates = np.array(
            [np.average(rates.forwards[own], weights=rates.annuities[own]) for own in self.members]
        )
        self.row_of = np.repeat(np.arange(len(rows)), list(map(len, rows.values())))
        stated = np.array([np.nan if quote.strike is None else quote.strike for quote in self.quotes])
        self.strikes = np.where(np.isnan(stated), self.par_rates[self.row_of], stated)
        self.offsets = self.strikes - self.par_rates[self.row_of]
        self.vols = np.array([quote.vol for quote in self.quotes])
        self.holds = np.arange(len(self.caplets)) < np.array(list(map(len, self.members)))[self.row_of, None]

    @cached_property
    def faults(self) -> list[Topic | None]:
        """Return why each quote plays no part in the fit, if it plays none."""
        levels, forwards = self.vol_type.level(self.strikes)[:, None], self.rates.forwards
        apart = self.strikes[:, None] - forwards
        apart = apart if self.vol_type.normal else np.log(np.maximum(levels, 1e-300) / self.vol_type.level(forwards))
        deviations = np.where(self.holds, np.abs(apart) / (self.vols[:, None] * np.sqrt(self.rates.vol_times)), np.inf)
        return [
            Topic.STRIKE_TOO_LOW if level <= 0 else Topic.STRIKE_TOO_FAR if nearest > _FARTHEST else None
            for level, nearest in zip(levels[:, 0], deviations.min(axis=1))
        ]

    @property
    def trust(self) -> Array:
        return np.interp(np.abs(self.offsets), (_NEAR, 1.25 * _NEAR), (1.0, _FAR_WEIGHT))

    def targets(self, used: Array, vols: Array) -> tuple[Array, Array]:
        """Return each cap's log time value, and the weight that makes a miss in it a relative one in vol."""
        deviations = vols[used, None] * np.sqrt(self.rates.vol_times)
        options = self.vol_type.time_value(self.rates.forwards, self.strikes[used, None], deviations**2)
        annuities = self.holds[used] * self.rates.annuities
        values, vegas = ((annuities * part).sum(axis=1) for part in (options.price, options.slope * deviations))
        return np.log(values), np.minimum(values / vegas, 1.0) * self.trust[used]


def _hats(points: Array, knots: Array) -> Array:
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])


def _kinks(knots: Array) -> Array:
    """Return the change of slope at each inner knot, from the values at all."""
    return np.diff(np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None], axis=0)


class _Problem:
    """The parameters are the levels' logs, and then each time's smile."""

    def __init__(self, quoted: Quoted, used: Array) -> None:
        self.quoted, self.used = quoted, used
        times = quoted.rates.true_times
        counts = [0, *map(len, quoted.members)]
        self.level_knots = np.log([times[first:last].mean() + _OFFSET for first, last in pairwise(counts)])
        self.level_hats = _hats(np.log(times + _OFFSET), self.level_knots)
        self.smile_knots = np.log(_SMILE_TIMES[: max(1, np.searchsorted(_SMILE_TIMES, quoted.caplets[-1].expiry) + 1)])
        self.smile_hats = self.hats_at(times)
        strikes, self.columns = np.unique(quoted.strikes[used], return_inverse=True)
        self.lengths = quoted.holds[used].sum(axis=1)
        needed = np.zeros(len(strikes), dtype=int)
        np.maximum.at(needed, self.columns, self.lengths)
        self.pair_strikes, self.pair_caplets = np.nonzero(np.arange(len(times)) < needed[:, None])
        self.moneyness = strikes[self.pair_strikes] - quoted.rates.forwards[self.pair_caplets]
        self.firsts = (np.cumsum(needed) - needed)[self.columns]
        self.wanted, self.weights = quoted.targets(used, quoted.vols)

    def hats_at(self, times: Array) -> Array:
        return _hats(np.sqrt(times), np.exp(self.smile_knots / 2))

    def split(self, parameters: Array) -> tuple[Array, Array]:
        return parameters[: len(self.level_knots)], parameters[len(self.level_knots) :].reshape(-1, len(KNOTS))

    def deviations(self, parameters: Array) -> Array:
        return np.exp(self.level_hats @ self.split(parameters)[0]) * np.sqrt(self.quoted.rates.true_times)

    def start(self) -> Array:
        quoted, rates = self.quoted, self.quoted.rates
        nearest = [
            np.argmin(np.where(quoted.row_of == row, np.abs(quoted.offsets), np.inf)) for row in range(len(quoted.rows))
        ]
        last = np.array(list(map(len, quoted.members))) - 1
        variances = quoted.vols[nearest] ** 2 * rates.vol_times[last]
        levels = normal_deviations(quoted.vol_type, quoted.par_rates, variances) / np.sqrt(rates.true_times[last])
        return np.append(np.log(levels), np.zeros(len(self.smile_knots) * len(KNOTS)))

    @cached_property
    def penalty(self) -> Array:
        slopes, count = np.diff(np.eye(len(KNOTS)), axis=0) / np.sqrt(KNOT_STEP), len(self.smile_knots)
        changes = np.diff(np.eye(count), axis=0) / np.sqrt(np.diff(self.smile_knots))[:, None]
        smiles = np.kron(np.eye(count), _ON_BENDING**2 * BENDING.T @ BENDING + _ON_SKEW**2 * slopes.T @ slopes)
        skew, bends = slopes.mean(axis=0), _kinks(np.exp(self.smile_knots / 2))
        smiles += _ON_CHANGE**2 * np.kron(changes.T @ changes, (slopes - skew).T @ (slopes - skew))
        smiles += _ON_SKEWS_KINKS**2 * len(slopes) * np.kron(bends.T @ bends, np.outer(skew, skew))
        kinks = _kinks(self.level_knots)
        whole = np.pad(smiles, (len(self.level_knots), 0))
        whole[: len(self.level_knots), : len(self.level_knots)] = _ON_KINKS**2 * kinks.T @ kinks
        return whole

    def misses(self, parameters: Array) -> tuple[Array, Array]:
        caplets, shapes = self.pair_caplets, shapes_of(self.smile_hats @ self.split(parameters)[1])
        deviations = self.deviations(parameters)[caplets]
        points = shapes.at(caplets, strikes := self.moneyness / deviations)
        sizes = self.quoted.rates.annuities[caplets] * deviations
        in_levels = sizes * (points.time_values + np.abs(strikes) * ndtr(np.where(strikes >= 0, -1, 1) * points.scores))
        in_smiles = sizes[:, None] * coefficient_slopes(shapes, caplets, points.scores)
        values, rates = np.zeros(len(self.used)), np.zeros((len(self.used), len(parameters)))
        for cap, (first, length) in enumerate(zip(self.firsts.tolist(), self.lengths.tolist())):
            pairs = slice(first, first + length)
            values[cap] = max(sizes[pairs] @ points.time_values[pairs], 1e-300)
            rates[cap] = np.append(
                in_levels[pairs] @ self.level_hats[:length], self.smile_hats[:length].T @ in_smiles[pairs]
            )
        return self.weights * (np.log(values) - self.wanted), rates * (self.weights / values)[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class CapSurface:
    problem: _Problem
    parameters: Array
    fitted: "CapSurface | None" = None  # of which this is a small move

    @staticmethod
    def of(market: Market, rows: Mapping[CapQuote, Sequence[CapQuote]]) -> "CapSurface":
        quoted = Quoted(market, rows)
        used = np.flatnonzero([fault is None for fault in quoted.faults])
        for row, cap in enumerate(quoted.rows):
            if row not in quoted.row_of[used]:
                raise InputError(
                    f"No strike of {cap.name} is near enough to the money to have a price. Check their unit."
                )
        if len({quoted.quotes[index].strike for index in used}) < 2:
            raise InputError(
                f"The {term_label(quoted.rows[0].tenor)} caps have one strike, from {quoted.rows[0].name}, which gives "
                "no vol at the money. Add an ATM column, or more strikes."
            )
        problem = _Problem(quoted, used)
        return CapSurface(
            problem=problem, parameters=robust_fit(problem.misses, problem.penalty, problem.start(), _SETTLED)
        )

    def following(self, market: Market, rows: Mapping[CapQuote, Sequence[CapQuote]]) -> "CapSurface":
        """Return the surface of the same caps after a move in their vols or in the curve, by one Newton step."""
        base = self.fitted or self
        problem = _Problem(Quoted(market, rows), base.problem.used)
        before, (misses, _) = base._linearised[0], problem.misses(base.parameters)
        return CapSurface(problem=problem, parameters=base.parameters - base._response @ (misses - before), fitted=base)

    @cached_property
    def _linearised(self) -> tuple[Array, Array]:
        return self.problem.misses(self.parameters)

    @cached_property
    def _response(self) -> Array:
        """Return how the parameters fall with each miss."""
        if self.fitted is not None:
            return self.fitted._response
        misses, rates = self._linearised
        curvatures = trust_in(misses) ** 3
        return np.linalg.solve(normal_matrix(rates, curvatures, self.problem.penalty), rates.T * curvatures)

    def moves(self, sizes: Array) -> Array:
        """Return the parameters' derivative, a column for each maturity, as its quotes' vols move by these sizes."""
        problem, quoted = self.problem, self.problem.quoted
        step = _VOL_STEP * quoted.vols
        rises = (quoted.targets(problem.used, quoted.vols + step)[0] - problem.wanted) / step[problem.used]
        by_row = quoted.row_of[problem.used, None] == np.arange(len(quoted.rows))
        return self._response @ ((problem.weights * rises * sizes[problem.used])[:, None] * by_row)

    @property
    def period(self) -> float:
        return self.problem.quoted.rows[0].tenor

    @property
    def reach(self) -> float:
        """Return when its last caplet's rate is set."""
        return float(self.problem.quoted.rates.true_times[-1])

    def coefficients(self, times: Array) -> Array:
        return self.problem.hats_at(times) @ self.problem.split(self.parameters)[1]

    def through_smiles(self, times: Array, slopes: Array) -> Array:
        """Return a value's derivative in the parameters, from those in the coefficients at these times."""
        return np.append(np.zeros(len(self.problem.level_knots)), self.problem.hats_at(times).T @ slopes)

    def through_vols(self) -> tuple[Array, Array]:
        """Return each caplet's vol at the money as it would be quoted, and its derivative in the parameters."""
        quoted, deviations = self.problem.quoted, self.problem.deviations(self.parameters)
        variances, slopes = convert(deviations**2, quoted.rates.forwards, NORMAL, quoted.vol_type)
        if not np.isfinite(variances).all():
            raise InputError(f"No lognormal caplet vols reprice the caps from {quoted.rows[0].name}. Check them.")
        roots = np.sqrt(quoted.rates.vol_times)
        in_levels = (slopes * deviations / roots)[:, None] * self.problem.level_hats
        return np.sqrt(variances) / roots, np.pad(in_levels, ((0, 0), (0, len(self.parameters) - in_levels.shape[1])))

    def curve_gradient(self, vols_adjoint: Array, parameters_adjoint: Array | float) -> CurveGradient:
        """Return a value's gradient through the fit, from its derivatives in `through_vols` and in the parameters."""
        problem, quoted, used = self.problem, self.problem.quoted, self.problem.used
        rates, (vols, slopes) = quoted.rates, self.through_vols()
        multipliers = -((parameters_adjoint + vols_adjoint @ slopes) @ self._response * problem.weights)[:, None]
        deviations, strikes = problem.deviations(self.parameters), quoted.strikes[used]

        def time_values(forwards: Array, strikes: Array) -> Array:
            fitted = (
                deviations * self._shapes.at(np.arange(len(forwards)), (strikes - forwards) / deviations).time_values
            )
            flat = quoted.vol_type.time_value(forwards, strikes, quoted.vols[used, None] ** 2 * rates.vol_times).price
            return np.array([fitted, flat])

        values = (time_values(rates.forwards, strikes[:, None]) * quoted.holds[used]) @ rates.annuities[:, None]

        def misses(forwards: Array, strikes: Array) -> Array:
            fitted, flat = time_values(forwards, strikes) / np.maximum(values, 1e-300)
            return multipliers * (fitted - flat)

        is_at_the_money = np.array([quoted.quotes[index].strike is None for index in used])
        drifts = conversion_drift(vols**2 * rates.vol_times, rates.forwards, NORMAL, quoted.vol_type)
        as_quoted = rates.flows.gradient(rates=vols_adjoint * drifts / np.sqrt(rates.vol_times))
        return as_quoted + through_cap_values(rates, quoted.holds[used], strikes, is_at_the_money, misses)

    def strip(self) -> Strip:
        quoted, (vols, slopes) = self.problem.quoted, self.through_vols()
        owners = np.searchsorted(list(map(len, quoted.members)), np.arange(len(vols)), side="right")
        return Strip(
            caplets=[
                caplet_quote(caplet, vol, quoted.rows[row])
                for caplet, vol, row in zip(quoted.caplets, vols.tolist(), owners)
            ],
            caps=[
                StrippedCap(quote=cap, members=members, strike=strike, vol=self._flat_vol(cap, members, strike))
                for cap, members, strike in zip(quoted.rows, quoted.members, quoted.par_rates.tolist())
            ],
            jacobian=slopes @ self.moves(np.ones(len(quoted.quotes))),
        )

    @cached_property
    def _shapes(self) -> Shapes:
        return shapes_of(self.coefficients(self.problem.quoted.rates.true_times))

    def _flat_vol(self, cap: CapQuote, members: Array, strike: float) -> float:
        if not isinstance(cap, CapMaturity) or self.fitted is not None:
            return cap.vol
        quoted, deviations = self.problem.quoted, self.problem.deviations(self.parameters)[members]
        forwards, annuities = quoted.rates.forwards[members], quoted.rates.annuities[members]
        calls = deviations * self._shapes.at(members, (strike - forwards) / deviations).time_values
        price = float(annuities @ (calls + np.maximum(forwards - strike, 0.0)))
        return flat_vol(quoted.vol_type, forwards, strike, annuities, quoted.rates.vol_times[members], price)

    @cached_property
    def worst_miss(self) -> tuple[CapQuote, float]:
        """Return the quote that it misses by the largest share of its vol, allowing for those far from the money."""
        worst = int(np.argmax(np.abs(self._linearised[0])))
        return self.problem.quoted.quotes[self.problem.used[worst]], abs(float(self._linearised[0][worst]))
