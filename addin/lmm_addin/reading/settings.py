"""Options as the engine's settings."""

from dataclasses import replace

from lmm_addin.cells.values import Number, word
from lmm_addin.options.parsing import Options
from lmm_addin.reading.market import Sheet, named_instrument
from lmm_addin.reading.units import vol_type_of
from lmm_engine.api import Settings
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument

_KINDS = {"caplet": "caplet", "cap": "caplet", "swaption": "swaption", "spread": "spread"}


def model_settings(sheet: Sheet, options: Options) -> Settings:
    shift = options["cap shift"] if options["shift"] is None else options["shift"]
    if shift is None and sheet.market.vol_type.kind == "shifted":  # stated by the vols' own header
        shift = sheet.market.vol_type.shift
    units = [sheet.units[kind] for kind in ("swaption", "caplet", "spread")]
    tolerances = list(map(options["tolerance"].scaled, units))
    noises = list(map(options["noise"].scaled, units)) if isinstance(options["noise"], Number) else []
    is_kept_exact = options["marks"] == "quotes" and options.given.get("noise", "auto") is None
    return Settings(
        model=options["model"],
        dynamics=options["dynamics"] and vol_type_of(options["dynamics"], shift),
        grid=options["grid"],
        horizon=options["horizon"],
        weights=options["weights"],
        objective=options["objective"],
        level=options["level"],
        prior=options["prior"] or Settings.prior,
        tolerance=tolerances[0],
        caplet_tolerance=tolerances[1],
        spread_tolerance=tolerances[2],
        quotes=options["quotes"],
        conflicts=options["conflicts"],
        use=named_quotes("use", sheet, options),
        noise=noises[0] if noises else "none" if is_kept_exact else options["noise"],
        caplet_noise=noises[1] if noises else None,
        spread_noise=noises[2] if noises else None,
        decorrelation=options["decorrelation"],
        smile=options["smile"] or "none",
        tail=options["tail"],
        solver=options["solver"],
        marks=options["marks"],
    )


def named_quotes(option: str, sheet: Sheet, options: Options) -> list[Instrument | str] | None:
    return options[option] and [name for text in options[option] for name in _named(text, sheet, option)]


def _named(text: str, sheet: Sheet, option: str) -> list[Instrument | str]:
    """A name such as 5Yx1Y stands for the swaption, or for the caplet if no such swaption is quoted."""
    if kind := _KINDS.get(word(text).removesuffix("s")):
        return [kind]
    try:
        instrument = named_instrument(text, sheet.clock)
    except InputError as error:
        raise InputError(f"Option '{option}': {error} Whole kinds are caplets, caps, swaptions and spreads.") from None
    quoted = [quote.instrument for quote in sheet.market.quotes]
    if instrument in quoted or instrument.kind != "swaption":
        return [instrument]
    caplet = replace(instrument, kind="caplet")
    return [caplet if caplet in quoted or any(cap.tenor == caplet.tenor for cap in sheet.market.caps) else instrument]
