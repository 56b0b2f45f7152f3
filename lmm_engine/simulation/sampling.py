"""How many paths to draw, and from which random numbers."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.runtime.caches import Cache

MAX_PATHS = 10_000_000
BLOCK_PAIRS = 500  # drawn from one stream: a batch is any number of these
# A sheet prices its Bermudans under many markets, always on the same numbers.
_NORMALS: Cache[Array] = Cache(most_entries=2000, most_size=40e6, size=lambda normals: normals.nbytes)


@dataclass(frozen=True, kw_only=True)
class Sampling:
    paths: int = 20_000
    step: float = 0.25  # the longest, in years. A Bermudan's end only at periods and quoted expiries.
    seed: int = 0

    def check(self) -> None:
        """Refuse impossible values.

        It is called only when something is simulated, since settings reach every function.
        """
        if not 100 <= self.paths <= MAX_PATHS or not 1 / 365 <= self.step <= 50 or self.seed < 0:
            raise InputError(f"Use 100 to {MAX_PATHS:,} paths, a step of a day or more, and a seed of 0 or more.")


@dataclass(frozen=True, kw_only=True)
class Draw:
    """Some pairs of paths. The second half of the columns mirrors the first."""

    stream: tuple[int, ...]
    blocks: tuple[int, ...]  # the pairs in each
    first_block: int

    @property
    def pairs(self) -> int:
        return sum(self.blocks)

    def normals(self, purpose: tuple[int, ...], rows: int) -> Array:
        """Each purpose has a stream of its own, whose first rows do not depend on how many follow."""
        return _NORMALS.get((self, purpose, rows), partial(self._drawn, purpose, rows))

    def _drawn(self, purpose: tuple[int, ...], rows: int) -> Array:
        parts = []
        for block, pairs in enumerate(self.blocks, self.first_block):
            generator = np.random.Generator(np.random.SFC64((*self.stream, *purpose, block)))
            parts.append(generator.standard_normal((rows, pairs)))
        normals = np.hstack(parts)
        normals.flags.writeable = False
        return normals


def draws(stream: tuple[int, ...], pairs: int, blocks_each: int, block_pairs: int = BLOCK_PAIRS) -> list[Draw]:
    sizes = [min(block_pairs, pairs - done) for done in range(0, pairs, block_pairs)]
    firsts = range(0, len(sizes), blocks_each)
    return [
        Draw(stream=stream, blocks=tuple(sizes[first : first + blocks_each]), first_block=first) for first in firsts
    ]
