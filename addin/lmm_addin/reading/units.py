"""The unit of a sheet's vols. It is inferred only where one reading is plausible."""

from collections.abc import Sequence
from statistics import median

from lmm_addin.cells.values import UNITS, Number
from lmm_engine.errors import InputError
from lmm_engine.market.vols import NORMAL, VolType

# As decimals: where a market's median vol must lie for a unit to be inferred, and for a stated one to be believed.
USUAL_VOLS = {False: (0.01, 3.0), True: (3e-4, 0.04)}
_POSSIBLE = {False: (0.009, 10.0), True: (3e-5, 0.25)}


def vol_type_of(kind: str, shift: float | None, option: str = "shift") -> VolType:
    if kind == "shifted" and shift is None:
        raise InputError(f"Shifted vols need a {option}. Add it to the settings, as in {option}=3%.")
    return VolType("shifted", shift or 0.0) if kind == "shifted" else NORMAL if kind == "normal" else VolType("black")


def vol_unit(
    vols: Sequence[tuple[Number, str]], vol_type: VolType, stated: str | None, option: str = "vol unit"
) -> str:
    """`vols` come with their names."""
    bare = [(number, name) for number, name in vols if not number.unit and number.value > 0]
    if not bare:
        return stated or next((number.unit for number, _ in vols if number.unit), "bp" if vol_type.normal else "%")
    middle = median(number.value for number, _ in bare)
    number, name = min(bare, key=lambda pair: abs(pair[0].value - middle))
    if stated:
        low, high = _POSSIBLE[vol_type.normal]
        if not low <= middle * UNITS[stated] <= high:
            raise InputError(
                f"With {option}={stated}, {number.value:g} at {name} is a {vol_type.kind} vol of "
                f"{number.scaled(stated):.4%}, "
                "which is not plausible. Check the vol type and unit: cells formatted as % hold decimals."
            )
        return stated
    low, high = USUAL_VOLS[vol_type.normal]
    # A normal vol in % looks like a Black vol as a decimal, so that reading is never assumed.
    fitting = [unit for unit in ("decimal", "bp" if vol_type.normal else "%") if low <= middle * UNITS[unit] <= high]
    if len(fitting) != 1:
        raise InputError(
            f"Is the {vol_type.kind} vol {number.value:g} at {name} in %, "
            f"in bp or a decimal? Set {option} to %, bp or decimal."
        )
    return fitting[0]
