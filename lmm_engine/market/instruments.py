"""Instruments, and their quotes."""

import datetime as dt
import math
from dataclasses import dataclass, field, replace
from typing import Literal

from lmm_engine.errors import InputError
from lmm_engine.market.terms import BASIS_POINT, MAX_YEARS, TINY, term_label, tidy

Kind = Literal["swaption", "caplet", "spread"]


def check_tenor_2(tenor2: object, *, is_spread: bool) -> None:
    if is_spread != (tenor2 is not None):
        raise InputError("A spread option needs Tenor 2, and no other type has one.")


@dataclass(frozen=True)
class Instrument:
    """An option on a rate that runs for `tenor` years from `start`, which is the expiry unless it is a mid-curve.

    A spread option is on the `tenor` rate less the `tenor2` rate. A caplet's expiry is the start of its period.
    """

    expiry: float
    tenor: float
    kind: Kind = "swaption"
    start: float | None = None
    tenor2: float | None = None
    expiry_date: dt.date | None = None  # under a convention, for an expiry that is no whole term
    start_date: dt.date | None = field(default=None, kw_only=True, repr=False)  # where the terms would give others
    end_date: dt.date | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self.kind not in ("swaption", "caplet", "spread"):
            raise InputError(f"Unknown instrument '{self.kind}'. Use swaption, caplet or spread.")
        for name in ("expiry", "tenor", "start", "tenor2"):
            years = getattr(self, name)
            if years is not None:
                if not -MAX_YEARS <= years <= MAX_YEARS:
                    raise InputError(f"The {name} must be a term of at most {MAX_YEARS:.0f} years.")
                object.__setattr__(self, name, tidy(years))
        if self.expiry < 0 or (self.expiry == 0 and self.kind != "caplet"):
            raise InputError("The expiry is today or in the past. Give one in the future.")
        if self.shortest_tenor < 1 / 365 - TINY:
            raise InputError("A tenor must be a day or longer.")
        if self.start == self.expiry:
            object.__setattr__(self, "start", None)
        if self.start is not None and self.start < self.expiry:
            raise InputError("Start is before Expiry. Count Start from today, not from the expiry.")
        if self.start is not None and self.kind == "caplet":
            raise InputError("A caplet has no Start. Use a swaption of one period for a mid-curve option.")
        check_tenor_2(self.tenor2, is_spread=self.kind == "spread")
        if self.tenor2 == self.tenor:
            raise InputError("Tenor and Tenor 2 are equal, so the spread is always zero. Change one.")

    @property
    def swap_start(self) -> float:
        return self.expiry if self.start is None else self.start

    @property
    def end(self) -> float:
        return self.swap_start + max(self.tenor, self.tenor2 or 0.0)

    @property
    def shortest_tenor(self) -> float:
        return self.tenor if self.tenor2 is None else min(self.tenor, self.tenor2)

    @property
    def first(self) -> "Instrument":
        """Return a spread option's first rate, as a swaption."""
        return replace(self, kind="swaption", tenor2=None)

    @property
    def subtracted(self) -> "Instrument":
        """Return a spread option's second rate, as a swaption."""
        assert self.tenor2 is not None
        return replace(self, kind="swaption", tenor=self.tenor2, tenor2=None)

    @property
    def sort_key(self) -> tuple[int, float, float, float, float]:
        rank = ("caplet", "swaption", "spread").index(self.kind)
        return rank, self.expiry, self.swap_start, self.tenor, self.tenor2 or 0.0

    @property
    def labels(self) -> "Labels":
        start, tenor2 = ("" if years is None else term_label(years) for years in (self.start, self.tenor2))
        return Labels(expiry=term_label(self.expiry), tenor=term_label(self.tenor), start=start, tenor2=tenor2)


@dataclass(frozen=True, kw_only=True)
class Scheduled(Instrument):
    """A swap rate whose periods differ: the floating leg less the margins, over the annuity."""

    notionals: tuple[float, ...]
    margins: tuple[float, ...]  # of each period's strike, over the one at which the option is said to be struck


def bullet_of(instrument: Instrument) -> Instrument:
    """Return the plain rate whose annuity has the same mean time, to the nearest month and within the same end."""
    if not isinstance(instrument, Scheduled):
        return instrument
    notionals = instrument.notionals
    mean_time = sum((index + 0.5) * size for index, size in enumerate(notionals)) / (len(notionals) * sum(notionals))
    life = min(max(round(24 * mean_time * instrument.tenor), 1) / 12, instrument.tenor)
    return Instrument(instrument.expiry, life, start=instrument.start, expiry_date=instrument.expiry_date)


def is_plain_swaption(instrument: Instrument) -> bool:
    return instrument.kind == "swaption" and instrument.start is None and not isinstance(instrument, Scheduled)


