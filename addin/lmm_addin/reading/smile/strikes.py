"""A smile's strikes as offsets from their forwards. A unit is inferred only where one reading is plausible."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_engine.api import Array
from lmm_engine.errors import InputError
from lmm_engine.market.terms import BASIS_POINT
from lmm_engine.runtime.caches import memoised

_RELATIVE = re.compile(r"(?:atmf?|fwd) ?(?:([-+]) ?(.+))?")
_NAME, _SIZE = r"rec\w*|rcvr?|r|pay\w*|p|floors?|caps?", r"[-+]?\d[\d.]* ?(?:bps?|%)?"
_WING = re.compile(rf"(?P<name>{_NAME})[ _]?(?P<size>{_SIZE})|(?P<first>{_SIZE})[ _]?(?P<last>{_NAME})")
_USUAL_REACH = (0.001, 0.2)  # of a smile's farthest strike from its forward
_OFF_CENTRE = 0.015  # the most that its middle strike is from the forward
_LEAST_BARE_BP, _LARGEST_DECIMAL = 10.0, 0.1


@dataclass(frozen=True, kw_only=True)
class Label:
    number: values.Number
    is_relative: bool  # by its own words


@memoised(4096)
def strike_label(cell: Cell) -> Label | None:
    text = values.folded(cell).lstrip("'")
    if (wing := _WING.fullmatch(text)) and (size := values.number(wing["size"] or wing["first"])):
        sign = -1 if (wing["name"] or wing["last"]).startswith(("r", "fl")) else 1
        return Label(number=replace(size, value=sign * abs(size.value)), is_relative=True)
    if relative := _RELATIVE.fullmatch(text):
        number = values.number("".join(relative.groups(default="")) or "0")
        return None if number is None else Label(number=number, is_relative=True)
    number = values.number(cell)
    return None if number is None else Label(number=number, is_relative=text.startswith("+"))


def offsets_of(labels: Sequence[Label], forwards: Array, unit: str, is_relative: bool | None, where: str) -> Array:
    """`unit` is what a header states, and `is_relative` whether it calls them offsets, strikes, or neither."""
    own = np.array([label.is_relative for label in labels])
    is_bare = np.array([not label.number.unit and label.number.value != 0 for label in labels])
    sizes = np.array([label.number.value for label in labels])
    if is_relative or ((own | (sizes <= 0)).all() and own.any()):
        unit = unit or _offset_unit(np.abs(sizes[is_bare]), own[is_bare].all(), where)
        return np.array([label.number.scaled(unit) for label in labels])
    readings = []
    for bare_unit in [unit] if unit else ["bp", "%", "decimal"] if (is_bare & ~own).any() else ["bp"]:
        rates = np.array([label.number.scaled("bp" if label.is_relative else bare_unit) for label in labels])
        is_in_bp = all(label.number.unit in ("", "bp") for label in labels) and bare_unit == "bp"
        has_both_signs = rates.min() < 0 < rates.max()
        if (
            is_relative is None
            and is_in_bp
            and np.abs(rates).max() >= _LEAST_BARE_BP * BASIS_POINT
            and rates.min() <= 0
        ):
            return rates
        if is_relative is False and not (sizes[is_bare | ~own] == 0).any():
            readings.append(np.where(own, rates, rates - forwards))
        if is_in_bp or (has_both_signs and not (is_bare.any() and not unit and bare_unit == "%")):
            readings.append(rates)
    plausible = [offsets for offsets in readings if _is_plausible(offsets)]
    if len(readings) == 1 and is_relative is False:
        return readings[0]
    if len(plausible) != 1:
        raise _unclear(where)
    return plausible[0]


def _offset_unit(sizes: Array, have_words: bool, where: str) -> str:
    largest = sizes.max(initial=_LEAST_BARE_BP if not sizes.size else 0.0)
    if largest >= _LEAST_BARE_BP or (have_words and (sizes >= 5).all()):
        return "bp"
    if largest <= _LARGEST_DECIMAL:
        return "decimal"
    raise _unclear(where)


def _is_plausible(offsets: Array) -> bool:
    low, high = _USUAL_REACH
    return bool(low <= np.abs(offsets).max() <= high and abs(np.median(offsets)) <= _OFF_CENTRE)


def _unclear(where: str) -> InputError:
    return InputError(
        f"Are the smile's strikes from {where} offsets or rates, and in which unit? Write offsets like -50bp and "
        "+50bp, or give a list with rates like 3.5% under Strike."
    )
