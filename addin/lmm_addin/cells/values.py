"""Numbers, terms and dates as people type them. Each parser returns None for what is not its kind."""

import datetime as dt
import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass

from lmm_addin.cells.ranges import Cell
from lmm_engine.api import TRADING_DAYS
from lmm_engine.errors import InputError
from lmm_engine.market.terms import tidy
from lmm_engine.runtime.caches import memoised

UNITS = {"%": 1e-2, "bp": 1e-4, "decimal": 1.0, "bp/day": 1e-4 * TRADING_DAYS**0.5}
_LONGEST = 60  # no number, term or date takes more characters
_NUMBER = re.compile(r"([-+]?[\d.,' ]*\d[.,]?)(e[-+]?\d{1,3})? ?(%|bps?)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,](\d*))?")
_PART = r"(\d+(?:[.,]\d+)?) ?-?(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?)"
_TERM = re.compile(rf"([-+]?){_PART}(?: ?{_PART})?\.?")
_PER_YEAR = {"y": 1.0, "m": 12.0, "w": 365 / 7, "d": 365.0}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SERIALS = (10_000, 110_000)  # 1927 to 2201
_EPOCH = dt.date(1899, 12, 30)


@dataclass(frozen=True)
class Number:
    value: float
    unit: str = ""  # "%" or "bp", where the text carried one

    def scaled(self, unit: str = "decimal") -> float:
        """Return the number as a decimal. The number's own unit wins."""
        return self.value * UNITS[self.unit or unit]


def folded(cell: Cell) -> str:
    """Return the text in lower case, with single plain spaces and a plain minus."""
    return " ".join(shown(cell).lower().replace("\u2212", "-").replace("\u2013", "-").split())


@memoised(4096)
def word(cell: Cell) -> str:
    """Return the text without spelling that does not matter."""
    return re.sub(r"[\s_-]+", " ", folded(cell)).strip(" :\"'")


def shown(cell: Cell) -> str:
    """Return the cell as a message shows it."""
    text = "" if cell is None else f"{cell:.10g}" if isinstance(cell, float) else str(cell)
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def label(cell: Cell) -> str | float:
    """Return the cell as a result shows it, which is as the user wrote it."""
    return cell if isinstance(cell, float | str) else shown(cell)


def nearest(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(word[:_LONGEST], list(known), 1, likeness)), None)


def number(cell: Cell, large: bool = False) -> Number | None:
    """One comma is a decimal comma. In a `large` number such as a notional, 1,000 could be either, and is refused."""
    if isinstance(cell, float):
        return Number(cell)
    return _text_number(cell, large) if isinstance(cell, str) and len(cell) <= _LONGEST else None


