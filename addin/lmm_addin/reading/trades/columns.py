"""What each column of a table of trades is, by its header or, failing that, by its content."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from operator import itemgetter

from lmm_addin.cells import values
from lmm_addin.cells.accounts import COMMENTS, IDS, NOTHING, OF_A_TRADE, OTHERS, Entry, Kind, is_harmless, notes_on
from lmm_addin.cells.ranges import Cell, is_error
from lmm_addin.cells.tables import Region, heading
from lmm_addin.reading.trades.headers import TERM_ROLES, WORD_ROLES, Header, Rank, header_of
from lmm_addin.reading.trades.phrases import phrase
from lmm_engine.errors import InputError
from lmm_engine.notes import Note

WORDS = "words"  # a role that only content gives
ID, COMMENT = "id", "comment"  # harmless, though a repeat, or words at odds with the deal, are named
_DESCRIPTION = "description"  # words that are obeyed only if nothing else says what the options are
_SINGLE_ROLES = ("amortisation", "premium", "premium date", "trade date")
_SAMPLE = 300  # of a column's different values: enough to know it by
_RESULT = re.compile(
    r"((our|desk|market|model|daily|total|present|fair) )?(n?pv|mtm|mv|price|value|mark|delta|gamma|vega|theta|p l"
    r"|pn ?l"
    r"|[dp]v ?01|bpv)( (usd|eur|gbp|jpy|chf|[$€£]))?|dual|annuity"
)
_ASIDES = {
    "premium",
    "prem",
    "fee",
    "fees",
    "collateral",
    "csa",
    "reporting",
    "pv",
    "npv",
    "mtm",
    "pnl",
}  # not the deal's words
_NO_DEAL = {"strike", "notional", "currency"}  # a column of these alone may be of anything
_NAMES = {"direction": "Pay/Rec", "right": "Call/Put", "cap or floor": "Cap/Floor", "state": "Status", NOTHING: ""}


@dataclass(frozen=True, kw_only=True)
class Column:
    place: int
    title: str
    header: Header
    role: str
    rank: Rank
    sample: tuple[Cell, ...]
    codes: dict[Cell, str] = field(default_factory=dict)  # what `read` says that its cells mean

    @property
    def entry(self) -> Entry:
        if self.role in (NOTHING, ID, COMMENT, ""):
            kind = Kind.HARMLESS if self.role else Kind.NOT_READ
        else:
            is_sure = self.rank is Rank.TOLD or (self.is_firm and not self.header.unknown_remarks)
            kind = Kind.READ if is_sure else Kind.GUESSED
        role = self.role
        if role == WORDS:
            said = {
                "instrument" if phrase(cell).name else key for cell in self.sample for key in (*phrase(cell).facts, "")
            }
            role = next((key for key in ("instrument", "side", "exercise", "settlement") if key in said), "type")
        name = (
            "Floating leg"
            if self.header.is_of_floating_leg and role in ("direction", "side", "type")
            else _NAMES.get(role)
        )
        example = next(iter(self.sample), None)
        return Entry(title=self.title, kind=kind, role=role.capitalize() if name is None else name, example=example)

    @property
    def is_firm(self) -> bool:
        """Return whether its header says that it describes the deal."""
        return self.rank <= Rank.USUAL

    def share(self, holds: Callable[[Cell], object]) -> float:
        return sum(bool(holds(cell)) for cell in self.sample) / max(len(self.sample), 1)


@dataclass(kw_only=True)
class Columns:
    phrases: list[Column] = field(default_factory=list)  # in order of authority
    by_role: dict[str, list[Column]] = field(default_factory=dict)  # the others that are read, the surest first
    notes: list[Note] = field(default_factory=list)  # for every row

    def first(self, role: str) -> Column | None:
        return self.by_role[role][0] if role in self.by_role else None


def classify(table: Region, titles: list[Cell], body: range, told: dict[str, str]) -> list[Column]:
    """`told` gives the header to read in place of each that it names, or the meaning of a code."""
    found = [_column(table, index, title, body, told) for index, title in enumerate(titles)]
    found = [column for column in found if table.head(column.place) is not None or column.sample]
    found = _with_maturity_settled(list(map(_by_content, found)))
    taken = set()
    for column in sorted(found, key=lambda column: column.rank):
        role = "" if column.role == _DESCRIPTION or column.role in taken else column.role
        taken |= {role} & set(_SINGLE_ROLES)
        if not role:
            role = "unit" if column.place in table.used else _harmless_role(column, table.head(column.place))
            role = role or (NOTHING if told.get(OTHERS, "").lower() == NOTHING else "")
            found[found.index(column)] = replace(column, role=role, rank=Rank.USUAL if role else column.rank)
    return found


def _harmless_role(column: Column, head: Cell) -> str:
    words = set(column.header.words)
    if words and words <= IDS | OF_A_TRADE and column.role != _DESCRIPTION:
        return ID
    if column.role == _DESCRIPTION and words <= OF_A_TRADE:
        return COMMENT if words else ""
    if is_harmless(head):
        return COMMENT if words & COMMENTS or column.share(_is_side) == 1 else NOTHING
    return NOTHING if _RESULT.fullmatch(" ".join(column.header.words)) else ""


def arranged(table: Region, found: list[Column]) -> Columns:
    """Return the columns by their roles, or refuse a table that cannot give trades."""
    columns = Columns(notes=notes_on([column.entry for column in found]))
    for column in sorted(found, key=lambda column: column.rank):
        if column.role in (*WORD_ROLES, WORDS):
            columns.phrases.append(column)
        elif column.role not in ("", NOTHING, "unit"):
            columns.by_role.setdefault(column.role, []).append(column)
    columns.phrases.sort(key=lambda column: (*WORD_ROLES, WORDS).index(column.role))
    unread = [column for column in found if not column.role]
    _refuse_twins(table, [column for column in found if column.rank <= Rank.EXACT])
    _refuse_lookalikes(table, columns, unread)
    _refuse_gaps(table, columns, unread)
    return columns


def _column(table: Region, place: int, title: Cell, body: range, told: dict[str, str]) -> Column:
    rows = table.cells.rows
    distinct = dict.fromkeys(map(itemgetter(place), rows[body.start :]))
    own_title = table.head(place)
    cells = (cell for cell in distinct if cell is not None and cell != own_title and not is_error(cell))
    header = header_of(title)
    role, rank = header.role, header.rank
    if (wanted := told.get(values.word(own_title))) is not None:
        stated = header_of(wanted)
        role, rank = NOTHING if values.word(wanted) == NOTHING else stated.role, Rank.TOLD
        if not role:
            raise InputError(
                f"'read' calls a column '{wanted}', which trades do not have. Use a name such as Side, Strike, "
                "Notional, Start or End, or nothing."
            )
        # Units in the desk's own header still hold, unless others are given.
        header = replace(stated, remarks=stated.remarks or header.remarks or _bracketed(title))
    takes_numbers = role in (*WORD_ROLES, "state", "index")
    coded = distinct if told and (takes_numbers or not (role or is_harmless(own_title))) else ()
    codes = {
        cell: told[code]
        for cell in coded
        if (code := code_of(cell)) in told and cell != own_title and (takes_numbers or not values.number(cell))
    }
    return Column(
        codes=codes,
        place=place,
        title=values.shown(own_title) or table.where(place),
        header=header,
        role=role,
        rank=rank,
        sample=tuple(codes.get(cell, cell) for cell in islice(cells, _SAMPLE)),
    )


def code_of(cell: Cell) -> str:
    """Return a cell as `read` names it. It keeps its signs, and cannot be taken for a header."""
    return f"={values.folded(cell)}"


def _bracketed(title: Cell) -> tuple[str, ...]:
    return header_of(f"Notional ({values.shown(title).partition('(')[2]}").remarks


def _is_term(cell: Cell) -> bool:
    return values.term(cell) is not None or bool(values.date_readings(cell))


def _is_date(cell: Cell) -> bool:
    return values.term(cell) is None and bool(values.date_readings(cell))


def _is_phrase(cell: Cell) -> bool:
    found = phrase(cell) if isinstance(cell, str) else None
    return found is not None and found.is_clear and bool(found.name or found.facts.keys() - _NO_DEAL)


def _is_side(cell: Cell) -> bool:
    return _is_phrase(cell) and phrase(cell).facts.keys() == {"side"}


def _by_content(column: Column) -> Column:
    """A header that is no exact name holds only if the content is of its kind."""
    if column.rank <= Rank.EXACT or not column.sample:
        return column
    name = " ".join(column.header.words)
    if column.role == "exercise" and column.share(_is_date) > 0.5:
        return replace(column, role="expiry")
    if column.role == "premium" and not column.share(_is_amount):
        return replace(column, role="", rank=Rank.CONTENT)
    if column.role == "settlement" and column.share(_is_term) > 0.5:
        return replace(column, role="")
    if name == "action" and not column.share(lambda cell: phrase(cell, "side").says_something):
        return replace(column, role="state", rank=Rank.CONTENT)
    if column.role == "index" and column.share(values.number) == 1:
        return replace(column, role=NOTHING)  # the rows' numbers
    if name.startswith("pos") and any(
        values.number(cell) and values.word(cell) not in ("1", "+1") for cell in column.sample
    ):
        return replace(column, role="notional", rank=Rank.LIKELY, header=replace(column.header, role="notional"))
    if column.role in TERM_ROLES and not column.share(_is_term):
        return _by_content(replace(column, role="index" if name == "underlying" else "", rank=Rank.CONTENT))
    return column if column.role else _by_words(column)


def _by_words(column: Column) -> Column:
    letters = {values.folded(cell) for cell in column.sample}
    words = set(column.header.words)
    if words <= COMMENTS and column.share(_is_side) == 1:
        return replace(column, role=WORDS)
    if words & _ASIDES or (is_harmless(column.title) and not words & {"description", "desc", "ticker"}):
        return column
    if words in ({"trade"}, {"deal"}) and column.share(_is_side) < 1:
        holds_names = column.share(lambda cell: _is_phrase(cell) and phrase(cell).name) == 1
        return replace(column, role=_DESCRIPTION) if holds_names else column
    if letters in ({"b", "s"}, {"l", "s"}, {"p", "r"}):
        return replace(column, role="side")
    if column.share(_is_phrase) >= 0.5:
        return replace(column, role=WORDS)
    has_words = column.share(lambda cell: isinstance(cell, str) and phrase(cell).facts.keys() - _NO_DEAL)
    return replace(column, role=_DESCRIPTION) if has_words else column


def _with_maturity_settled(columns: list[Column]) -> list[Column]:
    """Maturity is the end of the swap, unless the table then lacks a tenor or an expiry."""
    roles = {column.role for column in columns}
    has_start = bool(roles & {"expiry", "start"})
    settled = []
    for column in columns:
        if column.role == "maturity":
            has_dates = column.share(_is_date) > 0.5
            if "tenor" in roles and not has_start:
                column = replace(column, role="expiry", rank=Rank.LIKELY)
            elif has_dates or roles & {"tenor", "end", "instrument"} or not has_start:
                column = replace(column, role="end")
            else:
                column = replace(column, role="tenor", rank=Rank.LIKELY)
        elif column.role == _DESCRIPTION and not has_start and "instrument" not in roles:
            column = replace(column, role=WORDS)  # nothing else says what the options are
        settled.append(column)
    return settled


def _refuse_twins(table: Region, columns: list[Column]) -> None:
    seen: dict[tuple[str, Rank], Column] = {}
    for column in columns:
        first = seen.setdefault((column.role, column.rank), column)
        if first is not column and column.role != NOTHING:
            raise InputError(
                f"Columns '{first.title}' and '{column.title}' ({table.where(column.place)}) could both be the "
                f"{column.role}. Rename one, or set read={column.title} as nothing."
            )


def _refuse_lookalikes(table: Region, columns: Columns, unread: list[Column]) -> None:
    """A mistyped optional column would give every trade the default."""
    for column in unread:
        close = values.nearest(heading(column.title), {"strike", "notional"} - columns.by_role.keys(), 0.8)
        if close:
            raise InputError(
                f"The column '{column.title}' ({table.where(column.place)}) looks like {close.title()}. "
                f"Correct it, or set read={column.title} as {close.title()}, or as nothing."
            )


def _refuse_gaps(table: Region, columns: Columns, unread: list[Column]) -> None:
    said = [phrase(cell, column.role) for column in columns.phrases for cell in column.sample]
    if any(column.role == "instrument" for column in columns.phrases) or any(found.name for found in said):
        return
    products = {
        next(
            (found.facts[key] for key in ("product", "family", "underlying", "spread", "swap") if key in found.facts),
            None,
        )
        for found in said
    } - {None}
    from_today = any("swap" in found.facts for found in said) or all(
        str(product).endswith(("cap", "floor", "swap")) for product in products
    )
    roles = columns.by_role.keys()
    has = {
        "Type": bool(products) or any(column.role == "type" for column in columns.phrases),
        "Expiry": bool(roles & {"expiry", "start"}) or (bool(products) and from_today),
        "Tenor": bool(roles & {"tenor", "end"}) or {"expiry", "start"} <= roles,
    }
    if missing := [name for name, present in has.items() if not present]:
        spare = [column.title for column in unread]
        named = ", ".join(f"'{title}'" for title in spare[:4])
        remedy = f"If it is one of {named}, set read={spare[0]} as {missing[0]}, or the like." if spare else "Add it."
        raise InputError(f"The trades' header ({table.where()}) has no {' or '.join(missing)} column. {remedy}")


def _is_amount(cell: Cell) -> bool:
    text = values.folded(cell)
    return values.number(cell) is not None or text.startswith("atm") or text.lstrip("-+($€£¥ ")[:1].isdigit()
