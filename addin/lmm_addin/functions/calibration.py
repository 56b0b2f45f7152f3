"""The calibrated covariance, its fit, its conflicts and its factors."""

from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import Desk, open_desk
from lmm_addin.hosting.spill import Spill, in_unit
from lmm_addin.options.parsing import Options
from lmm_addin.options.vocabulary import OPTIONS
from lmm_engine.errors import InputError
from lmm_engine.market.terms import term_label

_SHOWN_ONLY_IF_GIVEN = ("compounding", "curve day count", "arrears vol")
_LATER_OPTIONS = (
    "swaptions as",
    "rows",
    "missing",
    "currency",
    "read",
    "noise",
    "smile",
    "smile as",
    "tail",
    "decorrelation",
    "marks",
)
_FINDS_CONFLICTS = Options({"conflicts": "fit", "objective": "entropy", "level": None, "noise": None})
_FORCED = {
    "table": _FINDS_CONFLICTS,
    "grid": _FINDS_CONFLICTS,
    "suspects": Options({"noise": "auto"}).over(_FINDS_CONFLICTS),
}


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
        analysis, time = desk.analysis, desk.options["time"]
        if desk.output == "summary":
            return desk.summary(_settings_in_force(desk) | analysis.summary() | _later_options(desk))
        if desk.output == "vols":
            return _forward_vols(desk, time)
        return desk.matrix(analysis.correlation(time) if desk.output == "correlation" else analysis.covariance(time))


def _forward_vols(desk: Desk, time: float) -> Spill:
    vols, dynamics = desk.analysis.forward_vols(time), desk.analysis.dynamics
    as_quoted = dynamics.normal == desk.sheet.market.vol_type.normal
    unit_size = desk.sheet.unit_size("swaption") if as_quoted else dynamics.point
    body = [[in_unit(vol, unit_size)] for vol in vols.values.ravel().tolist()]
    return desk.grid(vols.status, vols.down, vols.across, body)


def _later_options(desk: Desk) -> dict[str, Any]:
    """They come last, so that the rows above them keep their places."""
    return {name.capitalize(): desk.options.written[name] for name in _LATER_OPTIONS if name in desk.options.written}


def _settings_in_force(desk: Desk) -> dict[str, Any]:
    market, analysis, options = desk.sheet.market, desk.analysis, desk.options
    resolved = {
        "vol type": market.vol_type.kind,
        "vol unit": desk.sheet.units["swaption"],
        "fixed frequency": term_label(market.convention.fixed_period),
        "valuation date": market.convention.valuation_date,
        "caplet fixing": market.caplet_fixing,
        "dynamics": "lognormal" if analysis.dynamics.kind == "black" else analysis.dynamics.kind,
        "grid": term_label(analysis.period),
        "prior": analysis.prior_name,
        "use": options.written.get("use", "all"),
        "tolerance": options.written.get("tolerance", options["tolerance"].value),
    }
    settings = {}
    for name, option in OPTIONS.items():
        value = resolved.get(name, options[name] if option.words else options.written.get(name))
        idle = name in _SHOWN_ONLY_IF_GIVEN and name not in options.given
        if option.group in ("market", "model") and value is not None and not idle and name not in _LATER_OPTIONS:
            settings["Quotes fitted at" if name == "quotes" else name.capitalize()] = value
    return settings


@worksheet_function(
    outputs={
        "table": "Type, Expiry, Tenor, Forward, Bid, Market, Ask, Model, Error, Dual, Status.",
        "error": "Grid of Model less Market, expiries down and tenors across.",
        "model": "Grid of the model's vols.",
        "smile": "Type, Expiry, Tenor, Offset, Market, Model, Error, Status, for each quote away from the money.",
    }
)
def LMM_FIT(market: Argument, options: Argument) -> Spill:
    """Each quote beside the model's vol for it, with any that is missed marked."""
    with open_desk("LMM_FIT", market, options) as desk:
        if desk.output == "smile":
            return desk.table(desk.analysis.smile_fit())
        table = desk.analysis.fit()
        return desk.table(table) if desk.output == "table" else desk.quote_grid(table, desk.output.title(), empty="")


@worksheet_function(
    outputs={
        "table": "Conflict, Type, Expiry, Tenor, Weight, Notional, Status.",
        "grid": "Grid of the notionals, with 0 for a quote in no conflict.",
        "suspects": "Type, Expiry, Tenor, Market, Expected, Score, Status: quotes at odds with the rest, worst first.",
    }
)
def LMM_CHECK(market: Argument, options: Argument) -> Spill:
    """The quotes that no covariance can meet together, as portfolios that prove it."""
    with open_desk("LMM_CHECK", market, options, forced=_FORCED) as desk:
        if desk.output == "suspects":
            return desk.table(desk.analysis.suspects())
        table = desk.analysis.conflicts()
        return desk.table(table) if desk.output == "table" else desk.quote_grid(table, "Notional", empty=0.0)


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
    rank = int(number.value)
    with open_desk("LMM_FACTORS", market, options) as desk:
        if desk.output == "fit":
            return desk.table(desk.analysis.factor_fit(rank))
        if desk.output == "all":
            return desk.table(desk.analysis.all_factor_loadings(rank))
        return desk.matrix(desk.analysis.factor_loadings(rank, desk.options["time"]))
