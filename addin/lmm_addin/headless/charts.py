"""The stored points of charts that plot a defined name. Excel redraws those, but LibreOffice and previews do not."""

import re
from collections.abc import Callable, Collection
from typing import Any

from lxml import etree

from lmm_addin.headless.engine import Scalar
from lmm_addin.headless.package import Package

_CHART = "{http://schemas.openxmlformats.org/drawingml/2006/chart}"
_CHART_PART = re.compile(r"xl/charts/chart\d+\.xml")
_KINDS = ("num", "str", "multiLvlStr")
_THIS_WORKBOOK = "[0]!"
Rows = list[list[Scalar]]


def refresh_charts(package: Package, names: Collection[str], rows_of: Callable[[str], Rows | None]) -> None:
    """`names` are in capitals. A chart that plots none of them is left byte for byte."""
    for part in filter(_CHART_PART.fullmatch, list(package.parts)):
        tree, changed = package.tree(part), False
        for kind in _KINDS:
            for reference in list(tree.iter(f"{_CHART}{kind}Ref")):
                formula = reference.findtext(f"{_CHART}f") or ""
                if formula.rpartition("!")[2].upper() in names:
                    _store(reference, kind, rows_of(formula.removeprefix(_THIS_WORKBOOK)) or [])
                    changed = True
        if changed:
            package.store(part, tree)


def _store(reference: Any, kind: str, rows: Rows) -> None:
    for old in reference.findall(f"{_CHART}{kind}Cache"):
        reference.remove(old)
    cache = etree.Element(f"{_CHART}{kind}Cache")
    reference.find(f"{_CHART}f").addnext(cache)
    if kind != "multiLvlStr":
        cells = [cell for row in rows for cell in row]
        etree.SubElement(cache, f"{_CHART}ptCount", val=str(len(cells)))
        _add_points(cache, cells, takes_text=kind == "str")
        return
    etree.SubElement(cache, f"{_CHART}ptCount", val=str(len(rows)))
    for column in reversed(list(zip(*rows))):  # the innermost level comes first
        _add_points(etree.SubElement(cache, f"{_CHART}lvl"), list(column), takes_text=True)


def _add_points(parent: Any, cells: list[Scalar], takes_text: bool) -> None:
    for index, cell in enumerate(cells):
        if isinstance(cell, float) or (takes_text and isinstance(cell, str)):
            point = etree.SubElement(parent, f"{_CHART}pt", idx=str(index))
            etree.SubElement(point, f"{_CHART}v").text = f"{cell:.15g}" if isinstance(cell, float) else cell
