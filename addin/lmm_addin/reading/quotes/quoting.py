"""How a sheet's numbers are quoted: their vol type, shift and unit, by the settings and by their headers."""

from dataclasses import dataclass, replace
from statistics import median

from lmm_addin.cells import values
from lmm_addin.options.parsing import Options
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.quotes.written import Written
from lmm_addin.reading.statements import Statement
from lmm_addin.reading.units import vol_type_of, vol_unit
from lmm_engine.errors import InputError
from lmm_engine.market.vols import NORMAL, VolType
from lmm_engine.notes import Note

_CAPS = ("cap", "caplet")
_COMPATIBLE = {"normal": ("normal",), "lognormal": ("black", "shifted"), "shifted": ("shifted",)}
_DAILY_VOLS = 25.0  # in bp: few markets move more in a day, or less in a year
_LIKELY_DAILY = 12.0


@dataclass(frozen=True, kw_only=True)
class Quoting:
    vol_types: dict[str, VolType]  # by kind of quote
    units: dict[str, str]
    premium: str | None  # spot or forward, where the swaptions' numbers are straddles' premiums


def quoting_of(written: list[Written], options: Options, notes: list[Note]) -> Quoting:
    """It also gives each number the unit that its own row or title states."""
    premium = _premium(written, options)
    vols = [quote for quote in written if not (premium and quote.kind == "swaption")]
    vol_types = _vol_types(written, vols, options)
    for quote in written:
        is_premium = bool(premium) and quote.kind == "swaption"
        if unit := _premium_unit(quote) if is_premium else own_unit(quote, options):
            quote.sides = {side: replace(number, unit=number.unit or unit) for side, number in quote.sides.items()}
            quote.unit = ""
    return Quoting(vol_types=vol_types, units=_units(vols, vol_types, options, notes), premium=premium)


def shift_of(quote: Written) -> float | None:
    number = values.number(quote.stated["shift"].value) if "shift" in quote.stated else None
    return None if number is None else number.scaled()


def _premium(written: list[Written], options: Options) -> str | None:
    wanted = options["swaptions as"]
    for quote in written:
        stated = quote.stated.get("premium")
        if stated is not None and quote.kind != "swaption":
            raise InputError(f"{stated.source} says that these are premiums, which only swaptions may be. Give vols.")
        if stated is not None and stated.value == "premium" and wanted is None:
            raise InputError(
                f"{stated.source} says that these are premiums. Are they paid today or at expiry? Set swaptions "
                "as=spot straddle or forward straddle, for straddles in bp of the notional."
            )
        if stated is not None and stated.value != "premium" and options["swaptions as"] not in (None, stated.value):
            raise InputError(f"{stated.source} disagrees with swaptions as={wanted}. Correct one of them.")
        wanted = wanted or (stated and stated.value)
    return None if wanted in (None, "vol") else wanted.split()[0]


def _premium_unit(quote: Written) -> str:
    stated = quote.stated.get("row unit") or quote.stated.get("unit")
    return stated.value if stated and stated.value == "%" else "bp"


def own_unit(quote: Written, options: Options) -> str:
    row, title = quote.stated.get("row unit"), quote.stated.get("unit")
    size = max((number.value for number in quote.sides.values()), default=0.0)
    if row is not None and row.value in values.UNITS and not (row.value == "%" and size < 0.1):  # a cell shown in %
        return row.value
    is_daily = title is not None and (
        title.value == "bp/day" or (title.value == "daily" and 0.5 < size < _LIKELY_DAILY)
    )
    if is_daily and title is not None and title.value == "bp/day" and size > 2 * _DAILY_VOLS:
        raise InputError(f"{title.source} says bp a day, and {quote.name} is {size:g}. Correct the title or the vols.")
    is_normal = options["vol type"] in (None, "normal")
    return "bp/day" if is_daily and is_normal and options["vol unit"] != "bp/day" else ""


def _vol_types(written: list[Written], vols: list[Written], options: Options) -> dict[str, VolType]:
    swaptions = [quote for quote in vols if quote.kind == "swaption"]
    caps = [quote for quote in vols if quote.kind in _CAPS]
    only_caps = all(quote.kind in _CAPS for quote in written)
    stated = options["vol type"] or _stated_type(swaptions)
    main = stated or ((options["cap vol type"] or _stated_type(caps)) if only_caps else None)
    if main is None:
        raise InputError(
            "The settings have no vol type, and 35 could be 35% or 35 bp. Add vol type: black, shifted or normal."
        )
    cap = options["cap vol type"] or options["vol type"] or _stated_type(caps) or main
    if options["shift"] and "shifted" not in (main, cap, options["dynamics"]) and main == "black":
        raise InputError("A shift is set but the vol type is black. Use vol type=shifted, or remove the shift.")
    if options["cap shift"] and cap == "black":
        raise InputError("A cap shift is set but the cap vol type is black. Use cap vol type=shifted, or remove it.")
    shift = _first_given(options["shift"], _largest_shift(swaptions))
    cap_shift = _first_given(options["cap shift"], options["shift"], _largest_shift(caps), shift)
    cap_type = vol_type_of(cap, cap_shift, "shift" if cap == main else "cap shift")
    main_type = vol_type_of(main, shift) if stated else cap_type
    for quote in (*swaptions, *caps):
        refuse_other_type(quote, cap_type if quote.kind in _CAPS else main_type)
    return {"swaption": main_type, "caplet": cap_type, "cap": cap_type, "spread": NORMAL}


