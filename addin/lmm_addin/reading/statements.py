"""What a title, a header or a cell says of the numbers near it. It is obeyed or refused, and never passed over."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region
from lmm_addin.reading.currencies import currencies_in

BY_CONTENT = "unit, vol type or currency"  # the role of a column whose cells state those
_SHORT = 4  # words: a longer text speaks of vols only if it names them
_SIZE = r"(\d+(?:[.,]\d+)? ?(?:%|bps?))"
_SHIFT = re.compile(
    rf"(?:shift|displace)\w*\W{{0,4}}(?:(?:by|of|black|lognormal|vols?)\W+)*{_SIZE}|{_SIZE} (?:shift|displace)"
)
_PER_DAY = re.compile(r"bps? ?(/|per|a) ?(day|d\b)|\bbpd\b|\bdaily (bp|basis)|bps?,? daily|/ ?day\b|per day")
_OFF_THE_MONEY = re.compile(r"atmf? ?[-+] ?[1-9]|[(\[] ?[-+] ?[1-9]\d* ?(bps?)? ?[)\]]|\d ?delta")
_VOL_TYPES = {
    "shifted": re.compile(r"\b(shifted|sln|displaced)\b"),
    "lognormal": re.compile(r"\b(black|black76|log ?normal|lognorm|ln)\b"),
    "normal": re.compile(r"(?<!log )\b(normal|normalised|normalized|norm|nvols?|bachelier)\b"),
}


@dataclass(frozen=True, kw_only=True)
class Statement:
    value: str
    text: str
    cell: str

    @property
    def source(self) -> str:
        return f"'{self.text}' ({self.cell})"


Stated = dict[str, Statement]  # by what is stated: vol type, unit, shift, currency, instrument, premium or strike


def stated_in(cell: Cell, address: str) -> Stated:
    if not isinstance(cell, str) or values.number(cell):
        return {}
    text = " ".join(cell[:300].lower().replace("_", " ").replace("log-normal", "lognormal").split())
    is_of_vols = bool(re.search(r"vol(s|atilit\w+)?\b", text))
    is_about_them = (is_of_vols or len(text.split()) <= _SHORT) and not re.search(r"\b(convert|equiv|not\b)", text)
    currencies = currencies_in(cell)
    shift = _SHIFT.search(text)
    found = {
        "vol type": _vol_type(text) if is_about_them else None,
        "unit": _unit(_SHIFT.sub("", text), is_of_vols) if is_about_them or "premium" in text else None,
        "shift": shift and (shift[1] or shift[2]),
        "currency": currencies.pop() if len(currencies) == 1 else None,
        "instrument": _instrument(text) if is_about_them else None,
        "premium": None if is_of_vols else _premium(text),
        "strike": "off the money" if _OFF_THE_MONEY.search(text) else None,
    }
    shown = values.shown(cell)
    return {what: Statement(value=value, text=shown, cell=address) for what, value in found.items() if value}


def _vol_type(text: str) -> str | None:
    named = [name for name, pattern in _VOL_TYPES.items() if pattern.search(text)]
    return named[0] if len(named) == 1 or named == ["shifted", "lognormal"] else None


def _unit(text: str, is_of_vols: bool) -> str | None:
    if _PER_DAY.search(text):
        return "bp/day"
    if re.search(r"strike|spread|offset|\d ?(%|bp)", text):
        return None
    if is_of_vols and re.search(r"\bdaily\b", text):
        return "daily"  # of the vols, or only of the sheet
    in_bp, in_percent = re.search(r"\bbps?\b|basis points", text), re.search(r"%|percent", text)
    return "bp" if in_bp and not in_percent else "%" if in_percent and not in_bp else None


def _instrument(text: str) -> str | None:
    caps, swaptions = re.search(r"\b(cap|floor)(let)?s?\b", text), re.search(r"\bswaptions?\b", text)
    return "caps" if caps and not swaptions else "swaptions" if swaptions and not caps else None


def _premium(text: str) -> str | None:
    if not re.search(r"\bprem(ium|iums|ia)?\b|(straddle|option|swaption|payer|receiver) prices?\b|^prices?\b", text):
        return None
    when = "forward" if re.search(r"\b(forward|fwd)\b", text) else "spot" if re.search(r"\bspot\b", text) else ""
    return f"{when} straddle" if when and "straddle" in text else "premium"


def stated_over(table: Region, heads: Iterable[int] = ()) -> Stated:
    """Return what is stated by the table's titles and these columns' headers, which win.

    Titles that contradict each other say nothing.
    """
    cells = table.cells
    titled: dict[str, list[Statement]] = {}
    for row, column in table.captions:
        for what, statement in stated_in(cells.at(row, column), cells.address(row, column)).items():
            titled.setdefault(what, []).append(statement)
    stated = {what: found[0] for what, found in titled.items() if len({one.value for one in found}) == 1}
    for column in heads:
        stated |= stated_in(table.head(column), table.where(column))
    return stated
