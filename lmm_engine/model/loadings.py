"""Instruments as the model sees them: each one's rate today, and its loading on the forwards.

A swap that starts between grid points shares its first and last forwards with its neighbours. Read as one loading w,
that averages two imperfectly correlated moves, and its vol dips by 2 to 3% between the points. So its variance is
taken as the straight line between those of the two nearest swaps that start or end on the grid. With g the change in
the loading as the swap slides by a period, and those swaps a and b periods away, that is w' X w + a b g' X g.

Under a convention the model's clock counts whole months, and dates are rolled. So a loading is multiplied by the swap's
true length over its tenor, and by the root of its true time over its time on that clock. No roll then reaches X.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, Scheduled
from lmm_engine.market.market import Rates, too_low
from lmm_engine.market.terms import ON_GRID, TINY, term_label
from lmm_engine.market.vols import conversion_drift, convert
from lmm_engine.model.correction import correction_factors
from lmm_engine.model.forwards import Forwards

_SINGLE_RATES = ("swaption", "caplet")


@dataclass(frozen=True, eq=False, kw_only=True)
class Underlyings:
    """Each array has an entry, or a column, for each instrument."""

    instruments: Array
    kinds: Array
    forwards: Array  # before any convexity
    annuities: Array  # for a spread option, the discount factor to its expiry
    expiry_discounts: Array
    times: Array
    true_times: Array
    vol_times: Array
    clock_scales: Array  # of the loadings, for the true dates: paths run on the model's clock, and lack them
    multipliers: Array  # of the loadings for absolute moves, to give these; 0 where they do not rest on the curve
    deltas: Array  # of the rate, in each forward
    loadings: Array  # two layers, w and sqrt(a b) g: the cumulative variance is the integral of the sum of v' X v

    @property
    def path_loadings(self) -> Array:
        """Return the loadings of the rates on a simulation's paths."""
        return self.loadings[0] / self.clock_scales

    @property
    def off_grid(self) -> Array:
        return self.loadings[1].any(axis=0)

    def take(self, indices: Array | list[int]) -> "Underlyings":
        return Underlyings(**{part.name: getattr(self, part.name)[..., indices] for part in fields(self)})

    @staticmethod
    def joined(groups: Sequence["Underlyings"]) -> "Underlyings":
        names = [part.name for part in fields(Underlyings)]
        return Underlyings(**{name: np.concatenate([getattr(group, name) for group in groups], -1) for name in names})


def underlyings_of(grid: Forwards, instruments: Sequence[Instrument]) -> tuple[Underlyings, dict[int, str]]:
    """Return the rates and their loadings, and why any of them has no vol in this model, by its index.

    Those have no loading.
    """
    rates = grid.market.rates(instruments)
    kinds = np.array([instrument.kind for instrument in instruments], dtype="U8")
    forwards = rates.forwards.copy()
    annuities = rates.annuities.copy()
    deltas = swap_deltas(grid, instruments, rates)
    loadings = _absolute_loadings(grid, instruments, deltas)
    is_spread = kinds == "spread"
    if is_spread.any():
        subtracted = [instrument.subtracted for instrument in instruments if instrument.kind == "spread"]
        subtracted_rates = grid.market.rates(subtracted)
        forwards[is_spread] -= subtracted_rates.forwards
        subtracted_deltas = swap_deltas(grid, subtracted, subtracted_rates)
        deltas[:, is_spread] -= subtracted_deltas
        loadings[..., is_spread] -= _absolute_loadings(grid, subtracted, subtracted_deltas)
        annuities[is_spread] = rates.expiry_discounts[is_spread]
    problems = _too_low(grid, kinds, forwards, deltas)
    scales = np.where(is_spread, 1.0, grid.dynamics.level(forwards))
    scales[list(problems)] = np.inf
    multipliers = rates.time_scales / scales
    if grid.corrected_for is not None:  # it does not mend spread options, and makes lognormal ones worse
        multipliers *= np.where(is_spread, 1.0, np.nan_to_num(correction_factors(grid, rates, deltas), nan=1.0))
    underlyings = Underlyings(
        instruments=np.fromiter(instruments, dtype=object, count=len(instruments)),
        kinds=kinds,
        forwards=forwards,
        annuities=annuities,
        expiry_discounts=rates.expiry_discounts,
        times=rates.times,
        true_times=rates.true_times,
        vol_times=rates.vol_times,
        clock_scales=rates.scales,
        deltas=deltas,
        multipliers=multipliers,
        loadings=loadings * multipliers,
    )
    if grid.market.given_weights:
        _put_in_given_weights(grid, instruments, underlyings, scales)
    return underlyings, problems


