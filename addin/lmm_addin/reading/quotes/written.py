"""One quote as it stands on the sheet, and what its row says of it."""

from dataclasses import dataclass, field

from lmm_addin.cells import values
from lmm_addin.cells.accounts import is_harmless
from lmm_addin.cells.ranges import Cell, is_error
from lmm_addin.cells.tables import Region, heading, unit_hint
from lmm_addin.reading.statements import BY_CONTENT, Stated, Statement, stated_in
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Labels

_NO_QUOTE = ("", "\u2014", "n/a", "na", "n.a.", "nan", "null", "none", "n/q", "nq", "missing", "no data")
_SHIFT_HEADINGS = ("shift", "shifts", "displacement", "shift size", "lognormal shift", "black shift", "vol shift")
_LARGEST_SHIFT = 0.1
_ROW_FACTS = ("vol type", "unit", "currency", "premium")


@dataclass(kw_only=True)
class Written:
    kind: str
    expiry: Cell
    tenor: Cell
    cell: str
    sides: dict[str, values.Number] = field(default_factory=dict)  # "vol", "bid" and "ask"
    is_missing: bool = False  # whether a vendor's mark stands in place of a side
    unit: str = ""  # where its header or its block's title states one
    stated: Stated = field(default_factory=dict)
    term_units: str = "yy"
    tenor_is_end: bool = False
    start: Cell = None
    tenor2: Cell = None
    strike: Cell = None  # a rate, which must prove to be the forward
    rate: float | None = None  # the strike of a cap that is quoted away from the money
    correlation: values.Number | None = None
    weights: tuple[float, ...] | None = None

    @property
    def labels(self) -> Labels:
        expiry, tenor, start, tenor2 = map(values.label, (self.expiry, self.tenor, self.start, self.tenor2))
        return Labels(expiry=expiry, tenor=tenor, start=start, tenor2=tenor2, cell=self.cell)

    @property
    def name(self) -> str:
        return self.labels.name(self.kind).replace("x ", " ")  # a cap may have no tenor yet

    def take(self, side: str, cell: Cell, address: str, skips_missing: bool) -> None:
        if (number := values.number(cell)) is not None:
            self.sides[side] = number
        elif cell is not None:
            self.cell = address
            is_mark = is_error(cell) or values.word(cell) in _NO_QUOTE
            if not (is_mark and skips_missing):
                what = f"the error {values.shown(cell)}" if is_error(cell) else f"'{values.shown(cell)}'"
                remedy = (
                    "Give a number, leave it blank, or set missing=skip"
                    if is_mark
                    else "Give a number, or leave it blank"
                )
                raise InputError(f"{self.name} holds {what} where a vol belongs. {remedy}.")
            self.is_missing = True


class RowFacts:
    """Columns beside the vols that state each row's vol type, unit, currency or shift, whatever their headers."""

    def __init__(self, table: Region, rows: list[int], spare: list[int]) -> None:
        self.table = table
        self.shift = next((column for column in spare if heading(table.head(column)) in _SHIFT_HEADINGS), None)
        self.columns = [column for column in spare if self._states_facts(rows, column)]
        table.used |= dict.fromkeys(self.columns, BY_CONTENT)
        table.used |= {} if self.shift is None else {self.shift: "shift"}

    def _states_facts(self, rows: list[int], column: int) -> bool:
        if is_harmless(self.table.head(column)):
            return False
        cells = {self.table.cells.rows[row][column] for row in rows} - {None}
        return bool(cells) and all(stated_in(cell, "").keys() & set(_ROW_FACTS) for cell in cells)

    def of(self, row: int) -> Stated:
        cells = self.table.cells
        stated: Stated = {}
        for column in self.columns:
            found = stated_in(cells.rows[row][column], cells.address(row, column))
            stated |= {"row unit" if what == "unit" else what: found[what] for what in found}
        if self.shift is not None and (number := self.table.number(row, self.shift, "a shift")) is not None:
            shift = _shift(number, unit_hint(self.table.head(self.shift)))
            text = values.shown(cells.rows[row][self.shift])
            stated["shift"] = Statement(value=repr(shift), text=text, cell=cells.address(row, self.shift))
        return stated


def _shift(number: values.Number, unit: str) -> float:
    """A bare number has only one unit in which it is of a shift's size. A cell shown in % holds a decimal."""
    if number.unit or unit == "bp":
        return number.scaled("bp")
    sizes = (number.scaled(unit) for unit in ("decimal", "%", "bp"))
    return next((size for size in sizes if size <= _LARGEST_SHIFT), number.value)
