"""Which of a curve's columns hold its times and its values, and what the values are."""

import datetime as dt
import re
from dataclasses import dataclass

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading, naming, term_unit
from lmm_addin.cells.values import word
from lmm_addin.options.parsing import Options
from lmm_engine.errors import InputError

YEAR_HEADINGS = ("years", "year", "time", "t", "year fraction")
DATE_HEADINGS = ("maturity date", "end date", "date", "maturity", "pillar", "pillar date", "payment date")
TIME_HEADINGS = (
    *YEAR_HEADINGS,
    "maturity date",
    "end date",
    "term",
    "tenor",
    "maturity",
    "pillar",
    "date",
    "months",
    "days",
)
FORMS = {
    spelling: form
    for form, spellings in {
        "discount": ("discount", "discount factor", "discount factors", "df", "discounts", "discount factor df"),
        "zero": ("zero", "zero rate", "zero rates", "spot rate", "zero coupon rate", "zero yield"),
        "par": ("par", "par rate", "par rates", "swap rate", "swap rates", "par swap rate", "par swap rates", "swap"),
        "forward": ("forward", "forward rate", "forward rates", "fwd", "fwd rate", "forwards"),
        "": ("rate", "rates", "yield", "value", "mid", "quote", "market rate"),
    }.items()
    for spelling in spellings
}  # fmt: skip
# These are looked for only where no header above says what a column is.
_LOOSE_FORMS = {
    "discount": re.compile(r"disc(ount)? ?factors?|\bdf\b"),
    "zero": re.compile(r"\b(zc|zero) ?(coupon|rates?|yield)?\b"),
    "par": re.compile(r"\bpar ?(rates?|swap|yield)?\b|\bswap ?rates?\b"),
}
_BID, _ASK = re.compile(r"\bbid\b"), re.compile(r"\b(ask|offer)\b")
_PAR_PRODUCTS = {"irs", "ois", "swap", "libor", "euribor", "deposit", "depo", "cash"}
_FUTURE = re.compile(r"[a-z][a-z0-9]{1,3} ?[fghjkmnquvxz]\d\d?( comdty)?")


@dataclass(frozen=True, kw_only=True)
class CurveColumns:
    time: int
    value: int
    ask: int | None  # where `value` is the bid, and the curve is the mid of the two
    form: str
    rows: list[int]  # those that hold a value
    futures: list[int]  # rows with a future's ticker in place of a time


def is_curve_header(line: list[Cell]) -> bool:
    names = [heading(cell) for cell in line if cell is not None]
    is_loose = len(names) > 1 and any(loose_form(name) or _BID.search(name) for name in names)
    return (is_loose or any(name in FORMS for name in names)) and not any(values.number(cell) for cell in line)


def loose_form(text: str) -> str | None:
    return next((form for form, pattern in _LOOSE_FORMS.items() if pattern.search(text)), None)


def curve_columns(table: Region, options: Options) -> CurveColumns:
    time, value, ask, form = _columns(table, options)
    cells = table.cells.rows
    futures = []
    table.used |= {time: "term", value: "discount" if form == "discount" else f"{form} rate"} | (
        {ask: "ask"} if ask else {}
    )

    def is_future(row: int) -> bool:
        if isinstance(cells[row][time], str) and _FUTURE.fullmatch(word(cells[row][time])):
            futures.append(row)
        return row in futures[-1:]

    rows = table.rows(time, is_future)
    if values.is_label(table.head(time)):  # there is no header
        rows.insert(0, table.header)
    rows = [row for row in rows if cells[row][value] is not None or (ask is not None and cells[row][ask] is not None)]
    return CurveColumns(time=time, value=value, ask=ask, form=form, rows=rows, futures=futures)


def _columns(table: Region, options: Options) -> tuple[int, int, int | None, str]:
    names = {heading(table.head(column)): column for column in reversed(table.columns)}
    if values.is_label(table.head(table.columns[0])) and len(table.columns) == 2 and options["curve type"]:
        return table.columns[0], table.columns[1], None, options["curve type"]
    form, value, ask = _values(table, names)
    time = next((names[name] for name in TIME_HEADINGS if name in names), None)
    time = next((other for other in table.columns if other not in (value, ask)), None) if time is None else time
    if time is None:
        raise InputError(f"The {table.title} at {table.where()} has no times. Add a column of years, terms or dates.")
    if not form and not options["curve type"]:
        products = next((names[name] for name in ("product", "instrument", "type") if name in names), None)
        if products is None or not {word(table.cells.at(row, products)) for row in table.rows(time)} <= _PAR_PRODUCTS:
            raise InputError(
                f"'{values.shown(table.head(value))}' ({table.where(value)}) could be zero, forward or par rates. "
                "Rename it Zero rate, Forward rate or Par rate, or set curve type."
            )
        table.used[products] = "product"
    return time, value, ask, form or options["curve type"] or "par"


def _values(table: Region, names: dict[str, int]) -> tuple[str, int, int | None]:
    for form in ("discount", "zero", "par", "forward", ""):
        spellings = {spelling: f"{form or 'curve'} values" for spelling, meaning in FORMS.items() if meaning == form}
        for column in table.roles(spellings).values():
            return form, column, None
    bid, ask = (next((name for name in names if side.search(name)), None) for side in (_BID, _ASK))
    if bid is not None and ask is not None:
        return loose_form(bid) or "", names[bid], names[ask]
    for form in _LOOSE_FORMS:
        if len(found := [column for name, column in names.items() if loose_form(name) == form]) == 1:
            return form, found[0], None
    raise InputError(
        f"The {table.title} header at {table.where()} does not say what the numbers are. Head their column "
        "Discount, Zero rate, Forward rate or Par rate, or say so, as in read=r as Zero rate."
    )


def anchor_date(table: Region, options: Options, order: str | None) -> dt.date | None:
    """A curve's earliest date is today's if its discount factor is exactly 1, or its zero rate exactly 0."""
    columns, cells = curve_columns(table, options), table.cells
    if columns.form not in ("discount", "zero") or not columns.rows:
        return None
    if values.term(cells.rows[columns.rows[0]][columns.time], term_unit(table.head(columns.time))) is not None:
        return None
    dated = []
    for row in columns.rows:
        with naming(cells, row, columns.time):
            dated.append((values.date(cells.rows[row][columns.time], order) or dt.date.max, row))
    date, row = min(dated)
    value = table.number(row, columns.value, "a curve's value")
    is_today = value is not None and value.scaled() == (1.0 if columns.form == "discount" else 0.0)
    return date if is_today and date != dt.date.max else None
