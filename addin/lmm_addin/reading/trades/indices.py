"""The rate that a trade is on: the market's own, a swap rate or two, or one that is not priced here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.reading.currencies import INDICES, currencies_in, currency_of
from lmm_addin.reading.market import Sheet
from lmm_addin.reading.trades.columns import Column
from lmm_addin.reading.trades.doubts import Doubt
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention
from lmm_engine.notes import Note
from lmm_engine.products.payoffs import family_of

_IDLE = re.compile(
    r"[dmy]|on|o|n|a|na|mo|months?|overnight|ois|irs|swap|comp(ound(ed)?)?|index|rate|float(ing)?|term|cme|bba|ice|reuters|telerate"
)


@dataclass(frozen=True, kw_only=True)
class Index:
    swap_rates: list[str]  # their tenors
    period: float | None  # which a cap has unless it states another
    is_of_a_plain_cap: bool  # whose Tenor is then its length


def index_of(columns: Sequence[Column], line: Sequence[Cell], kind: str, sheet: Sheet, notes: list[Note]) -> Index:
    """A swaption is on a swap rate anyway, and a CMS trade may leave the rate's tenor to its own column."""
    family, rates, period = family_of(kind), list[str](), None
    most = {"swap": 0, "caplet": 0, "swaption": 1}.get(family, 2)
    for column in columns:
        text = values.shown(line[column.place])
        if sheet.currency and currencies_in(text) - {sheet.currency}:
            raise other_currency(f"'{column.title}' says {text}", sheet.currency)
        named = swap_rates_in(text)
        if named is None and _is_the_markets(text, sheet):
            months = re.search(r"(?<!\d)(1|3|6|12) ?m\b", text.lower())
            period = int(months[1]) / 12 if months else period
        elif named is not None and (len(named) or family != "cap") and most >= max(len(named), 1):
            rates = rates if family == "swaption" else rates or named
        elif column.is_firm or named is not None:
            raise InputError(
                f"'{text}' under '{column.title}' is not the market's floating rate, nor a cap's swap rate such as "
                f"CMS 10Y. Price it on a market of its own, or set read={column.title} as nothing."
            )
        else:
            notes.append(Doubt.NOT_UNDERSTOOD(text=text, column=column.title))
    return Index(swap_rates=rates, period=period, is_of_a_plain_cap=family == "cap")


def other_currency(subject: str, market: str) -> InputError:
    return InputError(f"{subject}, and the market is in {market}. Price it on a market of its own currency.")


def swap_rates_in(cell: Cell) -> list[str] | None:
    """Return the tenors in a name such as CMS 10Y - CMS 2Y, or None if it is of no swap rate."""
    text = re.sub(r"\d+:\d+", "", values.folded(cell))
    if not re.search(r"cms|swap.?rate|isdafix", text):
        return None
    text = re.sub(r"(\d+)s(\d+)s", r"\2-\1", text)
    return [f"{years}Y" for years in re.findall(r"(?<![\d.])(\d\d?)(?![\d.]| ?m)", text)]


def _is_the_markets(cell: Cell, sheet: Sheet) -> bool:
    convention = sheet.market.convention
    own = convention.name.lower().partition("-")[2] if isinstance(convention, Convention) else ""
    for word in re.findall(r"[a-z]+", values.folded(cell).replace("€str", "estr")):
        if word in INDICES or word == "libor":
            if own and word[:3] != own[:3]:
                return False
        elif not currency_of(word) and not _IDLE.fullmatch(word):
            return False
    return True
