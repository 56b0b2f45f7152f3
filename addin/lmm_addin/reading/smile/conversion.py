"""A smile's written quotes as the engine's, checked against the vols at the money."""

from statistics import median

import numpy as np

from lmm_addin.cells import values
from lmm_addin.options.parsing import Options
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.clock import Clock
from lmm_addin.reading.quotes.conversion import instrument_of
from lmm_addin.reading.quotes.quoting import Quoting, own_unit, refuse_other_type, shift_of
from lmm_addin.reading.quotes.written import Written
from lmm_addin.reading.smile.strikes import offsets_of, strike_label
from lmm_addin.reading.smile.tables import Group
from lmm_engine.api import Array
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, SmileQuote
from lmm_engine.market.market import Market
from lmm_engine.market.terms import TINY
from lmm_engine.notes import Note

MAX_SMILE_QUOTES = 50_000
_LIKE_VOLS = (0.6, 2.5)  # the nearest strikes' median, as a share of the vol at the money
_LIKE_SPREADS = 0.35
_VANISHING = 0.6  # spreads shrink towards the money: at most to this share of the farthest
_WRONG_UNIT = 20  # times the vol at the money, either way
_OFFSET_DECIMALS = 9


def smile_quotes(
    groups: list[Group], market: Market, quoting: Quoting, clock: Clock, options: Options, notes: list[Note]
) -> list[SmileQuote]:
    if sum(len(group.quotes) for group in groups) > MAX_SMILE_QUOTES:
        raise InputError(f"The smile has more than {MAX_SMILE_QUOTES:,} quotes, the limit. Remove the least liquid.")
    reader = _Reader(market, quoting, clock, options, notes)
    found: dict[tuple[Instrument, float], SmileQuote] = {}
    blocks = [group for group in groups if not group.is_optional]
    quotes = reader.read(blocks) if blocks else []
    for group in (group for group in groups if group.is_optional):
        try:
            quotes += reader.read([group])
        except InputError as error:
            notes.append(Caveat.NO_SMILE_READ(reason=str(error).rstrip(".")))
    for quote in quotes:
        first = found.setdefault((quote.instrument, round(quote.offset, _OFFSET_DECIMALS)), quote)
        if abs(first.vol - quote.vol) > 1e-12 or first.is_spread != quote.is_spread:
            conflict = f"{first.name} and {quote.name} are the same option, with different quotes. Remove one"
            if blocks:
                raise InputError(f"{conflict}.")
            notes.append(Caveat.NO_SMILE_READ(reason=conflict))
            return []
    return list(found.values())