def spread_sides(grid: Forwards, spreads: Sequence[Instrument]) -> list[Underlyings]:
    """Return the spreads' first rates, and then those that they subtract. Like the spreads, they are not corrected."""
    grid = replace(grid, corrected_for=None)
    swaps = [spread.first for spread in spreads], [spread.subtracted for spread in spreads]
    return [underlyings_of(grid, side)[0] for side in swaps]


def swap_deltas(grid: Forwards, instruments: Sequence[Instrument], rates: Rates) -> Array:
    """Return the derivative in each forward of each instrument's swap rate.

    Held at today's curve, it gives Hull and White's form of the swaption formula. The paper's frozen weights are
    Rebonato's.
    """
    paid, overlap = overlaps(grid, instruments)
    deltas = grid.bond_deltas(rates.flows.owner, rates.flows.time, _swap_values(rates), rates.flows.count)
    if grid.frozen:
        weights = overlap * grid.market.discounting.discount(paid) / rates.annuities
        deltas = np.where(are_frozen(grid, instruments), weights, deltas)
    return np.where(overlap > TINY, deltas * rates.stretches, 0.0)


def overlaps(grid: Forwards, instruments: Sequence[Instrument]) -> tuple[Array, Array]:
    """Return the end and the length of each swap's part of each forward's period."""
    starts = np.array([instrument.swap_start for instrument in instruments])
    ends = starts + np.array([instrument.tenor for instrument in instruments])
    paid = np.minimum(grid.starts[:, None] + grid.period, ends)
    return paid, paid - np.maximum(grid.starts[:, None], starts)


def _swap_values(rates: Rates) -> Array:
    """Return each bond's value in its swap struck at par, over the annuity."""
    flows = rates.flows
    return (flows.floating - rates.forwards[flows.owner] * flows.fixed) / rates.annuities[flows.owner]


def are_frozen(grid: Forwards, instruments: Sequence[Instrument]) -> Array:
    return np.array([grid.frozen and not isinstance(instrument, Scheduled) for instrument in instruments], dtype=bool)


def _absolute_loadings(grid: Forwards, instruments: Sequence[Instrument], deltas: Array) -> Array:
    """Return both layers, for the absolute moves of single swap rates."""
    main = deltas * grid.levels[:, None]
    return np.array([main, Slides(grid, instruments, main).layer()])


class Slides:
    """The second layer, sqrt(a b) g, of the swaps that both start and end between grid points."""

    def __init__(self, grid: Forwards, instruments: Sequence[Instrument], main: Array) -> None:
        starts = np.array([instrument.swap_start for instrument in instruments]) / grid.period
        ends = starts + np.array([instrument.tenor for instrument in instruments]) / grid.period
        first, last = (np.floor(position + ON_GRID).astype(int) for position in (starts, ends))
        into_first, into_last = starts - first, ends - last
        between = np.flatnonzero((np.minimum(into_first, into_last) > ON_GRID) & (first < last) & (last < grid.count))
        into_first, into_last = into_first[between], into_last[between]
        self._shape, self._between, self._main = main.shape, between, main[:, between]
        self._first, self._last = ((rows[between], np.arange(len(between))) for rows in (first, last))
        self._covered = 1 - into_first, into_last
        # What the swap would load on its first and last forwards if it covered the whole of each.
        self._leaving, self._entering = self._main[self._first] / (1 - into_first), self._main[self._last] / into_last
        self._totals = np.maximum(np.abs(self._main).sum(axis=0), 1e-300)
        self._sizes = np.sqrt(np.minimum(into_first, into_last) * (1 - np.maximum(into_first, into_last)))

    def layer(self) -> Array:
        slides = -np.abs(self._main) / self._totals * (self._entering - self._leaving)  # which keeps their total
        slides[self._first] -= self._leaving
        slides[self._last] += self._entering
        return self._placed(self._sizes * slides)

    def pull_back(self, layer_adjoint: Array) -> Array:
        """Return the adjoint of the first layer."""
        adjoint = self._sizes * layer_adjoint[:, self._between]
        adjoint -= (adjoint * np.abs(self._main)).sum(axis=0) / self._totals
        main_adjoint = -adjoint * np.sign(self._main) * (self._entering - self._leaving) / self._totals
        main_adjoint[self._first] -= adjoint[self._first] / self._covered[0]
        main_adjoint[self._last] += adjoint[self._last] / self._covered[1]
        return self._placed(main_adjoint)

    def _placed(self, columns: Array) -> Array:
        whole = np.zeros(self._shape)
        whole[:, self._between] = columns
        return whole


