"""Baskets of lognormal assets."""

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.grids import label_key, read_grid, read_vector
from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.desk import chosen_output
from lmm_addin.hosting.spill import Spill, in_unit, rows_spill
from lmm_addin.options.parsing import read_options
from lmm_addin.reading.units import vol_unit
from lmm_engine.errors import InputError, UnboundedError
from lmm_engine.market.vols import VolType
from lmm_engine.paper.baskets import basket_bounds
from lmm_engine.runtime.workload import time_limit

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
    chosen = read_options(options)
    output = chosen_output("LMM_BASKET", chosen)
    for name in ("band", "min covariance"):
        if chosen[name] is not None:
            raise InputError(f"LMM_BASKET has no option '{name}'. Remove it.")
    baskets, (quoted, _), (held, assets) = read_grid(weights), read_vector(vols), read_vector(target)
    if (
        assets
        and baskets.across
        and len(assets) == len(baskets.across)
        and list(map(label_key, assets)) != list(map(label_key, baskets.across))
    ):
        raise InputError("The weights and the target name their assets differently. Give them in the same order.")
    quoted.complete()
    numbers = [
        (values.Number(float(value), str(quoted.units[place])), quoted.address(*place))
        for place, value in np.ndenumerate(quoted.numbers)
    ]
    unit = vol_unit(numbers, VolType("black"), chosen["vol unit"])
    with time_limit(chosen["max seconds"]):
        found = basket_bounds(
            np.nan_to_num(baskets.decimals),
            np.array([number.scaled(unit) for number, _ in numbers]),
            np.nan_to_num(held.decimals),
            chosen["maturity"],
            chosen["tolerance"].scaled(unit),
            chosen["solver"],
        )
    if output == "bounds":
        lower, upper = (in_unit(vol, values.UNITS[unit]) for vol in (found.lower, found.upper))
        row = {"Lower": lower, "Upper": upper, "Status": "ok" if np.isfinite(upper) else f"unbounded: {_REMEDY}"}
        return rows_spill(list(row), [row], chosen)
    if found.notionals is None or found.duals is None:
        raise UnboundedError(f"The seller's worst case is unbounded: {_REMEDY}.")
    names = baskets.down or [float(place + 1) for place in range(len(numbers))]
    rows = [
        {"Basket": values.label(name), "Notional": notional, "Dual": dual, "Status": "ok"}
        for name, notional, dual in zip(names, found.notionals.tolist(), found.duals.tolist())
    ]
    return rows_spill(("Basket", "Notional", "Dual", "Status"), rows, chosen)
