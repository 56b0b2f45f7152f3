"""A shape for every rate, from those that have a smile quoted. A node is fitted only when a result needs it."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, SmileQuote
from lmm_engine.market.market import Market
from lmm_engine.market.terms import DAY, HOLIDAY_ROLL, SAME_STRIKE, TINY
from lmm_engine.market.vols import NORMAL, VolType
from lmm_engine.model.shape_fit import FARTHEST_QUOTE, Quotes, coefficient_moves, fitted_coefficients, shapes_of
from lmm_engine.model.shapes import Shaped, Shapes, normal_deviations
from lmm_engine.notes import Note, Topic

MISSED_SHARE = 0.005  # of a vol: about a tenth of a usual bid and ask
_NEAR, _FAR_WEIGHT = 0.04, 0.1  # quotes beyond this offset seldom trade, and must not spoil the rest


def smile_bumps(offsets: Array) -> Array:
    """Return the moves in normal vol of skew, which is 1 bp for each 100 bp of offset, and of curvature."""
    return np.array([offsets, np.abs(offsets)]) / 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Node:
    """One rate's quotes, in order of strike."""

    instrument: Instrument
    quotes: list[SmileQuote]
    vol_type: VolType
    forward: float
    vol_time: float
    at_the_money: float  # the vol that the others are measured against; NaN if there is none

    @property
    def name(self) -> str:
        return self.quotes[0].labels.name(self.instrument.kind).partition(" (")[0]

    @cached_property
    def offsets(self) -> Array:
        return np.array([quote.offset for quote in self.quotes])

    @cached_property
    def vols(self) -> Array:
        return np.array([quote.vol + (self.at_the_money if quote.is_spread else 0.0) for quote in self.quotes])

    @cached_property
    def faults(self) -> list[Topic | None]:
        """Return why each quote plays no part in the fit, if it plays none."""
        strikes = self.forward + self.offsets
        if np.isnan(self.at_the_money):
            return [Topic.NO_VOL_AT_THE_MONEY] * len(strikes)
        levels = self.vol_type.level(strikes)
        ratios = np.maximum(levels, 1e-300) / self.vol_type.level(np.array(self.forward))
        distances = np.abs(self.offsets if self.vol_type.normal else np.log(ratios))
        is_far = distances > FARTHEST_QUOTE * self.vols * np.sqrt(self.vol_time)
        return [
            Topic.STRIKE_TOO_LOW if level <= 0 else Topic.STRIKE_TOO_FAR if far else None
            for level, far in zip(levels, is_far)
        ]

    @cached_property
    def fitted(self) -> Array:
        return np.array([fault is None for fault in self.faults]) & (np.abs(self.offsets) > SAME_STRIKE)

    @cached_property
    def coefficients(self) -> Array:
        return fitted_coefficients(self._in_deviations[0])[0]

    def coefficient_moves(self) -> Array:
        """Return the coefficients' derivative, a column for each of `smile_bumps`."""
        quotes, unit = self._in_deviations
        strikes, time_values, _ = np.array(quotes).T
        variances = NORMAL.implied_variance(0 * strikes, strikes, time_values)
        vegas = NORMAL.time_value(0 * strikes, strikes, variances).slope * np.sqrt(self.vol_time) / unit
        return coefficient_moves(quotes, (smile_bumps(self.offsets[self.fitted]) * vegas / time_values).T)

    @cached_property
    def _in_deviations(self) -> tuple[Quotes, float]:
        # A normal shape owes nothing to the forward, whose rounding would make it a new fit whenever the curve moves.
        forward, offsets = np.array(0.0 if self.vol_type.normal else self.forward), self.offsets[self.fitted]
        deviations = self.vols[self.fitted] * np.sqrt(self.vol_time)
        options = self.vol_type.time_value(forward, forward + offsets, deviations**2)
        unit = normal_deviations(self.vol_type, forward, np.array(self.at_the_money**2 * self.vol_time))
        weights = options.price / (options.slope * deviations) * self._trust[self.fitted]
        columns = (offsets / unit, options.price / unit, np.minimum(weights, 1.0))
        return tuple(zip(*(column.tolist() for column in columns))), float(unit)

    def model_vols(self, at_the_money: float) -> Array:
        """Return the vol at each quote's strike."""
        count = len(self.quotes)
        formula = Shaped(vol_type=self.vol_type, shapes=shapes_of(self.coefficients[None]), rows=np.zeros(count, int))
        forwards, variances = np.full(count, self.forward), np.full(count, at_the_money**2 * self.vol_time)
        return np.sqrt(formula.implied_variance(forwards, forwards + self.offsets, variances) / self.vol_time)

    @cached_property
    def is_met(self) -> bool:
        missed = self.missed_by(self.model_vols(self.at_the_money))
        return not missed[self.fitted].any() and Topic.STRIKE_TOO_LOW not in self.faults

    def missed_by(self, vols: Array) -> Array:
        return ~(np.abs(vols / self.vols - 1) * self._trust <= MISSED_SHARE)

    @property
    def _trust(self) -> Array:
        return np.where(np.abs(self.offsets) > _NEAR + TINY, _FAR_WEIGHT, 1.0)