def model_variances(grid: Forwards, underlyings: Underlyings, vols: Array) -> tuple[Array, Array]:
    """Return quoted vols as the model's cumulative variances, with the derivative of those in the vols."""
    variances, slopes = _converted(grid, underlyings, vols**2 * underlyings.vol_times, to_model=True)
    return variances, 2 * np.sqrt(variances) * slopes * np.sqrt(underlyings.vol_times)


def variance_drifts(grid: Forwards, underlyings: Underlyings, variances: Array) -> Array:
    """Return the derivative of the model's cumulative variances in their rates, with the quoted vols held."""
    drifts = np.zeros(len(variances))
    for kind in _SINGLE_RATES:
        chosen = underlyings.kinds == kind
        quoted_as, forwards = grid.market.quoted_as(kind), underlyings.forwards[chosen]
        drifts[chosen] = conversion_drift(variances[chosen], forwards, quoted_as, grid.dynamics)
    return 2 * np.sqrt(variances) * drifts


def quoted_vols(grid: Forwards, underlyings: Underlyings, variances: Array) -> Array:
    """Return the model's cumulative variances as quoted vols. Infinite where no lognormal vol gives the price."""
    quoted, _ = _converted(grid, underlyings, np.maximum(variances, 0.0), to_model=False)
    return np.sqrt(quoted / underlyings.vol_times)


def _converted(grid: Forwards, underlyings: Underlyings, variances: Array, to_model: bool) -> tuple[Array, Array]:
    converted = variances.copy()
    slopes = np.ones(len(variances))
    for kind in _SINGLE_RATES:
        quoted_as = grid.market.quoted_as(kind)
        if quoted_as != grid.dynamics:
            source, target = (quoted_as, grid.dynamics) if to_model else (grid.dynamics, quoted_as)
            chosen = underlyings.kinds == kind
            converted[chosen], slopes[chosen] = convert(variances[chosen], underlyings.forwards[chosen], source, target)
    return converted, slopes


def _too_low(grid: Forwards, kinds: Array, forwards: Array, deltas: Array) -> dict[int, str]:
    """Return the instruments whose rate, or a forward under it, has no lognormal vol."""
    problems = {}
    touched = np.where(deltas != 0, grid.rates[:, None], np.inf)
    lowest = min(touched.min(initial=np.inf), forwards[kinds != "spread"].min(initial=np.inf))
    for index in np.flatnonzero(grid.dynamics.level(touched.min(axis=0)) <= 0):
        forward = int(np.argmin(touched[:, index]))
        start = grid.starts[forward]
        subject = f"The forward from {term_label(start)} to {term_label(start + grid.period)}"
        problems[int(index)] = too_low(subject, grid.rates[forward], grid.dynamics, lowest)
    for kind in _SINGLE_RATES:
        for vol_type in (grid.dynamics, grid.market.quoted_as(kind)):
            for index in np.flatnonzero((kinds == kind) & (vol_type.level(forwards) <= 0)):
                problems[int(index)] = too_low("Its forward", forwards[index], vol_type, lowest)
    return problems


def _put_in_given_weights(
    grid: Forwards, instruments: Sequence[Instrument], underlyings: Underlyings, scales: Array
) -> None:
    for index, instrument in enumerate(instruments):
        quote = grid.market.given_weights.get(instrument)
        if quote is None or quote.weights is None or np.isinf(scales[index]):
            continue
        spanned = np.flatnonzero(underlyings.deltas[:, index])
        if len(spanned) != len(quote.weights) or not any(quote.weights):
            raise InputError(
                f"{quote.name} spans {len(spanned)} forwards of {term_label(grid.period)} but has "
                f"{np.count_nonzero(quote.weights)} weights. Give one for each, or none."
            )
        weights = np.array(quote.weights)
        time_scale = np.sqrt(underlyings.true_times[index] / underlyings.times[index])
        underlyings.loadings[0, spanned, index] = weights * time_scale
        underlyings.loadings[1, :, index] = underlyings.multipliers[index] = 0.0
        underlyings.deltas[spanned, index] = weights * scales[index] / grid.levels[spanned]
