"""What each column of a table of trades is, by its header or, failing that, by its content."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell, is_error
from lmm_addin.cells.tables import Region, heading
from lmm_addin.options.vocabulary import NOTHING
from lmm_addin.reading.trades.doubts import Doubt
from lmm_addin.reading.trades.headers import SCALES, Header, Rank, header_of
from lmm_addin.reading.trades.phrases import phrase
from lmm_engine.errors import InputError
from lmm_engine.notes import Note

# In order of authority, where two of them disagree.
WORD_ROLES = ("type", "instrument", "cap or floor", "side", "direction", "right", "exercise", "settlement", "currency")
WORDS, DESCRIPTION = "words", "description"  # roles that only content gives
_TERM_ROLES = ("expiry", "tenor", "maturity", "start", "end", "tenor 2")
_SAMPLE = 300  # of a column's different values: enough to know it by
_IDENTITIES = {
    "id", "ids", "ref", "reference", "no", "number", "num", "#", "ticket", "code", "isin", "uti", "trader", "sales",
    "user", "owner", "book", "portfolio", "desk", "account", "entity", "counterparty", "cpty", "client", "customer",
    "broker", "dealer", "comment", "comments", "note", "notes", "remark", "remarks", "memo", "row", "version",
    "entered", "booked", "timestamp", "tradeid", "dealid",
}  # fmt: skip
_IDENTITY_NAMES = (
    "trade", "deal", "date", "trade date", "deal date", "booking date", "trade time", "as of", "as of date", "created",
    "updated", "last updated", "modified", "valuation date", "settlement date", "settle date",
)  # fmt: skip
_ASIDES = {"premium", "prem", "fee", "fees", "collateral", "csa", "reporting", "pv", "npv", "mtm", "pnl"}
_TERM_WORDS = {
    "strike", "notional", "nominal", "expiry", "expiration", "tenor", "maturity", "start", "effective", "exercise",
    "payer", "receiver", "pay", "rec", "buy", "sell", "bought", "sold", "long", "short", "side", "otm", "itm",
    "bermudan", "frequency", "freq", "daycount", "dcc", "basis", "count", "lots", "contracts", "fixing",
}  # fmt: skip
_FEATURE_WORDS = {
    "barrier", "knock", "knockout", "ko", "trigger", "digital", "binary", "amortising", "amortizing", "amortisation",
    "amortization", "amort", "accreting", "leverage", "gearing", "multiplier", "factor", "weight", "participation",
    "spread", "margin", "callable", "cancellable", "quanto", "arrears", "lockout", "gap", "delay",
}  # fmt: skip
_NO_FEATURE = ("0", "1", "100%", "no", "n", "none", "false", "n/a", "na", "", "bullet")


@dataclass(frozen=True, kw_only=True)
class Column:
    place: int
    title: str
    header: Header
    role: str
    rank: Rank
    sample: tuple[Cell, ...]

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
    doubtful: list[Column] = field(default_factory=list)  # not read, and named on each row that they fill
    unread: list[Column] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)  # for every row

    def first(self, role: str) -> Column | None:
        return self.by_role[role][0] if role in self.by_role else None


def says_no_feature(column: Column, cell: Cell) -> bool:
    return bool(_FEATURE_WORDS.intersection(column.header.words)) and values.word(cell) in _NO_FEATURE


def classify(table: Region, titles: list[Cell], body: range, told: dict[str, str]) -> Columns:
    """`told` gives the header to read in place of each that it names."""
    found = [_column(table, index, title, body, told) for index, title in enumerate(titles)]
    found = [column for column in found if column.title or column.sample]
    found = _with_maturity_settled(list(map(_by_content, found)))
    columns = Columns()
    by_role = defaultdict(list)
    for column in sorted(found, key=lambda column: column.rank):
        if column.role in (*WORD_ROLES, WORDS, DESCRIPTION):
            columns.phrases.append(column)
        elif column.role and column.role != NOTHING:
            by_role[column.role].append(column)
    columns.by_role = dict(by_role)
    columns.phrases.sort(key=lambda column: (*WORD_ROLES, WORDS, DESCRIPTION).index(column.role))
    columns.unread = [column for column in found if column.role in ("", NOTHING, DESCRIPTION)]
    _refuse_twins(table, [column for column in found if column.rank <= Rank.EXACT])
    _refuse_lookalikes(table, columns)
    _refuse_gaps(table, columns)
    columns.doubtful = [
        column for column in columns.unread if not column.role and _could_change_a_deal(column, columns)
    ]
    columns.notes = _header_notes(columns)
    return columns


def _column(table: Region, place: int, title: Cell, body: range, told: dict[str, str]) -> Column:
    rows = table.cells.rows
    distinct = dict.fromkeys(rows[row][place] for row in body)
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
    return Column(
        place=place,
        title=values.shown(own_title) or table.where(place),
        header=header,
        role=role,
        rank=rank,
        sample=tuple(islice(cells, _SAMPLE)),
    )


def _bracketed(title: Cell) -> tuple[str, ...]:
    return header_of(f"Notional ({values.shown(title).partition('(')[2]}").remarks


def _is_term(cell: Cell) -> bool:
    return values.term(cell) is not None or bool(values.date_readings(cell))


def _is_date(cell: Cell) -> bool:
    return values.term(cell) is None and bool(values.date_readings(cell))


def _is_phrase(cell: Cell) -> bool:
    found = phrase(cell) if isinstance(cell, str) else None
    return found is not None and found.is_clear and bool(found.name or found.facts.keys() - {"strike", "notional"})


def _is_side(cell: Cell) -> bool:
    return _is_phrase(cell) and phrase(cell).facts.keys() == {"side"}


def _is_identity(column: Column) -> bool:
    words = column.header.words
    return not _IDENTITIES.isdisjoint(words) or " ".join(words) in _IDENTITY_NAMES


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
        return replace(column, role=NOTHING)  # of the premium
    if name.startswith("pos") and any(
        values.number(cell) and values.word(cell) not in ("1", "+1") for cell in column.sample
    ):
        return replace(column, role="notional", rank=Rank.LIKELY, header=replace(column.header, role="notional"))
    if column.role in _TERM_ROLES and not column.share(_is_term):
        return _by_content(replace(column, role="index" if name == "underlying" else "", rank=Rank.CONTENT))
    return column if column.role else _by_words(column)


def _by_words(column: Column) -> Column:
    letters = {values.folded(cell) for cell in column.sample}
    if not _ASIDES.isdisjoint(column.header.words):
        return column
    if _is_identity(column):
        if column.share(_is_side) == 1:
            return replace(column, role=WORDS, rank=Rank.LIKELY)
        holds_names = column.share(lambda cell: _is_phrase(cell) and phrase(cell).name) == 1
        return replace(column, role=DESCRIPTION) if holds_names and column.title.lower() in _IDENTITY_NAMES else column
    if letters in ({"b", "s"}, {"l", "s"}, {"p", "r"}):
        return replace(column, role="side")
    if column.share(_is_phrase) >= 0.5:
        return replace(column, role=WORDS)
    has_words = column.share(lambda cell: isinstance(cell, str) and phrase(cell).facts.keys() - {"strike", "notional"})
    return replace(column, role=DESCRIPTION) if has_words else column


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
        elif column.role == DESCRIPTION and not has_start and "instrument" not in roles:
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


def _refuse_lookalikes(table: Region, columns: Columns) -> None:
    """A mistyped optional column would give every trade the default."""
    for column in columns.unread:
        close = values.nearest(heading(column.title), {"strike", "notional"} - columns.by_role.keys(), 0.8)
        if close and not column.role:
            raise InputError(
                f"The column '{column.title}' ({table.where(column.place)}) looks like {close.title()}. "
                f"Correct it, or set read={column.title} as {close.title()}, or as nothing."
            )


def _refuse_gaps(table: Region, columns: Columns) -> None:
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
        spare = [column.title for column in columns.unread if not _is_identity(column)]
        named = ", ".join(f"'{title}'" for title in spare[:4])
        remedy = f"If it is one of {named}, set read={spare[0]} as {missing[0]}, or the like." if spare else "Add it."
        raise InputError(f"The trades' header ({table.where()}) has no {' or '.join(missing)} column. {remedy}")


def _could_change_a_deal(column: Column, columns: Columns) -> bool:
    words = set(column.header.words)
    if _is_identity(column) and not (words & _TERM_WORDS and len(words) > 1 and words - _IDENTITIES <= _TERM_WORDS):
        return False
    lacks_amounts = not (columns.by_role.keys() & {"strike", "offset"} and "notional" in columns.by_role)
    if lacks_amounts and column.share(_is_amount) >= 0.5:
        return True
    if words & _ASIDES:
        return False
    texts = {values.folded(cell) for cell in column.sample}
    choices = set(column.title.lower().split("/"))  # as in Bid/Offer, over a column that holds only those
    return bool(
        (len(choices) > 1 and texts <= choices | {choice[:1] for choice in choices})
        or words & (_TERM_WORDS | _FEATURE_WORDS)
        or column.share(lambda cell: _is_date(cell) or (_is_term(cell) and not values.number(cell))) >= 0.5
        or column.share(lambda cell: values.folded(cell).startswith("atm") and values.folded(cell) != "atm")
        or (texts <= {"b", "s", "l", "p", "r"} or texts <= SCALES.keys() or {"-1"} <= texts <= {"1", "-1"})
    )


def _is_amount(cell: Cell) -> bool:
    text = values.folded(cell)
    return values.number(cell) is not None or text.startswith("atm") or text.lstrip("-+($€£¥ ")[:1].isdigit()


def _header_notes(columns: Columns) -> list[Note]:
    notes = []
    for role, (column, *_) in columns.by_role.items():
        if column.rank is Rank.LIKELY:
            notes.append(Doubt.READ_AS(column=column.title, role=role.capitalize()))
        if unknown := column.header.unknown_remarks:
            notes.append(Doubt.HEADER_UNIT(words=" ".join(unknown), column=column.title))
    by_content = [column for column in columns.phrases if column.rank is Rank.LIKELY]
    return [*notes, *(Doubt.READ_AS(column=column.title, role="Side") for column in by_content)]
