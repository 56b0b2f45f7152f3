"""Recalculate every formula in a workbook, and store the results beside the formulas as they were written."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lxml import etree

from lmm_addin.atomic import write_whole
from lmm_addin.cells.files import damaged
from lmm_addin.cells.ranges import MESSAGE_PREFIX
from lmm_addin.cells.values import shown
from lmm_addin.headless.calculator import BLOCKED, Outcome, calculate, differs
from lmm_addin.headless.charts import refresh_charts
from lmm_addin.headless.engine import CellError, Scalar
from lmm_addin.headless.package import Package
from lmm_addin.headless.sheet import ErrorValue, Extent, SheetXml
from lmm_addin.headless.workbook import Formula, Kind, Workbook


@dataclass(frozen=True, kw_only=True)
class Recalculation:
    results: dict[str, list[list[Any]]]  # of each formula that calls one of our functions, by its cell
    problems: list[str]
    changes: list[str]  # of cells that should have come out as they were stored
    formula_count: int
    kept_count: int


def recalculate_file(source: Path, target: Path, keep_stored: bool = False, values_only: bool = False) -> Recalculation:
    package = Package.open(source)
    try:
        outcome = recalculate(package, keep_stored)
        if values_only:
            keep_values_only(package)
    except (etree.XMLSyntaxError, KeyError, IndexError, TypeError, ValueError, OSError):
        raise damaged(source) from None
    write_whole(target, package.content())
    return outcome


def recalculate(package: Package, keep_stored: bool = False) -> Recalculation:
    """Recalculate the package in place.

    With `keep_stored`, what depends on none of our functions keeps its stored result.
    """
    workbook = Workbook(package)
    calculation = calculate(workbook, keep_stored)
    outcomes = calculation.outcomes
    fresh = [formula for formula in workbook.formulas if not outcomes[formula].is_stored]
    for formula in fresh:
        workbook.sheets[formula.sheet].clear_results(formula.place)
    for formula in fresh:
        _store(package, workbook.sheets[formula.sheet], formula, outcomes[formula].rows)
    for name in {formula.sheet for formula in fresh}:
        package.store(workbook.parts[name], workbook.sheets[name].finished())
    refresh_charts(package, {name for _, name in workbook.names}, calculation.rows_of)
    problems = ((formula, _problem(outcomes[formula])) for formula in fresh)
    return Recalculation(
        results={formula.address: _plain(outcomes[formula].rows) for formula in fresh if formula.calls_ours},
        problems=[f"{formula.address}: {problem}" for formula, problem in problems if problem],
        changes=[change for formula in fresh if (change := _change(formula, outcomes[formula]))],
        formula_count=len(fresh),
        kept_count=len(workbook.formulas) - len(fresh),
    )


def keep_values_only(package: Package) -> None:
    """Leave each formula's stored result in its place, so that any program shows it without the add-in."""
    for part in package.sheets().values():
        sheet = SheetXml(package.tree(part))
        if sheet.formulas:
            sheet.keep_values_only()
            package.store(part, sheet.finished())
    package.drop_calculation_chain()


def _store(package: Package, sheet: SheetXml, formula: Formula, rows: list[list[Scalar]]) -> None:
    top, left = place = formula.place
    extent = Extent(top, left, top + len(rows) - 1, left + len(rows[0]) - 1)
    is_one_cell = len(rows) == len(rows[0]) == 1
    if formula.kind is Kind.SPILL and (sheet.stored_area(place) or not is_one_cell):
        sheet.set_spill(place, extent, None if sheet.marked_as_spill(place) else package.spill_marker())
    for row, column in extent:
        cell = rows[row - top][column - left]
        sheet.write((row, column), ErrorValue(cell.code) if isinstance(cell, CellError) else cell)


def _plain(rows: list[list[Scalar]]) -> list[list[Any]]:
    return [[cell.code if isinstance(cell, CellError) else cell for cell in row] for row in rows]


def _problem(outcome: Outcome) -> str | None:
    if outcome.refusal.startswith("it rests on"):
        return f"cannot be evaluated: {outcome.refusal}."
    if outcome.refusal:
        remedy = "Break the circle" if "circular" in outcome.refusal else "Use --keep-stored, or paste its value"
        return f"cannot be evaluated: {outcome.refusal}. {remedy}."
    if outcome.rows == [[BLOCKED]]:
        return "its result cannot spill, because cells in the way are filled or merged, or in a table. Clear them."
    failed = [row for row in outcome.rows if any(isinstance(cell, CellError) for cell in row)]
    if not failed:
        return None
    error = next(cell.code for cell in failed[0] if isinstance(cell, CellError))
    message = next((cell for cell in failed[0] if isinstance(cell, str) and cell.startswith(MESSAGE_PREFIX)), "")
    return f"{error} {message}".strip() + (f" (in {len(failed)} rows)" if len(failed) > 1 else "")


def _change(formula: Formula, outcome: Outcome) -> str | None:
    """Either the stored value was stale, or this evaluator is not Excel's there."""
    may_move = outcome.rests_on_ours or outcome.is_volatile or outcome.refusal
    if may_move or formula.stored is None or not differs(outcome.rows, formula.stored):
        return None
    pairs = (pair for rows in zip(formula.stored, outcome.rows) for pair in zip(*rows))
    first = next(([old, new] for old, new in pairs if differs([[new]], [[old]])), None)
    if first is None:
        return f"{formula.address}: changed in size"
    old, new = map(shown, _plain([first])[0])
    return f"{formula.address}: changed from {old} to {new}"
