"""A curve that is log-linear in discount factors, with its last forward held flat beyond its end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.terms import term_label

_STEEPEST_FORWARD = 2.0  # continuously compounded; anything beyond is a slip of the keyboard


@dataclass(frozen=True)
class Curve:
    """Discount factors at increasing times after today, in years."""

    times: tuple[float, ...]
    discounts: tuple[float, ...]

    def __init__(self, times: Sequence[float] | Array, discounts: Sequence[float] | Array) -> None:
        object.__setattr__(self, "times", tuple(map(float, times)))
        object.__setattr__(self, "discounts", tuple(map(float, discounts)))
        if not self.times or len(self.times) != len(self.discounts):
            raise InputError("A curve needs one discount factor for each of its times, and at least one.")
        if not (np.diff([0.0, *self.times]) > 0).all() or not np.isfinite(self.times[-1]):
            raise InputError("A curve's times must be after today and increasing. Sort them and remove repeats.")
        if not all(0 < discount < np.inf for discount in self.discounts):
            raise InputError("A curve's discount factors must be positive. Check its values and their unit.")
        nodes, logs = self._nodes
        wild = np.flatnonzero(np.abs(np.diff(logs)) > _STEEPEST_FORWARD * np.diff(nodes))
        wild = wild[wild < len(self.times)]
        if wild.size:
            raise InputError(
                f"The curve implies a forward rate beyond 200% up to {term_label(self.times[wild[0]])}. "
                "Check that point, and that the column holds what its header says."
            )

    @staticmethod
    def flat(rate: float) -> "Curve":
        """Return the curve of a flat, annually compounded rate."""
        return Curve([1.0], [1 / (1 + rate)])

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        times, logs = np.array([0.0, *self.times]), np.log([1.0, *self.discounts])
        slope = (logs[-1] - logs[-2]) / (times[-1] - times[-2])
        return np.append(times, times[-1] + 1024.0), np.append(logs, logs[-1] + 1024.0 * slope)

    def with_zero_rate_moved(self, place: int, size: float) -> "Curve":
        """Return the curve with the continuous zero rate moved at one of its times."""
        discounts = list(self.discounts)
        discounts[place] *= np.exp(-size * self.times[place])
        return Curve(self.times, discounts)

    def discount(self, times: Array | float) -> Array:
        return np.exp(np.interp(times, *self._nodes))
