"""Where the engine's functions depart from Excel's, by workbooks that Excel saved. There they are refused by name."""

from collections.abc import Callable
from itertools import pairwise
from types import UnionType

from lmm_addin.headless.engine import Array, Empty, Scalar

_LAST_DATE = 2_958_465  # in the year 9999
Doubt = Callable[[list[Array]], str | None]  # from the arguments, the case in which the function is not to be trusted


def _always(arguments: list[Array]) -> str:
    return ""


def _first(arguments: list[Array], place: int) -> Scalar | None:
    return arguments[place].rows[0][0] if place < len(arguments) else None


def _holds(arguments: list[Array], kind: type | UnionType) -> bool:
    return any(isinstance(cell, kind) for argument in arguments for cell in argument.items())


def _of_logicals(arguments: list[Array]) -> str | None:
    return " on TRUE or FALSE" if _holds(arguments, bool) else None


def _of_part_periods(arguments: list[Array]) -> str | None:
    periods = [_first(arguments, place) for place in (1, 3, 4, 5)]
    return None if all(isinstance(count, float) and count.is_integer() for count in periods) else " on part periods"


def _of_ruinous_rates(arguments: list[Array]) -> str | None:
    rate = _first(arguments, 0)
    return " at a rate of -100% or less" if isinstance(rate, float) and rate <= -1 else None


def _of_dated_flows(arguments: list[Array]) -> str | None:
    flows = [argument for argument in arguments if argument.height * argument.width > 1]
    dates = [date for date in flows[-1].items() if isinstance(date, float)] if flows else []
    if dates and (min(dates) < dates[0] or min(dates) < 0 or max(dates) > _LAST_DATE):
        return " on a date before the first, or out of range,"
    return " on blanks or text" if _holds(flows, Empty) or _holds(flows, str) else _of_logicals(arguments)


def _of_present_value(arguments: list[Array]) -> str | None:
    rate = _first(arguments, 0)
    return " at a rate of 0 or less" if not isinstance(rate, float) or rate <= 0 else _of_dated_flows(arguments)


def _of_actual_days(arguments: list[Array]) -> str | None:
    """Here the engine and LibreOffice differ, over the days to the next coupon."""
    return " on Actual/360 or Actual/365" if _first(arguments, 6) in (2, 3) else None


def _of_blanks(arguments: list[Array]) -> str | None:
    return " on blank cells" if _holds(arguments[:1], Empty) else None


def _of_search(wanted: Scalar | None, keys: list[Scalar], match: Scalar | None, search: Scalar | None) -> str | None:
    filled = [key for key in keys if not isinstance(key, Empty)]
    if isinstance(wanted, Empty):
        return " for a blank"
    if search in (2, -2):
        numbers = [key for key in filled if isinstance(key, float)]
        is_sorted = len(numbers) == len(filled) and all((b - a) * float(search) > 0 for a, b in pairwise(numbers))
        is_plain = is_sorted and isinstance(wanted, float) and match != 2 and (search == 2 or match not in (1, -1))
        return None if is_plain else " by halves, other than in rising numbers,"
    is_mixed = any(type(key) is not type(wanted) for key in filled[1:])  # the first may be a header
    return " for the nearest of mixed numbers and text" if match in (1, -1) and is_mixed else None


def _of_xlookup(arguments: list[Array]) -> str | None:
    keys, results = arguments[1], arguments[2]
    if keys.height * keys.width > 1 and (
        keys.height != results.height if keys.width == 1 else keys.width != results.width
    ):
        return " on ranges of different sizes"
    return _of_search(_first(arguments, 0), list(keys.items()), _first(arguments, 4), _first(arguments, 5))


def _of_xmatch(arguments: list[Array]) -> str | None:
    return _of_search(_first(arguments, 0), list(arguments[1].items()), _first(arguments, 2), _first(arguments, 3))


DOUBTS: dict[str, Doubt] = {
    **dict.fromkeys(("ACCRINT", "DB", "DDB"), _always),
    **dict.fromkeys(("EOMONTH", "EDATE", "NOMINAL", "EFFECT"), _of_logicals),
    **dict.fromkeys(("CUMIPMT", "CUMPRINC"), _of_part_periods),
    "IRR": lambda arguments: " with a guess that is no number" if _holds(arguments[1:], bool | str) else None,
    **dict.fromkeys(("PRICE", "YIELD"), _of_actual_days),
    "PMT": _of_ruinous_rates,
    "XIRR": _of_dated_flows,
    "XNPV": _of_present_value,
    "SORT": _of_blanks,
    "XLOOKUP": _of_xlookup,
    "XMATCH": _of_xmatch,
}
