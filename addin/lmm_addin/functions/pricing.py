"""Bounds, hedges and prices."""

import re
from dataclasses import replace

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import Desk, open_desk
from lmm_addin.hosting.spill import Spill, converted, grid_spill, in_unit, summary_spill
from lmm_addin.reading.settings import limits_of
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, Kind, Labels
from lmm_engine.market.terms import TINY
from lmm_engine.reports.hedge import hedge_summary, hedge_table
from lmm_engine.reports.quotes import bounds_table
from lmm_engine.reports.trades import monte_carlo_table, price_table
from lmm_engine.risk.hedges import static_hedge

MAX_BOUNDS = 10_000
_SIDES = {"lower": (False,), "upper": (True,)}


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
        desk = replace(desk, sheet=replace(desk.sheet, clock=desk.sheet.clock.reading(down, desk.options)))
        sides = () if desk.output == "model" else _SIDES.get(desk.output, (False, True))
        table = bounds_table(desk.fit, [_target(desk, *pair) for pair in pairs], limits_of(desk.options), sides)
        for row, (expiry, tenor) in zip(table.rows, pairs):
            row.update(Expiry=values.label(expiry), Tenor=values.label(tenor))
        if desk.output == "table":
            return desk.spill(table)
        rows = converted(table, desk.sheet.unit_size)
        cells = [row[desk.output.title()] for row in rows]
        notes = dict.fromkeys(note for row in rows for note in row["Status"].split("; ") if note != "ok")
        body = [cells[start : start + len(across)] for start in range(0, len(cells), len(across))]
        labels = ([values.label(cell) for cell in own] for own in (down, across))
        return grid_spill("; ".join(notes) or "ok", next(labels), next(labels), body, desk.options)


def _terms(argument: Argument) -> list[Cell]:
    found: list[Cell] = []
    for _, _, cell in argument.cells().required('Give terms such as "5Y".').filled():
        listed = isinstance(cell, str) and not values.is_label(cell)
        found += [part.strip() for part in re.split("[,;]", str(cell)) if part.strip()] if listed else [cell]
    if not found:
        raise InputError(f'There are no {argument.name}. Give terms such as "5Y".')
    return found


def _target(desk: Desk, expiry: Cell, tenor: Cell) -> Instrument:
    """A swaption, unless the sheet quotes these terms only as a caplet, or the tenor is under one fixed period."""
    options, quoted = desk.options, desk.fit.quotes.by_instrument
    kind: Kind = options["type"] or ("spread" if options["tenor 2"] else "swaption")
    try:
        instrument = desk.sheet.clock.instrument(kind, expiry, tenor, options["start"], options["tenor 2"])
        if instrument.expiry == 0:
            raise InputError("The expiry is today or in the past. Give one in the future.")
    except InputError as error:
        raise InputError(f"{Labels(values.label(expiry), values.label(tenor)).name(kind)}: {error}") from None
    if options["type"] or instrument in quoted or kind != "swaption" or instrument.start is not None:
        return instrument
    caplet, period = replace(instrument, kind="caplet"), desk.sheet.market.convention.fixed_period
    has_caplets = any(one.kind == "caplet" and one.tenor == caplet.tenor for one in quoted)
    is_caplet = (caplet in quoted and caplet.tenor <= period + TINY) or (has_caplets and caplet.tenor < period - TINY)
    return caplet if is_caplet else instrument


@worksheet_function(
    outputs={
        "table": "Type, Expiry, Tenor, Strike, Notional, Premium, Delta, Dual, Status. It is itself valid trades.",
        "summary": "The bound, the worst-case value, the hedge's cost, the cash and the net delta.",
    },
    takes=("band", "min covariance", "legs", "premium"),
)
def LMM_HEDGE(market: Argument, trades: Argument, options: Argument) -> Spill:
    """The quoted options to trade against a position, for its holder's worst case."""
    with open_desk("LMM_HEDGE", market, options) as desk, desk.whole_book(trades) as book:
        hedge, straddles = static_hedge(desk.fit, book, limits_of(desk.options)), desk.options["legs"] == "straddle"
        if desk.output == "table":
            return desk.spill(hedge_table(desk.fit, hedge, straddles, desk.forward_premium))
        summary = hedge_summary(desk.fit, hedge, straddles)
        summary["Bound"] = in_unit(summary["Bound"], desk.sheet.unit_size(hedge.kind))
        return summary_spill(summary, desk.options)


@worksheet_function(
    outputs={
        "table": "Forward, Strike, Annuity, Vol, Price, Delta, Vega, Status; with bounds=yes also Lower, Upper, "
        "Lower price, Upper price."
    },
    takes=("bounds", "band", "min covariance", "premium"),
)
def LMM_PRICE(market: Argument, trades: Argument, options: Argument) -> Spill:
    """Each trade's price, delta and vega in the calibrated model."""
    with open_desk("LMM_PRICE", market, options) as desk:
        limits = limits_of(desk.options) if desk.options["bounds"] == "yes" else None
        return desk.by_trade(trades, lambda book: price_table(desk.fit, book, limits, desk.forward_premium))


@worksheet_function(
    outputs={"table": "Price, Standard error, Formula, Difference, Status."}, takes=("paths", "step", "seed", "premium")
)
def LMM_MONTECARLO(market: Argument, trades: Argument, options: Argument) -> Spill:
    """Each trade's price in a simulation of the full model, beside the formula's."""
    with open_desk("LMM_MONTECARLO", market, options) as desk:
        paths, step, seed = (desk.options[name] for name in ("paths", "step", "seed"))
        return desk.by_trade(
            trades, lambda book: monte_carlo_table(desk.fit, book, paths, step, seed, desk.forward_premium)
        )
