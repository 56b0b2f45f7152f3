"""Recalculate every formula in a workbook, and store the results beside the formulas as they were written."""

import copy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lxml import etree

from lmm_addin.atomic import write_whole
from lmm_addin.cells.files import damaged
from lmm_addin.cells.ranges import MESSAGE_PREFIX
from lmm_addin.headless.evaluation import Evaluation
from lmm_addin.headless.formulas import calls_ours, for_single_cell_spills, rewritten
from lmm_addin.headless.package import MAIN, Package
from lmm_addin.headless.sheet import Area, ErrorValue, Place, SheetXml, address
from lmm_engine.errors import InputError

_CAUSES = {
    "#SPILL!": "its result cannot spill, because cells in the way are filled or merged. Clear them.",
    "#CIRCULAR!": "it is part of a circular reference. Break the circle.",
}


@dataclass(frozen=True)
class Recalculation:
    results: dict[str, list[list[Any]]]  # of each formula that calls one of our functions, by its cell
    problems: list[str]
    formula_count: int


def recalculate_file(source: Path, target: Path) -> Recalculation:
    package = Package.open(source)
    try:
        outcome = recalculate(package)
    except (etree.XMLSyntaxError, KeyError, IndexError, TypeError, ValueError, OSError):
        raise damaged(source) from None
    write_whole(target, package.content())
    return outcome


def recalculate(package: Package) -> Recalculation:
    """Changes the package."""
    parts = package.sheets()
    sheets = {name: SheetXml(package.tree(part)) for name, part in parts.items()}
    refusals: dict[tuple[str, Place], str] = {}
    prepared, texts = _prepared(package, refusals)
    try:
        evaluation = Evaluation(prepared.content())
        evaluation.run()
        _settle(evaluation, sheets, texts, refusals)
    except Exception as error:  # formualizer has no one class for what it cannot do
        raise InputError(f"The workbook cannot be evaluated outside Excel, and was left as it is: {error}") from None
    results, problems = {}, []
    for name, sheet in sheets.items():
        for place in sheet.formulas:
            sheet.clear_results(place)
        for place, formula in sheet.formulas.items():
            values = _store(package, sheet, name, place, evaluation)
            if calls_ours(formula.text or ""):
                results[f"{name}!{address(place)}"] = [[getattr(cell, "text", cell) for cell in row] for row in values]
            if problem := _problem(values, refusals.get((name, place))):
                problems.append(f"{name}!{address(place)}: {problem}")
        if sheet.formulas:
            package.store(parts[name], sheet.finished())
    return Recalculation(results, problems, sum(len(sheet.formulas) for sheet in sheets.values()))


def _fixed_area(sheet: SheetXml, place: Place) -> Area | None:
    """Of an old-style array formula. One of ours always spills: saving with openpyxl makes a spill look like one."""
    spills = sheet.marked_as_spill(place) or calls_ours(sheet.formulas[place].text or "")
    return None if spills else sheet.stored_area(place)


def _prepared(package: Package, refusals: dict[tuple[str, Place], str]) -> tuple[Package, dict[tuple[str, Place], str]]:
    """A copy with no stored result, whose formulas formualizer can read, and those formulas."""
    prepared, texts = copy.copy(package), {}
    prepared.parts = dict(package.parts)
    book = prepared.tree(prepared.workbook)
    defined, order = list(book.iter(f"{MAIN}definedName")), [sheet.get("name") for sheet in book.iter(f"{MAIN}sheet")]
    for entry in defined:
        if calls_ours(entry.text or ""):
            entry.text = rewritten(entry.text, {}, False)
    prepared.store(prepared.workbook, book)
    for name, part in package.sheets().items():
        scopes = (None, str(order.index(name)))
        names = {
            entry.get("name").upper(): entry.text or ""
            for scope in scopes
            for entry in defined
            if entry.get("localSheetId") == scope
        }
        sheet = SheetXml(package.tree(part))
        for place, formula in sheet.formulas.items():
            keeps_kind = formula.get("t") == "shared" or _fixed_area(sheet, place) is not None
            sheet.clear_results(place)
            try:
                if formula.get("t") == "dataTable":
                    keeps_kind = False
                    raise InputError("it is a data table")
                text = formula.text and rewritten(formula.text, names, formula.get("t") != "shared")
            except InputError as error:
                text, refusals[name, place] = "#NAME?", f"cannot be evaluated: {error}. Paste its value, or use Excel."
            if keeps_kind:
                formula.text = text
            else:
                sheet.set_plain(place, text or "0")
                texts[name, place] = text or "0"
        prepared.store(part, sheet.finished())
    return prepared, texts


def _settle(
    evaluation: Evaluation,
    sheets: dict[str, SheetXml],
    texts: dict[tuple[str, Place], str],
    refusals: dict[tuple[str, Place], str],
) -> None:
    """Evaluates again where formualizer departs from Excel: on spills of one cell, and spills onto merged cells."""

    def is_single(home: str, sheet: str, cell: str) -> bool:
        anchor = sheet or home, next(iter(Area.of(cell)))
        return anchor in texts and evaluation.spill(*anchor) is None

    changed = False
    for (name, place), text in texts.items():
        area = evaluation.spill(name, place) if sheets[name].merged else None
        if area is not None and any(area.meets(merged) for merged in sheets[name].merged):
            refusals[name, place], changed = _CAUSES["#SPILL!"], True
            evaluation.replace(name, place, "#VALUE!")
        elif (safer := for_single_cell_spills(text, partial(is_single, name))) != text:
            evaluation.replace(name, place, safer)
            changed = True
    if changed:
        evaluation.run()


def _store(package: Package, sheet: SheetXml, name: str, place: Place, evaluation: Evaluation) -> list[list[Any]]:
    fixed, spilled = _fixed_area(sheet, place), evaluation.spill(name, place)
    area = fixed or spilled or Area(*place, *place)
    if not fixed and (spilled or sheet.stored_area(place)) and sheet.formulas[place].get("t") != "shared":
        sheet.set_spill(place, area, None if sheet.marked_as_spill(place) else package.spill_marker())
    values = {spot: evaluation.value(name, spot) for spot in area}
    for spot, value in values.items():
        sheet.write(spot, 0 if value is None else value)
    return [
        [values[row, column] for column in range(area.left, area.right + 1)] for row in range(area.top, area.bottom + 1)
    ]


def _problem(values: list[list[Any]], refusal: str | None) -> str | None:
    failed = [row for row in values if any(isinstance(cell, ErrorValue) for cell in row)]
    if refusal or not failed:
        return refusal
    error = next(cell.text for cell in failed[0] if isinstance(cell, ErrorValue))
    message = next((cell for cell in failed[0] if isinstance(cell, str) and cell.startswith(MESSAGE_PREFIX)), "")
    more = f" (in {len(failed)} rows)" if len(failed) > 1 else ""
    return _CAUSES.get(error) or f"{error} {message}".strip() + more