@memoised(4096)
def _text_number(cell: str, large: bool) -> Number | None:
    text = folded(cell).lstrip("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not text.isascii() or not (match := _NUMBER.fullmatch(text)):
        return None
    digits, exponent, unit = match.groups(default="")
    marks = re.findall(r"[.,' ]", digits)
    if grouped := _GROUPED.fullmatch(digits):
        if len(marks) > 1 or marks[0] in "' ":
            digits = digits.replace(grouped[1], "")
        elif large and not exponent:
            raise InputError(f"'{cell}' could be thousands or decimals. Write it with no separator.")
    try:
        value = float(digits.replace(",", ".") + exponent)
    except ValueError:
        return None
    return Number(value, unit.rstrip("s")) if abs(value) < 1e300 else None


@memoised(4096)
def term(cell: Cell, bare_unit: str = "y") -> float | None:
    """Return the cell's term in years. A bare number counts in `bare_unit`."""
    if isinstance(cell, str) and len(cell) <= _LONGEST and (years := _text_term(cell)) is not None:
        return years
    bare = number(cell)
    if bare is None or bare.unit or abs(bare.value) >= _SERIALS[0] * (10 if bare_unit == "d" else 1):
        return None
    return tidy(bare.value / _PER_YEAR[bare_unit])


def option_term(cell: Cell, bare_unit: str = "y") -> float | None:
    """Return a term, with a rounded decimal such as 0.083 taken for the whole month that it stands for."""
    years = term(cell, bare_unit)
    if years is not None and bare_unit == "y" and abs(years * 12 - round(years * 12)) < 0.006 and number(cell):
        return round(years * 12) / 12
    return years


def _text_term(cell: str) -> float | None:
    text = folded(cell).lstrip("'")
    if text in ("on", "o/n", "tn", "t/n"):
        return (1 if text[0] == "o" else 2) / 365
    if not text.isascii() or not (match := _TERM.fullmatch(text)):
        return None
    sign, count, unit, more, smaller = match.groups()
    if more and _PER_YEAR[smaller[0]] <= _PER_YEAR[unit[0]]:
        return None
    years = float(count.replace(",", ".")) / _PER_YEAR[unit[0]]
    years += float(more.replace(",", ".")) / _PER_YEAR[smaller[0]] if more else 0.0
    return tidy(-years if sign == "-" else years)


@dataclass(frozen=True)
class OptionName:
    """An instrument's name, such as 5Yx10Y, or 1Yx10Y-2Y for a spread option, with each term as written."""

    expiry: str
    tenor: str
    tenor2: str = ""


def pair(cell: Cell) -> OptionName | None:
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return None
    parts = re.split(r"\s*(?:[xX*/\u00d7]|into)\s*", cell.strip(), flags=re.IGNORECASE)
    if len(parts) == 1 and (joined := re.fullmatch(r"([\d.]+ ?[a-zA-Z]+)[ _-]*(\d.*)", parts[0])):
        parts = list(joined.groups())
    if len(parts) != 2:
        return None
    tenors = [parts[1]] if term(parts[1]) is not None else [part.strip() for part in parts[1].split("-")]
    if len(tenors) > 2 or any(term(part) is None for part in (parts[0], *tenors)):
        return None
    if parts[1] in ("360", "365"):  # a day count
        return None
    return OptionName(parts[0], *tenors)


def date_readings(cell: Cell) -> dict[str, dt.date]:
    """Return the date under each order of day and month that gives one.

    The key "" is a date that can be read one way only.
    """
    if isinstance(cell, dt.date):
        return {"": cell}
    if (serial := number(cell)) and not serial.unit:
        if _SERIALS[0] <= serial.value < _SERIALS[1]:
            return {"": _EPOCH + dt.timedelta(int(serial.value))}
        whole = int(serial.value)
        return _valid({"": (whole // 10000, whole // 100 % 100, whole % 100)}) if 19e6 < whole < 22e6 else {}
    if not isinstance(cell, str) or len(cell) > _LONGEST or not cell.isascii():
        return {}
    text = re.sub(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?(z| ?utc|[-+]\d\d:?\d\d)?$", "", folded(cell).lstrip("'"))
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    parts = re.findall(r"\d+|[a-z]+", text)
    numbers = [int(part) for part in parts if part.isdigit()]
    if len(parts) != 3 or len(numbers) < 2:
        return {}
    if len(numbers) == 2:
        name = next(part for part in parts if not part.isdigit())[:3]
        day, year = numbers[::-1] if numbers[0] > 31 else numbers
        return _valid({"": (year, _MONTHS.index(name) + 1, day)}) if name in _MONTHS else {}
    first, second, third = numbers
    if first > 31:
        return _valid({"": (first, second, third)})
    return _valid({"dmy": (third, second, first), "mdy": (third, first, second)})


def _valid(readings: dict[str, tuple[int, int, int]]) -> dict[str, dt.date]:
    dates = {}
    for order, (year, month, day) in readings.items():
        try:
            dates[order] = dt.date(year + 2000 if year < 100 else year, month, day)
        except (ValueError, OverflowError):
            continue
    return dates


def date_order(cells: Iterable[Cell]) -> str | None:
    """Return the order of day and month that these cells' dates leave possible, if they leave just one."""
    readings = [found for cell in cells if isinstance(cell, str) and (found := date_readings(cell)) and "" not in found]
    orders = [order for order in ("dmy", "mdy") if all(order in found for found in readings)]
    return orders[0] if len(orders) == 1 else None


def date(cell: Cell, order: str | None = None) -> dt.date | None:
    readings = date_readings(cell)
    if not readings or "" in readings:
        return readings.get("")
    if order is not None:
        if order not in readings:
            raise InputError(f"'{shown(cell)}' is no date in the order {order}. Correct it, or the date order.")
        return readings[order]
    if len(set(readings.values())) > 1:
        raise InputError(
            f"'{shown(cell)}' could be day or month first. Set date order=dmy or mdy, or write YYYY-MM-DD."
        )
    return next(iter(readings.values()))


def is_label(cell: Cell) -> bool:
    """Return whether a cell could head a row of data."""
    return cell is not None and (term(cell) is not None or bool(date_readings(cell)) or pair(cell) is not None)
