"""A value's derivative in all that a calibrated model holds."""

from dataclasses import dataclass

from lmm_engine.arrays import Array, block_sums


@dataclass(frozen=True, kw_only=True)
class Gradient:
    blocks: list[Array]  # in each block of the covariance
    vols: Array | float = 0.0  # in each quote's vol with the covariance held, which only the desk's marks give
    cap_smiles: Array | float = 0.0  # in the parameters of every cap surface, end to end, through the shapes alone

    def __add__(self, other: "Gradient") -> "Gradient":
        return Gradient(
            blocks=block_sums(self.blocks, other.blocks),
            vols=self.vols + other.vols,
            cap_smiles=self.cap_smiles + other.cap_smiles,
        )

    def __mul__(self, factor: float) -> "Gradient":
        return Gradient(
            blocks=[factor * block for block in self.blocks],
            vols=factor * self.vols,
            cap_smiles=factor * self.cap_smiles,
        )

    @property
    def rests_on_covariance(self) -> bool:
        return any(block.any() for block in self.blocks)
