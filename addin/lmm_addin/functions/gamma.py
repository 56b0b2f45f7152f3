"""Gamma, its hedge and its worst case."""

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.grids import label_key, read_square, read_vector
from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import open_book, open_desk
from lmm_addin.hosting.request import open_request
from lmm_addin.hosting.spill import Spill
from lmm_addin.options.parsing import Options
from lmm_engine.api import Analysis, Array, gamma_hedge
from lmm_engine.errors import InputError
from lmm_engine.notes import Status, Wording

_GAMMA_HELP = "A square grid of second derivatives, such as LMM_GAMMA's, with or without labels."
_AT_LIMIT = 1 - 1e-5  # an interior point stops just inside


class _Asset(Wording):
    NOT_ALLOWED = "not allowed"
    NO_GAMMA = "no gamma to hedge with"
    AT_LIMIT = "at the limit"


def _hidden(analysis: Analysis, gamma: Array) -> int:
    """Return how many of the first forwards a grid leaves out."""
    return 0 if gamma[0].any() else analysis.first_shown


@worksheet_function(
    outputs={
        "gamma": "Grid of the trades' second derivatives in the forwards.",
        "hedges": "The gamma of each forward's at-the-money caplet of notional 1.",
        "covariance": "Grid of the covariance a year of the forwards' absolute moves, in the first period.",
    },
    takes=("unpriced",),
)
def LMM_GAMMA(market: Argument, trades: Argument, options: Argument) -> Spill:
    """The trades' gamma in the forwards, and the other two inputs of LMM_GAMMAHEDGE."""
    with open_book("LMM_GAMMA", market, trades, options) as (desk, book):
        analysis = desk.analysis
        shown = gamma = analysis.gamma(book)
        if desk.output == "hedges":
            shown = analysis.caplet_gammas()
        elif desk.output == "covariance":
            shown = analysis.absolute_covariance()
        return desk.matrix(shown.without_first(_hidden(analysis, gamma.values)))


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
    with open_request("LMM_GAMMAHEDGE", options) as request:
        matrix, gamma_labels = read_square(gamma)
        vector, hedge_labels = read_vector(hedge_gammas)
        moves, move_labels = read_square(covariance)
        sizes = vector.complete().ravel()
        assets = _assets([gamma_labels, hedge_labels, move_labels], len(sizes))
        allowed, limit = _allowed(assets, request.options), request.options["limit"]
        hedge = gamma_hedge(matrix, sizes * allowed, moves, limit, request.options["solver"])
        if request.output == "risk":
            return request.rows(("Before", "After"), [{"Before": hedge.before, "After": hedge.after}])
        rows = [
            {"Asset": values.label(asset), "Quantity": quantity, "Status": _asset_status(usable, size, quantity, limit)}
            for asset, quantity, size, usable in zip(assets, hedge.quantities.tolist(), sizes, allowed)
        ]
        return request.rows(("Asset", "Quantity", "Status"), rows)


def _assets(labellings: list[list[Cell] | None], count: int) -> list[Cell]:
    """Return the labels that the arguments agree on, or numbers from 1."""
    given = [labels for labels in labellings if labels]
    if len({tuple(map(label_key, labels)) for labels in given}) > 1 and len(set(map(len, given))) == 1:
        raise InputError(
            "The gamma, the hedge gammas and the covariance have different labels. Give them in the same order."
        )
    return next((labels for labels in given if len(labels) == count), [float(index + 1) for index in range(count)])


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


def _asset_status(allowed: bool, hedge_gamma: float, quantity: float, limit: float | None) -> Status:
    if not allowed:
        return Status([_Asset.NOT_ALLOWED()])
    if hedge_gamma == 0:
        return Status([_Asset.NO_GAMMA()])
    if limit is not None and abs(quantity) >= limit * _AT_LIMIT:
        return Status([_Asset.AT_LIMIT()])
    return Status()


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
        analysis = desk.analysis
        matrix = _on_forwards(analysis, *read_square(gamma))
        if desk.output == "table":
            row = analysis.worst_case(matrix, desk.limits)
            return desk.rows(list(row), [row])
        if desk.options["side"] is None:
            raise InputError("output=covariance needs a side. Add side=lower or side=upper.")
        covariance = analysis.worst_covariance(matrix, desk.options["side"], desk.limits)
        return desk.matrix(covariance.without_first(_hidden(analysis, matrix)))


def _on_forwards(analysis: Analysis, matrix: Array, labels: list[Cell] | None) -> Array:
    count = len(analysis.fixings)
    shown = count - analysis.first_shown
    if labels is None and len(matrix) not in (count, shown):
        raise InputError(
            f"The gamma is {len(matrix)} by {len(matrix)}, but the model has {shown} forwards. "
            "Use LMM_GAMMA's grid, or label the rows by fixing."
        )
    places = list(range(count - len(matrix), count))
    if labels is not None:
        known = {label_key(fixing): index for index, fixing in enumerate(analysis.fixings)}
        places = [known.pop(label_key(label), -1) for label in labels]
        if -1 in places:
            raise InputError(
                f"The gamma's label '{values.shown(labels[places.index(-1)])}' is repeated, "
                "or is no forward's fixing. Use LMM_GAMMA's labels."
            )
    whole = np.zeros((count, count))
    whole[np.ix_(places, places)] = matrix
    return whole
