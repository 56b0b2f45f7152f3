"""The terms that every option on a rate has."""

from dataclasses import dataclass
from enum import Enum


class Payoff(Enum):
    """How many calls and puts on the rate."""

    CALL = (1, 0)
    PUT = (0, 1)
    STRADDLE = (1, 1)
    FORWARD = (1, -1)


@dataclass(frozen=True, kw_only=True, slots=True)
class Option:
    payoff: Payoff
    strike: float | None  # None is at the money plus the offset
    offset: float
