"""The one rule for every table: each column is read, harmless, guessed or not read, and the last two are named."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.values import word
from lmm_engine.notes import Note, Wording

NOTHING, OTHERS = "nothing", "others"  # as in read=others as nothing
IDS = frozenset(
    {"id", "ids", "ref", "reference", "no", "nr", "num", "number", "#", "ticket", "uti", "usi", "tradeid", "dealid"}
)
OF_A_TRADE = frozenset({"trade", "deal", "order", "booking", "external", "internal", "unique"})
COMMENTS = frozenset({"comment", "comments", "note", "notes", "remark", "remarks", "memo", "description", "desc"})
_PEOPLE = {"trader", "sales", "salesperson", "user", "owner", "broker", "dealer", "author"}
_BOOKS = {"book", "portfolio", "desk", "account", "entity", "folder"}
_COUNTERPARTIES = {"counterparty", "cpty", "client", "customer", "lei"}
_RECORDS = {
    "isin",
    "cusip",
    "ticker",
    "row",
    "version",
    "source",
    "timestamp",
    "created",
    "updated",
    "modified",
    "entered",
    "booked",
}
_HARMLESS = {*IDS, *COMMENTS, *_PEOPLE, *_BOOKS, *_COUNTERPARTIES, *_RECORDS}
_BESIDE_THEM = {*OF_A_TRADE, "name", "code", "legal", "system", "trading", "last", "by", "at", "on", "date", "time"}
_REPORT_DATE = re.compile(
    r"(report(ing)?|as ?of|valuation|run|business|cob|snap(shot)?|extract|quote|curve) (date|time)|as ?of|cob"
    r"|trade time"
)
_SHOWN = 2  # of a longer list of columns


class Kind(StrEnum):
    READ = "read"
    HARMLESS = "harmless"
    GUESSED = "guessed"
    NOT_READ = "not read"


class Account(Wording):
    GUESSED = "'{column}' read as {role}{block}"
    NOT_READ = "not read: {columns}{block}"


class Titles(tuple[str, ...]):
    """Columns' headers, of which a Status shows the first few."""

    def __str__(self) -> str:
        if len(self) <= _SHOWN + 1:
            return ", ".join(self)
        return f"{', '.join(self[:_SHOWN])} and {len(self) - _SHOWN} more"


@dataclass(frozen=True, kw_only=True)
class Entry:
    title: str
    kind: Kind
    role: str = ""
    example: Cell = None


def words_of(cell: Cell) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell[:200]).lower() if isinstance(cell, str) else ""
    return tuple(re.findall(r"[^\W_]+|[%#$€£¥]", spaced))


def is_harmless(header: Cell) -> bool:
    """Return whether every word of a header speaks of who, where or when, and none of what."""
    words = words_of(header)
    is_listed = not _HARMLESS.isdisjoint(words) and all(one in _HARMLESS or one in _BESIDE_THEM for one in words)
    return is_listed or words[:1] == (NOTHING,) or bool(_REPORT_DATE.fullmatch(" ".join(words)))


def clears_others(renamings: Iterable[tuple[str, str]]) -> bool:
    return any((word(title), word(name)) == (OTHERS, NOTHING) for title, name in renamings)


def notes_on(entries: Sequence[Entry], block: str = "") -> list[Note]:
    where = f" ({block})" if block else ""
    notes = [
        Account.GUESSED(column=one.title, role=one.role, block=where) for one in entries if one.kind is Kind.GUESSED
    ]
    unread = Titles(entry.title for entry in entries if entry.kind is Kind.NOT_READ)
    return [*notes, Account.NOT_READ(columns=unread, block=where)] if unread else notes
