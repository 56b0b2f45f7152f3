"""The kinds of value that options take. Each parser returns None for what it cannot read."""

import re
from collections.abc import Callable

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.values import word
from lmm_engine.errors import InputError

CURRENCIES = (
    "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "CNY", "CNH",
    "HKD", "SGD", "KRW", "TWD", "INR", "THB", "MYR", "ZAR", "MXN", "BRL", "CLP", "COP", "ILS", "TRY", "AED", "SAR",
)  # fmt: skip


def plain_number(cell: Cell) -> float | None:
    found = values.number(cell)
    return None if found is None or found.unit else found.value


def whole_number(cell: Cell) -> int | None:
    found = values.number(cell, large=True)
    return None if found is None or found.unit or found.value % 1 else int(found.value)


def amount(cell: Cell) -> float | None:
    found = values.number(cell, large=True)
    return None if found is None or found.unit else found.value


def share(largest_bare: float) -> Callable[[Cell], float | None]:
    """Return a parser of a decimal, or text with % or bp. A bare number above the limit was meant as one of those."""

    def parse(cell: Cell) -> float | None:
        found = values.number(cell)
        if found is not None and not found.unit and abs(found.value) > largest_bare:
            raise InputError(f"{found.value:g} has no unit. Write {found.value:g}% or {found.value:g}bp, or a decimal.")
        return None if found is None else found.scaled()

    return parse


def period_of(cell: Cell) -> float | None:
    named = {"annual": 1.0, "semiannual": 0.5, "quarterly": 0.25, "monthly": 1 / 12}
    named |= {"a": 1.0, "yearly": 1.0, "s": 0.5, "sa": 0.5, "semi": 0.5, "q": 0.25, "m": 1 / 12}
    years = named.get(word(cell).replace(" ", "").replace("annually", "annual")) or values.option_term(cell)
    return (
        years if years is not None and any(abs(years * 12 - months) < 1e-9 for months in (1, 2, 3, 4, 6, 12)) else None
    )


def date_cell(cell: Cell) -> Cell:
    return cell if values.date_readings(cell) else None


def names(cell: Cell) -> tuple[str, ...] | None:
    return tuple(part.strip() for part in str(values.label(cell)).split(",") if part.strip()) or None


def renamings(cell: Cell) -> tuple[tuple[str, str], ...] | None:
    """Return each header as written, and what to read it as. A header may have a comma in it."""
    pairs = re.findall(r"\s*(.+?)\s+as\s+([^,]+)(?:,|$)", str(cell)[:2000], re.IGNORECASE)
    if not pairs or not str(cell).rstrip(", ").endswith(pairs[-1][1].rstrip()):
        return None
    return tuple((title.strip("'\""), role.strip()) for title, role in pairs)


def currency_code(cell: Cell) -> str | None:
    return word(cell).upper() if word(cell).upper() in CURRENCIES else None


def terms(cell: Cell) -> tuple[float, ...] | None:
    found = [values.option_term(name) for name in names(cell) or ()]
    return None if None in found else tuple(years for years in found if years is not None) or None
