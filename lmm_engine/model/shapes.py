"""A rate's marginal distribution: S = F + D g(Z), for a standard normal Z and the at-the-money normal deviation D.

g increases, E g = 0 and E max(g, 0) = 1 / sqrt(2 pi). So the density is positive, and the at-the-money price is
Bachelier's. g' is linear between the points of a grid and flat beyond it, which gives every price in closed form:

    call = integral of g'(z) Phi(-z) above the z at which g meets the strike, and put = that of g'(z) Phi(z) below it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from lmm_engine.arrays import Array
from lmm_engine.market.vols import Greeks, VolType, normal_density, normal_excess

STEP = 0.125
GRID = STEP * np.arange(-64, 65)
AT_THE_MONEY = 1 / np.sqrt(2 * np.pi)
_FARTHEST = 35.0  # in z: past this the normal density underflows
_LEAST_DEVIATION = 1e-100


def normal_deviations(vol_type: VolType, forward: Array, variance: Array) -> Array:
    """Return D: the normal deviation at which Bachelier's formula gives the same price at the money."""
    return np.maximum(vol_type.atm_price(forward, variance) / AT_THE_MONEY, _LEAST_DEVIATION)


def tail_moments(z: Array) -> tuple[Array, Array]:
    """Return E max(Z - z, 0), and half the mean of its square."""
    first = normal_excess(z)
    return first, (ndtr(-z) - z * first) / 2


_FIRST, _SECOND = tail_moments(GRID)
_MEAN_FIRST = -np.diff(_SECOND) / STEP  # over each cell


@dataclass(frozen=True, kw_only=True)
class Points:
    """The values of shapes at some strikes, all in deviations."""

    scores: Array  # the z at which g meets the strike
    time_values: Array
    densities: Array


@dataclass(frozen=True, kw_only=True)
class Shapes:
    """A row a shape, and a column for each point of the grid."""

    slopes: Array  # g'
    calls: Array
    puts: Array

    @staticmethod
    def of(log_slopes: Array) -> "Shapes":
        """Return the shapes that have this log g', give or take a constant."""
        slopes = np.exp(log_slopes - log_slopes[:, [len(GRID) // 2]])
        raw = Shapes(slopes=slopes, calls=_calls(slopes), puts=_calls(slopes[:, ::-1])[:, ::-1])
        scales = AT_THE_MONEY / raw.at(np.arange(len(slopes)), np.zeros(len(slopes))).time_values[:, None]
        return Shapes(slopes=slopes * scales, calls=raw.calls * scales, puts=raw.puts * scales)

    def levels(self, rows: Array | int, columns: Array | slice = slice(None)) -> Array:
        """Return g itself, by parity."""
        return self.puts[rows, columns] - self.calls[rows, columns]

    def at(self, rows: Array, strikes: Array) -> Points:
        """A put is valued as the call on the mirrored shape, from the last point of the grid short of its strike."""
        is_call = strikes >= 0
        side = np.where(is_call, 1, -1)
        below = self._last_below(rows, strikes)
        near = np.clip(np.where(is_call, below, below + 1), 0, len(GRID) - 1)
        far = np.clip(near + side, 0, len(GRID) - 1)
        slope = self.slopes[rows, near]
        bend = (self.slopes[rows, far] - slope) / STEP
        rise = side * (strikes - self.levels(rows, near))
        end_slope = np.sqrt(np.maximum(slope**2 + 2 * bend * rise, 1e-300))
        z = np.clip(side * GRID[near] + 2 * rise / (slope + end_slope), -_FARTHEST, _FARTHEST)
        first, second = tail_moments(z)
        mirrored = np.where(is_call, far, len(GRID) - 1 - far)
        beyond = np.where(is_call, self.calls[rows, far], self.puts[rows, far])
        beyond = np.where(far == near, 0.0, beyond - self.slopes[rows, far] * _FIRST[mirrored])
        time_values = beyond + end_slope * first + bend * (second - _SECOND[mirrored])
        return Points(scores=side * z, time_values=np.maximum(time_values, 0), densities=normal_density(z) / end_slope)

    def _last_below(self, rows: Array, strikes: Array) -> Array:
        """Return the last point of the grid below each strike, by bisection, and -1 if there is none."""
        if len(self.slopes) == 1:
            return np.searchsorted(self.levels(0), strikes, side="right") - 1
        low, high = np.full(np.shape(strikes), -1), np.full(np.shape(strikes), len(GRID))
        for _ in range(len(GRID).bit_length()):
            middle = np.maximum((low + high) // 2, 0)
            is_below = self.levels(rows, middle) <= strikes
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return low


def _calls(slopes: Array) -> Array:
    cells = slopes[:, :-1] * (_FIRST[:-1] - _MEAN_FIRST) + slopes[:, 1:] * (_MEAN_FIRST - _FIRST[1:])
    return np.hstack([cells, slopes[:, -1:] * _FIRST[-1]])[:, ::-1].cumsum(axis=1)[:, ::-1]


@dataclass(frozen=True, kw_only=True)
class Shaped:
    """The formula that a smile puts in place of Black's or Bachelier's.

    The variance is still the at-the-money one, as it is quoted.
    """

    vol_type: VolType
    shapes: Shapes
    rows: Array  # each option's shape

    def points(self, forward: Array, strike: Array, variance: Array) -> Points:
        return self.shapes.at(self.rows, (strike - forward) / normal_deviations(self.vol_type, forward, variance))

    def call(self, forward: Array, strike: Array, variance: Array) -> Greeks:
        """The shape and the quoted vol are held as the forward moves, so a lognormal vol's D moves with it."""
        deviation, point = normal_deviations(self.vol_type, forward, variance), self.points(forward, strike, variance)
        exercised = ndtr(-point.scores)
        out_of_the_money = ndtr(np.where(strike >= forward, -point.scores, point.scores))
        in_deviation = point.time_values + np.abs(strike - forward) / deviation * out_of_the_money
        level = self.vol_type.level(forward)
        density = point.densities / deviation
        return Greeks(
            price=deviation * point.time_values + np.maximum(forward - strike, 0.0),
            delta=exercised if self.vol_type.normal else exercised + in_deviation * deviation / level,
            gamma=density * (self.vol_type.level(strike) / level) ** 2,
            slope=in_deviation * self.vol_type.atm_slope(forward, variance) / AT_THE_MONEY,
            density=density,
        )

    def implied_variance(self, forward: Array, strike: Array, variance: Array) -> Array:
        time_values = (
            normal_deviations(self.vol_type, forward, variance) * self.points(forward, strike, variance).time_values
        )
        return self.vol_type.implied_variance(forward, strike, time_values)
