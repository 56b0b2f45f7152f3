"""Hedges, delta, vega to each quote, and scenarios."""

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.grids import Grid, label_key, read_grid
from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import Desk, open_book, open_desk
from lmm_addin.hosting.quotegrid import QuoteGrid
from lmm_addin.hosting.spill import Spill, in_unit
from lmm_addin.reading.settings import named_quotes
from lmm_engine.api import BOUND_ROWS, DEFAULT_BUCKETS, HedgePlan, Shift
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Quote

_SAMPLING = ("paths", "seed")  # for Bermudans
_OF_A_BOOK = (*_SAMPLING, "unpriced")
_BUCKETS = ("expiry buckets", "tenor buckets")


@worksheet_function(
    outputs={
        "table": "Type, Expiry, Tenor, Strike, Notional, Premium, Delta, Dual, Status. It is itself valid trades.",
        "summary": "The bound, the worst-case value, the hedge's cost, cash, net delta, legs and vegas.",
    },
    takes=("method", "max legs", "hedges", "band", "min covariance", "legs", "premium", *_OF_A_BOOK),
)
def LMM_HEDGE(market: Argument, trades: Argument, options: Argument) -> Spill:
    """The quoted options to trade against a position, for its worst case, its vega or its gamma."""
    with open_book("LMM_HEDGE", market, trades, options) as (desk, book):
        chosen = desk.options
        plan = HedgePlan(
            method=chosen["method"], max_legs=chosen["max legs"], hedges=named_quotes("hedges", desk.sheet, chosen)
        )
        if plan.method != "bound":
            desk = desk.without(("band", "min covariance"), f"method={plan.method}")
        hedge = desk.analysis.hedge(book, desk.limits, desk.dealing, plan)
        if desk.output == "table":
            return desk.table(hedge.legs)
        summary, unit_size = hedge.summary(), desk.sheet.unit_size(hedge.bound_kind)
        return desk.summary(summary | {name: in_unit(summary[name], unit_size) for name in BOUND_ROWS})


@worksheet_function(
    outputs={
        "table": "Curve, Term, Delta, Status, for every point of each curve.",
        "hedge": "Type, Tenor, Strike, Notional, Status: par swaps that flatten the ladder. It is itself valid trades.",
    },
    takes=_OF_A_BOOK,
)
def LMM_DELTA(market: Argument, trades: Argument, options: Argument) -> Spill:
    """The change in the trades' value for 1 bp in each point of the curves, with the quoted vols unchanged."""
    with open_book("LMM_DELTA", market, trades, options) as (desk, book):
        return desk.table(desk.analysis.delta(book) if desk.output == "table" else desk.analysis.delta_hedge(book))


@worksheet_function(
    outputs={
        "grid": "Expiries down and tenors across, with 0 where there is no quote.",
        "table": "Type, Expiry, Tenor, Vega, Status, for every quote.",
        "buckets": "Grid of the vega shared linearly among a few expiries and tenors, with the same total.",
        "smile": "Type, Expiry, Tenor, Skew, Curvature, Status, for each quoted smile.",
    },
    takes=(*_BUCKETS, *_OF_A_BOOK),
)
def LMM_SENSITIVITY(market: Argument, trades: Argument, options: Argument) -> Spill:
    """The change in the trades' value for one vol point, or one bp of normal vol, in each quote."""
    with open_book("LMM_SENSITIVITY", market, trades, options) as (desk, book):
        if desk.output == "buckets":
            expiries, tenors = (desk.options[name] or DEFAULT_BUCKETS for name in _BUCKETS)
            return desk.matrix(desk.analysis.vega_buckets(book, expiries, tenors))
        desk = desk.without(_BUCKETS, f"output={desk.output}")
        if desk.output == "smile":
            return desk.table(desk.analysis.smile_risk(book))
        table = desk.analysis.vega(book)
        return desk.table(table) if desk.output == "table" else desk.quote_grid(table, "Vega", empty=0.0)


@worksheet_function(
    outputs={"result": "The covariance grid; or with trades, the table Base, Scenario, Change, Status."},
    takes=("time", "premium", *_SAMPLING),
    optional=("trades", "options"),
    shifts="One number to add to every vol, or a grid laid out like LMM_SENSITIVITY's, in the vol unit.",
)
def LMM_SCENARIO(market: Argument, shifts: Argument, trades: Argument, options: Argument) -> Spill:
    """The covariance, or the trades' values, after a shift in the vols, by one Newton step."""
    with open_desk("LMM_SCENARIO", market, options) as desk:
        shift = _shift(desk, read_grid(shifts))
        if trades.omitted:
            return desk.matrix(desk.analysis.shifted_covariance(shift, desk.options["time"]))
        return desk.by_trade(trades, lambda book: desk.analysis.shifted_prices(shift, book, desk.dealing))


def _shift(desk: Desk, given: Grid) -> Shift:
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
        if isinstance(quote, CorrelationQuote):  # in points, as its vega is, and never with one number for every vol
            return 0.0 if given.down is None and given.numbers.size == 1 else float(given.numbers[row, column]) / 100
        unit = desk.sheet.units["cap" if isinstance(quote, CapQuote) else quote.instrument.kind]
        return values.Number(float(given.numbers[row, column]), str(given.units[row, column])).scaled(unit)

    return shift


def _matching(wanted: list[Cell], given: list[Cell]) -> list[int]:
    """Return each wanted label's place among the given ones, or -1."""
    places = {label_key(cell): index for index, cell in enumerate(given)}
    known = {label_key(cell) for cell in wanted}
    for index, cell in enumerate(given):
        if places[label_key(cell)] != index or (label_key(cell) not in known and values.term(cell) is None):
            raise InputError(f"The shifts' label '{values.shown(cell)}' is repeated, or is no term. Correct it.")
    return [places.get(label_key(cell), -1) for cell in wanted]
