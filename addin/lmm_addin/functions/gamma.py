"""Gamma, its hedge and its worst case."""

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.grids import label_key, read_grid, read_vector
from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import chosen_output, open_desk
from lmm_addin.hosting.spill import Spill, grid_spill, rows_spill
from lmm_addin.options.parsing import Options, read_options
from lmm_addin.reading.settings import limits_of
from lmm_engine.arrays import Array
from lmm_engine.errors import InputError, UnboundedError
from lmm_engine.market.terms import term_label
from lmm_engine.model.fit import Fit
from lmm_engine.reports.model import first_shown
from lmm_engine.reports.table import status_of
from lmm_engine.risk.extremes import unbounded_remedy
from lmm_engine.risk.gamma import absolute_covariance, book_gamma, caplet_gammas, gamma_extreme, gamma_hedge
from lmm_engine.runtime.workload import time_limit

_GAMMA_HELP = "A square grid of second derivatives, such as LMM_GAMMA's, with or without labels."


def _shown(fit: Fit, gamma: Array) -> tuple[slice, list[str]]:
    first = 0 if gamma[0].any() else first_shown(fit, 0.0)
    return slice(first, None), [term_label(start) for start in fit.quotes.forwards.starts[first:]]


@worksheet_function(
    outputs={
        "gamma": "Grid of the trades' second derivatives in the forwards.",
        "hedges": "The gamma of each forward's at-the-money caplet of notional 1.",
        "covariance": "Grid of the covariance a year of the forwards' absolute moves, in the first period.",
    }
)
def LMM_GAMMA(market: Argument, trades: Argument, options: Argument) -> Spill:
    """The trades' gamma in the forwards, and the other two inputs of LMM_GAMMAHEDGE."""
    with open_desk("LMM_GAMMA", market, options) as desk, desk.whole_book(trades) as book:
        fit = desk.fit
        gamma = book_gamma(fit, book)
        rows, labels = _shown(fit, gamma)
        if desk.output == "hedges":
            return grid_spill(fit.status, labels, ["Gamma"], caplet_gammas(fit)[rows, None], desk.options)
        matrix = gamma if desk.output == "gamma" else absolute_covariance(fit)
        return grid_spill(fit.status, labels, labels, matrix[rows, rows], desk.options)


def _square(argument: Argument) -> tuple[Array, list[Cell] | None]:
    grid = read_grid(argument)
    height, width = grid.numbers.shape
    if height != width:
        raise InputError(f"The {argument.name} must be a square matrix, not {height} by {width}. Check the range.")
    if grid.down and grid.across and list(map(label_key, grid.down)) != list(map(label_key, grid.across)):
        raise InputError(f"The {argument.name} has different labels down and across. Put them in the same order.")
    return grid.complete(), grid.down or grid.across


@worksheet_function(
    outputs={
        "table": "Asset, Quantity, Status.",
        "risk": "Before, After: the largest absolute eigenvalue of the scaled gamma.",
    },
    takes=("limit", "hedges", "solver"),
    gamma=_GAMMA_HELP,
    hedge_gammas="A row or a column: the gamma of one option on each asset.",
    covariance="The covariance of the assets' moves, with or without labels.",
)
def LMM_GAMMAHEDGE(gamma: Argument, hedge_gammas: Argument, covariance: Argument, options: Argument) -> Spill:
    """The quantities of options on single assets that leave the least gamma risk."""
    chosen = read_options(options)
    output = chosen_output("LMM_GAMMAHEDGE", chosen)
    (matrix, gamma_labels), (vector, hedge_labels) = _square(gamma), read_vector(hedge_gammas)
    moves, move_labels = _square(covariance)
    labelled = [labels for labels in (gamma_labels, hedge_labels, move_labels) if labels]
    if len({tuple(map(label_key, labels)) for labels in labelled}) > 1 and len(set(map(len, labelled))) == 1:
        raise InputError(
            "The gamma, the hedge gammas and the covariance have different labels. Give them in the same order."
        )
    sizes = vector.complete().ravel()
    assets: list[Cell] = next(
        (own for own in labelled if len(own) == len(sizes)), [float(place + 1) for place in range(len(sizes))]
    )
    allowed = _allowed(assets, chosen)
    with time_limit(chosen["max seconds"]):
        hedge = gamma_hedge(matrix, sizes * allowed, moves, chosen["limit"], chosen["solver"])
    if output == "risk":
        return rows_spill(("Before", "After"), [{"Before": hedge.before, "After": hedge.after}], chosen)
    rows = []
    for asset, quantity, size, usable in zip(assets, hedge.quantities.tolist(), sizes, allowed):
        at_limit = chosen["limit"] is not None and abs(quantity) >= chosen["limit"] * (1 - 1e-5)
        status = (
            "not allowed"
            if not usable
            else "no gamma to hedge with"
            if size == 0
            else "at the limit"
            if at_limit
            else "ok"
        )
        rows.append({"Asset": values.label(asset), "Quantity": quantity, "Status": status})
    return rows_spill(("Asset", "Quantity", "Status"), rows, chosen)


