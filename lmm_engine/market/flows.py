"""Swaps as cash flows, under plain conventions.

A floating coupon is worth the same as receiving its notional at the period's start and paying it at the end, each
scaled by the spread between the two curves, which is held constant. So both legs are lists of zero-coupon bonds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.terms import TINY, term_label


@dataclass(frozen=True)
class Periods:
    """The coupon periods of many legs, end to end.

    `start` and `end` are on the model's clock, where 5Y is exactly 5. `start_time` and `end_time` are the same dates
    on the curve's clock. The two differ only under a convention.
    """

    owner: Array
    start: Array
    end: Array
    start_time: Array
    end_time: Array
    accrual: Array


@dataclass(frozen=True)
class Flows:
    """The bonds in many swaps: each one's swap, its maturity on the model's clock, and its value in either leg."""

    count: int
    owner: Array
    time: Array
    floating: Array
    fixed: Array  # for a coupon of 1

    def total(self, values: Array) -> Array:
        return np.bincount(self.owner, values, self.count)

    @property
    def annuities(self) -> Array:
        return self.total(self.fixed)

    @property
    def rates(self) -> Array:
        return self.total(self.floating) / self.annuities


def swap_flows(count: int, fixed: Periods, floating: Periods, projection: Curve, discount: Curve) -> Flows:
    repaid = discount.discount(floating.end_time)
    received = repaid * projection.discount(floating.start_time) / projection.discount(floating.end_time)
    coupons = fixed.accrual * discount.discount(fixed.end_time)
    return Flows(
        count,
        np.concatenate([floating.owner, floating.owner, fixed.owner]),
        np.concatenate([floating.start, floating.end, fixed.end]),
        np.concatenate([received, -repaid, np.zeros(len(coupons))]),
        np.concatenate([np.zeros(2 * len(repaid)), coupons]),
    )


def plain_periods(starts: Array, tenors: Array, lengths: Array) -> Periods:
    """Periods counted back from each leg's end, so that a short one comes first."""
    counts = np.ceil(tenors / lengths - TINY).astype(int)
    owner = np.repeat(np.arange(len(starts)), counts)
    remaining = np.repeat(np.cumsum(counts), counts) - np.arange(len(owner)) - 1
    end = (starts + tenors)[owner] - remaining * lengths[owner]
    start = np.maximum(end - lengths[owner], starts[owner])
    return Periods(owner, start, end, start, end, end - start)


@dataclass(frozen=True)
class Plain:
    """A label is an exact year fraction, and an accrual is its period's length."""

    fixed_period: float = 1.0
    float_period: float | None = None  # the fixed period unless given; it matters only with a discount curve

    @property
    def cap_period(self) -> float:
        return 0.25

    def legs(self, instruments: Sequence[Instrument]) -> tuple[Periods, Periods]:
        """The fixed and floating periods. A caplet's swap has one of each."""
        starts = np.array([instrument.swap_start for instrument in instruments])
        tenors = np.array([instrument.tenor for instrument in instruments])
        caplets = np.array([instrument.kind == "caplet" for instrument in instruments], dtype=bool)
        fixed = plain_periods(starts, tenors, np.where(caplets, tenors, self.fixed_period))
        if self.float_period is None:
            return fixed, fixed
        return fixed, plain_periods(starts, tenors, np.where(caplets, tenors, self.float_period))

    def expiry_times(self, instruments: Sequence[Instrument]) -> Array:
        """On the curve's clock."""
        return np.array([instrument.expiry for instrument in instruments])

    def par_curve(self, terms: Sequence[float], rates: Sequence[float], discount: Curve | None = None) -> Curve:
        """The curve on which each swap from today has its par rate."""
        from scipy.optimize import brentq

        factors: list[float] = []

        def excess(forward: float, index: int, legs: tuple[Periods, Periods]) -> float:
            curve = Curve(terms[: index + 1], [*factors, extended(forward, index)])
            return swap_flows(1, *legs, curve, discount or curve).rates[0] - rates[index]

        def extended(forward: float, index: int) -> float:
            time, factor = (terms[index - 1], factors[-1]) if index else (0.0, 1.0)
            return factor * np.exp(-forward * (terms[index] - time))

        for index, term in enumerate(terms):
            ends = [
                plain_periods(np.zeros(1), np.array([term]), np.array([period or self.fixed_period]))
                for period in (self.fixed_period, self.float_period)
            ]
            arguments = (index, (ends[0], ends[1]))
            if not excess(-0.5, *arguments) < 0 < excess(1.5, *arguments):
                raise no_par_curve(term)
            factors.append(extended(brentq(excess, -0.5, 1.5, arguments, xtol=1e-15), index))
        return Curve(terms, factors)


def no_par_curve(term: float) -> InputError:
    return InputError(f"No discount factor gives the {term_label(term)} par rate. Check that rate and its unit.")
