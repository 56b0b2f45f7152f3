"""The desk's own marks: each rate's variance from the quotes, with the covariance for what they cannot say.

A swaption or a caplet is interpolated. A mid-curve or an amortiser is the model's, times the mark over the model for
the swaption of its expiry and life. A spread has each rate's mark, and the model's correlation. Where a mid-curve or a
spread is quoted, its ratio to that is carried between its quoted expiries.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument, bullet_of, is_plain_swaption
from lmm_engine.market.terms import SAME_DATE
from lmm_engine.market.vols import conversion_drift, convert
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import Underlyings, model_variances, spread_sides, underlyings_of, variance_drifts
from lmm_engine.model.loadings_adjoint import through_rates, through_variances
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.model.surface import Weights, are_plain_swaptions, bilinear, caplet_line, swaption_weights, tenors_of

LEAST_VARIANCE = 1e-100


@dataclass(frozen=True, kw_only=True)
class Marked:
    """Some rates' cumulative variances under the model's dynamics."""

    variances: Array
    gradient: Callable[[Array], Gradient]  # of a value that has these slopes in the variances


def _product(*powers: tuple[Marked, float]) -> Marked:
    factors = [np.maximum(marked.variances, LEAST_VARIANCE) for marked, _ in powers]
    variances = np.prod([factor**power for factor, (_, power) in zip(factors, powers)], axis=0)

    def gradient(slopes: Array) -> Gradient:
        first, *others = (
            marked.gradient(slopes * power * variances / factor) for factor, (marked, power) in zip(factors, powers)
        )
        return sum(others, first)

    return Marked(variances=variances, gradient=gradient)


def _times(left: Marked, right: Marked) -> Marked:
    return Marked(
        variances=left.variances * right.variances,
        gradient=lambda slopes: left.gradient(slopes * right.variances) + right.gradient(slopes * left.variances),
    )


def _less(added: Iterable[Marked], subtracted: Marked) -> Marked:
    first, second = added
    return Marked(
        variances=first.variances + second.variances - subtracted.variances,
        gradient=lambda slopes: first.gradient(slopes) + second.gradient(slopes) + subtracted.gradient(-slopes),
    )


class Marks:
    def __init__(self, quotes: QuoteSet, layout: Layout, matrices: list[Array]) -> None:
        self._quotes = quotes
        self._layout = layout
        self._matrices = matrices
        self._quoted = quotes.all_underlyings
        self._vols = np.array([quote.vol for quote in quotes.quotes])
        self._has_swaptions = bool(are_plain_swaptions(self._quoted).any())
        self._caplet_tenors = np.unique(tenors_of(self._quoted)[self._quoted.kinds == "caplet"])
        self._known: WeakKeyDictionary[Underlyings, Marked] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[object, ...]:
        return Marks, (self._quotes, self._layout, self._matrices)

    def interpolates(self, instrument: Instrument) -> bool:
        """Return whether the quotes alone give this rate its vol."""
        if instrument.kind == "caplet":
            return self._has_swaptions or bool(self._caplet_tenors.size)
        return self._has_swaptions and is_plain_swaption(instrument)

    def of(self, rates: Underlyings) -> Marked:
        if (known := self._known.get(rates)) is None:
            known = self._known[rates] = self._marked(rates)
        return known

    def outside(self, rates: Underlyings) -> Array:
        """Return where each interpolated rate lies, if the quotes do not surround it."""
        found = np.full(len(rates.times), "", dtype=object)
        for chosen, weights in self._interpolations(rates):
            found[chosen] = weights.outside
        return found

    def borrowed_period(self, caplet: Instrument) -> float | None:
        """Return the period of the quoted caplets that stand in for one of another."""
        if not self._caplet_tenors.size:
            return None
        nearest = float(self._nearest_periods(np.array([caplet.tenor]))[0])
        return nearest if abs(nearest - caplet.tenor) > SAME_DATE else None

    def _nearest_periods(self, tenors: Array) -> Array:
        return self._caplet_tenors[np.abs(np.log(tenors[:, None] / self._caplet_tenors)).argmin(axis=1)]

    def _marked(self, rates: Underlyings) -> Marked:
        parts = [
            (chosen, self._interpolated(rates.take(chosen), weights)) for chosen, weights in self._interpolations(rates)
        ]
        is_left = np.ones(len(rates.times), dtype=bool)
        for chosen, _ in parts:
            is_left[chosen] = False
        for is_spread in (False, True):
            if (chosen := np.flatnonzero(is_left & ((rates.kinds == "spread") == is_spread))).size:
                parts.append((chosen, self._carried(rates.take(chosen))))
        variances = np.zeros(len(is_left))
        for chosen, marked in parts:
            variances[chosen] = marked.variances
        nothing = Gradient(blocks=self._layout.zeros())
        return Marked(
            variances=variances,
            gradient=lambda slopes: sum((marked.gradient(slopes[chosen]) for chosen, marked in parts), nothing),
        )

    def _interpolations(self, rates: Underlyings) -> list[tuple[Array, Weights]]:
        """Return each group of rates that one set of quotes marks. Swaptions mark caplets if none is quoted."""
        found, is_caplet = [], rates.kinds == "caplet"
        by_swaptions = are_plain_swaptions(rates) | (is_caplet & (self._caplet_tenors.size == 0))
        by_swaptions &= self._quotes.market.vol_type.level(rates.forwards) > 0
        if self._has_swaptions and (chosen := np.flatnonzero(by_swaptions)).size:
            found.append((chosen, swaption_weights(self._quoted, rates.take(chosen))))
        if self._caplet_tenors.size and is_caplet.any():
            periods = self._nearest_periods(tenors_of(rates))
            for period in np.unique(periods[is_caplet]).tolist():
                chosen, line = np.flatnonzero(is_caplet & (periods == period)), caplet_line(self._quoted, period)
                times = rates.true_times[chosen]
                found.append((chosen, bilinear(line, self._quoted.true_times[line], 0 * line, times, 0 * times)))
        return found

    def _interpolated(self, rates: Underlyings, weights: Weights) -> Marked:
        """What is interpolated is the vol while a rate diffuses, which a compounded caplet's quote may not be."""
        quoted, forwards = self._quoted, self._quotes.forwards
        while_diffusing = np.sqrt(quoted.vol_times / quoted.true_times)
        roots = np.sqrt(rates.true_times)
        deviations = weights.interpolated(self._vols * while_diffusing) * roots
        quoted_as = forwards.market.quoted_as(quoted.kinds[weights.quotes[0]])
        variances, slopes = convert(deviations**2, rates.forwards, quoted_as, forwards.dynamics)
        in_vols = 2 * np.sqrt(variances) * slopes * roots

        def gradient(slopes: Array) -> Gradient:
            vols = weights.shared_out(slopes * in_vols, len(self._vols)) * while_diffusing
            drifts = 2 * np.sqrt(variances) * conversion_drift(variances, rates.forwards, quoted_as, forwards.dynamics)
            return Gradient(vols=vols) + self._in_forwards(rates, slopes * drifts)

        return Marked(variances=variances, gradient=gradient)

    def _in_forwards(self, rates: Underlyings, slopes: Array) -> Gradient:
        return (
            Gradient.in_curves(partial(through_rates, self._quotes.forwards, rates, slopes))
            if slopes.any()
            else Gradient()
        )

    def _squared_levels(self, rates: Underlyings) -> Marked:
        """Return what turns each rate's variance into that of its absolute move."""
        dynamics = self._quotes.forwards.dynamics
        levels = dynamics.level(rates.forwards)
        rises = np.zeros(len(levels)) if dynamics.normal else 2 * levels
        return Marked(variances=levels**2, gradient=lambda slopes: self._in_forwards(rates, slopes * rises))

    def modelled(self, rates: Underlyings) -> Marked:
        layout, loadings, times = self._layout, rates.loadings, rates.times
        return Marked(
            variances=np.maximum(layout.variances(self._matrices, loadings, times), 0.0),
            gradient=partial(through_variances, self._quotes.forwards, layout, self._matrices, rates),
        )

    def _from_vanillas(self, rates: Underlyings) -> Marked:
        """Return the marks of some mid-curves, or of some spreads, were none of them quoted."""
        forwards = self._quotes.forwards
        if not self._has_swaptions or rates.kinds[0] == "caplet":
            return self.modelled(rates)
        if rates.kinds[0] == "swaption":
            bullets = [replace(bullet_of(one), start=None, start_date=None, end_date=None) for one in rates.instruments]
            vanillas = underlyings_of(forwards, bullets)[0]
            return _product((self.modelled(rates), 1), (self._marked(vanillas), 1), (self.modelled(vanillas), -1))
        sides = spread_sides(forwards, rates.instruments.tolist())
        squares = list(map(self._squared_levels, sides))
        marked, modelled = (list(map(variances_of, sides)) for variances_of in (self._marked, self.modelled))
        twice_covariance = _less(map(_times, modelled, squares), self.modelled(rates))
        rescaling = _product(*((one, 0.5) for one in marked), *((one, -0.5) for one in modelled))
        return _less(map(_times, marked, squares), _times(rescaling, twice_covariance))

    def _carried(self, rates: Underlyings) -> Marked:
        """The log of a quote over its mark is linear in time between like quotes, and flat beyond them."""
        quoted, base = self._quoted, self._from_vanillas(rates)
        shares = np.zeros((len(rates.times), len(quoted.times)))
        candidates = [index for index, one in enumerate(quoted.instruments) if one.start or one.tenor2]
        for row, instrument in enumerate(rates.instruments if candidates else ()):
            if alike := [index for index in candidates if _are_alike(instrument, quoted.instruments[index])]:
                units = np.eye(len(alike))
                shares[row, alike] = [
                    np.interp(rates.true_times[row], quoted.true_times[alike], unit) for unit in units
                ]
        used = np.flatnonzero(shares.any(axis=0))
        if not used.size:
            return base
        shares, ratios = (
            shares[:, used],
            _product((self._as_quoted(used), 1), (self._from_vanillas(quoted.take(used)), -1)),
        )
        factors = np.exp(shares @ np.log(ratios.variances))
        carried = Marked(
            variances=factors, gradient=lambda slopes: ratios.gradient(slopes * factors @ shares / ratios.variances)
        )
        return _times(base, carried)

    def _as_quoted(self, indices: Array) -> Marked:
        rates = self._quoted.take(indices)
        variances, in_vols = model_variances(self._quotes.forwards, rates, self._vols[indices])

        def gradient(slopes: Array) -> Gradient:
            in_forwards = self._in_forwards(rates, slopes * variance_drifts(self._quotes.forwards, rates, variances))
            return Gradient(vols=np.bincount(indices, slopes * in_vols, len(self._vols))) + in_forwards

        return Marked(variances=variances, gradient=gradient)


def _are_alike(one: Instrument, other: Instrument) -> bool:
    """Return whether two mid-curves or spreads differ only in their expiries."""
    waits = (one.swap_start - one.expiry) - (other.swap_start - other.expiry)
    return (
        type(one) is type(other) and {one.tenor, one.tenor2} == {other.tenor, other.tenor2} and abs(waits) <= SAME_DATE
    )
