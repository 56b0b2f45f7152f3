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


@dataclass(frozen=True)
class Day:
    date: dt.date
    sheet: list[list[str]]  # its Curve and Quotes blocks


class Days:
    def __init__(self, paths: Sequence[Path], order: str | None) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)  # joblib draws the days from its own thread
        self._database.execute("create table lines (day text, block text, cells text)")
        self._headers: dict[str, list[str]] = {}
        self._digests: dict[str, str] = {}
        for path in paths:
            try:
                self._load(path)
            except OSError as error:
                raise unreadable(path, error) from None
        if len(self._headers) < 2:
            raise InputError(
                "Give one file of curves (Date, Years, Discount) and one of quotes (Date, Expiry, Tenor, Vol)."
            )
        self._database.execute("create index by_day on lines (day)")
        written = [day for (day,) in self._database.execute("select distinct day from lines")]
        order = order or values.date_order(written)
        self._spellings: dict[dt.date, list[str]] = {}
        for text in written:
            if (date := values.date(text, order)) is None:
                raise InputError(f"'{values.shown(text)}' in the Date column is no date. Write it like 2025-01-31.")
            self._spellings.setdefault(date, []).append(text)
        self.dates = sorted(self._spellings)
        self.digest = [self._digests[block] for block in sorted(self._digests)]

    def _load(self, path: Path) -> None:
        rows = (row for row in csv_rows(path) if any(cell.strip() for cell in row))
        header = next((row for row in rows if "date" in map(heading, row)), None)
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
        self._headers[block] = header[:column] + header[column + 1 :]
        lines = (
            ("".join(row[column : column + 1]).strip(), block, json.dumps(row[:column] + row[column + 1 :]))
            for row in rows
        )
        self._database.executemany("insert into lines values (?, ?, ?)", lines)
        with path.open("rb") as file:
            self._digests[block] = hashlib.file_digest(file, "sha256").hexdigest()

    def each(self, dates: Sequence[dt.date]) -> Iterator[Day]:
        for date in dates:
            sheet: list[list[str]] = []
            for block in ("Curve", "Quotes"):
                query = "select cells from lines where day = ? and block = ? order by rowid"
                found = [
                    json.loads(cells)
                    for day in self._spellings[date]
                    for (cells,) in self._database.execute(query, (day, block))
                ]
                sheet += [[block], self._headers[block], *found, []]
            yield Day(date, sheet)

    def close(self) -> None:
        self._database.close()