class _Reader:
    def __init__(self, market: Market, quoting: Quoting, clock: Clock, options: Options, notes: list[Note]) -> None:
        self.market = market
        self.quoting = quoting
        self.clock = clock
        self.options = options
        self.notes = notes
        self._instruments: dict[tuple[object, ...], Instrument] = {}

    def read(self, groups: list[Group]) -> list[SmileQuote]:
        """Whether they are vols or spreads is settled for all of them together."""
        if missing := [quote for group in groups for quote in group.quotes if not quote.sides]:
            self.notes.append(Caveat.MISSING(count=len(missing), names=f"in the smile, from {missing[0].name}"))
        written = [quote for group in groups for quote in group.quotes if quote.sides]
        if not written:
            return []
        instruments = list(map(self._instrument, written))
        offsets = np.concatenate([self._offsets(group) for group in groups])
        vols = np.array(list(map(self._vol, written)))
        ratios = vols / self._at_the_money(instruments)
        is_spread = self._are_spreads(groups, offsets, ratios, written[0])
        quotes = []
        for quote, instrument, offset, vol, ratio in zip(written, instruments, offsets.tolist(), vols.tolist(), ratios):
            if vol == 0 and not is_spread:  # as vendors mark a strike that has no vol
                continue
            if ratio > _WRONG_UNIT or (not is_spread and 0 < ratio < 1 / _WRONG_UNIT):
                raise InputError(f"{quote.name} is {ratio:.3g} times the vol at the money. Is it in the same unit?")
            is_money = abs(offset) < TINY and ratio > _LIKE_SPREADS  # a vol, even among spreads
            quotes.append(
                SmileQuote(instrument, offset, vol, is_spread=is_spread and not is_money, written=quote.labels)
            )
        return quotes

    def _instrument(self, quote: Written) -> Instrument:
        key = quote.kind, quote.expiry, quote.tenor, quote.start, quote.tenor2, quote.term_units
        if key not in self._instruments:
            if quote.kind == "cap":
                raise InputError(f"{quote.name} is a flat cap vol, which gives no smile. Give caplets, or remove it.")
            self._instruments[key] = self.market.convention.placed(instrument_of(quote, self.clock))
        return self._instruments[key]

    def _offsets(self, group: Group) -> Array:
        quotes, labels = [quote for quote in group.quotes if quote.sides], []
        if not quotes:
            return np.zeros(0)
        for quote in quotes:
            if (label := strike_label(quote.strike)) is None:
                fault = "no strike" if quote.strike is None else f"the strike '{values.shown(quote.strike)}'"
                raise InputError(f"{quote.name} has {fault}. Give an offset such as +50bp, or a rate such as 3.5%.")
            labels.append(label)
        instruments = list(map(self._instrument, quotes))
        distinct = list(dict.fromkeys(instruments))
        by_instrument = dict(zip(distinct, self.market.rates(distinct).forwards))
        forwards = np.array([by_instrument[instrument] for instrument in instruments])
        return offsets_of(labels, forwards, group.strike_unit, group.is_relative, group.where)

    def _vol(self, quote: Written) -> float:
        vol_type, sheet_unit = self.quoting.vol_types[quote.kind], self.quoting.units[quote.kind]
        refuse_other_type(quote, vol_type)
        if (stated := quote.stated.get("premium")) is not None:
            raise InputError(f"{stated.source} says that the smile holds premiums. Give vols.")
        if (shift := shift_of(quote)) is not None and abs(shift - vol_type.shift) > TINY:
            raise InputError(
                f"{quote.stated['shift'].source} gives the smile another shift than the sheet's. Correct it."
            )
        is_own = quote.unit and not sheet_unit.startswith(quote.unit) and (quote.unit == "bp") == vol_type.normal
        unit = own_unit(quote, self.options) or (quote.unit if is_own else sheet_unit)
        if "vol" not in quote.sides and len(quote.sides) < 2:
            raise InputError(f"{quote.name} has only one of a bid and an ask. Give both, or a single vol.")
        sides = [quote.sides["vol"]] if "vol" in quote.sides else list(quote.sides.values())
        return sum(number.scaled(unit) for number in sides) / len(sides)

    def _at_the_money(self, instruments: list[Instrument]) -> Array:
        """Return each rate's quote, or else a typical one of its kind."""
        quoted = {quote.instrument: quote.vol for quote in self.market.quotes}
        caps = [cap.vol for cap in self.market.caps]
        typical = {}
        for kind in {instrument.kind for instrument in instruments}:
            vols = [vol for instrument, vol in quoted.items() if instrument.kind == kind]
            typical[kind] = median(vols or (caps if kind == "caplet" else []) or list(quoted.values()) or caps)
        return np.array([quoted.get(instrument, typical[instrument.kind]) for instrument in instruments])

    def _are_spreads(self, groups: list[Group], offsets: Array, ratios: Array, first: Written) -> bool:
        distances = np.abs(offsets)
        is_quoted = (distances > TINY) & (ratios != 0)
        if not is_quoted.any():
            return False
        distances, ratios = distances[is_quoted], ratios[is_quoted]
        near = float(np.median(np.abs(ratios[distances <= np.quantile(distances, 0.25) + TINY])))
        far = float(np.median(np.abs(ratios[distances >= np.quantile(distances, 0.75) - TINY])))
        stated = self.options["smile as"]
        if stated is None and near < _LIKE_VOLS[0] and any(group.says_spreads for group in groups):
            stated = "spread"
        if stated == "vol" and near < _LIKE_SPREADS:
            raise InputError(
                f"With smile as=vol, the smile from {first.name} is {near:.2g} times the vols at the money. "
                "Check its unit, or set smile as=spread."
            )
        if stated is not None:
            return stated == "spread"
        if _LIKE_VOLS[0] <= near <= _LIKE_VOLS[1]:
            return False
        if near < _LIKE_SPREADS and ((ratios < 0).mean() > 0.1 or near < _VANISHING * far):
            return True
        raise InputError(
            f"Does the smile from {first.name} hold vols, or spreads over the vols at the money? Give it in their "
            "unit, and set smile as=vol or smile as=spread."
        )
