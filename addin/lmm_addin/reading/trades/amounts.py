"""Notionals and strikes as desks write them."""

import re
from dataclasses import dataclass, replace
from statistics import median
from typing import Literal

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.reading.currencies import currency_of
from lmm_addin.reading.trades.columns import Column
from lmm_addin.reading.trades.doubts import Doubt
from lmm_addin.reading.trades.headers import SCALES, Rank
from lmm_engine.errors import InputError
from lmm_engine.market.market import Market
from lmm_engine.notes import Note
from lmm_engine.runtime.caches import memoised

_LARGEST_NOTIONAL = 1e18
_LARGEST_SCALED = 1e12  # a number that its header would scale to this is only shown in millions, by its cell's format
_NOTIONAL = re.compile(
    r"([-+]?) ?([a-z]{3} ?|[$€£¥] ?)?([-+]?[\d.,' ]*\d(?:e[-+]?\d+)?) ?([a-z]+)?\.? ?([a-z]{3}|[$€£¥])?"
)
_LARGEST_DECIMAL, _LOWEST_DECIMAL = 0.3, -0.05  # a bare strike beyond these was meant in % or bp
_HIGH_DECIMAL, _LARGEST_SPREAD = 0.12, 0.03
_FAR = 0.015  # from the level of rates: a strike this far off, and as small as an offset, may be one
_LARGEST_OFFSET = 0.02
_LEAST_STEP = 2e-5  # of the first notional: a smaller one has lost its mm
_NO_AMORTISATION = ("", "0", "no", "n", "none", "false", "n/a", "na", "bullet")
_LEVEL_TERM = 5.0  # the zero rate to here stands for the level of rates


@dataclass(slots=True, kw_only=True)
class Amount:
    value: float
    currency: str = ""  # a code or a symbol
    notes: tuple[Note, ...] = ()
    multiples: tuple[float, ...] = ()  # of the value, for each period


def _listed(cell: Cell) -> list[str]:
    return [part.strip() for part in cell.rstrip("; ").split(";")] if isinstance(cell, str) and ";" in cell else []


def notionals_of(cell: Cell, column: Column) -> Amount:
    """Return one notional, or a list of them as multiples of the first."""
    if not (parts := _listed(cell)):
        return notional_of(cell, column)
    amounts = [notional_of(part, column) for part in parts]
    sizes = [amount.value for amount in amounts]
    first = next(filter(None, sizes), 0.0)
    if min(sizes) < 0 < max(sizes):
        raise InputError(
            f"The Notional '{values.shown(cell)}' changes sign. Give one sign to all, or use a row for each part."
        )
    if any(0 < size / first < _LEAST_STEP or size / first > 1 / _LEAST_STEP for size in sizes if size):
        raise InputError(
            f"The notionals in '{values.shown(cell)}' are not in one unit. Write each in full, as in 100mm; 90mm."
        )
    return replace(amounts[0], value=first, multiples=tuple(size / first for size in sizes) if first else ())


def amortisation_of(cell: Cell, column: Column) -> Literal["linear"] | float | None:
    if cell is None or values.word(cell) in _NO_AMORTISATION:
        return None
    if values.word(cell) in ("linear", "straight line"):
        return "linear"
    number = values.number(cell)
    if number is None or not abs(rate := number.scaled(column.header.rate_unit or "decimal")) < 1:
        raise InputError(f"'{values.shown(cell)}' is no Amortisation. Write linear, or a yearly rate such as -10%.")
    return rate


def premium_of(cell: Cell, column: Column, notional: float) -> float:
    """One in % or bp is a share of the notional."""
    number = values.number(cell)
    if number is not None and (number.unit or column.header.rate_unit in ("%", "bp")):
        return number.scaled(column.header.rate_unit or "decimal") * abs(notional)
    try:
        return notional_of(cell, column).value
    except InputError:
        raise InputError(f"'{values.shown(cell)}' is no Premium. Give an amount, or a share such as 25bp.") from None


