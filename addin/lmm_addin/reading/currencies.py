"""Currencies, by their codes, their symbols and their floating rates."""

import re

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.options.parsers import CURRENCIES

SYMBOLS = {"$": ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN"), "€": ("EUR",), "£": ("GBP",), "¥": ("JPY", "CNY")}
INDICES = {
    "sofr": "USD", "estr": "EUR", "ester": "EUR", "eonia": "EUR", "euribor": "EUR", "sonia": "GBP", "tona": "JPY",
    "tonar": "JPY", "tibor": "JPY", "saron": "CHF", "corra": "CAD", "cdor": "CAD", "bbsw": "AUD", "stibor": "SEK",
    "nibor": "NOK", "cibor": "DKK", "wibor": "PLN",
}  # fmt: skip
_NAMES = {"yen": "JPY", "sterling": "GBP", "euro": "EUR", "euros": "EUR"}


def currency_of(word: str) -> str | None:
    """Return the currency of one word in lower case."""
    return word.upper() if word.upper() in CURRENCIES else INDICES.get(word) or _NAMES.get(word)


def currencies_in(cell: Cell) -> set[str]:
    return {currency for word in re.findall(r"[a-z]+", values.folded(cell)) if (currency := currency_of(word))}
