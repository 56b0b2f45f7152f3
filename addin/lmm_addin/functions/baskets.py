"""Baskets of lognormal assets."""

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.grids import label_key, read_grid, read_vector
from lmm_addin.cells.ranges import Argument, Cell
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.request import open_request
from lmm_addin.hosting.spill import Spill, in_unit
from lmm_addin.reading.units import vol_unit
from lmm_engine.api import Array, basket_bounds
from lmm_engine.errors import InputError, UnboundedError
from lmm_engine.market.vols import VolType
from lmm_engine.notes import Status, Topic

_REMEDY = "the target holds something that no quoted basket does. Quote those assets"


@worksheet_function(
    outputs={
        "bounds": "Lower, Upper, Status.",
        "hedge": "Basket, Notional, Dual, Status: the at-the-money calls that a seller buys.",
    },
    takes=("maturity", "vol unit", "tolerance", "solver"),
    weights="A row for each quoted basket, with the value that it holds of each asset.",
    vols="The Black vol of each quoted basket.",
    target="The weights of the basket to bound.",
)
def LMM_BASKET(weights: Argument, vols: Argument, target: Argument, options: Argument) -> Spill:
    """Bounds on the Black vol of a basket of lognormal assets, from the vols of other baskets."""
    with open_request("LMM_BASKET", options) as request:
        chosen = request.options
        for name in ("band", "min covariance"):
            if chosen[name] is not None:
                raise InputError(f"LMM_BASKET has no option '{name}'. Remove it.")
        baskets = read_grid(weights)
        numbers = _vols(vols)
        unit = vol_unit(numbers, VolType("black"), chosen["vol unit"])
        found = basket_bounds(
            weights=np.nan_to_num(baskets.decimals),
            vols=np.array([number.scaled(unit) for number, _ in numbers]),
            target=_target(target, baskets.across),
            maturity=chosen["maturity"],
            tolerance=chosen["tolerance"].scaled(unit),
            solver=chosen["solver"],
        )
    if request.output == "bounds":
        lower, upper = (in_unit(vol, values.UNITS[unit]) for vol in (found.lower, found.upper))
        status = Status() if np.isfinite(upper) else Status([Topic.UNBOUNDED(remedy=_REMEDY)])
        return request.rows(("Lower", "Upper", "Status"), [{"Lower": lower, "Upper": upper, "Status": status}])
    if found.notionals is None or found.duals is None:
        raise UnboundedError(f"The seller's worst case is unbounded: {_REMEDY}.")
    names = baskets.down or [float(index + 1) for index in range(len(numbers))]
    rows = [
        {"Basket": values.label(name), "Notional": notional, "Dual": dual, "Status": Status()}
        for name, notional, dual in zip(names, found.notionals.tolist(), found.duals.tolist())
    ]
    return request.rows(("Basket", "Notional", "Dual", "Status"), rows)


def _vols(vols: Argument) -> list[tuple[values.Number, str]]:
    """Return each vol with its cell."""
    quoted, _ = read_vector(vols)
    quoted.complete()
    return [
        (values.Number(float(value), str(quoted.units[place])), quoted.address(*place))
        for place, value in np.ndenumerate(quoted.numbers)
    ]


def _target(target: Argument, assets: list[Cell] | None) -> Array:
    held, names = read_vector(target)
    if assets and names and len(assets) == len(names) and list(map(label_key, assets)) != list(map(label_key, names)):
        raise InputError("The weights and the target name their assets differently. Give them in the same order.")
    return np.nan_to_num(held.decimals)