def notional_of(cell: Cell, column: Column | None) -> Amount:
    """A scale or a currency in the cell wins over the header's."""
    notes: tuple[Note, ...] = ()
    if isinstance(cell, str) and cell.endswith("+"):  # as public reports cap a large size
        cell, notes = cell[:-1], (Doubt.AT_LEAST(text=cell),)
    value, scale, currency = (cell, None, "") if isinstance(cell, float) else _text_notional(cell)
    if column is not None:
        currency = currency or column.header.currency
        if scale is None and column.header.scale > 1 and abs(value) * column.header.scale >= _LARGEST_SCALED:
            scale, notes = 1.0, (Doubt.NOT_SCALED(text=values.shown(cell), column=column.title),)
        scale = scale or column.header.scale
    if abs(value) > _LARGEST_NOTIONAL:
        raise _no_notional(cell)
    return Amount(value=value * (scale or 1.0), currency=currency, notes=notes)


def _no_notional(cell: Cell) -> InputError:
    return InputError(f"'{values.shown(cell)}' is no Notional. Give a number such as 100mm, negative if short.")


@memoised(4096)
def _text_notional(cell: Cell) -> tuple[float, float | None, str]:
    if (plain := values.number(cell, large=True)) is not None and not plain.unit:
        return plain.value, None, ""
    text = values.folded(cell).lstrip("'")
    if in_brackets := re.fullmatch(r"([$€£¥]?) ?\((.+)\)", text):
        text = "-" + "".join(in_brackets.groups())
    if not isinstance(cell, str) or not (match := _NOTIONAL.fullmatch(text)):
        raise _no_notional(cell)
    sign, before, digits, suffix, after = match.groups(default="")
    if suffix and suffix not in SCALES and not after:
        suffix, after = "", suffix
    mark = before.strip() or after
    currency = currency_of(mark) or "" if mark.isalpha() else mark
    if mark in ("$", "£", "¥") and not suffix:  # their users write thousands with a comma
        digits = digits.replace(",", "") if re.fullmatch(r"[-+]?\d{1,3},\d{3}", digits) else digits
    number = values.number(digits, large=not (suffix and "." in digits))
    if number is None or (mark and not currency) or (suffix and suffix not in SCALES) or (sign and digits[0] in "+-"):
        raise _no_notional(cell)
    return -number.value if sign == "-" else number.value, SCALES.get(suffix), currency


@dataclass(slots=True, kw_only=True)
class Strike:
    rate: float | None = None  # None is at the money plus the offset
    offset: float = 0.0
    rates: tuple[float, ...] = ()  # for each period
    notes: tuple[Note, ...] = ()


def rate_level(market: Market) -> float:
    rate = float(market.curve.discount(_LEVEL_TERM)) ** (-1 / _LEVEL_TERM) - 1
    return float(f"{rate:.2g}")  # so that one reading outlives a tick


