"""Every option, declared once: its parser, its help and its place in the reference all come from here."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.values import word
from lmm_engine.api import DEFAULT_MATURITY, Dealing, Sampling, Settings
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import CONVENTIONS
from lmm_engine.market.market import Market

DEFAULT_MAX_SECONDS = 120.0
NOTHING = "nothing"  # what `read` calls a column that is to be left alone
CURRENCIES = (
    "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "CNY", "CNH",
    "HKD", "SGD", "KRW", "TWD", "INR", "THB", "MYR", "ZAR", "MXN", "BRL", "CLP", "COP", "ILS", "TRY", "AED", "SAR",
)  # fmt: skip


@dataclass(frozen=True)
class Option:
    name: str
    group: str
    help: str
    words: tuple[str, ...] = ()
    default: Any = None
    parse: Callable[[Cell], Any] | None = None  # returns None for a value that it cannot read
    example: str = ""
    synonyms: dict[str, str] = field(default_factory=dict)

    @property
    def accepts(self) -> str:
        return ", ".join([*self.words, *([f"e.g. {self.example}"] if self.example else [])])


def _plain(cell: Cell) -> float | None:
    found = values.number(cell)
    return None if found is None or found.unit else found.value


def _whole(cell: Cell) -> int | None:
    found = values.number(cell, large=True)
    return None if found is None or found.unit or found.value % 1 else int(found.value)


def _amount(cell: Cell) -> float | None:
    found = values.number(cell, large=True)
    return None if found is None or found.unit else found.value


def _share(largest_bare: float) -> Callable[[Cell], float | None]:
    """A decimal, or text with % or bp. A bare number above the limit was meant as one of those."""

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


def _date(cell: Cell) -> Cell:
    return cell if values.date_readings(cell) else None


def _names(cell: Cell) -> tuple[str, ...] | None:
    return tuple(part.strip() for part in str(values.label(cell)).split(",") if part.strip()) or None


def _renamings(cell: Cell) -> tuple[tuple[str, str], ...] | None:
    """Each header as written, and what to read it as. A header may have a comma in it."""
    pairs = re.findall(r"\s*(.+?)\s+as\s+([^,]+)(?:,|$)", str(cell)[:2000], re.IGNORECASE)
    if not pairs or not str(cell).rstrip(", ").endswith(pairs[-1][1].rstrip()):
        return None
    return tuple((title.strip("'\""), role.strip()) for title, role in pairs)


def _currency(cell: Cell) -> str | None:
    return word(cell).upper() if word(cell).upper() in CURRENCIES else None


_VOL_TYPES = ("black", "shifted", "normal")
_VOL_SYNONYMS = {
    "lognormal": "black",
    "log normal": "black",
    "bachelier": "normal",
    "shifted lognormal": "shifted",
    "shifted black": "shifted",
}
_UNITS = ("%", "bp", "decimal")
_VOL_UNITS = (*_UNITS, "bp/day")
_UNIT_SYNONYMS = {"percent": "%", "pct": "%", "bps": "bp", "basis points": "bp", "decimals": "decimal"}
_VOL_UNIT_SYNONYMS = _UNIT_SYNONYMS | {"bps/day": "bp/day", "bp per day": "bp/day", "bp a day": "bp/day"}
_YES_NO = {"true": "yes", "false": "no", "1": "yes", "0": "no", "y": "yes", "n": "no"}
_OBJECTIVES = ("entropy", "frobenius", "spectral", "linear", "centre", "centre-l1", "confidence")

_DECLARED = [
    Option(
        "vol type",
        "market",
        "How the vols are quoted. Required, unless their header says.",
        _VOL_TYPES,
        synonyms=_VOL_SYNONYMS,
    ),
    Option(
        "vol unit",
        "market",
        "Required unless only one reading is plausible. A year has 252 days.",
        _VOL_UNITS,
        synonyms=_VOL_UNIT_SYNONYMS,
    ),
    Option("shift", "market", "For shifted vols or dynamics.", parse=_share(0.2), example="3%"),
    Option("cap vol type", "market", "For caps and caplets, if it differs.", _VOL_TYPES, synonyms=_VOL_SYNONYMS),
    Option("cap vol unit", "market", "For caps and caplets, if it differs.", _VOL_UNITS, synonyms=_VOL_UNIT_SYNONYMS),
    Option("cap shift", "market", "For caps and caplets, if it differs.", parse=_share(0.2), example="3%"),
    Option(
        "cap tenor",
        "market",
        "The caplets' period where a table has no Tenor. For caps it is otherwise the convention's, or 3M.",
        parse=period_of,
        example="6M",
    ),
    Option(
        "fixed frequency", "market", "Of the swaps' fixed leg: the convention's, or 1Y.", parse=period_of, example="6M"
    ),
    Option(
        "float frequency",
        "market",
        "Of the floating leg: the convention's, or the fixed leg's.",
        parse=period_of,
        example="3M",
    ),
    Option("convention", "market", "Calendars, day counts and schedules.", ("plain", *CONVENTIONS), "plain"),
    Option("valuation date", "market", "Required with a convention, and for dates.", parse=_date, example="2025-01-31"),
    Option("date order", "market", "For text dates that could be read both ways.", ("dmy", "mdy")),
    Option(
        "caplet fixing", "market", "In arrears under an overnight convention, else in advance.", ("advance", "arrears")
    ),
    Option(
        "arrears vol",
        "market",
        "Whether such a vol runs to its period's end, or to a third of it.",
        ("end", "decayed"),
        Market.arrears_vol,
    ),
    Option(
        "curve type",
        "market",
        "What a curve's column holds, where its header does not say.",
        ("discount", "zero", "forward", "par"),
    ),
    Option(
        "rate unit",
        "market",
        "Of a curve's rates. Required unless only one reading is plausible.",
        _UNITS,
        synonyms=_UNIT_SYNONYMS,
    ),
    Option(
        "compounding",
        "market",
        "Of zero rates: as their header says, else continuous.",
        ("continuous", "annual", "semiannual", "quarterly", "simple"),
        synonyms={"semi annual": "semiannual"},
    ),
    Option(
        "curve day count",
        "market",
        "Of zero and forward rates that are given by date: as their header says, else act/365.",
        ("act/365", "act/360", "30/360"),
    ),
    Option(
        "swaptions as",
        "market",
        "Vols, unless their title says otherwise; or straddles' premiums in bp of the notional.",
        ("vol", "spot straddle", "forward straddle"),
        synonyms={"vols": "vol"},
    ),
    Option(
        "rows",
        "market",
        "What runs down a matrix: by default, as its corner says.",
        ("expiries", "tenors"),
        synonyms={"expiry": "expiries", "tenor": "tenors"},
    ),
    Option(
        "missing",
        "market",
        "A vendor's error or a dash among the vols is refused, or is no quote and is counted.",
        ("error", "skip"),
        "error",
    ),
    Option("currency", "market", "The market's, where no convention or title says it.", parse=_currency, example="EUR"),
    Option(
        "read",
        "market",
        "What a column is. In a call that has trades it names theirs; in the settings, the market's too.",
        ("none",),
        parse=_renamings,
        example="Amt as Notional (mm), K as Strike, Ccy as nothing",
    ),
    Option(
        "model",
        "model",
        "One covariance between each pair of expiries, or one that slides with time.",
        ("time-dependent", "stationary"),
        Settings.model,
    ),
    Option(
        "dynamics",
        "model",
        "Of the forwards; by default, as quoted.",
        ("lognormal", "shifted", "normal"),
        synonyms={"black": "lognormal"},
    ),
    Option(
        "grid",
        "model",
        "The forwards' period: the shortest quoted tenor, coarsened to about 120 forwards.",
        parse=values.option_term,
        example="6M",
    ),
    Option(
        "horizon",
        "model",
        "Carries the forwards on past the last quote, by the prior alone.",
        parse=values.option_term,
        example="40Y",
    ),
    Option(
        "weights",
        "model",
        "The swap rate's derivative, or the paper's frozen weights.",
        ("exact", "frozen"),
        Settings.weights,
    ),
    Option(
        "objective",
        "model",
        "What picks one covariance from all that fit.",
        _OBJECTIVES,
        Settings.objective,
        synonyms={"center": "centre", "center l1": "centre-l1"},
    ),
    Option("level", "model", "A two-sided tail probability, for objective=confidence.", parse=_share(1), example="5%"),
    Option("prior", "model", "The Prior block (sheet) if there is one, else smooth.", ("sheet", "smooth", "flat")),
    Option(
        "tolerance",
        "model",
        "Half-width in the vol unit around each quote that has no bid and ask.",
        default=values.Number(Settings.tolerance),
        parse=values.number,
        example="0.25",
    ),
    Option("quotes", "model", "Fit anywhere between bid and ask, or at the mid.", ("spread", "mid"), Settings.quotes),
    Option(
        "conflicts", "model", "Miss as little as possible and say so, or refuse.", ("fit", "error"), Settings.conflicts
    ),
    Option(
        "use",
        "model",
        "The quotes to fit: instruments, and caplets, caps, swaptions or spreads.",
        ("all",),
        parse=_names,
        example="caplets, 2Yx5Y",
    ),
    Option(
        "solver",
        "model",
        "The structured solver where it applies, or cvxpy with Clarabel.",
        ("auto", "clarabel"),
        Settings.solver,
    ),
    Option(
        "band",
        "result",
        "Bounds, hedges and worst cases keep every vol within this factor of the model's.",
        ("none",),
        parse=_share(1),
        example="25%",
    ),
    Option(
        "min covariance",
        "result",
        "A floor on every covariance, for the same three.",
        ("none",),
        parse=_plain,
        example="0",
    ),
    Option(
        "premium", "result", "Prices today, or carried to each option's expiry.", ("spot", "forward"), Dealing.premium
    ),
    Option(
        "columns",
        "result",
        "Picks and orders a table's columns, the trades' own among them.",
        parse=_names,
        example="Id, Price",
    ),
    Option("header", "result", "With no, bare values.", ("yes", "no"), "yes", synonyms=_YES_NO),
    Option(
        "max seconds",
        "result",
        "A formula estimated to take longer is refused at once.",
        default=DEFAULT_MAX_SECONDS,
        parse=_amount,
        example="600",
    ),
    Option("output", "function", "Which result to give.", parse=word),
    Option(
        "time", "function", "The period that starts at this time.", default=0.0, parse=values.option_term, example="5Y"
    ),
    Option("type", "function", "The kind of option to bound.", ("swaption", "caplet", "spread")),
    Option(
        "start",
        "function",
        "The swap's start from today, for mid-curve options.",
        parse=values.option_term,
        example="3Y",
    ),
    Option("tenor 2", "function", "The rate that spread options subtract.", parse=values.option_term, example="2Y"),
    Option(
        "legs", "function", "Hedge with payers and caplets, or with straddles.", ("payer", "straddle"), Dealing.legs
    ),
    Option("bounds", "function", "Adds each trade's bounds.", ("no", "yes"), "no", synonyms=_YES_NO),
    Option("side", "function", "Which extreme's covariance to give.", ("lower", "upper")),
    Option("limit", "function", "The largest size of any one hedge quantity.", ("none",), parse=_amount, example="5e8"),
    Option(
        "hedges",
        "function",
        "The assets that may be traded, by label, or by number if unlabelled.",
        ("all",),
        parse=_names,
        example="2Y, 5Y, 10Y",
    ),
    Option(
        "maturity",
        "function",
        "Of the basket options.",
        default=DEFAULT_MATURITY,
        parse=values.option_term,
        example="2Y",
    ),
    Option("paths", "function", "How many paths to simulate.", default=Sampling.paths, parse=_whole, example="100000"),
    Option(
        "step",
        "function",
        "The simulation's longest time step.",
        default=Sampling.step,
        parse=values.option_term,
        example="1M",
    ),
    Option("seed", "function", "Of the random numbers.", default=Sampling.seed, parse=_whole, example="7"),
    Option(
        "shrinkage",
        "function",
        "The built-in correlation's weight; by default it is estimated.",
        parse=_share(1),
        example="10%",
    ),
    Option(
        "observations",
        "function",
        "How many rows of a history make a year: by its dates, or 252.",
        parse=_plain,
        example="52",
    ),
]
OPTIONS = {option.name: option for option in _DECLARED}
UNSET_WORDS = ("none", "all")
