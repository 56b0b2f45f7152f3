"""The rates that a function's arguments name."""

import re
from dataclasses import replace

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.desk import Desk
from lmm_addin.reading.clock import Clock
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, Kind, Labels
from lmm_engine.market.terms import TINY


def listed_cells(argument: Argument, remedy: str) -> list[Cell]:
    found: list[Cell] = []
    for _, _, cell in argument.cells().required(remedy).filled():
        listed = isinstance(cell, str) and not values.is_label(cell) and not values.number(cell)
        found += [part.strip() for part in re.split("[,;]", str(cell)) if part.strip()] if listed else [cell]
    if not found:
        raise InputError(f"There are no {argument.name}. {remedy}")
    return found


def rate_of(desk: Desk, clock: Clock, expiry: Cell, tenor: Cell) -> Instrument:
    """Return a swaption, unless the sheet quotes these terms only as a caplet, or the tenor is under one fixed
    period.
    """
    options, quoted = desk.options, desk.analysis.quoted
    kind: Kind = options["type"] or ("spread" if options["tenor 2"] else "swaption")
    try:
        instrument = clock.instrument(kind, expiry, tenor, options["start"], options["tenor 2"])
        if instrument.expiry == 0:
            raise InputError("The expiry is today or in the past. Give one in the future.")
    except InputError as error:
        raise InputError(f"{Labels(values.label(expiry), values.label(tenor)).name(kind)}: {error}") from None
    if options["type"] or instrument in quoted or kind != "swaption" or instrument.start is not None:
        return instrument
    caplet, period = replace(instrument, kind="caplet"), desk.sheet.market.convention.fixed_period
    has_caplets = any(other.kind == "caplet" and other.tenor == caplet.tenor for other in quoted)
    is_caplet = (caplet in quoted and caplet.tenor <= period + TINY) or (has_caplets and caplet.tenor < period - TINY)
    return caplet if is_caplet else instrument