def _allowed(assets: list[Cell], options: Options) -> Array:
    keys = [label_key(asset) for asset in assets]
    for name in options["hedges"] or ():
        if label_key(name) not in keys:
            raise InputError(
                f"'hedges' names {values.shown(name)}, which is no asset. Use the labels, "
                "or numbers from 1 if there are none."
            )
    wanted = {label_key(name) for name in options["hedges"] or ()}
    return np.array([not wanted or key in wanted for key in keys])


@worksheet_function(
    outputs={
        "table": "Lower, Model, Upper, Status.",
        "covariance": "Grid of the covariance of absolute moves at the chosen side.",
    },
    takes=("band", "min covariance", "side"),
    gamma=_GAMMA_HELP,
)
def LMM_WORSTCASE(market: Argument, gamma: Argument, options: Argument) -> Spill:
    """The least and greatest gamma P&L a year, over every first-period covariance that fits."""
    with open_desk("LMM_WORSTCASE", market, options) as desk:
        fit, limits = desk.fit, limits_of(desk.options)
        matrix = _on_forwards(fit, *_square(gamma))
        if desk.output == "covariance":
            if desk.options["side"] is None:
                raise InputError("output=covariance needs a side. Add side=lower or side=upper.")
            found = gamma_extreme(fit, matrix, desk.options["side"] == "upper", limits)
            if found.covariance is None:
                raise UnboundedError(f"That side is unbounded, so no covariance attains it: {unbounded_remedy(fit)}.")
            rows, labels = _shown(fit, matrix)
            return grid_spill(fit.status, labels, labels, found.covariance[rows, rows], desk.options)
        least, greatest = (gamma_extreme(fit, matrix, side, limits) for side in (False, True))
        lower, upper = least.value, greatest.value
        notes = [f"unbounded: {unbounded_remedy(fit)}"] * bool(np.isinf([lower, upper]).any()) + [fit.status] * (
            fit.status != "ok"
        )
        notes += sorted({*least.notes, *greatest.notes})
        row = {
            "Lower": lower,
            "Model": float(np.vdot(matrix, absolute_covariance(fit))) / 2,
            "Upper": upper,
            "Status": status_of(notes),
        }
        return rows_spill(list(row), [row], desk.options)


def _on_forwards(fit: Fit, matrix: Array, labels: list[Cell] | None) -> Array:
    count, period = fit.layout.count, fit.layout.period
    if labels is None and len(matrix) not in (count, count - first_shown(fit, 0.0)):
        raise InputError(
            f"The gamma is {len(matrix)} by {len(matrix)}, but the model has {count - first_shown(fit, 0.0)} forwards. "
            "Use LMM_GAMMA's grid, or label the rows by fixing."
        )
    places = list(range(count - len(matrix), count))
    if labels is not None:
        known = {label_key(term_label(period * place)): place for place in range(count)}
        places = [known.pop(label_key(label), -1) for label in labels]
        if -1 in places:
            raise InputError(
                f"The gamma's label '{values.shown(labels[places.index(-1)])}' is repeated, "
                "or is no forward's fixing. Use LMM_GAMMA's labels."
            )
    whole = np.zeros((count, count))
    whole[np.ix_(places, places)] = matrix
    return whole
