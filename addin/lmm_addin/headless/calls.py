"""One formula's evaluation: Excel's own functions by the engine, ours by their declarations, and any other refused."""

from dataclasses import replace
from typing import Any

from lmm_addin.cells.ranges import ERROR_CODES, MAX_CELLS, column_letters
from lmm_addin.headless.engine import (
    BUILT_IN,
    EMPTY,
    Area,
    Array,
    AxisReference,
    Call,
    CellError,
    Context,
    Empty,
    Given,
    Missing,
    NameReference,
    Node,
    Reference,
    Scalar,
    UnsupportedError,
    Value,
)
from lmm_addin.headless.reliability import DOUBTS
from lmm_addin.hosting.declaration import FUNCTIONS, ORIGINS_BAR, ORIGINS_MARK, Declaration
from lmm_addin.hosting.spill import TEXT_MARK, failure
from lmm_engine.errors import InputError

VOLATILE = ("NOW", "TODAY", "RAND", "RANDBETWEEN", "RANDARRAY", "CELL", "INFO")
_LOOKUPS = ("VLOOKUP", "HLOOKUP", "LOOKUP", "XLOOKUP", "MATCH", "XMATCH")
LAST_ROW, LAST_COLUMN = 1_048_576, 16_384
_LARGEST_ARRAY = 5_000_000
_RETURNED_ERRORS = {text: CellError(text) for text, code in ERROR_CODES.items() if code <= ERROR_CODES["#N/A"]}
_RETURNED_TEXTS = {TEXT_MARK + text: text for text in ERROR_CODES}


class FormulaContext(Context):
    is_volatile = False
    grids: dict[Area, Scalar | Array]  # shared by a pass: a column of lookups reads one table again and again

    def _call(self, node: Call) -> Value:
        name = node.function
        if name in FUNCTIONS:
            return self._ours(FUNCTIONS[name], node)
        if name in _LOOKUPS:
            node = replace(node, args=tuple(map(self._within_use, node.args)))
        if name in DOUBTS and len(node.args) >= BUILT_IN[name].minimum:
            case = DOUBTS[name]([self.array_of(self.evaluate_array(argument)) for argument in node.args])
            if case is not None:
                raise UnsupportedError(f"the function {name}{case} is not calculated reliably outside Excel")
        self.is_volatile |= name in VOLATILE
        if name not in BUILT_IN and not self._is_defined(name):
            raise UnsupportedError(f"the function {node.name.removeprefix('_xlfn.')} is not available outside Excel")
        return super()._call(node)

    def _within_use(self, node: Node) -> Node:
        """Return a whole column, less the million blanks that a lookup would walk through."""
        if not isinstance(node, AxisReference | NameReference):
            return node
        value = self.evaluate(node)
        if not isinstance(value, Reference) or value.area is None or value.area.height < LAST_ROW:
            return Given(value)
        last = max(self.book.used(sheet)[0] for sheet in self.book.sheet_order())
        return Given(Reference.of(replace(value.area, bottom=min(last + 1, LAST_ROW))))

    def _is_defined(self, name: str) -> bool:
        is_local = any(name in scope.values for scope in self.scopes)
        return is_local or any(self.book.defined_name(name, sheet) is not None for sheet in (self.sheet, None))

    def _name(self, node: NameReference) -> Value:
        if node.name.upper().startswith("_XLETA."):
            raise UnsupportedError(f"{node.name[7:]} is given in place of a LAMBDA, which only Excel can do")
        return super()._name(node)

    def grid(self, reference: Reference) -> Scalar | Array:
        if reference.area is not None and reference.area.height * reference.area.width > _LARGEST_ARRAY:
            raise UnsupportedError(f"it makes an array of more than {_LARGEST_ARRAY:,} cells")
        if reference.area is None or reference.area.is_cell:
            return super().grid(reference)
        self.book.cells(reference.area)  # so that it is noted as read
        if (known := self.grids.get(reference.area)) is None:
            known = self.grids[reference.area] = super().grid(reference)
        return known

    def _ours(self, function: Declaration, node: Call) -> Value:
        given = [EMPTY if isinstance(argument, Missing) else self.evaluate_array(argument) for argument in node.args]
        try:
            if len(given) > len(function.parameters):
                raise InputError(f"There are too many arguments. It is {function.signature}.")
            origins = ORIGINS_MARK + ORIGINS_BAR.join(map(_origin, given))
            spill = function.call(*map(self._contents, given), origins)
        except InputError as error:
            spill = failure(str(error))
        return Array([[_returned(cell) for cell in row] for row in spill])

    def _contents(self, value: Value) -> Any:
        """Return the value as the add-in passes it: a range is cut down to the cells in use."""
        if isinstance(value, Array):
            return [list(map(_plain, row)) for row in value.rows]
        if not isinstance(value, Reference):
            return _plain(value)
        if value.area is None:
            raise InputError("A range has several areas. Give one rectangle.")
        area, filled = value.area, list(self.book.cells(value.area))
        bottom = max((row for row, _, _ in filled), default=area.top)
        right = max((column for _, column, _ in filled), default=area.left)
        if (bottom - area.top + 1) * (right - area.left + 1) > MAX_CELLS:
            corner = _origin(Reference.of(Area(area.sheet, bottom, right, bottom, right)))
            raise InputError(
                f"A range spans more than {MAX_CELLS:,} cells, as far as {corner}. Select just the data, or clear "
                "stray cells."
            )
        rows: list[list[Any]] = [[None] * (right - area.left + 1) for _ in range(area.top, bottom + 1)]
        for row, column, cell in filled:
            rows[row - area.top][column - area.left] = _plain(cell)
        return rows


def _origin(value: Value) -> str:
    area = value.area if isinstance(value, Reference) else None
    return "" if area is None else f"{area.sheet}!{column_letters(area.left - 1)}{area.top}"


def _plain(cell: Scalar) -> Any:
    return None if isinstance(cell, Empty) else cell.code if isinstance(cell, CellError) else cell


def _returned(cell: Any) -> Scalar:
    return _RETURNED_ERRORS.get(cell, _RETURNED_TEXTS.get(cell, cell)) if isinstance(cell, str) else float(cell)