@dataclass(frozen=True)
class Labels:
    """An instrument's terms as their owner wrote them, and where, for results and messages."""

    expiry: str | float
    tenor: str | float
    start: str | float = ""
    tenor2: str | float = ""
    cell: str = ""

    def name(self, kind: str) -> str:
        expiry, tenor, start, tenor2 = (
            part if isinstance(part, str) else f"{part:g}"
            for part in (self.expiry, self.tenor, self.start, self.tenor2)
        )
        words = [f"{expiry}x{tenor}-{tenor2}" if tenor2 else f"{expiry}x{tenor}"]
        if start:
            words.append(f"from {start}")
        if kind != "swaption":
            words.append(kind)
        if self.cell:
            words.append(f"({self.cell})")
        return " ".join(words)


@dataclass(frozen=True)
class Quote:
    """An at-the-money vol, as a decimal. `weights` replace the instrument's loadings on the forwards from its start."""

    instrument: Instrument
    vol: float
    bid: float | None = None
    ask: float | None = None
    weights: tuple[float, ...] | None = None
    written: Labels | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not 0 < self.vol < math.inf:
            raise InputError(f"The vol of {self.name} is not positive. Correct it, or leave it blank for no quote.")
        if (self.bid is None) != (self.ask is None):
            raise InputError(f"{self.name} has only one of a bid and an ask. Give both, or a single vol.")
        if self.bid is not None and self.ask is not None:
            if not 0 <= self.bid <= self.ask < math.inf:
                fault = "negative" if self.bid < 0 else "above its ask"
                raise InputError(f"The bid of {self.name} is {fault}. Correct the bid or the ask.")
            if not self.bid <= self.vol <= self.ask:
                raise InputError(f"The mid of {self.name} is outside its bid and ask. Correct it, or leave it blank.")

    @property
    def labels(self) -> Labels:
        return self.written or self.instrument.labels

    @property
    def name(self) -> str:
        return self.labels.name(self.instrument.kind)


@dataclass(frozen=True)
class CorrelationQuote(Quote):
    """A spread option, marked by the correlation of its two rates.

    Its `vol` is only a unit: the calibration solves for the multiple of it that has this correlation.
    """

    vol: float = field(default=0.01, init=False, repr=False)
    bid: None = field(default=None, init=False, repr=False)
    ask: None = field(default=None, init=False, repr=False)
    weights: None = field(default=None, init=False, repr=False)
    written: Labels | None = field(default=None, kw_only=True, repr=False)
    correlation: float = math.nan

    def __post_init__(self) -> None:
        if self.instrument.kind != "spread":
            raise InputError(f"{self.name} has a correlation, and only a spread has one. Give it a Tenor 2, or a vol.")
        if not abs(self.correlation) < 1:
            raise InputError(f"The correlation of {self.name} is not between -1 and 1. Give a decimal, such as 0.8.")


@dataclass(frozen=True)
class CapQuote:
    """The flat vol of a cap from today to `maturity`, on a rate of `tenor` years. No `strike` is at the money."""

    maturity: float
    tenor: float
    vol: float
    written: Labels | None = field(default=None, repr=False)
    strike: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not abs(self.strike or 0.0) <= 1:
            raise InputError(f"The strike of {self.name} is beyond 100%. Give it as a decimal.")
        if not (0 < self.maturity <= MAX_YEARS and 1 / 12 - TINY <= self.tenor <= self.maturity):
            raise InputError(f"{self.name} needs a maturity in the future, and a tenor between 1M and that maturity.")
        if not 0 < self.vol < math.inf:
            raise InputError(f"The vol of {self.name} is not positive. Correct it, or leave it blank for no quote.")

    @property
    def labels(self) -> Labels:
        return self.written or Labels(term_label(self.maturity), term_label(self.tenor))

    @property
    def name(self) -> str:
        return self.labels.name("cap")


@dataclass(frozen=True)
class CapMaturity(CapQuote):
    """What stands for a maturity that is quoted only by strike. Its `vol` is a typical one of them."""


@dataclass(frozen=True)
class SmileQuote:
    """A vol at a strike `offset` above the forward. If `is_spread`, it is to be added to the at-the-money vol."""

    instrument: Instrument
    offset: float
    vol: float
    is_spread: bool = field(default=False, kw_only=True)
    written: Labels | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self.instrument.kind == "spread":
            raise InputError(f"{self.name}: a spread's smile follows from its two rates'. Remove it.")
        if not abs(self.offset) <= 1:
            raise InputError(f"The offset of {self.name} is beyond 100%. Give it as a decimal.")
        if not (-math.inf if self.is_spread else 0) < self.vol < math.inf:
            raise InputError(f"The vol of {self.name} is not positive. Correct it, or leave it blank for no quote.")

    @property
    def labels(self) -> Labels:
        return self.written or self.instrument.labels

    @property
    def name(self) -> str:
        return f"{self.labels.name(self.instrument.kind)} at {self.offset / BASIS_POINT:+.6g} bp"


def figure_of(quote: Quote | CapQuote) -> float:
    """Return what was quoted."""
    return quote.correlation if isinstance(quote, CorrelationQuote) else quote.vol


def kind_of(quote: Quote | CapQuote) -> str:
    if isinstance(quote, CapQuote):
        return "cap"
    return "correlation" if isinstance(quote, CorrelationQuote) else quote.instrument.kind