@dataclass(frozen=True, kw_only=True)
class Blend:
    """The nodes that give one rate its shape."""

    shares: tuple[tuple[Node, float], ...]
    is_borrowed: bool  # from another kind of rate, or from the edge of the cube

    def notes(self, offset: float) -> list[Note]:
        """Return the notes for an option struck this far from the forward."""
        lowest, highest = self.reach
        is_beyond = offset < lowest - SAME_STRIKE or offset > highest + SAME_STRIKE
        return [*self._caveats, Topic.BEYOND_STRIKES()] if is_beyond else self._caveats

    @cached_property
    def _caveats(self) -> list[Note]:
        nodes = [node for node, _ in sorted(self.shares, key=lambda share: -share[1])]
        borrowed = [Topic.SMILE_BORROWED(name=nodes[0].name)] if self.is_borrowed else []
        return [*borrowed, *[Topic.SMILE_MISSED(name=node.name) for node in nodes if not node.is_met][:1]]

    @cached_property
    def reach(self) -> tuple[float, float]:
        """Return the lowest and highest offsets that were fitted."""
        offsets = [0.0, *(offset for node, _ in self.shares for offset in node.offsets[node.fitted][[0, -1]])]
        return min(offsets), max(offsets)


class Source(Protocol):
    """Whatever gave a rate its shape."""

    def notes(self, offset: float) -> list[Note]: ...


@dataclass(frozen=True, kw_only=True)
class RateShapes:
    shapes: Shapes
    rows: Array  # each rate's
    blends: Sequence[Source]  # each row's


_Rows = dict[float, dict[float, Node]]  # by expiry and then tenor, both in order


class Smile:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = {node.instrument: node for node in sorted(nodes, key=lambda node: node.instrument.sort_key)}
        self._usable = {instrument: node for instrument, node in self.nodes.items() if node.fitted.any()}
        self._cubes: dict[str, _Rows] = defaultdict(dict)
        plain = [instrument for instrument in self._usable if instrument.start is None]
        for instrument in plain or self._usable:
            self._cubes[instrument.kind].setdefault(instrument.expiry, {})[instrument.tenor] = self._usable[instrument]

    @property
    def gives_shapes(self) -> bool:
        return bool(self._usable)

    def blend(self, instrument: Instrument) -> Blend:
        """Return the nodes' shares, which are linear in the log of the tenor at each quoted expiry, and then in the
        log of the expiry.
        """
        if (node := self._usable.get(instrument)) is not None:
            return Blend(shares=((node, 1.0),), is_borrowed=False)
        has_own = instrument.kind in self._cubes
        cube = self._cubes[instrument.kind] if has_own else next(iter(self._cubes.values()))
        expiries, is_outside = _between(list(cube), instrument.expiry)
        shares = []
        for expiry, share in expiries:
            tenors, is_beside = _between(list(cube[expiry]), instrument.tenor)
            shares += [(cube[expiry][tenor], share * part) for tenor, part in tenors]
            is_outside |= is_beside
        return Blend(shares=tuple(shares), is_borrowed=is_outside or not has_own or instrument.start is not None)

    def shapes(self, instruments: Sequence[Instrument]) -> RateShapes:
        indices: dict[Blend, int] = {}
        rows = [indices.setdefault(self.blend(instrument), len(indices)) for instrument in instruments]
        nodes = list(dict.fromkeys(node for blend in indices for node, _ in blend.shares))
        columns = {node: column for column, node in enumerate(nodes)}
        shares = np.zeros((len(indices), len(nodes)))
        for row, blend in enumerate(indices):
            for node, share in blend.shares:
                shares[row, columns[node]] = share
        shapes = shapes_of(shares @ np.array([node.coefficients for node in nodes]))
        return RateShapes(shapes=shapes, rows=np.array(rows, dtype=int), blends=list(indices))


def _between(terms: list[float], term: float) -> tuple[list[tuple[float, float]], bool]:
    """Return the terms on either side with their shares, and whether it lies beyond them all."""
    after = bisect_left(terms, term - TINY)
    if after in (0, len(terms)) or terms[after] < term + TINY:
        nearest = terms[min(after, len(terms) - 1)]
        return [(nearest, 1.0)], abs(nearest - term) > HOLIDAY_ROLL
    low, high = max(terms[after - 1], DAY), terms[after]
    share = float(np.clip(np.log(term / low) / np.log(high / low), 0, 1)) if high > low else 1.0
    return [(terms[after - 1], 1 - share), (high, share)], False


def smile_of(market: Market, quotes: Sequence[SmileQuote], vols_of: Callable[[list[Instrument]], Array]) -> Smile:
    """`vols_of` gives the at-the-money vols of rates whose smiles do not state their own."""
    grouped: dict[Instrument, list[SmileQuote]] = defaultdict(list)
    for quote in sorted(quotes, key=lambda quote: quote.offset):
        grouped[quote.instrument].append(quote)
    instruments = list(map(market.convention.placed, grouped))
    rates, nodes = market.rates(instruments), []
    for index, (instrument, listed, vol) in enumerate(zip(instruments, grouped.values(), vols_of(instruments))):
        stated = (quote.vol for quote in listed if abs(quote.offset) <= SAME_STRIKE and not quote.is_spread)
        node = Node(
            instrument=instrument,
            quotes=listed,
            vol_type=market.quoted_as(instrument.kind),
            forward=float(rates.forwards[index]),
            vol_time=float(rates.vol_times[index]),
            at_the_money=next(stated, float(vol)),
        )
        for low in np.flatnonzero(node.vols <= 0)[:1]:
            raise InputError(f"The spread of {listed[low].name} takes its vol to zero or below. Correct it.")
        nodes.append(node)
    return Smile(nodes)