class StrikeReader:
    """A reader of the strikes of one column, or of text. `level` is a typical rate in the market."""

    def __init__(self, column: Column | None, level: float) -> None:
        self.column = column
        self.level = level
        self.unit = column.header.rate_unit if column else ""
        self.holds_decimals = self._holds_decimals()
        self.unit_notes: tuple[Note, ...] = ()
        if column is not None and column.role == "strike" and not self.unit:
            self._settle_unit(column)
        self.is_plain = not self.unit and not self.unit_notes and column is not None and column.role == "strike"

    def _settle_unit(self, column: Column) -> None:
        """A column has one unit. If 4.5 is in %, so is 0.1, unless as a decimal it is near the market."""
        bare = [number.value for cell in column.sample if (number := values.number(cell)) and not number.unit]
        large = [size for size in bare if abs(size) > _LARGEST_DECIMAL]
        small = [size for size in bare if 0 < abs(size) <= _LARGEST_DECIMAL]
        if not large or abs(median(large) / 100 - self.level) > 2 * _FAR:
            return
        if any(abs(size - self.level) < 2 * _FAR for size in small):
            is_doubtful = len(large) >= len(small)
            self.unit_notes = (Doubt.STRIKE_AS_DECIMAL(column=column.title),) if is_doubtful else ()
        else:
            self.unit, self.unit_notes = "%", (Doubt.STRIKE_IN_PERCENT(column=column.title),) if small else ()

    def _holds_decimals(self) -> bool:
        """Under a header that says %, cells that are shown in % still hold decimals."""
        if self.column is None or self.unit != "%" or self.column.rank is Rank.TOLD or self.column.role == "offset":
            return False
        numbers = [number for cell in self.column.sample if (number := values.number(cell)) and not number.unit]
        largest = max((abs(number.value) for number in numbers), default=0.0)
        return 0 < largest <= _HIGH_DECIMAL and abs(largest - self.level) < abs(largest / 100 - self.level)

    def read_list(self, cell: Cell, is_spread: bool) -> Strike:
        """Return one strike, or a rate for each period."""
        if isinstance(cell, float) or not (parts := _listed(cell)):
            return self.read(cell, is_spread)
        strikes = [self.read(part, is_spread) for part in parts]
        rates = tuple(strike.rate for strike in strikes if strike.rate is not None)
        if len(rates) < len(strikes):
            raise InputError(f"The list of strikes '{values.shown(cell)}' must hold rates, as in 3%; 3.25%.")
        return Strike(rates=rates, notes=tuple(note for strike in strikes for note in strike.notes)[:1])

    def read(self, cell: Cell, is_spread: bool) -> Strike:
        if self.is_plain and isinstance(cell, float) and _LOWEST_DECIMAL < cell <= _HIGH_DECIMAL:
            return Strike(rate=cell)
        text = values.folded(cell).replace(" ", "") if isinstance(cell, str) else ""
        if relative := re.fullmatch(r"(?:atmf?|atmfwd|a|fwd)([-+].+)?", text):
            offset = values.number(relative[1] or "0")
            if offset is not None and abs(offset.scaled("bp")) <= 1:
                return Strike(offset=offset.scaled("bp"))
        elif (number := values.number(cell)) is not None:
            if self.column is not None and self.column.role == "offset":
                return self._offset(cell, number)
            return self._rate(cell, number, text.lstrip("'").startswith("+"), is_spread)
        raise InputError(f"'{values.shown(cell)}' is no Strike. Give a rate such as 3.5%, or ATM+25 in bp.")

    def _offset(self, cell: Cell, number: values.Number) -> Strike:
        is_plain_bp = number.value % 1 == 0 or abs(number.value) > 5
        unit = number.unit or self.unit or ("bp" if is_plain_bp else "")
        if not unit or abs(number.scaled(unit)) > _LARGEST_DECIMAL:
            raise InputError(f"Is the offset {values.shown(cell)} in bp? Write it like 25bp, or ATM+25.")
        return Strike(offset=number.scaled(unit))

    def _rate(self, cell: Cell, number: values.Number, has_plus: bool, is_spread: bool) -> Strike:
        shown, unit = values.shown(cell), number.unit or self.unit
        if self.holds_decimals and self.column and not number.unit and not is_spread:
            return Strike(rate=number.value, notes=(Doubt.STRIKE_AS_DECIMAL(column=self.column.title),))
        rate = number.scaled(unit or "decimal")
        is_inferred = self.column is not None and not (number.unit or self.column.header.rate_unit)
        if abs(rate) > (1 if unit and not is_inferred else _LARGEST_SPREAD if is_spread and unit else _LARGEST_DECIMAL):
            raise InputError(f"The Strike {shown} is too large for a decimal rate. Write it like 3.5% or 0.035.")
        if not unit and rate <= _LOWEST_DECIMAL:
            raise InputError(f"Is the Strike {shown} a rate of {rate:.0%}, or of {shown}%? Write it with its % sign.")
        if self.unit_notes and not number.unit and abs(number.value) <= _LARGEST_DECIMAL:
            return Strike(rate=rate, notes=self.unit_notes)
        if is_spread or (self.column is not None and self.column.rank is Rank.TOLD and self.unit):
            return Strike(rate=rate)
        is_far = abs(rate - self.level) > _FAR
        if unit == "bp" and (has_plus or (rate < 0 and is_far)):
            note = Doubt.STRIKE_AS_OFFSET(text=shown, offset=f"ATM{rate * 1e4:+g}")
            return Strike(offset=rate, notes=(note,))
        could_be_offset = (unit == "bp" or has_plus) and abs(rate) <= _LARGEST_OFFSET
        could_be_percent = not unit and rate > max(_HIGH_DECIMAL, 3 * self.level)
        if is_far and (could_be_offset or could_be_percent):
            return Strike(rate=rate, notes=(Doubt.STRIKE_AS_RATE(text=shown, rate=rate),))
        return Strike(rate=rate)
