"""How many paths to draw, and from which random numbers."""

from dataclasses import dataclass

from lmm_engine.errors import InputError

MAX_PATHS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Sampling:
    paths: int = 20_000
    step: float = 0.25  # the longest, in years. A Bermudan takes one for each period of the grid.
    seed: int = 0

    def check(self) -> None:
        """Refuse impossible values.

        It is called only when something is simulated, since settings reach every function.
        """
        if not 100 <= self.paths <= MAX_PATHS or not 1 / 365 <= self.step <= 50 or self.seed < 0:
            raise InputError(f"Use 100 to {MAX_PATHS:,} paths, a step of a day or more, and a seed of 0 or more.")
