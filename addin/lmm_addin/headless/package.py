"""A workbook as its zipped parts. Any part that is not replaced is written back as it was."""

import io
import posixpath
import zipfile
import zlib
from pathlib import Path
from typing import Any

from lxml import etree

from lmm_addin.cells.files import check_package, damaged
from lmm_engine.errors import InputError

MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_METADATA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheetMetadata+xml"
# What marks an array formula as one that spills.
_SPILL_METADATA = (
    f'<metadata xmlns="{MAIN[1:-1]}" xmlns:xda="http://schemas.microsoft.com/office/spreadsheetml/2017/dynamicarray">'
    '<metadataTypes count="1"><metadataType name="XLDAPR" minSupportedVersion="120000" copy="1" pasteAll="1" '
    'pasteValues="1" merge="1" splitFirst="1" rowColShift="1" clearFormats="1" clearComments="1" assign="1" coerce="1" '
    'cellMeta="1"/></metadataTypes><futureMetadata name="XLDAPR" count="1"><bk><extLst>'
    '<ext uri="{bdbb8cdc-fa1e-496e-a857-3c3f30c029c3}"><xda:dynamicArrayProperties fDynamic="1" fCollapsed="0"/></ext>'
    '</extLst></bk></futureMetadata><cellMetadata count="1"><bk><rc t="1" v="0"/></bk></cellMetadata></metadata>'
)


class Package:
    def __init__(self, content: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            self.entries = {entry.filename: entry for entry in archive.infolist()}
            self.parts = {name: archive.read(entry) for name, entry in self.entries.items()}
        self.workbook = self._related("", "officeDocument")[0][1]

    @staticmethod
    def open(path: Path) -> "Package":
        check_package(path)
        try:
            package = Package(path.read_bytes())
            if not package.sheets():
                raise damaged(path)
        except (zipfile.BadZipFile, zlib.error, etree.XMLSyntaxError, KeyError, IndexError, RuntimeError, EOFError):
            raise damaged(path) from None
        settings = package.tree(package.workbook).find(f"{MAIN}workbookPr")
        if settings is not None and settings.get("date1904") in ("1", "true"):
            raise InputError(f"{path.name} counts dates from 1904. Switch that off in Excel's advanced options.")
        return package

    def tree(self, name: str) -> Any:
        return etree.fromstring(self.parts[name], etree.XMLParser(resolve_entities=False, no_network=True))

    def store(self, name: str, tree: Any) -> None:
        self.parts[name] = etree.tostring(tree, xml_declaration=True, encoding="UTF-8", standalone=True)

    def sheets(self) -> dict[str, str]:
        """Return each worksheet's part, by its name."""
        parts = dict(self._related(self.workbook, "worksheet"))
        keys = {
            sheet.get("name"): sheet.get(f"{{{_RELATIONS}}}id")
            for sheet in self.tree(self.workbook).iter(f"{MAIN}sheet")
        }
        return {name: parts[key] for name, key in keys.items() if key in parts}

    def shared_strings(self) -> list[str]:
        return [
            rich_text(item) for _, name in self._related(self.workbook, "sharedStrings") for item in self.tree(name)
        ]

    def tables(self, sheet_part: str) -> list[Any]:
        has_relations = _relations_of(sheet_part) in self.parts
        return [self.tree(name) for _, name in self._related(sheet_part, "table")] if has_relations else []

    def spill_marker(self) -> str | None:
        """Return the `cm` of a formula that spills, with its metadata added if the workbook has none.

        None if it cannot be.
        """
        for _, name in self._related(self.workbook, "sheetMetadata"):
            tree = self.tree(name)
            types = [kind.get("name") for kind in tree.iter(f"{MAIN}metadataType")]
            records = [int(record.get("t")) for record in tree.findall(f"{MAIN}cellMetadata/{MAIN}bk/{MAIN}rc")]
            return next((str(place) for place, kind in enumerate(records, 1) if types[kind - 1] == "XLDAPR"), None)
        name = posixpath.join(posixpath.dirname(self.workbook), "metadata.xml")
        self.store(name, etree.fromstring(_SPILL_METADATA))
        self._append("[Content_Types].xml", "Override", PartName=f"/{name}", ContentType=_METADATA_TYPE)
        self._append(
            _relations_of(self.workbook),
            "Relationship",
            Id="rIdSpills",
            Type=f"{_RELATIONS}/sheetMetadata",
            Target="metadata.xml",
        )
        return "1"

    def drop_calculation_chain(self) -> None:
        """Excel calls a workbook damaged if that part lists a cell with no formula."""
        for key, name in self._related(self.workbook, "calcChain"):
            self.parts.pop(name, None)
            self._remove("[Content_Types].xml", "PartName", f"/{name}")
            self._remove(_relations_of(self.workbook), "Id", key)

    def _remove(self, name: str, attribute: str, value: str) -> None:
        tree = self.tree(name)
        tree[:] = [entry for entry in tree if entry.get(attribute) != value]
        self.store(name, tree)

    def _append(self, name: str, tag: str, **attributes: str) -> None:
        tree = self.tree(name)
        etree.SubElement(tree, etree.QName(etree.QName(tree).namespace, tag), attributes)
        self.store(name, tree)

    def _related(self, part: str, kind: str) -> list[tuple[str, str]]:
        folder = posixpath.dirname(part)
        return [
            (link.get("Id"), posixpath.normpath(posixpath.join(folder, link.get("Target"))).lstrip("/"))
            for link in self.tree(_relations_of(part))
            if link.get("Type", "").endswith(f"/{kind}")
        ]

    def content(self) -> bytes:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, data in self.parts.items():
                stamp = self.entries[name].date_time if name in self.entries else (1980, 1, 1, 0, 0, 0)
                archive.writestr(zipfile.ZipInfo(name, stamp), data, zipfile.ZIP_DEFLATED)
        return buffer.getvalue()


def rich_text(item: Any) -> str:
    """Return the text without its phonetic guide."""
    return "".join(run.text or "" for run in (*item.findall(f"{MAIN}t"), *item.findall(f"{MAIN}r/{MAIN}t")))


def _relations_of(part: str) -> str:
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")
