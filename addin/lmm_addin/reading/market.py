"""A market sheet's blocks, put together as a market."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.grids import square_table
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region
from lmm_addin.options.parsing import Options
from lmm_addin.reading.clock import Clock, tenor_of
from lmm_addin.reading.curves import anchor_date, read_curve
from lmm_addin.reading.quotes import Written, read_quotes
from lmm_addin.reading.units import vol_unit
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import CapQuote, Instrument, Labels, Quote
from lmm_engine.market.market import Market, PriorGrid, QuoteCovariance, check_quote_count
from lmm_engine.market.terms import term_label
from lmm_engine.market.vols import NORMAL, VolType

_QUOTE_BLOCKS = {
    "Swaptions": ("swaption", "vol"), "Swaptions bid": ("swaption", "bid"), "Swaptions ask": ("swaption", "ask"),
    "Caplets": ("caplet", "vol"), "Caps": ("cap", "vol"), "Quotes": ("swaption", "vol"),
}  # fmt: skip
_DAY_AND_MONTH = re.compile(r"'?\d\d?[-/. ]\d\d?[-/. ]\d")
_HIGHEST_VOL = {False: 20.0, True: 1.0}  # as decimals, lognormal and normal


@dataclass(frozen=True)
class Sheet:
    market: Market
    clock: Clock
    units: dict[str, str]  # of the vols of each kind of quote

    def unit_size(self, kind: str) -> float:
        return values.UNITS[self.units[kind]]


def read_sheet(tables: dict[str, Region], options: Options, refuse_leftovers: Callable[[], None]) -> Sheet:
    """`refuse_leftovers` is called once every table has claimed its rows."""
    written = [
        one
        for title, (kind, side) in _QUOTE_BLOCKS.items()
        if title in tables
        for one in read_quotes(tables[title], kind, side)
    ]
    if "Curve" not in tables:
        raise InputError(
            "The market has no Curve block. Add one titled Curve, with columns such as Years and Discount."
        )
    vol_types = _vol_types(options, {one.kind for one in written})
    clock = _clock(tables, options)
    discount = read_curve(tables["Discount curve"], options, clock) if "Discount curve" in tables else None
    curve = read_curve(tables["Curve"], options, clock, discount)
    prior = (
        PriorGrid(*square_table(tables["Prior"], lambda cell: tenor_of(cell, "time to fixing")))
        if "Prior" in tables
        else None
    )
    moves = (
        square_table(tables["Quote covariance"], lambda cell: named_instrument(cell, clock))
        if "Quote covariance" in tables
        else None
    )
    refuse_leftovers()
    for present, absent in (("Swaptions bid", "Swaptions ask"), ("Swaptions ask", "Swaptions bid")):
        if present in tables and absent not in tables:
            raise InputError(f"There is a {present} block but no {absent}. Add it, or title the block Swaptions.")
    units = _units(written, vol_types, options)
    quotes, caps = _quotes(written, vol_types, units, clock, options)
    market = Market(
        curve,
        quotes,
        vol_types["swaption"],
        caps=caps,
        cap_vol_type=vol_types["caplet"],
        discount_curve=discount,
        convention=clock.convention,
        caplet_fixing=options["caplet fixing"],
        arrears_vol=options["arrears vol"],
        prior=prior,
        quote_covariance=moves and _quote_covariance(*moves, quotes, units),
    )
    return Sheet(market, clock, units)


def named_instrument(cell: Cell, clock: Clock) -> Instrument:
    """From a name such as 5Yx10Y, 1Yx10Y-2Y or 5Yx3M caplet."""
    text = values.shown(cell)
    caplet = text.lower().endswith("caplet")
    pair = values.pair(text[:-6] if caplet else text)
    if pair is None:
        raise InputError(f"'{text}' is no instrument. Write it like 5Yx10Y.")
    return clock.instrument(
        "spread" if pair.tenor2 else "caplet" if caplet else "swaption",
        pair.expiry,
        pair.tenor,
        None,
        pair.tenor2 or None,
    )


def _clock(tables: dict[str, Region], options: Options) -> Clock:
    cells = {
        cell
        for table in tables.values()
        for line in table.cells.rows[table.header : table.end]
        for cell in line[table.columns.start : table.columns.stop]
        if isinstance(cell, str) and _DAY_AND_MONTH.match(cell)
    }
    order = options["date order"] or values.date_order([options["valuation date"], *cells])
    today = anchor_date(tables["Curve"], options, order) if options["valuation date"] is None else None
    return Clock.of(options, order, today)


def vol_type_of(kind: str, shift: float | None, option: str = "shift") -> VolType:
    if kind == "shifted" and shift is None:
        raise InputError(f"Shifted vols need a {option}. Add it to the settings, as in {option}=3%.")
    return VolType("shifted", shift or 0.0) if kind == "shifted" else NORMAL if kind == "normal" else VolType("black")


def _vol_types(options: Options, kinds: set[str]) -> dict[str, VolType]:
    main = options["vol type"] or (options["cap vol type"] if not kinds - {"cap", "caplet"} else None)
    if main is None:
        raise InputError(
            "The settings have no vol type, and 35 could be 35% or 35 bp. Add vol type: black, shifted or normal."
        )
    cap = options["cap vol type"] or main
    if options["shift"] and "shifted" not in (main, cap, options["dynamics"]) and main == "black":
        raise InputError("A shift is set but the vol type is black. Use vol type=shifted, or remove the shift.")
    if options["cap shift"] and cap == "black":
        raise InputError("A cap shift is set but the cap vol type is black. Use cap vol type=shifted, or remove it.")
    cap_type = vol_type_of(
        cap,
        options["shift"] if options["cap shift"] is None else options["cap shift"],
        "shift" if cap == main else "cap shift",
    )
    main_type = vol_type_of(main, options["shift"]) if options["vol type"] else cap_type
    return {"swaption": main_type, "caplet": cap_type, "cap": cap_type, "spread": NORMAL}


def _units(written: list[Written], vol_types: dict[str, VolType], options: Options) -> dict[str, str]:
    def resolve(kinds: tuple[str, ...], stated: str | None, option: str) -> str:
        own = [one for one in written if one.kind in kinds]
        for one in own:
            stated = stated or one.unit
            if one.unit and one.unit != stated:
                raise InputError(
                    f"The header over {one.cell} says {one.unit}, but the {option} is {stated}. Make them agree."
                )
        return vol_unit(
            [(number, one.cell) for one in own for number in one.sides.values()], vol_types[kinds[0]], stated, option
        )

    alike = vol_types["cap"].normal == vol_types["swaption"].normal
    cap = resolve(
        ("caplet", "cap"),
        options["cap vol unit"] or (options["vol unit"] if alike else None),
        "cap vol unit" if options["cap vol unit"] or not alike else "vol unit",
    )
    kinds = {one.kind for one in written}
    main = resolve(
        ("swaption",), options["vol unit"] or (cap if alike and "swaption" not in kinds else None), "vol unit"
    )
    cap = main if alike and not kinds & {"caplet", "cap"} and not options["cap vol unit"] else cap
    spreads = [(number, one.cell) for one in written if one.kind == "spread" for number in one.sides.values()]
    return {
        "swaption": main,
        "caplet": cap,
        "cap": cap,
        "spread": vol_unit(spreads, NORMAL, "bp", "spread options' vol unit"),
    }


def _quotes(
    written: list[Written], vol_types: dict[str, VolType], units: dict[str, str], clock: Clock, options: Options
) -> tuple[list[Quote], list[CapQuote]]:
    merged: dict[tuple[str, Instrument], tuple[Labels, dict[str, float], Written]] = {}
    for one in written:
        if one.tenor is None and one.kind in ("cap", "caplet"):
            one = replace(one, tenor=_cap_tenor(one, clock, options))
        expiry, tenor, start, tenor2 = map(values.label, (one.expiry, one.tenor, one.start, one.tenor2))
        labels = Labels(expiry, tenor, start, tenor2, one.cell)
        try:
            kind: Any = "swaption" if one.kind == "cap" else one.kind
            instrument = clock.instrument(kind, one.expiry, one.tenor, one.start, one.tenor2, one.term_units)
        except InputError as error:
            raise InputError(f"{labels.name(one.kind)}: {error}") from None
        first, sides, origin = merged.setdefault((one.kind, instrument), (labels, {}, one))
        for side, number in one.sides.items():
            vol = number.scaled(units[one.kind])
            if vol > _HIGHEST_VOL[vol_types[one.kind].normal] or 0 < vol < 1e-8:
                raise InputError(
                    f"The vol of {labels.name(one.kind)} comes to {vol:.4g} as a decimal. Check it and its unit."
                )
            if abs(sides.setdefault(side, vol) - vol) > 1e-12 or origin.weights != one.weights:
                raise InputError(
                    f"{first.name(one.kind)} and {labels.name(one.kind)} are the same option, "
                    "with different quotes. Remove one."
                )
    check_quote_count(len(merged))
    quotes, caps = [], []
    for (kind, instrument), (labels, sides, one) in merged.items():
        if kind == "cap" and set(sides) != {"vol"}:
            raise InputError(
                f"{labels.name(kind)} has a bid or an ask, but caps are stripped from one Vol. Give the mid, "
                "and a tolerance."
            )
        if kind == "cap":
            caps.append(CapQuote(instrument.expiry, instrument.tenor, sides["vol"], labels))
        else:
            bid, ask = sides.get("bid"), sides.get("ask")
            mid = sides.get("vol", max(((bid or 0.0) + (ask or 0.0)) / 2, ask or 0.0 if (bid or 0.0) < 0 else 0.0))
            quotes.append(Quote(instrument, mid, bid, ask, one.weights, labels))
    return quotes, caps


def _cap_tenor(one: Written, clock: Clock, options: Options) -> str:
    if options["cap tenor"] is None and one.kind == "caplet":
        raise InputError(
            f"The caplet at {one.cell} has no Tenor. Add one, such as 3M. If these are flat cap vols, "
            "give them as Caps."
        )
    return term_label(options["cap tenor"] or clock.convention.cap_period)


def _quote_covariance(
    instruments: list[Instrument], matrix: Any, quotes: list[Quote], units: dict[str, str]
) -> QuoteCovariance:
    quoted = {quote.instrument for quote in quotes}
    sizes = [
        values.UNITS[units[one.kind if one in quoted or one.kind == "spread" else "caplet"]] for one in instruments
    ]
    return QuoteCovariance(instruments, (matrix * sizes).T * sizes)
