"""Formulas as Excel saves them, rewritten for formualizer. The workbook keeps the originals."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import formualizer

from lmm_addin.hosting.declaration import FUNCTIONS, ORIGINS_BAR, ORIGINS_MARK
from lmm_engine.errors import InputError
from lmm_engine.runtime.caches import memoised

_OURS = re.compile(r"(?:.*!|_xll\.|_xludf\.)?(LMM_\w+)\(", re.IGNORECASE | re.DOTALL)
_REFERENCE = re.compile(
    r"(?:('(?:[^']|'')+'|[^'!()]+)!)?(\$?[A-Za-z]{1,3}\$?\d+|\$?[A-Za-z]{1,3}(?=:)|\$?\d+(?=:))(:[\w$]+|#)?"
)
_OTHER_WORKBOOK = re.compile(r"^'?[^\[\]!']*\[[^\]]+\][^\[\]]*!")
_SPILL_REFERENCE = re.compile(r"((?:'(?:[^']|'')+'!|\w+!)?\$?[A-Z]{1,3}\$?\d+)#|(?:_xlfn\.)?ANCHORARRAY\(([^()]+)\)")


@dataclass
class _Call:
    ours: bool
    arguments: list[str] = field(default_factory=lambda: [""])


def calls_ours(text: str) -> bool:
    return re.search(r"LMM_\w+\(", text, re.IGNORECASE) is not None


def rewritten(text: str, names: Mapping[str, str], with_origins: bool) -> str:
    """Without add-in prefixes, and telling each of our calls where its arguments are. `names` are in upper case.

    Raises InputError for a formula that formualizer could not give a fresh value.
    """
    try:
        tokens = [
            (token.value, str(token.token_type), str(token.subtype))
            for token in formualizer.tokenize(f"={text}")
            if token
        ]
    except formualizer.TokenizerError:
        raise InputError("its formula cannot be read") from None
    pieces, calls = [], [_Call(False)]
    for value, kind, subtype in tokens:
        if kind == "Func" and subtype == "Open":
            ours = _OURS.fullmatch(value)
            value = f"{ours[1].upper()}(" if ours else value
            if (
                not _is_known(value[:-1])
                and value[:-1].upper() not in names
                and not re.search(r"\b(LET|LAMBDA)\(", text)
            ):
                raise InputError(f"the function {value[:-1]} is not available outside Excel")
        elif subtype == "Range" and _OTHER_WORKBOOK.match(names.get(value.upper(), value)):
            raise InputError("it reads another workbook, whose stored values may be stale")
        if subtype == "Open":
            calls[-1].arguments[-1] += value
            calls.append(_Call(kind == "Func" and value[:-1] in FUNCTIONS))
        elif subtype == "Close" and len(calls) > 1:
            call = calls.pop()
            origins = [_origin(argument.strip(), names) for argument in call.arguments]
            if call.ours and with_origins and any(origins):
                pieces.append(',"' + (ORIGINS_MARK + ORIGINS_BAR.join(origins)).replace('"', '""') + '"')
        elif kind == "Sep":
            calls[-1].arguments.append("")
        else:
            calls[-1].arguments[-1] += value
        pieces.append(value)
    result = "".join(pieces)
    try:
        formualizer.parse(f"={result}")
    except formualizer.ParserError:
        raise InputError("its formula cannot be read") from None
    return result


def for_single_cell_spills(text: str, is_single: Callable[[str, str], bool]) -> str:
    """formualizer gives #REF! for A1# where the spill is one cell. `is_single` gets a sheet and a cell."""

    def replacement(match: re.Match[str]) -> str:
        anchor = match[1] or match[2]
        sheet, _, cell = _origin(anchor, {}).rpartition("!")
        return anchor if cell and is_single(sheet, cell) else match[0]

    return _SPILL_REFERENCE.sub(replacement, text)


def _origin(argument: str, names: Mapping[str, str]) -> str:
    match = _REFERENCE.fullmatch(names.get(argument.upper(), argument))
    if match is None:
        return ""
    sheet = match[1] or ""
    sheet = sheet[1:-1].replace("''", "'") if sheet.startswith("'") else sheet
    return f"{sheet}!{match[2]}" if sheet else match[2]


@memoised(1024)
def _is_known(name: str) -> bool:
    """Asked of formualizer itself, since IFERROR around an unknown function would hide it."""
    if name in FUNCTIONS or name.upper().endswith("ANCHORARRAY"):
        return True
    probe = formualizer.Workbook()
    probe.add_sheet("probe")
    try:
        probe.set_formula("probe", 1, 1, f"={name.rpartition(':')[2]}(B1)")
        value = probe.evaluate_cell("probe", 1, 1)
    except Exception as error:  # it raises for some faults and returns others
        return "#NAME" not in str(error)
    return not (isinstance(value, dict) and value.get("kind") == "Name")
