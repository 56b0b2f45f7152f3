"""Quoted vols interpolated as a desk does: linear in the tenor within each quoted expiry, then linear in time.

It is flat beyond the quotes. On a full matrix this is QuantLib's SwaptionVolatilityMatrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import is_plain_swaption
from lmm_engine.market.terms import SAME_DATE, TIME_DECIMALS, TINY
from lmm_engine.model.loadings import Underlyings
from lmm_engine.runtime.caches import memoised

BEYOND, BEFORE, SHORTER = "beyond the quotes", "below the shortest quoted expiry", "below the shortest quoted tenor"


@dataclass(frozen=True, kw_only=True)
class Weights:
    """A sparse matrix, with a row for each rate and a column for each quote."""

    rates: Array
    quotes: Array
    shares: Array
    outside: Array  # for each rate, where it lies if the quotes do not surround it, and else an empty text

    def interpolated(self, per_quote: Array) -> Array:
        return np.bincount(self.rates, self.shares * per_quote[self.quotes], len(self.outside))

    def shared_out(self, per_rate: Array, quote_count: int) -> Array:
        return np.bincount(self.quotes, self.shares * per_rate[self.rates], quote_count)


def bilinear(quotes: Array, quoted_times: Array, quoted_tenors: Array, times: Array, tenors: Array) -> Weights:
    """Return the weights on `quotes`, which are indices. Two quotes of one option share its weight."""
    quoted_times = np.round(quoted_times, TIME_DECIMALS)
    outside = np.full(len(times), "", dtype=object)
    entries = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
    for time, near, in_time in _hats(np.unique(quoted_times), times):
        row = np.flatnonzero(quoted_times == time)
        knots = np.unique(quoted_tenors[row])
        outside[near[tenors[near] < knots[0] - SAME_DATE]] = SHORTER
        outside[near[tenors[near] > knots[-1] + SAME_DATE]] = BEYOND
        for tenor, nearer, in_tenor in _hats(knots, tenors[near]):
            twins = quotes[row[quoted_tenors[row] == tenor]]
            shares = in_time[nearer] * in_tenor / len(twins)
            entries += [(near[nearer], np.full(len(nearer), twin), shares) for twin in twins]
    outside[times < quoted_times.min() - TINY] = BEFORE
    outside[times > quoted_times.max() + TINY] = BEYOND
    rates, columns, shares = map(np.concatenate, zip(*entries))
    return Weights(rates=rates, quotes=columns, shares=shares, outside=outside)


def _hats(knots: Array, points: Array) -> Iterator[tuple[float, Array, Array]]:
    """Yield each knot that some points lean on, with those points and their shares."""
    positions = np.round(np.interp(points, knots, np.arange(len(knots))), 7)
    for index in np.unique([np.floor(positions), np.ceil(positions)]).astype(int).tolist():
        near = np.flatnonzero(np.abs(positions - index) < 1)
        yield knots[index], near, 1 - np.abs(positions[near] - index)


def tenors_of(rates: Underlyings) -> Array:
    return np.array([instrument.tenor for instrument in rates.instruments])


def are_plain_swaptions(rates: Underlyings) -> Array:
    return np.array(list(map(is_plain_swaption, rates.instruments)), dtype=bool)


def swaption_weights(quoted: Underlyings, rates: Underlyings) -> Weights:
    return bilinear(*_plain_swaptions(quoted), rates.true_times, tenors_of(rates))


@memoised(4)
def _plain_swaptions(quoted: Underlyings) -> tuple[Array, Array, Array]:
    """Return their indices, times and tenors."""
    plain = np.flatnonzero(are_plain_swaptions(quoted))
    return plain, quoted.true_times[plain], tenors_of(quoted)[plain]


def caplet_line(quoted: Underlyings, tenor: float) -> Array:
    """Return the quoted caplets of one period, and after the last of them those of the other periods."""
    caplets = np.flatnonzero(quoted.kinds == "caplet")
    tenors, times = tenors_of(quoted)[caplets], quoted.true_times[caplets]
    line, reach = [], -np.inf
    for period in sorted(set(tenors.tolist()), key=lambda period: abs(np.log(period / tenor))):
        later = (tenors == period) & (times > reach + SAME_DATE)
        line.append(caplets[later])
        reach = times[later].max(initial=reach)
    return np.concatenate(line)


def lies_next_to(quoted: Underlyings, chosen: Array, rates: Underlyings) -> Array:
    """Return which rates would lean on a chosen quote if they were interpolated among their own kind."""
    is_near = np.zeros(len(rates.times), dtype=bool)
    seconds = np.array([instrument.tenor2 or instrument.tenor for instrument in rates.instruments])
    for kind in set(quoted.kinds.tolist()):
        rows = np.flatnonzero(quoted.kinds == kind)
        is_covered = (rates.kinds == kind) | ~np.isin(rates.kinds, quoted.kinds) | (rates.kinds == "spread")
        for tenors in (tenors_of(rates), seconds):
            weights = bilinear(rows, quoted.true_times[rows], tenors_of(quoted)[rows], rates.true_times, tenors)
            is_near |= is_covered & (weights.interpolated(chosen.astype(float)) > 0)
    return is_near
