"""A value's derivative in all that a calibrated model holds."""

from collections.abc import Callable
from dataclasses import dataclass, field

from lmm_engine.arrays import Array, block_sums
from lmm_engine.market.curve_gradient import CurveGradient


@dataclass(frozen=True, kw_only=True)
class Gradient:
    blocks: list[Array] = field(default_factory=list)  # in each block of the covariance, unless all are zero
    vols: Array | float = 0.0  # in each quote's vol with the covariance held, which only the desk's marks give
    cap_smiles: Array | float = 0.0  # in the parameters of every cap surface, end to end, through the shapes alone
    curves: tuple[tuple[float, Callable[[], CurveGradient]], ...] = ()  # terms that only a delta works out

    @staticmethod
    def in_curves(term: Callable[[], CurveGradient]) -> "Gradient":
        return Gradient(curves=((1.0, term),))

    def __add__(self, other: "Gradient") -> "Gradient":
        return Gradient(
            blocks=block_sums(*filter(None, (self.blocks, other.blocks))),
            vols=self.vols + other.vols,
            cap_smiles=self.cap_smiles + other.cap_smiles,
            curves=self.curves + other.curves,
        )

    def __mul__(self, factor: float) -> "Gradient":
        return Gradient(
            blocks=[factor * block for block in self.blocks],
            vols=factor * self.vols,
            cap_smiles=factor * self.cap_smiles,
            curves=tuple((factor * weight, term) for weight, term in self.curves),
        )

    def curve_gradient(self) -> CurveGradient:
        """Return the derivative in the curves, with all else here held."""
        return sum((term() * weight for weight, term in self.curves if weight), CurveGradient())

    @property
    def rests_on_covariance(self) -> bool:
        return any(block.any() for block in self.blocks)
