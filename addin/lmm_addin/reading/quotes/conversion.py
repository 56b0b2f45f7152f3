"""Written quotes as the engine's: merged by option, as decimals, and checked against the curve and each other."""

from dataclasses import dataclass, field
from statistics import median
from typing import Any

import numpy as np

from lmm_addin.cells import values
from lmm_addin.options.parsing import Options
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.clock import Clock, tenor_of
from lmm_addin.reading.quotes.quoting import Quoting, shift_of
from lmm_addin.reading.quotes.written import Written
from lmm_addin.reading.units import USUAL_VOLS
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Instrument, Quote, figure_of
from lmm_engine.market.market import Market, check_quote_count
from lmm_engine.market.terms import TINY, term_label, tidy, whole_months
from lmm_engine.notes import Note

_HIGHEST_VOL = {False: 20.0, True: 1.0}  # as decimals, lognormal and normal
_AT_THE_MONEY = 0.001  # a strike this near the forward is the forward, on the vendor's own curve
_WRONG_UNIT = 50  # times the median: units are 100 apart, and no real market's vols are 50
_ODD = 5  # times each of the nearest quotes
_NEIGHBOURS = 4
_LEAST_PERCENT = 5  # a correlation between 1 and this is a slip
_NAMED = 3  # of the missing quotes


@dataclass(kw_only=True)
class Merged:
    first: Written
    instrument: Instrument
    sides: dict[str, float] = field(default_factory=dict)


def merged_quotes(
    written: list[Written], quoting: Quoting, clock: Clock, options: Options, notes: list[Note]
) -> list[Merged]:
    merged: dict[tuple[object, ...], Merged] = {}
    for quote in written:
        if quote.tenor is None and quote.kind in ("cap", "caplet"):
            quote.tenor = _cap_tenor(quote, clock, options)
        instrument = instrument_of(quote, clock)
        days = values.term(quote.expiry, quote.term_units[0])
        apart = None if days is None or whole_months(instrument.expiry) else days  # 1D and 2D may fall on one Monday
        one = merged.setdefault((quote.kind, instrument, apart, quote.rate), Merged(first=quote, instrument=instrument))
        one.first.is_missing |= quote.is_missing
        _add_sides(one, quote, quoting)
    check_quote_count(len(merged))
    for one in merged.values():
        if one.first.is_missing and not {"bid", "ask"} <= one.sides.keys():
            one.sides = {side: vol for side, vol in one.sides.items() if side == "vol"}
    if missing := [one.first.name for one in merged.values() if not one.sides]:
        names = ", ".join(missing[:_NAMED]) + (" and more" if len(missing) > _NAMED else "")
        notes.append(Caveat.MISSING(count=len(missing), names=names))
    return [one for one in merged.values() if one.sides]


def instrument_of(quote: Written, clock: Clock) -> Instrument:
    kind: Any = "swaption" if quote.kind == "cap" else quote.kind
    try:
        if quote.tenor_is_end:
            begins, _ = clock.expiry(quote.start or quote.expiry, quote.term_units[0])
            quote.tenor = term_label(tidy(tenor_of(quote.tenor, "end", quote.term_units[1]) - begins))
            quote.tenor_is_end = False
        return clock.instrument(kind, quote.expiry, quote.tenor, quote.start, quote.tenor2, quote.term_units)
    except InputError as error:
        raise InputError(f"{quote.name}: {error}") from None


def _add_sides(one: Merged, quote: Written, quoting: Quoting) -> None:
    for side, number in quote.sides.items():
        vol = number.scaled(quoting.units[quote.kind])
        if vol > _HIGHEST_VOL[quoting.vol_types[quote.kind].normal] or 0 < vol < 1e-8:
            raise InputError(f"The vol of {quote.name} comes to {vol:.4g} as a decimal. Check it and its unit.")
        if abs(one.sides.setdefault(side, vol) - vol) > 1e-12 or one.first.weights != quote.weights:
            if quote.strike != one.first.strike:
                raise _off_the_money(quote)
            raise InputError(
                f"{one.first.name} and {quote.name} are the same option, with different quotes. Remove one."
            )


def _cap_tenor(quote: Written, clock: Clock, options: Options) -> str:
    if options["cap tenor"] is None and quote.kind == "caplet":
        raise InputError(
            f"The {quote.name} has no Tenor. Add one, such as 3M. If these are flat cap vols, give them as Caps."
        )
    return term_label(options["cap tenor"] or clock.convention.cap_period)


def quote_of(one: Merged) -> Quote:
    bid, ask = one.sides.get("bid"), one.sides.get("ask")
    between = (ask or 0.0) if (bid or 0.0) < 0 else ((bid or 0.0) + (ask or 0.0)) / 2  # so that a bad bid is named
    return Quote(one.instrument, one.sides.get("vol", between), bid, ask, one.first.weights, one.first.labels)


