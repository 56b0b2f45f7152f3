"""Cells from a CSV file in any usual encoding and separator, or from a sheet or range of a workbook."""

import codecs
import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lmm_addin.cells.ranges import MAX_CELLS, Argument, column_index, column_letters
from lmm_engine.errors import InputError

MAX_CSV_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 250 * 2**20
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xltx", ".xltm")
_AREA = re.compile(r"\$?([A-Za-z]{1,3})?\$?(\d+)?(?::\$?([A-Za-z]{1,3})?\$?(\d+)?)?")
_STRICT = b"purl.oclc.org/ooxml"
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def read_file(path: Path, sheet: str | None = None, area: str | None = None, usual_sheet: str = "Market") -> Argument:
    """`area` is a range such as B2:P40 or Market!A:Z, or a name that the workbook defines."""
    if area and "!" in area:
        sheet, area = _unquoted(area.rpartition("!")[0]), area.rpartition("!")[2]
    try:
        with path.open("rb") as file:
            packed = file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
        if packed or path.suffix.lower() in WORKBOOK_SUFFIXES:
            return _read_workbook(path, sheet, area, usual_sheet)
        if sheet:
            raise InputError(f"{path.name} is a text file and has no sheets. Leave out the sheet's name.")
        if path.stat().st_size > MAX_CSV_BYTES:
            raise InputError(f"{path.name} is larger than {MAX_CSV_BYTES // 2**20} MB. Keep only the table in it.")
        return _cut(csv_rows(path), area, "")
    except OSError as error:
        raise unreadable(path, error) from None


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot open {path}: {error.strerror or error}. Check the name, and close it if Excel has it open."
    )


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
        if marked := next((name for bom, name in _BOMS if head.startswith(bom)), None):
            return marked
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while head:
                decoder.decode(head)
                head = file.read(2**20)
        except UnicodeDecodeError:
            return "cp1252"  # numbers and labels are the same in every Windows code page; only free text could differ
    return "utf-8"


def csv_rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding=_encoding(path), errors="replace", newline="") as file:
        sample = file.read(2**16)
        file.seek(0)
        declared = re.match(r'"?sep=(.)"?\s*[\r\n]', sample, re.IGNORECASE)
        try:
            reader = csv.reader(file, delimiter=declared[1] if declared else _separator(sample))
            for index, row in enumerate(reader):
                yield [] if declared and index == 0 else row
        except (csv.Error, ValueError) as error:
            raise InputError(
                f"{path.name} is not a readable CSV file ({error}). Save it again as CSV or xlsx."
            ) from None


def _separator(sample: str) -> str:
    """A tab or semicolon that splits about as many lines as the comma does wins: the commas are then decimal."""
    counts = {
        mark: sum(len(row) > 1 for row in csv.reader(io.StringIO(sample, newline=""), delimiter=mark))
        for mark in "\t;|,"
    }
    return next(mark for mark, count in counts.items() if count >= 0.7 * max(counts.values()))


def _cut(rows: Iterator[Any], area: str | None, prefix: str) -> Argument:
    match = _AREA.fullmatch(area or "A1:XFD")
    if match is None or not any(match.groups()):
        raise InputError(f"'{area}' is no range. Write it like B2:P40, or give a name that the workbook defines.")
    first_letters, first_number, last_letters, last_number = (
        match.groups() if ":" in match[0] else match.groups()[:2] * 2
    )
    top, bottom = int(first_number or 1), int(last_number or 2**31)
    left, right = column_index(first_letters or "A"), column_index(last_letters or "XFD")
    kept: list[Any] = []
    width = 0
    for number, row in enumerate(rows, 1):
        if number > bottom:
            break
        if number >= top and (line := _trimmed(row, left, right)):
            width = max(width, len(line))
            if (number - top + 1) * width > MAX_CELLS:
                raise InputError(
                    f"The file spans more than {MAX_CELLS:,} cells, as far as "
                    f"{prefix}{column_letters(left + width - 1)}{number}. Name a range, or clear stray cells."
                )
            kept += [*[()] * (number - top - len(kept)), line]
    return Argument("", kept, f"{prefix}{first_letters or 'A'}{top}")


def _trimmed(row: Any, left: int, right: int) -> list[Any]:
    line = list(row[left : right + 1]) if row else []
    while line and line[-1] in (None, ""):
        line.pop()
    return line


def check_package(path: Path) -> None:
    """Refuse what is not a plain workbook, and one too large to unpack."""
    try:
        with path.open("rb") as file:
            if file.read(4) == b"\xd0\xcf\x11\xe0":
                raise InputError(
                    f"{path.name} is encrypted, or in the old .xls format. Save it as .xlsx with no password."
                )
        with zipfile.ZipFile(path) as package:
            size = sum(part.file_size for part in package.infolist())
            is_strict = "_rels/.rels" in package.namelist() and _STRICT in package.open("_rels/.rels").read(2**16)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise damaged(path) from None
    except OSError as error:
        raise unreadable(path, error) from None
    if is_strict:
        raise InputError(
            f"{path.name} is saved as Strict Open XML. In Excel, choose Save As and the type Excel Workbook (*.xlsx)."
        )
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path.name} unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB. Move the market to a smaller workbook."
        )


def damaged(path: Path) -> InputError:
    return InputError(f"{path.name} is damaged, or is not an Excel workbook. Open it in Excel and save it as .xlsx.")


def _unquoted(name: str) -> str:
    return name[1:-1].replace("''", "'") if len(name) > 1 and name[0] == name[-1] == "'" else name


def _read_workbook(path: Path, name: str | None, area: str | None, usual_sheet: str) -> Argument:
    import openpyxl

    check_package(path)
    try:
        with path.open("rb") as one, path.open("rb") as other, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about parts that openpyxl would drop on saving, which never happens here
            book = openpyxl.load_workbook(one, read_only=True, data_only=True)
            defined = {key.lower(): value for key, value in book.defined_names.items()}
            if area and area.lower() in defined:
                name, area = next(iter(defined[area.lower()].destinations))
                name = (name or "").replace("''", "'")
            title = _sheet_title(path, [sheet.title for sheet in book.worksheets], name, usual_sheet)
            formulas = openpyxl.load_workbook(other, read_only=True)[title]
            return _cut(_stored_values(book[title], formulas), area, f"{title}!")
    except (InputError, OSError):
        raise
    except Exception:  # openpyxl raises whatever its parsers do
        raise damaged(path) from None


def _sheet_title(path: Path, titles: list[str], name: str | None, usual: str) -> str:
    matches = (
        titles
        if name is None and len(titles) == 1
        else [title for title in titles if title.lower() == (name or usual).lower()]
    )
    if not matches:
        fault = f"has no sheet '{name}'" if name else "has several sheets"
        flag = "--sheet" if usual == "Market" else f"--{usual.lower()}-sheet"
        raise InputError(f"{path.name} {fault}. Name one with {flag}: {', '.join(titles[:12])}.")
    return matches[0]


def _stored_values(sheet: Any, formulas: Any) -> Iterator[list[Any]]:
    """A formula that was never calculated has no value, and must not pass for a blank cell."""
    sheet.reset_dimensions()
    formulas.reset_dimensions()
    for cells, written in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True)):
        yield [
            "#N/A uncalculated: run lmm recalc"
            if cell.value is None and formula is not None and cell.data_type != "str"
            else cell.value
            for cell, formula in zip(cells, written)
        ]
