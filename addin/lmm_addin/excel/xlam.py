"""The add-in file: a blank add-in with our VBA, and our paths on its sheet."""

import tempfile
from pathlib import Path

from lxml import etree
from pyopenvba import ExcelFile

from lmm_addin.excel.vba import CONFIG_SHEET, MODULE, Config, module, workbook_module
from lmm_addin.headless.package import MAIN, Package

_KEYS = ("Interpreter_Win", "Library folder")


def build_addin(config: Config) -> bytes:
    with tempfile.TemporaryDirectory() as folder, ExcelFile.create_new(Path(folder) / "built.xlam") as blank:
        project = blank.vba_project()
        project.add_module(MODULE, module(None))
        project.delete_module("Module1")
        blank.set_module("ThisWorkbook", workbook_module())
        blank.save()
        package = Package((Path(folder) / "built.xlam").read_bytes())
    (part,) = package.sheets().values()
    sheet, book = package.tree(part), package.tree(package.workbook)
    data = sheet.find(f"{MAIN}sheetData")
    data.clear()
    for number, texts in enumerate(zip(_KEYS, (config.interpreter, config.library_folder)), 1):
        row = etree.SubElement(data, f"{MAIN}row", r=str(number))
        for letter, text in zip("AB", texts):
            cell = etree.SubElement(row, f"{MAIN}c", r=f"{letter}{number}", t="inlineStr")
            etree.SubElement(etree.SubElement(cell, f"{MAIN}is"), f"{MAIN}t").text = text
    next(book.iter(f"{MAIN}sheet")).set("name", CONFIG_SHEET)
    package.store(part, sheet)
    package.store(package.workbook, book)
    return package.content()


def read_addin(path: Path) -> tuple[Config, str]:
    """Return its paths, and its VBA."""
    package = Package(path.read_bytes())
    texts = [text.text for text in package.tree(package.sheets()[CONFIG_SHEET]).iter(f"{MAIN}t")]
    with ExcelFile(path) as addin:
        return Config(texts[1], texts[3]), addin.get_module(MODULE)