def correlation_quotes(written: list[Written], vols: list[Quote], clock: Clock, notes: list[Note]) -> list[Quote]:
    """A large bare number can only be in %. One beside a vol is a memo."""
    found = {quote.instrument: quote for quote in vols}
    for one in written:
        if (number := one.correlation) is None:
            continue
        if one.sides:
            notes.append(Caveat.CORRELATION_UNUSED())
            continue
        correlation = number.scaled("%" if abs(number.value) >= _LEAST_PERCENT else "decimal")
        quote = CorrelationQuote(instrument_of(one, clock), correlation, written=one.labels)
        other = found.setdefault(quote.instrument, quote)
        if figure_of(other) != correlation:
            raise InputError(f"{other.name} and {quote.name} are the same option, with different quotes. Remove one.")
    return [quote for quote in found.values() if isinstance(quote, CorrelationQuote)]


def cap_of(one: Merged) -> CapQuote:
    if set(one.sides) != {"vol"}:
        raise InputError(
            f"{one.first.name} has a bid or an ask, but caps are stripped from one Vol. Give the mid, and a tolerance."
        )
    return CapQuote(
        one.instrument.expiry, one.instrument.tenor, one.sides["vol"], one.first.labels, strike=one.first.rate
    )


def as_vols(market: Market, merged: list[Merged], quoting: Quoting, notes: list[Note]) -> Market:
    """Return the market with premiums, and vols that have shifts of their own, turned into the market's kind of vol."""
    shifts = {}
    for one in merged:
        shift, vol_type = shift_of(one.first), quoting.vol_types[one.first.kind]
        if shift is None or vol_type.normal or abs(shift - vol_type.shift) < TINY:
            continue
        if one.first.kind == "cap":
            source = one.first.stated["shift"].source
            raise InputError(
                f"{source} gives {one.first.name} another shift than the other caps'. Set cap shift, or correct it."
            )
        shifts[quote_of(one)] = shift
    if shifts:
        notes.append(
            Caveat.RESHIFTED(count=len(shifts), shift=market.quoted_as(next(iter(shifts)).instrument.kind).shift)
        )
        market = market.from_shifts(shifts)
    if quoting.premium is not None:
        market = market.from_straddles("forward" if quoting.premium == "forward" else "spot")
        _refuse_odd_premiums(market)
    return market


def _refuse_odd_premiums(market: Market) -> None:
    swaptions = sorted((quote for quote in market.quotes if quote.instrument.kind == "swaption"), key=lambda q: q.vol)
    low, high = USUAL_VOLS[market.vol_type.normal]
    for middle in swaptions[len(swaptions) // 2 :][:1]:
        if not low <= middle.vol <= high:
            raise InputError(
                f"As a straddle's premium, {middle.name} gives a {market.vol_type.kind} vol of {middle.vol:.4%}, which "
                "is not plausible. Give premiums in bp of the notional."
            )


def check_strikes(market: Market, merged: list[Merged]) -> None:
    for one in merged:
        if one.first.strike is None:
            continue
        instrument, strike = one.instrument, values.number(one.first.strike)
        is_cap = one.first.kind == "cap"
        rates = market.rates(market.caplets(0.0, instrument.expiry, instrument.tenor) if is_cap else [instrument])
        forward = float(np.average(rates.forwards, weights=rates.annuities))
        if strike is None or all(abs(strike.scaled(unit) - forward) > _AT_THE_MONEY for unit in ("decimal", "%")):
            raise _off_the_money(one.first)


def _off_the_money(quote: Written) -> InputError:
    return InputError(
        f"No row under Strike is marked ATM or 0, and {values.shown(quote.strike)} is not the forward of {quote.name}. "
        "Only at-the-money vols are used. If they all are, set read=Strike as nothing."
    )


def check_outliers(market: Market, notes: list[Note]) -> None:
    """One cell in the wrong unit is fitted at its neighbours' cost, so it is they that would be blamed."""
    for kind in ("swaption", "caplet"):
        quotes = [quote for quote in market.quotes if quote.instrument.kind == kind]
        _check_group(quotes, [(quote.instrument.expiry, quote.instrument.tenor) for quote in quotes], notes)
    for strike in {cap.strike: None for cap in market.caps}:
        caps = [cap for cap in market.caps if cap.strike == strike]
        _check_group(caps, [(cap.maturity, cap.tenor) for cap in caps], notes)


def _check_group(quotes: list[Any], terms: list[tuple[float, float]], notes: list[Note]) -> None:
    if len(quotes) < 3:
        return
    vols, places = np.array([quote.vol for quote in quotes]), np.log(np.array(terms) + 0.5)
    typical = median(vols.tolist())
    for index in np.flatnonzero((vols > 2 * typical) | (vols < typical / 2)).tolist():
        quote = quotes[index]
        if not 1 / _WRONG_UNIT < quote.vol / typical < _WRONG_UNIT:
            raise InputError(
                f"{quote.name} is {_times(quote.vol / typical)} the other vols. Is it in their unit? Correct it."
            )
        nearest = np.argsort(np.abs(places - places[index]).sum(axis=1), kind="stable")[: _NEIGHBOURS + 1]
        ratios = quote.vol / vols[nearest[nearest != index]]
        if ratios.min() > _ODD or ratios.max() < 1 / _ODD:
            notes.append(Caveat.OUTLIER(name=quote.name, ratio=_times(float(np.median(ratios)))))


def _times(ratio: float) -> str:
    return f"{ratio:.0f} times" if ratio > 1 else f"1/{1 / ratio:.0f} of"
