"""The calibrated covariance, its fit, its conflicts and its factors."""

from typing import Any

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import Desk, open_desk
from lmm_addin.hosting.quotegrid import QuoteGrid
from lmm_addin.hosting.spill import Spill, converted, grid_spill, in_unit, rows_spill, summary_spill
from lmm_addin.options.vocabulary import OPTIONS
from lmm_engine.arrays import correlation_of
from lmm_engine.calibration.factors import low_rank
from lmm_engine.errors import InputError
from lmm_engine.market.terms import term_label
from lmm_engine.reports.model import period_rows, solve_summary
from lmm_engine.reports.quotes import conflict_table, factor_fit_table, fit_table


@worksheet_function(
    outputs={
        "covariance": "Grid of the period's covariance a year, labelled by each forward's fixing from today.",
        "correlation": "The same as a correlation.",
        "vols": "Each forward's vol in the period, under the model's dynamics.",
        "summary": "The settings in force, and the solve's figures.",
    },
    takes=("time",),
)
def LMM_CALIBRATE(market: Argument, options: Argument) -> Spill:
    """The covariance of the forward rates that fits the market's quotes."""
    with open_desk("LMM_CALIBRATE", market, options) as desk:
        fit = desk.fit
        if desk.output == "summary":
            return summary_spill(_settings_in_force(desk) | solve_summary(fit), desk.options)
        block, rows, labels = period_rows(fit, desk.options["time"])
        covariance = fit.matrices[block][rows, rows]
        if desk.output == "vols":
            dynamics = fit.quotes.forwards.dynamics
            size = (
                desk.sheet.unit_size("swaption")
                if dynamics.normal == desk.sheet.market.vol_type.normal
                else dynamics.point
            )
            vols = [[in_unit(vol, size)] for vol in np.sqrt(covariance.diagonal()).tolist()]
            return grid_spill(fit.status, labels, ["Vol"], vols, desk.options)
        shown = correlation_of(covariance) if desk.output == "correlation" else covariance
        return grid_spill(fit.status, labels, labels, shown, desk.options)


def _settings_in_force(desk: Desk) -> dict[str, Any]:
    market, quotes, options = desk.sheet.market, desk.fit.quotes, desk.options
    dynamics = quotes.forwards.dynamics
    resolved = {
        "vol type": market.vol_type.kind,
        "vol unit": desk.sheet.units["swaption"],
        "fixed frequency": term_label(market.convention.fixed_period),
        "valuation date": desk.sheet.clock.today,
        "caplet fixing": market.caplet_fixing,
        "dynamics": "lognormal" if dynamics.kind == "black" else dynamics.kind,
        "grid": term_label(quotes.forwards.period),
        "prior": desk.fit.prior.name if desk.fit.prior else "none",
        "use": options.written.get("use", "all"),
        "tolerance": options.written.get("tolerance", 0.0),
    }
    settings = {}
    for name, option in OPTIONS.items():
        value = resolved.get(name, options[name] if option.words else options.written.get(name))
        idle = name in ("compounding", "curve day count", "arrears vol") and name not in options.given
        if option.group in ("market", "model") and value is not None and not idle:
            settings["Quotes fitted at" if name == "quotes" else name.capitalize()] = value
    return settings


@worksheet_function(
    outputs={
        "table": "Type, Expiry, Tenor, Forward, Bid, Market, Ask, Model, Error, Dual, Status.",
        "error": "Grid of Model less Market, expiries down and tenors across.",
        "model": "Grid of the model's vols.",
    }
)
def LMM_FIT(market: Argument, options: Argument) -> Spill:
    """Each quote beside the model's vol for it, with any that is missed marked."""
    with open_desk("LMM_FIT", market, options) as desk:
        table = fit_table(desk.fit)
        if desk.output == "table":
            return desk.spill(table)
        rows = converted(table, desk.sheet.unit_size)
        return QuoteGrid.of(desk.sheet.market).spill(desk.fit.status, rows, desk.output.title(), "", desk.options)


@worksheet_function(
    outputs={
        "table": "Conflict, Type, Expiry, Tenor, Weight, Notional, Status.",
        "grid": "Grid of the notionals, with 0 for a quote in no conflict.",
    }
)
def LMM_CHECK(market: Argument, options: Argument) -> Spill:
    """The quotes that no covariance can meet together, as portfolios that prove it."""
    with open_desk("LMM_CHECK", market, options, {"conflicts": "fit", "objective": "entropy", "level": None}) as desk:
        table = conflict_table(desk.fit)
        if desk.output == "table":
            return desk.spill(table)
        rows = [row for row in table.rows if "quote" in row]
        corner = f"conflicts: {rows[-1]['Conflict']}" if rows else "ok"
        return QuoteGrid.of(desk.sheet.market).spill(corner, rows, "Notional", 0.0, desk.options)


@worksheet_function(
    outputs={
        "loadings": "Grid of the period's loadings, a row a forward and a column a factor.",
        "all": "Table of the loadings in every period: From, Forward, then each factor.",
        "fit": "Type, Expiry, Tenor, Market, Model, Error, Truncated, Status.",
    },
    takes=("time",),
    count="The number of factors.",
)
def LMM_FACTORS(market: Argument, count: Argument, options: Argument) -> Spill:
    """Factor loadings for your own simulation, refitted to the quotes."""
    cells = count.cells().required("Give the number of factors, such as 3.")
    number = values.number(cells.rows[0][0])
    if len(cells.rows) * cells.width > 1 or number is None or number.unit or number.value % 1:
        raise InputError(f"The count ({cells.address(0, 0)}) must be one whole number of factors, such as 3.")
    with open_desk("LMM_FACTORS", market, options) as desk:
        fit, rank = desk.fit, int(number.value)
        table = factor_fit_table(fit, rank)
        if desk.output == "fit":
            return desk.spill(table)
        loadings, names = low_rank(fit, rank).loadings, [f"Factor {index + 1}" for index in range(rank)]
        if desk.output == "all":
            period = fit.layout.period
            rows = (
                {"From": segment.start, "Forward": period * (segment.first + row), **dict(zip(names, own))}
                for segment in fit.layout.segments
                for row, own in enumerate(loadings[segment.block][: fit.layout.count - segment.first].tolist())
            )
            return rows_spill(["From", "Forward", *names], rows, desk.options)
        block, shown, labels = period_rows(fit, desk.options["time"])
        error = np.sqrt(np.mean([(row["Error"] / row["Market"]) ** 2 for row in table.rows]))
        fits = all(row["Status"] == "ok" for row in table.rows)
        corner = "ok" if fits else f"missed by {error:.2%} of the vol, rms"
        return grid_spill(corner, labels, names, loadings[block][shown], desk.options)
