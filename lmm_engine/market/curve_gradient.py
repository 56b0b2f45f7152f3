"""A value's derivative in the logs of discount factors, which is where every adjoint through a curve ends."""

from dataclasses import dataclass, replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve import Curve


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """The derivatives in one curve's log discount factors at some times."""

    is_discounting: bool
    times: Array
    amounts: Array
    owners: Array | int = 0  # where they are those of several values


@dataclass(frozen=True)
class CurveGradient:
    exposures: tuple[Exposure, ...] = ()

    @staticmethod
    def projecting(times: Array, amounts: Array, owners: Array | int = 0) -> "CurveGradient":
        """A time in the past stands for the inverse of the discount factor to as many days ahead."""
        exposure = Exposure(is_discounting=False, times=np.abs(times), amounts=np.sign(times) * amounts, owners=owners)
        return CurveGradient((exposure,))

    @staticmethod
    def discounting(times: Array, amounts: Array, owners: Array | int = 0) -> "CurveGradient":
        return CurveGradient(
            (Exposure(is_discounting=True, times=np.maximum(times, 0), amounts=amounts, owners=owners),)
        )

    def __add__(self, other: "CurveGradient") -> "CurveGradient":
        return CurveGradient(self.exposures + other.exposures)

    def __mul__(self, factor: float) -> "CurveGradient":
        return CurveGradient(tuple(replace(one, amounts=factor * one.amounts) for one in self.exposures))

    def value_on(self, projection: Curve, discounting: Curve) -> float:
        """Return the linearised value on these curves, give or take a constant."""
        curves = projection, discounting
        return float(
            sum(one.amounts @ np.log(curves[one.is_discounting].discount(one.times)) for one in self.exposures)
        )

    def at_nodes(self, curve: Curve, is_discounting: bool, owner_count: int = 1) -> Array:
        """Return the derivative in the log of each of a curve's own discount factors, with a column for each owner."""
        nodes, total = np.array([0.0, *curve.times]), np.zeros((len(curve.times) + 1) * owner_count)
        for one in self.exposures:
            if one.is_discounting == is_discounting:
                after = np.clip(np.searchsorted(nodes, one.times), 1, len(nodes) - 1)
                shares = (one.times - nodes[after - 1]) / np.diff(nodes)[after - 1]
                cells = after * owner_count + (one.owners if owner_count > 1 else 0)
                total += np.bincount(cells, shares * one.amounts, len(total))
                total += np.bincount(cells - owner_count, (1 - shares) * one.amounts, len(total))
        return total.reshape(-1, owner_count)[1:]
