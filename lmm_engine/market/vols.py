"""Black's and Bachelier's formulas, for unit annuity, in cumulative variance. Every function takes arrays."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import erf, erfinv, ndtr

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError

_LEAST_DEVIATION = 1e-100
_FARTHEST = 37  # deviations: past this the normal density underflows
_MOST_STEPS, _LONGEST_STEP, _LAST_STEP = 60, 0.5, 1e-9  # in a log vol: the error left is the last step squared
_HIGHEST_NORMAL_VOL, _HIGHEST_LOGNORMAL_VOL = 1.0, 50.0


@dataclass(frozen=True)
class VolType:
    """How a rate diffuses: lognormal after adding `shift`, or normal."""

    kind: Literal["black", "shifted", "normal"]
    shift: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in ("black", "shifted", "normal"):
            raise InputError(f"Unknown vol type '{self.kind}'. Use black, shifted or normal.")
        if (self.shift and self.kind != "shifted") or not 0 <= self.shift < np.inf:
            raise InputError("A shift must not be negative, and goes only with the vol type shifted.")

    @property
    def normal(self) -> bool:
        return self.kind == "normal"

    @property
    def point(self) -> float:
        """Return the move that a vega is for: a basis point if normal, else a vol point."""
        return 1e-4 if self.normal else 1e-2

    def level(self, rate: Array) -> Array:
        """Return what multiplies the vol to give the rate's absolute move."""
        return np.ones_like(rate) if self.normal else rate + self.shift

    def atm_price(self, forward: Array, variance: Array) -> Array:
        """Return s / sqrt(2 pi) if normal, and else (F + shift) erf(s / sqrt(8)), for a deviation s."""
        if self.normal:
            return np.sqrt(variance / (2 * np.pi))
        return (forward + self.shift) * erf(np.sqrt(variance / 8))

    def atm_variance(self, forward: Array, price: Array) -> Array:
        """Return the variance that gives this price at the money, which is infinite where no lognormal option is
        worth so much.
        """
        if self.normal:
            return 2 * np.pi * price**2
        return 8 * erfinv(np.minimum(price / (forward + self.shift), 1.0)) ** 2

    def atm_slope(self, forward: Array, variance: Array) -> Array:
        """Return the at-the-money price's derivative in the standard deviation."""
        return self.level(forward) * (1.0 if self.normal else np.exp(-variance / 8)) / np.sqrt(2 * np.pi)

    def call(self, forward: Array, strike: Array, variance: Array) -> "Greeks":
        """Return Bachelier's (F - K) Phi(d) + s phi(d), or Black's F Phi(d) - K Phi(d - s) on shifted rates, with
        its Greeks.
        """
        deviation = np.maximum(np.sqrt(variance), _LEAST_DEVIATION)
        level = self.level(forward)
        if self.normal:
            upper = np.clip((forward - strike) / deviation, -_FARTHEST, _FARTHEST)
            price = (forward - strike) * ndtr(upper) + deviation * normal_density(upper)
        else:
            moneyness = np.log(level / np.maximum(strike + self.shift, 1e-300))
            upper = np.clip(moneyness / deviation + deviation / 2, -_FARTHEST, 1e3)
            price = level * ndtr(upper) - (strike + self.shift) * ndtr(upper - deviation)
        density = normal_density(upper)
        return Greeks(
            price=price,
            delta=ndtr(upper),
            gamma=density / (level * deviation),
            slope=level * density,
            density=density * level / np.maximum(self.level(strike + 0 * level) ** 2 * deviation, 1e-300),
        )

    def time_value(self, forward: Array, strike: Array, variance: Array) -> "Greeks":
        """Return the Greeks of the option that is out of the money.

        A put is the call with its forward and strike exchanged.
        """
        return self.call(np.minimum(forward, strike), np.maximum(forward, strike), variance)

    def implied_variance(self, forward: Array, strike: Array, time_value: Array) -> Array:
        """Return the variance that gives this time value, or NaN where none does.

        It is Newton's method on the logs, which are concave.
        """
        lower, upper = np.minimum(forward, strike), np.maximum(forward, strike)
        exists = (time_value > 0) & (self.normal or time_value < lower + self.shift)
        variances = np.full(len(time_value), np.nan)
        lower, upper, wanted = lower[exists], upper[exists], time_value[exists]
        distance = upper - lower if self.normal else np.log(self.level(upper) / self.level(lower))
        deviation = distance / 2 + np.sqrt(2 * np.pi) * wanted / self.level(lower)
        for _ in range(_MOST_STEPS):
            call = self.call(lower, upper, deviation**2)
            price, slope = np.maximum(call.price, 1e-300), np.maximum(call.slope * deviation, 1e-300)
            step = np.clip(np.log(wanted / price) * price / slope, -_LONGEST_STEP, _LONGEST_STEP)
            deviation = deviation * np.exp(step)
            if np.abs(step).max(initial=0.0) < _LAST_STEP:
                break
        variances[exists] = deviation**2
        return variances


@dataclass(frozen=True)
class Greeks:
    price: Array
    delta: Array
    gamma: Array
    slope: Array  # in the standard deviation
    density: Array  # of the rate, at the strike


def normal_excess(z: Array) -> Array:
    """Return E max(Z - z, 0) = phi(z) - z Phi(-z), for a standard normal Z."""
    return normal_density(z) - z * ndtr(-z)


def normal_density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


NORMAL = VolType("normal")


def convert(variance: Array, forward: Array, source: VolType, target: VolType) -> tuple[Array, Array]:
    """Return the variance that gives the same at-the-money price, and its deviation's derivative in the source's
    deviation.
    """
    if (source.normal, source.shift) == (target.normal, target.shift):
        return variance, np.ones_like(variance)
    converted = target.atm_variance(forward, source.atm_price(forward, variance))
    return converted, source.atm_slope(forward, variance) / np.maximum(target.atm_slope(forward, converted), 1e-300)


def conversion_drift(converted: Array, forward: Array, source: VolType, target: VolType) -> Array:
    """Return the derivative of a converted deviation in the forward, with the source's held."""
    if (source.normal, source.shift) == (target.normal, target.shift):
        return np.zeros(len(converted))
    of_source, of_target = (0.0 if one.normal else 1 / one.level(forward) for one in (source, target))
    return (
        (of_source - of_target)
        * target.atm_price(forward, converted)
        / np.maximum(target.atm_slope(forward, converted), 1e-300)
    )


def flat_vol(
    vol_type: VolType, forwards: Array, strike: Array | float, annuities: Array, times: Array, price: float
) -> float:
    """Return the one vol at which a strip of calls is worth `price`, or NaN if there is none."""
    from scipy.optimize import brentq  # on first use: it takes longer to import than a calibration to run

    def excess(vol: float) -> float:
        return annuities @ vol_type.call(forwards, np.asarray(strike), vol**2 * times).price - price

    highest = _HIGHEST_NORMAL_VOL if vol_type.normal else _HIGHEST_LOGNORMAL_VOL
    if not excess(0.0) < 0 < excess(highest):
        return np.nan
    return brentq(excess, 0.0, highest, xtol=1e-16, rtol=1e-14, maxiter=500)
