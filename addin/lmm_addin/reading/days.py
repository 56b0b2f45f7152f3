"""A history in long form, a day at a time. The rows wait in a temporary database, so memory holds only one day."""

import datetime as dt
import hashlib
import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from lmm_addin.cells import values
from lmm_addin.cells.files import csv_rows, unreadable
from lmm_addin.cells.tables import heading
from lmm_addin.reading.curves import FORMS
from lmm_engine.errors import InputError

_BLOCKS = ("Curve", "Quotes")


@dataclass(frozen=True, kw_only=True)
class Source:
    name: str  # of the file
    header: list[str]  # less the Date column
    header_line: int


@dataclass(frozen=True, kw_only=True)
class Day:
    date: dt.date
    sheet: list[list[str]]  # its Curve and Quotes blocks
    origins: list[tuple[Source, int]]  # the file and the line of each row

    def locate(self, row: int, column: int) -> str:
        source, line = self.origins[min(row, len(self.origins) - 1)]
        title = source.header[column].strip() if column < len(source.header) else ""
        return f"{source.name}, line {line}, column {title or column + 2}"


class Days:
    def __init__(self, paths: Sequence[Path], order: str | None) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)  # joblib draws the days from its own thread
        self._database.execute("create table lines (day text, block text, line integer, cells text)")
        self._sources: dict[str, Source] = {}
        self._digests: dict[str, str] = {}
        for path in paths:
            try:
                self._load(path)
            except OSError as error:
                raise unreadable(path, error) from None
        if len(self._sources) < 2:
            raise InputError(
                "Give one file of curves (Date, Years, Discount) and one of quotes (Date, Expiry, Tenor, Vol)."
            )
        self._database.execute("create index by_day on lines (day)")
        written = [day for (day,) in self._database.execute("select distinct day from lines")]
        order = order or values.date_order(written)
        self._spellings: dict[dt.date, list[str]] = {}
        for text in written:
            try:
                if (date := values.date(text, order)) is None:
                    fault = f"'{values.shown(text)}' is no date" if text else "The date is blank"
                    raise InputError(f"{fault}. Write it like 2025-01-31.")
            except InputError as error:
                query = "select block, line from lines where day = ? order by rowid"
                block, line = self._database.execute(query, (text,)).fetchone()
                raise InputError(f"{self._sources[block].name}, line {line}, column Date: {error}") from None
            self._spellings.setdefault(date, []).append(text)
        self.dates = sorted(self._spellings)
        self.digest = [self._digests[block] for block in sorted(self._digests)]

    def _load(self, path: Path) -> None:
        rows = ((line, row) for line, row in enumerate(csv_rows(path), 1) if any(cell.strip() for cell in row))
        header_line, header = next(((line, row) for line, row in rows if "date" in map(heading, row)), (0, None))
        if header is None:
            raise InputError(
                f"{path.name} has no Date column. Give the history in long form, a row for each point or quote."
            )
        names = [heading(cell) for cell in header]
        block = (
            "Curve"
            if any(FORMS.get(name) for name in names) and not {"expiry", "instrument"} & set(names)
            else "Quotes"
        )
        column = names.index("date")
        self._sources[block] = Source(
            name=path.name, header=header[:column] + header[column + 1 :], header_line=header_line
        )
        lines = (
            ("".join(row[column : column + 1]).strip(), block, line, json.dumps(row[:column] + row[column + 1 :]))
            for line, row in rows
        )
        self._database.executemany("insert into lines values (?, ?, ?, ?)", lines)
        with path.open("rb") as file:
            self._digests[block] = hashlib.file_digest(file, "sha256").hexdigest()

    def each(self, dates: Sequence[dt.date]) -> Iterator[Day]:
        for date in dates:
            sheet: list[list[str]] = []
            origins: list[tuple[Source, int]] = []
            for block in _BLOCKS:
                source, query = (
                    self._sources[block],
                    "select line, cells from lines where day = ? and block = ? order by rowid",
                )
                found = [pair for day in self._spellings[date] for pair in self._database.execute(query, (day, block))]
                sheet += [[block], source.header, *(json.loads(cells) for _, cells in found), []]
                lines = [source.header_line, source.header_line, *(line for line, _ in found), source.header_line]
                origins += [(source, line) for line in lines]
            yield Day(date=date, sheet=sheet, origins=origins)

    def close(self) -> None:
        self._database.close()
