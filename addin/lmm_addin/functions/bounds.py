"""Bounds on the vols of options."""

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import open_desk
from lmm_addin.hosting.rates import listed_cells, rate_of
from lmm_addin.hosting.spill import Spill, converted
from lmm_engine.api import BOTH_SIDES
from lmm_engine.errors import InputError

MAX_BOUNDS = 10_000
_REMEDY = 'Give terms such as "5Y".'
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
        down, across = listed_cells(expiries, _REMEDY), listed_cells(tenors, _REMEDY)
        if len(down) * len(across) > MAX_BOUNDS:
            raise InputError(f"That is more than {MAX_BOUNDS:,} options to bound. Ask for fewer.")
        pairs = [(expiry, tenor) for expiry in down for tenor in across]
        clock = desk.sheet.clock.reading(down, desk.options)
        targets = [rate_of(desk, clock, expiry, tenor) for expiry, tenor in pairs]
        table = desk.analysis.bounds(targets, desk.limits, _SIDES_NEEDED.get(desk.output, BOTH_SIDES))
        for row, (expiry, tenor) in zip(table.rows, pairs):
            row.update(Expiry=values.label(expiry), Tenor=values.label(tenor))
        if desk.output == "table":
            return desk.table(table)
        cells = [row[desk.output.title()] for row in converted(table, desk.sheet.unit_size)]
        body = [cells[first : first + len(across)] for first in range(0, len(cells), len(across))]
        return desk.grid(table.status, list(map(values.label, down)), list(map(values.label, across)), body)
