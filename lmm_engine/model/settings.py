"""The choices that make one calibration of a market differ from another."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, get_args, get_type_hints

from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.terms import MAX_YEARS
from lmm_engine.market.vols import VolType
from lmm_engine.solvers.solve import DEFAULT_SOLVER


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: Literal["time-dependent", "stationary"] = "time-dependent"
    dynamics: VolType | None = None  # as quoted
    grid: float | None = None  # the forwards' period in years
    horizon: float | None = None  # forwards out to here, where that is beyond the quotes
    weights: Literal["exact", "frozen", "corrected"] = "exact"
    objective: Literal["entropy", "frobenius", "spectral", "linear", "centre", "centre-l1", "confidence"] = "entropy"
    level: float | None = None  # a two-sided tail probability, for `confidence`
    prior: Literal["auto", "sheet", "smooth", "flat"] = "auto"
    tolerance: float = 0.0  # half-width, as a vol, around each quote that has no bid and ask
    caplet_tolerance: float | None = None  # where caplets or spread options are quoted in another kind of vol
    spread_tolerance: float | None = None
    quotes: Literal["spread", "mid"] = "spread"
    conflicts: Literal["fit", "error"] = "fit"
    use: Collection[Instrument | str] | None = None  # instruments, and whole kinds such as "caplet"
    noise: float | Literal["auto", "none"] | None = None  # a deviation, as a vol, within which each quote is known
    caplet_noise: float | None = None
    spread_noise: float | None = None
    decorrelation: float = 0.3  # the built-in correlation's rate of decay, in the square root of time to maturity
    smile: Literal["auto", "none"] = "auto"
    tail: float = 0.1  # CMS replication uses strikes this far either side of the forward
    solver: Literal["auto", "clarabel"] = DEFAULT_SOLVER
    marks: Literal["model", "quotes"] = (
        "model"  # with quotes, vanillas are interpolated, and the noise is auto if unset
    )

    def __post_init__(self) -> None:
        if self.use is not None:
            names = [self.use] if isinstance(self.use, str | Instrument) else self.use
            object.__setattr__(self, "use", tuple(names))
        for name, allowed in _CHOICES.items():
            if getattr(self, name) not in allowed:
                raise InputError(f"Unknown {name} '{getattr(self, name)}'. Use one of: {', '.join(allowed)}.")
        if not all(0 <= self.tolerance_of(kind) < float("inf") for kind in ("swaption", "caplet", "spread")):
            raise InputError("The tolerance is negative. Give a half-width of 0 or more.")
        if self.noise not in (None, "none"):
            self._check_noise()
        if not 1e-4 <= self.decorrelation <= 10:
            raise InputError("The decorrelation must be from 0.0001 to 10. For one factor, use 0.001.")
        if not 0.001 <= self.tail <= 1:
            raise InputError("The tail must be from 0.1% to 100%. Write it with its sign, as in tail=10%.")
        if self.grid is not None and not 1 / 12 - 1e-9 <= self.grid <= 5:
            raise InputError("The grid must be a period from 1M to 5Y, such as 6M.")
        if self.horizon is not None and not 0 < self.horizon <= 2 * MAX_YEARS:
            raise InputError("The horizon must be a term in the future, such as 40Y.")
        if self.level is not None and (self.objective != "confidence" or not 0 < self.level < 1):
            raise InputError("The level is a tail probability between 0 and 1, and goes with objective=confidence.")

    def _check_noise(self) -> None:
        is_size = not isinstance(self.noise, str) and all(0 < self.noise_of(kind) < 1 for kind in ("caplet", "spread"))
        if self.noise != "auto" and not (is_size and 0 < self.noise_of("swaption") < 1):
            raise InputError("The noise must be auto, or a size above 0 in the vol unit, such as 0.5.")
        if self.objective != "entropy":
            raise InputError(f"The noise goes with objective=entropy, not {self.objective}. Use a tolerance for that.")

    def noise_of(self, kind: str) -> float:
        stated = {"caplet": self.caplet_noise, "spread": self.spread_noise}.get(kind) or self.noise
        return 0.0 if stated is None or isinstance(stated, str) else stated

    def tolerance_of(self, kind: str) -> float:
        stated = {"caplet": self.caplet_tolerance, "spread": self.spread_tolerance}.get(kind)
        return self.tolerance if stated is None else stated


def noise_in_force(settings: Settings) -> float | Literal["auto"] | None:
    if settings.noise is None and settings.marks == "quotes" and settings.objective == "entropy":
        return "auto"
    return None if settings.noise == "none" else settings.noise


_CHOICES = {
    name: get_args(hint)
    for name, hint in get_type_hints(Settings).items()
    if get_args(hint) and all(isinstance(word, str) for word in get_args(hint))
}
