"""Every formula of a workbook, each after the cells that it reads. What rests on a failure is a failure too."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from lmm_addin.headless.calls import LAST_COLUMN, LAST_ROW, FormulaContext
from lmm_addin.headless.engine import (
    EMPTY,
    REFERENCES,
    Area,
    Array,
    CellError,
    Empty,
    ExcelError,
    FormulaSyntaxError,
    Lambda,
    Node,
    Reference,
    Scalar,
    TableShape,
    UnsupportedError,
    Value,
    parse,
    walk,
)
from lmm_addin.headless.grid import Places
from lmm_addin.headless.sheet import Extent, Place
from lmm_addin.headless.workbook import Formula, Kind, Workbook, moved
from lmm_engine.errors import InputError
from lmm_engine.runtime.caches import memoised

FAILED, BLOCKED = CellError("#NAME?"), CellError("#SPILL!")
_MOST_PASSES = 12  # each follows spills that rest on other spills one step further
_KEPT_AREAS = 64
_SAME = 1e-9  # of a number: Excel's own iterations, as in IRR, stop about here
_SUBTOTAL = re.compile(r"\b(SUBTOTAL|AGGREGATE)\(", re.IGNORECASE)


@dataclass(kw_only=True)
class Outcome:
    rows: list[list[Scalar]]
    refusal: str = ""  # why it has no value
    origin: Formula | None = None  # of the refusal
    rests_on_ours: bool = False
    is_volatile: bool = False
    is_stored: bool = False  # its stored result stands


class _Pending(BaseException):
    """Formulas to calculate first. It is no Exception, so that nothing on its way up takes it for a failure."""

    def __init__(self, formulas: list[Formula]) -> None:
        self.formulas = formulas


class _Refusal(BaseException):
    def __init__(self, reason: str, origin: Formula | None = None) -> None:
        self.reason = reason
        self.origin = origin


def calculate(workbook: Workbook, keep_stored: bool) -> "Calculation":
    """Where a spill grows over cells that were read as blank, it starts again, knowing where the spill reaches."""
    reaches = {formula: formula.area for formula in workbook.formulas}
    for _ in range(_MOST_PASSES):
        calculation = Calculation(workbook, reaches, keep_stored)
        calculation.run()
        if not calculation.read_too_early:
            return calculation
    raise InputError("The workbook's spills keep changing size, each because of another. Break that circle.")


def differs(rows: list[list[Scalar]], stored: list[list[Scalar]]) -> bool:
    if [len(row) for row in rows] != [len(row) for row in stored]:
        return True
    return not all(_same(new, old) for row, old_row in zip(rows, stored) for new, old in zip(row, old_row))


def _same(new: Scalar, old: Scalar) -> bool:
    if isinstance(new, float) and isinstance(old, float):
        return math.isclose(new, old, rel_tol=_SAME, abs_tol=1e-14)
    if isinstance(new, CellError) and isinstance(old, CellError):
        return new == old or old.code == "#VALUE!"  # as which files store the newer errors
    return type(new) is type(old) and new == old


@memoised(4096)
def _parsed(text: str) -> Node:
    return parse(text)


class Calculation:
    """One pass. To the engine it is the workbook, and it notes what each formula reads."""

    epoch_1904, name, folder = False, "", None

    def __init__(self, workbook: Workbook, reaches: dict[Formula, Area], keep_stored: bool) -> None:
        self.workbook = workbook
        self.reaches = reaches
        self.keep_stored = keep_stored
        self.outcomes: dict[Formula, Outcome] = {}
        self.read_too_early = False
        self._anchors = {(formula.sheet, *formula.place): formula for formula in workbook.formulas}
        self._values = {name: dict(constants) for name, constants in workbook.constants.items()}
        self._owners: dict[str, dict[Place, list[Formula]]] = {name: {} for name in workbook.sheets}
        for formula, area in reaches.items():
            for place in area.cells():
                is_taken = place in self._values[formula.sheet] or (formula.sheet, *place) in self._anchors
                if place == formula.place or not is_taken:
                    self._owners[formula.sheet].setdefault(place, []).append(formula)
        self._places = {name: Places([*self._values[name], *self._owners[name]]) for name in workbook.sheets}
        self._sheet_keys = {name.casefold(): name for name in workbook.sheets}
        self._read: set[Area] = set()
        self._grids: dict[Area, Scalar | Array] = {}
        self._last_areas: dict[Area, tuple[list[Formula], list[tuple[int, int, Scalar]]]] = {}
        self._waiting: set[Formula] = set()
        self._current = workbook.formulas[0] if workbook.formulas else None
        self._sources: dict[Formula, None] = {}  # that the current formula has read

    def run(self) -> None:
        for first in sorted(self.workbook.formulas, key=lambda formula: formula.kind is not Kind.SPILL):
            stack = [first]
            while stack:
                formula = stack[-1]
                if formula in self.outcomes:
                    stack.pop()
                    continue
                self._waiting.add(formula)
                try:
                    outcome = self._outcome(formula)
                except _Pending as pending:
                    stack += reversed(pending.formulas)
                else:
                    self._waiting.discard(formula)
                    self._place(formula, outcome)

    def rows_of(self, name: str) -> list[list[Scalar]] | None:
        """Return the rows of a defined name, once the formulas have run. None if it has no value."""
        context = FormulaContext(self, self.sheet_order()[0], 1, 1, array=True)
        context.grids = self._grids
        try:
            return context.array_of(context.operand(context.formula(_parsed(name)))).rows
        except (_Refusal, Exception):
            return None

    def _outcome(self, formula: Formula) -> Outcome:
        self._current, self._sources = formula, {}
        context = FormulaContext(self, formula.sheet, *formula.place, array=formula.kind is not Kind.SINGLE)
        context.grids = self._grids
        try:
            outcome = Outcome(rows=self._shaped(formula, context, self._value(formula, context)))
        except _Refusal as refusal:
            rows: list[list[Scalar]] = [[FAILED] * formula.area.width for _ in range(formula.area.height)]
            outcome = Outcome(rows=rows, refusal=refusal.reason, origin=refusal.origin or formula)
        if formula.stored is not None and (outcome.refusal or differs(outcome.rows, formula.stored)):
            self._read_all_references(formula, context)
        sources = [self.outcomes[source] for source in self._sources]
        outcome.rests_on_ours = formula.calls_ours or any(source.rests_on_ours for source in sources)
        outcome.is_volatile = context.is_volatile or any(source.is_volatile for source in sources)
        if self.keep_stored and formula.stored is not None and not outcome.rests_on_ours:
            return Outcome(rows=formula.stored, is_stored=True)
        return outcome

    def _value(self, formula: Formula, context: FormulaContext) -> Value:
        if formula.kind is Kind.DATA_TABLE:
            raise _Refusal("it is a data table")
        try:
            value = context.formula(_parsed(formula.text))
            return context.operand(value)
        except ExcelError as error:
            return error.error
        except FormulaSyntaxError:
            raise _Refusal("its formula cannot be read") from None
        except UnsupportedError as error:
            reason = str(error)
            is_link = "another workbook" in reason
            raise _Refusal(
                "it reads another workbook, whose stored values may be stale" if is_link else reason
            ) from None
        except Exception as error:  # a fault of the engine must not pass for a result, nor end the run
            raise _Refusal(f"the evaluator failed on it ({type(error).__name__})") from None

    def _read_all_references(self, formula: Formula, context: FormulaContext) -> None:
        """Read the references that it did not reach too, which may show that it depends on one of our functions."""
        try:
            nodes = [node for node in walk(_parsed(formula.text)) if isinstance(node, REFERENCES)]
        except (FormulaSyntaxError, RecursionError):
            return
        for node in nodes:
            try:
                value = context.evaluate(node)
                for area in value.areas if isinstance(value, Reference) else ():
                    self._require([source for source in self._owners_in(area) if source not in self._waiting])
            except (_Refusal, Exception):
                continue

    def _shaped(self, formula: Formula, context: FormulaContext, value: Value) -> list[list[Scalar]]:
        array = context.array_of(CellError("#CALC!") if isinstance(value, Lambda) else value)
        if formula.kind is Kind.SPILL:
            rows = array.rows if array.height and array.width else [[CellError("#CALC!")]]
        else:
            rows = [
                [array.at(row, column) for column in range(formula.area.width)] for row in range(formula.area.height)
            ]
        return [[_finished(cell) for cell in row] for row in rows]

    def _place(self, formula: Formula, outcome: Outcome) -> None:
        area, (top, left) = _filled(formula, outcome), formula.place
        if (
            formula.kind is Kind.SPILL
            and not (outcome.is_stored or outcome.refusal)
            and self._is_blocked(formula, area)
        ):
            outcome = replace(outcome, rows=[[BLOCKED]])
            area = _filled(formula, outcome)
        self.outcomes[formula] = outcome
        reach, owners = self.reaches[formula], self._owners[formula.sheet]
        if area.bottom > reach.bottom or area.right > reach.right:
            self.reaches[formula] = replace(
                area, bottom=max(area.bottom, reach.bottom), right=max(area.right, reach.right)
            )
            overlaps = filter(None, map(area.intersection, self._read))
            self.read_too_early |= any(overlap.intersection(reach) != overlap for overlap in overlaps)
            for place in area.cells():
                if formula not in owners.setdefault(place, []):
                    owners[place].append(formula)
                    self._places[formula.sheet].add(place)
        for row, column in area.cells():
            self._values[formula.sheet][row, column] = outcome.rows[row - top][column - left]

    def _is_blocked(self, formula: Formula, area: Area) -> bool:
        if area.is_cell:
            return False
        extent = Extent(area.top, area.left, area.bottom, area.right)
        tables = [Extent(t.top, t.left, t.bottom, t.right) for t in self.workbook.tables if t.sheet == formula.sheet]
        others = (place for place in self._places[formula.sheet].within(area) if place != formula.place)
        return (
            area.bottom > LAST_ROW
            or area.right > LAST_COLUMN
            or any(map(extent.meets, [*self.workbook.sheets[formula.sheet].merged, *tables]))
            or any(place in self._values[formula.sheet] or (formula.sheet, *place) in self._anchors for place in others)
        )

    def _owners_in(self, area: Area) -> list[Formula]:
        owners = self._owners[area.sheet]
        return list(dict.fromkeys(f for place in self._places[area.sheet].within(area) for f in owners.get(place, ())))

    def _require(self, sources: list[Formula]) -> None:
        if pending := [source for source in sources if source not in self.outcomes]:
            if not self._waiting.isdisjoint(pending):
                raise _Refusal("it is part of a circular reference")
            raise _Pending(pending)
        self._sources |= dict.fromkeys(sources)
        for source in sources:
            if (origin := self.outcomes[source].origin) is not None:
                raise _Refusal(f"it rests on {origin.address}", origin)

    # What follows is the engine's Book protocol.

    def cell(self, sheet: str, row: int, column: int) -> Scalar:
        if sources := self._owners[sheet].get((row, column)):
            self._require(sources)
        if (value := self._values[sheet].get((row, column), EMPTY)) is EMPTY:
            self._read.add(Area(sheet, row, column, row, column))
        return value

    def cells(self, area: Area) -> Iterator[tuple[int, int, Scalar]]:
        if area not in self._last_areas:
            if len(self._last_areas) > _KEPT_AREAS:
                self._last_areas.clear()
                self._grids.clear()
            sources, values = self._owners_in(area), self._values[area.sheet]
            self._require(sources)
            filled = [(*place, values[place]) for place in self._places[area.sheet].within(area) if place in values]
            if len(filled) < area.height * area.width:
                self._read.add(area)
            self._last_areas[area] = _telling(sources, self.outcomes), filled
        sources, filled = self._last_areas[area]
        self._require(sources)
        return iter(filled)

    def spill(self, sheet: str, row: int, column: int) -> Area | None:
        formula = self._anchors.get((sheet, row, column))
        if formula is None or formula.kind not in (Kind.SPILL, Kind.FIXED):
            return None
        self._require([formula])
        return None if self.outcomes[formula].rows == [[BLOCKED]] else _filled(formula, self.outcomes[formula])

    def defined_name(self, name: str, sheet: str | None) -> Node | None:
        text = self.workbook.names.get((sheet, name.upper()))
        if text is None:
            is_table = sheet is None and self.table(name) is not None
            return _parsed(f"{name}[]") if is_table else None
        assert self._current is not None
        row, column = self._current.place  # a file writes a name's relative references as they read from A1
        shifted = (
            moved(text, row - 1, column - 1) if re.search(r"(?<![$\w])[A-Z]{1,3}\$?\d|\$[A-Z]{1,3}\d", text) else text
        )
        if "#REF!" in shifted and "#REF!" not in text:
            raise UnsupportedError(f"the name {name} counts back from the cell that uses it")
        return _parsed(shifted)

    def table(self, name: str) -> TableShape | None:
        return next((table for table in self.workbook.tables if table.name.casefold() == name.casefold()), None)

    def table_at(self, sheet: str, row: int, column: int) -> TableShape | None:
        on_sheet = (table for table in self.workbook.tables if table.sheet == sheet)
        return next((t for t in on_sheet if t.top <= row <= t.bottom and t.left <= column <= t.right), None)

    def sheet_key(self, name: str) -> str | None:
        return self._sheet_keys.get(name.casefold())

    def sheet_order(self) -> list[str]:
        return list(self.workbook.sheets)

    def formula_text(self, sheet: str, row: int, column: int) -> str | None:
        formula = self._anchors.get((sheet, row, column))
        return None if formula is None else formula.text

    def subtotal(self, sheet: str, row: int, column: int) -> bool:
        return _SUBTOTAL.search(self.formula_text(sheet, row, column) or "") is not None

    def used(self, sheet: str) -> tuple[int, int]:
        row, column = self._places[sheet].corner()
        self._read.add(Area(sheet, row + 1, 1, LAST_ROW, LAST_COLUMN))
        self._read.add(Area(sheet, 1, column + 1, LAST_ROW, LAST_COLUMN))
        return row, column

    def row_hidden(self, sheet: str, row: int) -> bool:
        return self.workbook.sheets[sheet].is_hidden(row)

    def row_filtered(self, sheet: str, row: int) -> bool:
        return self.row_hidden(sheet, row) and sheet in self.workbook.filtered


def _telling(sources: list[Formula], outcomes: dict[Formula, Outcome]) -> list[Formula]:
    """Return one of each kind, which say as much of a range as all of its formulas do."""
    return list({(outcomes[source].rests_on_ours, outcomes[source].is_volatile): source for source in sources}.values())


def _filled(formula: Formula, outcome: Outcome) -> Area:
    top, left = formula.place
    return Area(formula.sheet, top, left, top + len(outcome.rows) - 1, left + len(outcome.rows[0]) - 1)


def _finished(cell: Scalar) -> Scalar:
    if isinstance(cell, Empty):
        return 0.0
    if isinstance(cell, Array | Lambda):
        return CellError("#CALC!")
    return CellError("#NUM!") if isinstance(cell, float) and not math.isfinite(cell) else cell
