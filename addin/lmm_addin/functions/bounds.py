"""Bounds on the vols of options."""

import re
from dataclasses import replace

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import Desk, open_desk
from lmm_addin.hosting.spill import Spill, converted
from lmm_addin.reading.clock import Clock
from lmm_engine.api import BOTH_SIDES
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, Kind, Labels
from lmm_engine.market.terms import TINY

MAX_BOUNDS = 10_000
_SIDES_NEEDED = {"lower": ("lower",), "upper": ("upper",), "model": ()}


@worksheet_function(
    outputs={
        "table": "Expiry, Tenor, Lower, Model, Upper, Market, Status.",
        "lower": "Grid of the lower bounds.",
        "upper": "Grid of the upper bounds.",
        "width": "Grid of upper less lower.",
        "model": "Grid of the model's vols.",
    },
    takes=("band", "min covariance", "type", "start", "tenor 2"),
    expiries='Terms or dates: a range, or text such as "1Y, 2Y, 5Y".',
    tenors='Terms: a range, or text such as "2Y, 10Y".',
)
def LMM_BOUNDS(market: Argument, expiries: Argument, tenors: Argument, options: Argument) -> Spill:
    """The least and greatest vol of each option, over every covariance that fits the quotes."""
    with open_desk("LMM_BOUNDS", market, options) as desk:
        down, across = _terms(expiries), _terms(tenors)
        if len(down) * len(across) > MAX_BOUNDS:
            raise InputError(f"That is more than {MAX_BOUNDS:,} options to bound. Ask for fewer.")
        pairs = [(expiry, tenor) for expiry in down for tenor in across]
        clock = desk.sheet.clock.reading(down, desk.options)
        targets = [_target(desk, clock, expiry, tenor) for expiry, tenor in pairs]
        table = desk.analysis.bounds(targets, desk.limits, _SIDES_NEEDED.get(desk.output, BOTH_SIDES))
        for row, (expiry, tenor) in zip(table.rows, pairs):
            row.update(Expiry=values.label(expiry), Tenor=values.label(tenor))
        if desk.output == "table":
            return desk.table(table)
        cells = [row[desk.output.title()] for row in converted(table, desk.sheet.unit_size)]
        body = [cells[first : first + len(across)] for first in range(0, len(cells), len(across))]
        return desk.grid(table.status, list(map(values.label, down)), list(map(values.label, across)), body)


def _terms(argument: Argument) -> list[Cell]:
    found: list[Cell] = []
    for _, _, cell in argument.cells().required('Give terms such as "5Y".').filled():
        listed = isinstance(cell, str) and not values.is_label(cell)
        found += [part.strip() for part in re.split("[,;]", str(cell)) if part.strip()] if listed else [cell]
    if not found:
        raise InputError(f'There are no {argument.name}. Give terms such as "5Y".')
    return found


def _target(desk: Desk, clock: Clock, expiry: Cell, tenor: Cell) -> Instrument:
    """A swaption, unless the sheet quotes these terms only as a caplet, or the tenor is under one fixed period."""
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
