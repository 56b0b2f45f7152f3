"""The rates that some trades rest on. A leg ties one trade to one rate: a swaption has one, and a cap has many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument, Kind
from lmm_engine.model.forwards import Forwards
from lmm_engine.model.loadings import Underlyings, underlyings_of


@dataclass(frozen=True, kw_only=True)
class Legs:
    """A trade's legs lie together, in order of expiry."""

    kind: Kind
    trade_count: int
    instruments: list[Instrument]  # each once, however many legs it has
    underlyings: Underlyings
    owners: Array  # each leg's trade
    members: Array  # each leg's instrument

    @property
    def annuities(self) -> Array:
        return self.underlyings.annuities[self.members]

    @property
    def vol_times(self) -> Array:
        return self.underlyings.vol_times[self.members]

    def by_trade(self, per_leg: Array) -> Array:
        return np.bincount(self.owners, per_leg, self.trade_count).astype(float, copy=False)

    def by_instrument(self, per_leg: Array, notionals: Array) -> Array:
        """Return the legs' figures netted over the trades."""
        return np.bincount(self.members, per_leg * notionals[self.owners], len(self.instruments))

    def averaged(self, per_leg: Array) -> Array:
        """Return the mean over each trade's legs, by their annuities."""
        return self.by_trade(per_leg * self.annuities) / np.maximum(self.by_trade(self.annuities), 1e-300)

    def of_first(self, per_leg: Array) -> Array:
        """Return the figure of each trade's first leg."""
        return self.by_trade(np.where(np.diff(self.owners, prepend=-1) != 0, per_leg, 0.0))

    def any_by_trade(self, per_instrument: Array) -> Array:
        return self.by_trade(per_instrument[self.members].astype(float)) > 0


def legs_of(
    grid: Forwards, kind: Kind, trade_count: int, rates: Mapping[int, Sequence[Instrument]]
) -> tuple[Legs, dict[int, str]]:
    """`rates` has each trade's instruments by its index. One whose rate has no vol gets a reason, and no legs."""
    indices: dict[Instrument, int] = {}
    members = [indices.setdefault(instrument, len(indices)) for listed in rates.values() for instrument in listed]
    owners = [owner for owner, listed in rates.items() for _ in listed]
    underlyings, faults = underlyings_of(grid, list(indices))
    if faults:
        problems = {owner: faults[member] for owner, member in zip(owners[::-1], members[::-1]) if member in faults}
        sound = {owner: listed for owner, listed in rates.items() if owner not in problems}
        return legs_of(grid, kind, trade_count, sound)[0], problems
    legs = Legs(
        kind=kind,
        trade_count=trade_count,
        instruments=list(indices),
        underlyings=underlyings,
        owners=np.array(owners, dtype=int),
        members=np.array(members, dtype=int),
    )
    return legs, {}
