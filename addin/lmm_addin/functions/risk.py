"""Vega to each quote, and scenarios."""

from collections.abc import Callable

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.grids import Grid, label_key, read_grid
from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import Desk, open_desk
from lmm_addin.hosting.quotegrid import QuoteGrid
from lmm_addin.hosting.spill import Spill, grid_spill
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import CapQuote, Quote
from lmm_engine.reports.model import period_rows
from lmm_engine.reports.quotes import vega_table
from lmm_engine.reports.trades import scenario_table
from lmm_engine.risk.sensitivities import KINK, TWIN, scenario


@worksheet_function(
    outputs={
        "grid": "Expiries down and tenors across, with 0 where there is no quote.",
        "table": "Type, Expiry, Tenor, Vega, Status, for every quote.",
    },
)
def LMM_SENSITIVITY(market: Argument, trades: Argument, options: Argument) -> Spill:
    """The change in the trades' value for one vol point, or one bp of normal vol, in each quote."""
    with open_desk("LMM_SENSITIVITY", market, options) as desk, desk.whole_book(trades) as book:
        table = vega_table(desk.fit, book)
        if desk.output == "table":
            return desk.spill(table)
        inside = sum(row["Status"].startswith("inside") for row in table.rows)
        notes = [desk.fit.status] * (desk.fit.status != "ok") + [f"{inside} quotes inside their spreads"] * bool(inside)
        corner = [f"{' and '.join(notes)}, with little or no vega"] * bool(notes)
        corner += ["some quotes are near a kink"] * any(row["Status"] == KINK for row in table.rows)
        corner += ["some options are quoted twice"] * any(row["Status"] == TWIN for row in table.rows)
        return QuoteGrid.of(desk.sheet.market).spill(
            "; ".join(corner) + ": see output=table" if corner else "ok", table.rows, "Vega", 0.0, desk.options
        )


@worksheet_function(
    outputs={"result": "The covariance grid; or with trades, the table Base, Scenario, Change, Status."},
    takes=("time", "premium"),
    optional=("trades", "options"),
    shifts="One number to add to every vol, or a grid laid out like LMM_SENSITIVITY's, in the vol unit.",
)
def LMM_SCENARIO(market: Argument, shifts: Argument, trades: Argument, options: Argument) -> Spill:
    """The covariance, or the trades' values, after a shift in the vols, by one Newton step."""
    with open_desk("LMM_SCENARIO", market, options) as desk:
        moved = scenario(desk.fit, _shifts(desk, read_grid(shifts)))
        if not trades.omitted:
            return desk.by_trade(trades, lambda book: scenario_table(desk.fit, moved, book, desk.forward_premium))
        block, rows, labels = period_rows(desk.fit, desk.options["time"])
        return grid_spill(moved.status, labels, labels, moved.matrices[block][rows, rows], desk.options)


def _shifts(desk: Desk, given: Grid) -> Callable[[Quote | CapQuote], float]:
    grid = QuoteGrid.of(desk.sheet.market)
    rows, columns = list(range(len(grid.down))), list(range(len(grid.across)))
    if given.down is not None and given.across is not None:
        rows, columns = _matching(grid.down, given.down), _matching(grid.across, given.across)
        if not any(min(rows[row], columns[column]) >= 0 for row, column in grid.places.values()):
            raise InputError("No label of the shifts matches a quote. Put expiries down and tenors across.")
    elif given.numbers.size == 1:
        rows, columns = [0] * len(rows), [0] * len(columns)
    elif given.numbers.shape != (len(rows), len(columns)):
        raise InputError(
            f"The shifts are {given.numbers.shape[0]} by {given.numbers.shape[1]} and the quotes {len(rows)} by "
            f"{len(columns)}. Give one number, a grid of the same shape, or a grid with labels."
        )

    def shift(quote: Quote | CapQuote) -> float:
        row, column = rows[grid.places[quote][0]], columns[grid.places[quote][1]]
        if min(row, column) < 0 or np.isnan(given.numbers[row, column]):
            return 0.0
        unit = desk.sheet.units["cap" if isinstance(quote, CapQuote) else quote.instrument.kind]
        return values.Number(float(given.numbers[row, column]), str(given.units[row, column])).scaled(unit)

    return shift


def _matching(wanted: list[Cell], given: list[Cell]) -> list[int]:
    """Each wanted label's place among the given ones, or -1."""
    places = {label_key(cell): place for place, cell in enumerate(given)}
    known = {label_key(cell) for cell in wanted}
    for place, cell in enumerate(given):
        if places[label_key(cell)] != place or (label_key(cell) not in known and values.term(cell) is None):
            raise InputError(f"The shifts' label '{values.shown(cell)}' is repeated, or is no term. Correct it.")
    return [places.get(label_key(cell), -1) for cell in wanted]
