"""One worksheet's XML: its formulas, and the values stored with them."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from lxml import etree

from lmm_addin.cells.ranges import column_index, column_letters
from lmm_addin.headless.package import MAIN, rich_text
from lmm_engine.runtime.caches import memoised

_ADDRESS = re.compile(r"\$?([A-Za-z]+)\$?(\d+)")
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_STORABLE_ERRORS = ("#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A")
_EPOCH = dt.datetime(1899, 12, 30)
_KEEP_SPACES = {"{http://www.w3.org/XML/1998/namespace}space": "preserve"}
_VALUE_TAGS = (f"{MAIN}v", f"{MAIN}is")
Place = tuple[int, int]  # row and column, from 1


@dataclass(frozen=True)
class ErrorValue:
    text: str


@dataclass(frozen=True)
class Extent:
    top: int
    left: int
    bottom: int
    right: int

    @staticmethod
    def of(text: str) -> "Extent":
        corners = [
            (int(number), column_index(letters) + 1) for letters, number in _ADDRESS.findall(text.rpartition("!")[2])
        ]
        return Extent(*corners[0], *corners[-1])

    def __str__(self) -> str:
        first, last = address((self.top, self.left)), address((self.bottom, self.right))
        return first if first == last else f"{first}:{last}"

    def __iter__(self) -> Iterator[Place]:
        return (
            (row, column) for row in range(self.top, self.bottom + 1) for column in range(self.left, self.right + 1)
        )

    def rows(self) -> list[list[Place]]:
        return [
            [(row, column) for column in range(self.left, self.right + 1)] for row in range(self.top, self.bottom + 1)
        ]

    def holds(self, place: Place) -> bool:
        return self.top <= place[0] <= self.bottom and self.left <= place[1] <= self.right

    def meets(self, other: "Extent") -> bool:
        return (
            self.top <= other.bottom
            and other.top <= self.bottom
            and self.left <= other.right
            and other.left <= self.right
        )


@memoised(1024)
def _column_of(letters: str) -> int:
    return column_index(letters.lstrip("$")) + 1


def unescaped(text: str) -> str:
    """A file writes a control character as _x000A_."""
    return re.sub(r"_x([0-9A-Fa-f]{4})_", lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


def address(place: Place) -> str:
    return f"{column_letters(place[1] - 1)}{place[0]}"


def _value(kind: str, text: str, strings: list[str]) -> Any:
    if kind in ("s", "str"):
        return unescaped(strings[int(text)] if kind == "s" else text)
    if kind == "b":
        return text in ("1", "true")
    if kind == "d":
        return (dt.datetime.fromisoformat(text).replace(tzinfo=None) - _EPOCH) / dt.timedelta(1)
    return ErrorValue(text) if kind == "e" else float(text)


class SheetXml:
    def __init__(self, tree: Any) -> None:
        self.tree, self._data = tree, tree.find(f"{MAIN}sheetData")
        self._rows: dict[int, Any] = {}
        self._cells: dict[Place, Any] = {}
        self._grown: set[int] = set()
        number = 0
        for row in self._data:
            number, column = int(row.get("r", number + 1)), 0
            self._rows[number] = row
            for cell in row.iter(f"{MAIN}c"):
                column = _column_of(place.rstrip("$0123456789")) if (place := cell.get("r")) else column + 1
                self._cells[number, column] = cell
        self.formulas = {
            place: formula for place, cell in self._cells.items() if (formula := cell.find(f"{MAIN}f")) is not None
        }
        self.merged = [Extent.of(merge.get("ref")) for merge in tree.iter(f"{MAIN}mergeCell")]
        self._column_styles = [
            (int(col.get("min")), int(col.get("max")), col.get("style")) for col in tree.iter(f"{MAIN}col")
        ]

    def is_hidden(self, row: int) -> bool:
        return row in self._rows and self._rows[row].get("hidden") in ("1", "true")

    def stored_values(self, strings: list[str]) -> dict[Place, Any]:
        found: dict[Place, Any] = {}
        for place, cell in self._cells.items():
            kind, text = cell.get("t", "n"), cell.findtext(f"{MAIN}v")
            if kind == "inlineStr" and (inline := cell.find(f"{MAIN}is")) is not None:
                found[place] = unescaped(rich_text(inline))
            elif text or (kind == "str" and text is not None):
                found[place] = _value(kind, text, strings)
        return found

    def marked_as_spill(self, place: Place) -> bool:
        return "cm" in self._cells[place].attrib

    def stored_area(self, place: Place) -> Extent | None:
        formula = self.formulas[place]
        return Extent.of(formula.get("ref", address(place))) if formula.get("t") in ("array", "dataTable") else None

    def clear_results(self, place: Place) -> None:
        """Remove a formula's stored value, and those that it spilled. Another formula in its way stays."""
        area = self.stored_area(place)
        self.write(place, None)
        if area is not None:
            small = (area.bottom - area.top + 1) * (area.right - area.left + 1) < len(self._cells)
            for other in area if small else [other for other in self._cells if area.holds(other)]:
                if other in self._cells and other not in self.formulas:
                    self.write(other, None)

    def set_spill(self, place: Place, area: Extent, marker: str | None) -> None:
        self.formulas[place].set("t", "array")
        self.formulas[place].set("ref", str(area))
        if marker is not None and not self.marked_as_spill(place):
            self._cells[place].set("cm", marker)

    def write(self, place: Place, value: Any) -> None:
        """Text is stored as a result, never as a formula, whatever it starts with."""
        cell = self._cells[place] if place in self._cells else self._add(place)
        for child in [child for child in cell if child.tag in _VALUE_TAGS]:
            cell.remove(child)
        for name in ("t", "vm"):
            cell.attrib.pop(name, None)
        if value is None:
            return
        if isinstance(value, ErrorValue):
            kind, text = "e", value.text if value.text in _STORABLE_ERRORS else "#VALUE!"
        elif isinstance(value, bool):
            kind, text = "b", str(int(value))
        elif isinstance(value, str):
            kind, text = "str", _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
        else:
            kind, text = "", repr(value).removesuffix(".0")
        if kind:
            cell.set("t", kind)
        stored = etree.Element(f"{MAIN}v")
        stored.text = text
        cell.insert(1 if place in self.formulas else 0, stored)

    def keep_values_only(self) -> None:
        """Remove every formula. Text that was a result becomes plain text."""
        for place, cell in self._cells.items():
            if place in self.formulas:
                cell.remove(self.formulas.pop(place))
                cell.attrib.pop("cm", None)
            if cell.get("t") == "str":
                text = cell.findtext(f"{MAIN}v")
                self.write(place, None)
                if text:
                    cell.set("t", "inlineStr")
                    etree.SubElement(etree.SubElement(cell, f"{MAIN}is"), f"{MAIN}t", _KEEP_SPACES).text = text

    def _add(self, place: Place) -> Any:
        """Return a new cell, formatted as its row or column already showed it."""
        if place[0] not in self._rows:
            self._rows[place[0]] = etree.SubElement(self._data, f"{MAIN}row")
        row = self._rows[place[0]]
        cell = self._cells[place] = etree.SubElement(row, f"{MAIN}c", r=address(place))
        by_column = next((style for first, last, style in self._column_styles if first <= place[1] <= last), None)
        if style := row.get("s") if row.get("customFormat") in ("1", "true") else by_column:
            cell.set("s", style)
        self._grown.add(place[0])
        return cell

    def finished(self) -> Any:
        """Return the tree, with new rows and cells in their order."""
        if not self._grown:
            return self.tree
        for place in sorted(self._cells):
            if place[0] in self._grown:
                self._cells[place].set("r", address(place))
                self._rows[place[0]].append(self._cells[place])
                self._rows[place[0]].attrib.pop("spans", None)
        for number in sorted(self._rows):
            self._rows[number].set("r", str(number))
            self._data.append(self._rows[number])
        if (dimension := self.tree.find(f"{MAIN}dimension")) is not None:
            rows, columns = zip(*self._cells)
            dimension.set("ref", str(Extent(min(rows), min(columns), max(rows), max(columns))))
        return self.tree
