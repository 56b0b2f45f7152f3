"""The grid of forwards, and each instrument's loading on it.

    0      d      2d     3d          N d
    |--L0--|--L1--|--L2--|--- ... ---|

A move in L_i spreads evenly over its period: d ln P(t) / dL_i = -clip((t - i d) / d, 0, 1) d / (1 + d L_i).
A forward diffuses until its period ends, so an expiry between grid points needs no special case.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.flows import Flows
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market, Rates, too_low
from lmm_engine.market.terms import TINY, term_label
from lmm_engine.market.vols import VolType, convert

USUAL_FORWARDS = 125
MAX_FORWARDS = 400


def default_period(instruments: Sequence[Instrument]) -> float:
    """The shortest quoted tenor, at most a year, coarsened to keep to about 120 forwards."""
    shortest = min(min(one.tenor, one.tenor2 or one.tenor) for one in instruments)
    horizon = max(one.end for one in instruments)
    periods = [1 / 12, 0.25, 0.5, 1.0]
    finest = max((period for period in periods if period <= shortest + TINY), default=periods[0])
    return next((period for period in periods if period >= finest and horizon / period <= USUAL_FORWARDS), 1.0)


def forward_count(horizon: float, period: float) -> int:
    return int(np.ceil(horizon / period - TINY))


@dataclass(frozen=True)
class Underlyings:
    """Many instruments as the model sees them. Each array has an entry, or a column, for each."""

    kinds: Array
    forwards: Array  # before any convexity
    annuities: Array  # for a spread option, the discount factor to its expiry
    expiry_discounts: Array
    times: Array
    vol_times: Array
    deltas: Array  # of the rate, in each forward
    loadings: Array  # w: the cumulative variance is the integral of w' X w
    drifts: Array  # for spread options, the loadings u1, g1, u2, g2: convexity is the integral of u1'X g1 - u2'X g2
    drift_places: Array  # each instrument's column of `drifts`, or -1

    def take(self, places: Array) -> "Underlyings":
        taken = {part.name: getattr(self, part.name)[..., places] for part in fields(self) if part.name != "drifts"}
        return replace(self, **taken)


@dataclass(frozen=True)
class Forwards:
    market: Market
    dynamics: VolType
    period: float
    count: int
    frozen: bool

    @cached_property
    def starts(self) -> Array:
        return self.period * np.arange(self.count)

    @cached_property
    def rates(self) -> Array:
        discounts = self.market.curve.discount(self.period * np.arange(self.count + 1))
        return (discounts[:-1] / discounts[1:] - 1) / self.period

    @cached_property
    def levels(self) -> Array:
        """Each forward's absolute move for a unit move of the model's variable."""
        return self.dynamics.level(self.rates)

    def modelled_as(self, kind: str) -> VolType:
        return self.market.quoted_as(kind) if kind == "spread" else self.dynamics

    def underlyings(self, instruments: Sequence[Instrument]) -> tuple[Underlyings, dict[int, str]]:
        """Also why any of them has no vol in this model, by its place. Those have no loading."""
        rates = self.market.rates(instruments)
        kinds = np.array([instrument.kind for instrument in instruments], dtype="U8")
        forwards, annuities, deltas = rates.forwards.copy(), rates.annuities.copy(), self._deltas(instruments, rates)
        spreads = np.flatnonzero(kinds == "spread")
        drifts, drift_places = np.zeros((4, self.count, len(spreads))), np.full(len(instruments), -1)
        if spreads.size:
            chosen = [instruments[place] for place in spreads.tolist()]
            first, second = self.market.rates(chosen), self.market.second_rates(chosen)
            second_deltas = self._deltas(
                [replace(one, tenor=one.tenor2 or 0, tenor2=one.tenor) for one in chosen], second
            )
            parts = [deltas[:, spreads], self._numeraire_tilt(first), second_deltas, self._numeraire_tilt(second)]
            drifts, drift_places[spreads] = np.array(parts) * self.levels[:, None], np.arange(len(spreads))
            forwards[spreads] -= second.forwards
            deltas[:, spreads] -= second_deltas
            annuities[spreads] = first.expiry_discounts
        problems = self._too_low(instruments, kinds, forwards, deltas)
        scales = np.where(kinds == "spread", 1.0, self.dynamics.level(forwards))
        scales[list(problems)] = np.inf
        loadings = deltas * self.levels[:, None] / scales
        if self.market.given_weights:
            self._override(instruments, loadings, deltas, scales)
        underlyings = Underlyings(
            kinds, forwards, annuities, rates.expiry_discounts, rates.times, rates.vol_times, deltas, loadings,
            drifts, drift_places,
        )  # fmt: skip
        return underlyings, problems

    def variances_of(self, underlyings: Underlyings, vols: Array) -> tuple[Array, Array]:
        """Quoted vols as the model's cumulative variances, with the derivative of those in the vols."""
        variances, slopes = self._convert(underlyings, vols**2 * underlyings.vol_times, to_model=True)
        return variances, 2 * np.sqrt(variances) * slopes * np.sqrt(underlyings.vol_times)

    def vols_of(self, underlyings: Underlyings, variances: Array) -> Array:
        """The model's cumulative variances as quoted vols. Infinite where no lognormal vol gives the price."""
        quoted, _ = self._convert(underlyings, np.maximum(variances, 0.0), to_model=False)
        return np.sqrt(quoted / underlyings.vol_times)

    def _convert(self, underlyings: Underlyings, variances: Array, to_model: bool) -> tuple[Array, Array]:
        converted, slopes = variances.copy(), np.ones(len(variances))
        for kind in ("swaption", "caplet"):
            pair = (self.market.quoted_as(kind), self.dynamics)
            if pair[0] != pair[1]:
                own = underlyings.kinds == kind
                converted[own], slopes[own] = convert(
                    variances[own], underlyings.forwards[own], *(pair if to_model else pair[::-1])
                )
        return converted, slopes

    def bond_deltas(self, owner: Array, times: Array, values: Array, count: int) -> Array:
        """The derivative in each forward of `count` portfolios of bonds."""
        position = np.minimum(times / self.period, self.count)
        index = np.floor(position + TINY).astype(int)
        fraction = np.where(position - index > TINY, position - index, 0.0)
        cells, shape = index * count + owner, (self.count + 1, count)
        within = np.bincount(cells, values * fraction, shape[0] * count).reshape(shape)
        later = np.bincount(cells, values, shape[0] * count).reshape(shape)[::-1].cumsum(axis=0)[::-1]
        return -(within[:-1] + later[1:]) * (self.period / (1 + self.period * self.rates))[:, None]

    def _deltas(self, instruments: Sequence[Instrument], rates: Rates) -> Array:
        starts = np.array([instrument.swap_start for instrument in instruments])
        ends = starts + np.array([instrument.tenor for instrument in instruments])
        paid = np.minimum(self.starts[:, None] + self.period, ends)
        overlap = paid - np.maximum(self.starts[:, None], starts)
        if self.frozen:
            deltas = overlap * (self.market.discount_curve or self.market.curve).discount(paid) / rates.annuities
        else:
            flows = rates.flows
            values = (flows.floating - rates.forwards[flows.owner] * flows.fixed) / rates.annuities[flows.owner]
            deltas = self.bond_deltas(flows.owner, flows.time, values, flows.count)
        return np.where(overlap > TINY, deltas, 0.0)

    def _numeraire_tilt(self, rates: Rates) -> Array:
        """The derivative of ln(P(expiry) / annuity), which takes a swap rate to the measure of its option's payment."""
        flows: Flows = rates.flows
        annuity = self.bond_deltas(flows.owner, flows.time, flows.fixed / rates.annuities[flows.owner], flows.count)
        places = np.arange(flows.count)
        tilt = self.bond_deltas(places, rates.times, np.ones(flows.count), flows.count) - annuity
        return np.where(self.starts[:, None] + self.period > rates.times + TINY, tilt, 0.0)

    def _too_low(
        self, instruments: Sequence[Instrument], kinds: Array, forwards: Array, deltas: Array
    ) -> dict[int, str]:
        problems = {}
        touched = np.where(deltas != 0, self.rates[:, None], np.inf)
        lowest = min(touched.min(initial=np.inf), forwards[kinds != "spread"].min(initial=np.inf))
        for place in np.flatnonzero(self.dynamics.level(touched.min(axis=0)) <= 0):
            index = int(np.argmin(touched[:, place]))
            subject = (
                f"The forward from {term_label(self.starts[index])} to {term_label(self.starts[index] + self.period)}"
            )
            problems[int(place)] = too_low(subject, self.rates[index], self.dynamics, lowest)
        for kind in ("swaption", "caplet"):
            for vol_type in (self.dynamics, self.market.quoted_as(kind)):
                for place in np.flatnonzero((kinds == kind) & (vol_type.level(forwards) <= 0)):
                    problems[int(place)] = too_low("Its forward", forwards[place], vol_type, lowest)
        return problems

    def _override(self, instruments: Sequence[Instrument], loadings: Array, deltas: Array, scales: Array) -> None:
        for place, instrument in enumerate(instruments):
            quote = self.market.given_weights.get(instrument)
            if quote is None or quote.weights is None or np.isinf(scales[place]):
                continue
            own = np.flatnonzero(deltas[:, place])
            if len(own) != len(quote.weights) or not any(quote.weights):
                raise InputError(
                    f"{quote.name} spans {len(own)} forwards of {term_label(self.period)} but has "
                    f"{np.count_nonzero(quote.weights)} weights. Give one for each, or none."
                )
            loadings[own, place] = quote.weights
            deltas[own, place] = loadings[own, place] * scales[place] / self.levels[own]
