"""What a workbook holds before it is calculated: constants, formulas with their stored results, names and tables."""

import re
from dataclasses import dataclass
from enum import Enum
from typing import Any

from lmm_addin.headless.engine import Area, CellError, Scalar, TableShape, translate_formula
from lmm_addin.headless.package import MAIN, Package
from lmm_addin.headless.sheet import ErrorValue, Extent, Place, SheetXml, address, unescaped

_OUR_CALL = re.compile(r"\bLMM_\w+\(", re.IGNORECASE)
# A text, which stays; or what Excel writes before an add-in's function: a link, a path or a prefix.
_PREFIXED = re.compile(r"""("(?:[^"]|"")*")|(?:(?:'(?:[^']|'')+'|[\w.\[\]]+)!|_xll\.|_xludf\.)(?=[\w.]+\()""")
_WORD = re.compile(r"[^\W\d][\w.]*")


class Kind(Enum):
    SINGLE = "single"  # a range where one value is wanted gives the cell in the formula's own row or column
    SHARED = "shared"  # one of ours that is filled down, and so cannot be marked as a spill
    FIXED = "fixed"  # an old-style array formula
    SPILL = "spill"
    DATA_TABLE = "data table"


@dataclass(eq=False, kw_only=True)
class Formula:
    sheet: str
    place: Place
    text: str
    kind: Kind
    area: Area  # that its stored result fills
    stored: list[list[Scalar]] | None
    calls_ours: bool

    @property
    def address(self) -> str:
        return f"{self.sheet}!{address(self.place)}"


class Workbook:
    def __init__(self, package: Package) -> None:
        self.parts = package.sheets()
        self.sheets = {name: SheetXml(package.tree(part)) for name, part in self.parts.items()}
        self.names = _defined_names(package)  # by sheet, or None, and name in upper case
        tables = [(name, tree) for name, part in self.parts.items() for tree in package.tables(part)]
        self.tables = [_table(name, tree) for name, tree in tables]
        trees = [*tables, *((name, sheet.tree) for name, sheet in self.sheets.items())]
        self.filtered = {name for name, tree in trees if tree.find(f"{MAIN}autoFilter/{MAIN}filterColumn") is not None}
        self.constants: dict[str, dict[Place, Scalar]] = {}
        self.formulas: list[Formula] = []
        self._our_names = self._names_that_call_ours()
        strings = package.shared_strings()
        for name, sheet in self.sheets.items():
            values = {place: _scalar(value) for place, value in sheet.stored_values(strings).items()}
            self.formulas += self._formulas(name, sheet, values)
            self.constants[name] = values

    def _names_that_call_ours(self) -> set[str]:
        found: set[str] = set()
        while more := {name for (_, name), text in self.names.items() if _calls(text, found)} - found:
            found |= more
        return found

    def _formulas(self, name: str, sheet: SheetXml, values: dict[Place, Scalar]) -> list[Formula]:
        """Their results are taken out of `values`."""
        masters = {
            f.get("si"): (place, f.text) for place, f in sheet.formulas.items() if f.get("t") == "shared" and f.text
        }
        formulas = []
        for place, element in sheet.formulas.items():
            text = without_prefixes(element.text or "")
            if element.get("t") == "shared" and not text:
                (row, column), master = masters[element.get("si")]
                text = moved(without_prefixes(master), place[0] - row, place[1] - column)
            extent, is_ours = sheet.stored_area(place) or Extent(*place, *place), _calls(text, self._our_names)
            has_result = place in values
            rows = [[values.pop(spot, "") for spot in row] for row in extent.rows()]
            formula = Formula(
                sheet=name,
                place=place,
                text=text,
                kind=_kind(element.get("t"), sheet.marked_as_spill(place), is_ours),
                area=Area(name, extent.top, extent.left, extent.bottom, extent.right),
                stored=rows if has_result else None,
                calls_ours=is_ours,
            )
            formulas.append(formula)
        return formulas


def _calls(text: str, our_names: set[str]) -> bool:
    return bool(_OUR_CALL.search(text) or (our_names and our_names.intersection(_WORD.findall(text.upper()))))


def _kind(stored_type: str | None, is_marked: bool, calls_ours: bool) -> Kind:
    """One of ours always spills: programs write it plain, and saving with openpyxl makes a spill look old-style."""
    if stored_type == "dataTable":
        return Kind.DATA_TABLE
    if stored_type == "shared":
        return Kind.SHARED if calls_ours else Kind.SINGLE
    if calls_ours or (is_marked and stored_type == "array"):
        return Kind.SPILL
    return Kind.FIXED if stored_type == "array" else Kind.SINGLE


def without_prefixes(text: str) -> str:
    return _PREFIXED.sub(lambda match: match[1] or "", text) if "!" in text or "_x" in text else text


def moved(text: str, rows: int, columns: int) -> str:
    """Return the formula as it reads when it is copied so far.

    One that cannot be read stays as it is, and is refused later.
    """
    try:
        return translate_formula(text, rows, columns)
    except Exception:  # the engine has no one class for what it cannot read
        return f"({text}"


def _scalar(value: Any) -> Scalar:
    return CellError(value.text) if isinstance(value, ErrorValue) else value


def _defined_names(package: Package) -> dict[tuple[str | None, str], str]:
    book = package.tree(package.workbook)
    order = [sheet.get("name") for sheet in book.iter(f"{MAIN}sheet")]
    names = {}
    for entry in book.iter(f"{MAIN}definedName"):
        scope = entry.get("localSheetId")
        names[None if scope is None else order[int(scope)], entry.get("name").upper()] = without_prefixes(
            entry.text or ""
        )
    return names


def _table(sheet: str, tree: Any) -> TableShape:
    extent = Extent.of(tree.get("ref"))
    return TableShape(
        name=tree.get("displayName") or tree.get("name"),
        sheet=sheet,
        top=extent.top,
        left=extent.left,
        bottom=extent.bottom,
        right=extent.right,
        headers=int(tree.get("headerRowCount", 1)),
        totals=int(tree.get("totalsRowCount", 0)),
        columns=tuple(unescaped(column.get("name")) for column in tree.iter(f"{MAIN}tableColumn")),
    )
