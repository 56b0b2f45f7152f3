"""What a period pays on its rate, and the payoff and family of each type of trade."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Piece:
    """So many calls and puts, struck this far above the period's strike."""

    calls: float = 0.0
    puts: float = 0.0
    shift: float = 0.0


Payoff = tuple[Piece, ...]

CALL: Payoff = (Piece(calls=1),)
PUT: Payoff = (Piece(puts=1),)
STRADDLE: Payoff = (Piece(calls=1, puts=1),)
RATE_LESS_STRIKE: Payoff = (Piece(calls=1, puts=-1),)
STRIKE_LESS_RATE: Payoff = (Piece(calls=-1, puts=1),)

TRADE_TYPES: dict[str, tuple[str, Payoff]] = {
    "payer": ("swaption", CALL),
    "receiver": ("swaption", PUT),
    "straddle": ("swaption", STRADDLE),
    "caplet": ("caplet", CALL),
    "floorlet": ("caplet", PUT),
    "cap": ("cap", CALL),
    "floor": ("cap", PUT),
    "spread": ("spread", CALL),
    "spread put": ("spread", PUT),
    "cms": ("cms", RATE_LESS_STRIKE),
    "cms caplet": ("cms", CALL),
    "cms floorlet": ("cms", PUT),
    "payer swap": ("swap", RATE_LESS_STRIKE),
    "receiver swap": ("swap", STRIKE_LESS_RATE),
    "cms cap": ("cms strip", CALL),
    "cms floor": ("cms strip", PUT),
    "spread cap": ("spread strip", CALL),
    "spread floor": ("spread strip", PUT),
}
ON_TWO_RATES = ("spread", "spread strip")


def family_of(trade_type: str) -> str:
    return TRADE_TYPES[trade_type][0]
