"""The options that some trades hold. A leg is one piece of one period's payoff, on a rate that is still to be set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument, Kind
from lmm_engine.model.forwards import Forwards
from lmm_engine.model.loadings import Underlyings, underlyings_of
from lmm_engine.products.periods import Payment, Period, Running


@dataclass(frozen=True, kw_only=True)
class Pieces:
    """The pieces of some trades' periods, end to end. Those of one period share its size."""

    trade_count: int
    periods: list[Period]
    owners: Array  # each one's trade
    sizes: Array
    calls: Array
    puts: Array
    own_strikes: Array  # NaN where it is the trade's
    shifts: Array

    @staticmethod
    def of(trade_count: int, periods: Mapping[int, Sequence[Period]]) -> "Pieces":
        listed = [(owner, period, piece) for owner, own in periods.items() for period in own for piece in period.payoff]
        rows = [
            (owner, len(period.payoff), period.size, piece.calls, piece.puts, period.strike, piece.shift)
            for owner, period, piece in listed
        ]
        owners, counts, sizes, calls, puts, strikes, shifts = np.array(rows, dtype=float).reshape(-1, 7).T
        return Pieces(
            trade_count=trade_count,
            periods=[period for _, period, _ in listed],
            owners=owners.astype(int),
            sizes=sizes / counts,
            calls=calls * counts,
            puts=puts * counts,
            own_strikes=strikes,
            shifts=shifts,
        )

    def by_trade(self, per_piece: Array) -> Array:
        return np.bincount(self.owners, per_piece, self.trade_count).astype(float, copy=False)

    def strikes(self, of_trades: Array) -> Array:
        """Return each one's period's strike."""
        return np.where(np.isnan(self.own_strikes), of_trades[self.owners], self.own_strikes)

    def payoffs(self, excess: Array, chosen: Array | slice = slice(None)) -> Array:
        """Return what each pays when its rate is so far above its strike. `excess` may have a column a path."""
        return (self.calls[chosen] * np.maximum(excess.T, 0) + self.puts[chosen] * np.maximum(-excess.T, 0)).T


@dataclass(frozen=True, kw_only=True)
class Legs:
    """A trade's legs lie together, in order of expiry."""

    kind: Kind
    pieces: Pieces
    instruments: list[Instrument]  # each once, however many legs it has, but a spread once for each payment
    underlyings: Underlyings
    members: Array  # each leg's instrument

    @property
    def owners(self) -> Array:
        return self.pieces.owners

    @property
    def annuities(self) -> Array:
        return self.underlyings.annuities[self.members] * self.pieces.sizes

    @property
    def vol_times(self) -> Array:
        return self.underlyings.vol_times[self.members]

    @cached_property
    def payments(self) -> dict[int, Payment]:
        """Return the payments that are not at their expiries, by leg."""
        return {leg: period.payment for leg, period in enumerate(self.pieces.periods) if period.payment}

    @cached_property
    def running(self) -> dict[int, Running]:
        return {leg: period.running for leg, period in enumerate(self.pieces.periods) if period.running}

    def by_trade(self, per_leg: Array) -> Array:
        return self.pieces.by_trade(per_leg)

    def by_instrument(self, per_leg: Array, notionals: Array) -> Array:
        """Return the legs' figures netted over the trades."""
        return np.bincount(self.members, per_leg * notionals[self.owners], len(self.instruments)).astype(
            float, copy=False
        )

    def averaged(self, per_leg: Array) -> Array:
        """Return the mean over each trade's legs, by their annuities."""
        return self.by_trade(per_leg * self.annuities) / np.maximum(self.by_trade(self.annuities), 1e-300)

    def of_first(self, per_leg: Array) -> Array:
        """Return the figure of each trade's first leg."""
        return self.by_trade(np.where(np.diff(self.owners, prepend=-1) != 0, per_leg, 0.0))

    def any_by_trade(self, per_instrument: Array) -> Array:
        return self.by_trade(per_instrument[self.members].astype(float)) > 0


def legs_of(
    grid: Forwards, kind: Kind, trade_count: int, periods: Mapping[int, Sequence[Period]]
) -> tuple[Legs, dict[int, str]]:
    """`periods` has each trade's options by its index. One whose rate has no vol gets a reason, and no legs."""
    pieces, indices = Pieces.of(trade_count, periods), dict[tuple[object, object], int]()
    keys = ((period.rate, period.payment if kind == "spread" else None) for period in pieces.periods)
    members = [indices.setdefault(key, len(indices)) for key in keys]
    instruments = [rate for rate, _ in indices if isinstance(rate, Instrument)]
    underlyings, faults = underlyings_of(grid, instruments)
    if faults:
        legs = zip(pieces.owners.tolist()[::-1], members[::-1])
        problems = {owner: faults[member] for owner, member in legs if member in faults}
        sound = {owner: listed for owner, listed in periods.items() if owner not in problems}
        return legs_of(grid, kind, trade_count, sound)[0], problems
    members_array = np.array(members, dtype=int)
    return Legs(kind=kind, pieces=pieces, instruments=instruments, underlyings=underlyings, members=members_array), {}