def _first_given(*shifts: float | None) -> float | None:
    return next((shift for shift in shifts if shift is not None), None)


def _largest_shift(quotes: list[Written]) -> float | None:
    return max((shift for quote in quotes if (shift := shift_of(quote)) is not None), default=None)


def _stated_type(quotes: list[Written]) -> str | None:
    stated = next((quote.stated["vol type"].value for quote in quotes if "vol type" in quote.stated), None)
    if stated == "lognormal":
        return "shifted" if _largest_shift(quotes) else "black"
    return stated


def refuse_other_type(quote: Written, vol_type: VolType) -> None:
    stated: Statement | None = quote.stated.get("vol type")
    if stated is None or vol_type.kind in _COMPATIBLE[stated.value]:
        stated = quote.stated["shift"] if vol_type.kind == "black" and shift_of(quote) else None
    if stated is None and not vol_type.normal and "unit" in quote.stated and quote.stated["unit"].value == "bp/day":
        stated = quote.stated["unit"]
    if stated is not None:
        option = "cap vol type" if quote.kind in _CAPS else "vol type"
        raise InputError(
            f"{stated.source} disagrees with the settings, by which {quote.name} is a {vol_type.kind} vol. "
            f"Correct that cell, or the {option}."
        )


def _units(vols: list[Written], vol_types: dict[str, VolType], options: Options, notes: list[Note]) -> dict[str, str]:
    swaptions, spreads = ([quote for quote in vols if quote.kind == kind] for kind in ("swaption", "spread"))
    caps = [quote for quote in vols if quote.kind in _CAPS]
    alike = vol_types["cap"].normal == vol_types["swaption"].normal
    cap_option = "cap vol unit" if options["cap vol unit"] or not alike else "vol unit"
    cap = _unit(caps, vol_types["cap"], options[cap_option], cap_option, notes)
    as_caps = cap if alike and not swaptions else None
    main = _unit(swaptions, vol_types["swaption"], options["vol unit"] or as_caps, "vol unit", notes)
    if alike and not caps and not options["cap vol unit"]:
        cap = main
    spread = vol_unit(_numbers(spreads), NORMAL, "bp", "spread options' vol unit")
    return {"swaption": main, "caplet": cap, "cap": cap, "spread": spread}


def _numbers(quotes: list[Written]) -> list[tuple[values.Number, str]]:
    return [(number, quote.name) for quote in quotes for number in quote.sides.values()]


def _unit(quotes: list[Written], vol_type: VolType, stated: str | None, option: str, notes: list[Note]) -> str:
    if stated == "bp/day" and not vol_type.normal:
        raise InputError(f"{option}=bp/day goes with normal vols, and these are {vol_type.kind}. Correct one of them.")
    for quote in quotes:
        stated = stated or quote.unit
        if quote.unit and stated and not stated.startswith(quote.unit):
            raise InputError(
                f"The header over {quote.name} says {quote.unit}, but the {option} is {stated}. Make them agree."
            )
    titles = [quote.stated["unit"] for quote in quotes if "unit" in quote.stated]
    title = next((title for title in titles if title.value in ("%", "bp")), None)
    numbers = _numbers(quotes)
    try:
        unit = vol_unit(numbers, vol_type, stated, option)
    except InputError:
        if stated or title is None:
            raise
        unit = vol_unit(numbers, vol_type, title.value, option)
    bare = [number.value for number, _ in numbers if not number.unit]
    if bare and title is not None and unit != "decimal" and not unit.startswith(title.value):
        raise InputError(
            f"{title.source} says {title.value}, but as {vol_type.kind} vols these are in {unit}. Correct that cell, "
            f"the vol type or the {option}."
        )
    if bare and not stated and unit == "bp" and median(bare) < _LIKELY_DAILY:
        notes.append(Caveat.MAYBE_DAILY(typical=median(bare)))
    return "bp" if unit == "bp/day" and stated != unit else unit
