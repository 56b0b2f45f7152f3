"""Every option, declared once: its parser, its help and its place in the reference all come from here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.values import word
from lmm_addin.options import parsers
from lmm_engine.api import DEFAULT_MATURITY, Dealing, HedgePlan, Sampling, Settings
from lmm_engine.market.conventions import CONVENTIONS
from lmm_engine.market.market import Market

DEFAULT_MAX_SECONDS = 120.0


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
    Option("shift", "market", "For shifted vols or dynamics.", parse=parsers.share(0.2), example="3%"),
    Option("cap vol type", "market", "For caps and caplets, if it differs.", _VOL_TYPES, synonyms=_VOL_SYNONYMS),
    Option("cap vol unit", "market", "For caps and caplets, if it differs.", _VOL_UNITS, synonyms=_VOL_UNIT_SYNONYMS),
    Option("cap shift", "market", "For caps and caplets, if it differs.", parse=parsers.share(0.2), example="3%"),
    Option(
        "cap tenor",
        "market",
        "The caplets' period where a table has no Tenor. For caps it is otherwise the convention's, or 3M.",
        parse=parsers.period_of,
        example="6M",
    ),
    Option(
        "fixed frequency",
        "market",
        "Of the swaps' fixed leg: the convention's, or 1Y.",
        parse=parsers.period_of,
        example="6M",
    ),
    Option(
        "float frequency",
        "market",
        "Of the floating leg: the convention's, or the fixed leg's.",
        parse=parsers.period_of,
        example="3M",
    ),
    Option("convention", "market", "Calendars, day counts and schedules.", ("plain", *CONVENTIONS), "plain"),
    Option(
        "valuation date",
        "market",
        "Required with a convention, and for dates.",
        parse=parsers.date_cell,
        example="2025-01-31",
    ),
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
    Option(
        "currency",
        "market",
        "The market's, where no convention or title says it.",
        parse=parsers.currency_code,
        example="EUR",
    ),
    Option(
        "read",
        "market",
        "What a column is, or what a code means. In a call that has trades it names theirs; in the settings, the "
        "market's too.",
        ("none",),
        parse=parsers.renamings,
        example="Amt as Notional (mm), RF as receiver, others as nothing",
    ),
    Option("smile", "market", "With none, every strike gets the vol at the money.", ("auto", "none"), Settings.smile),
    Option(
        "smile as",
        "market",
        "Vols, or spreads over the vol at the money. Required unless only one reading is plausible.",
        ("vol", "spread"),
        synonyms={"vols": "vol", "spreads": "spread"},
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
        "The swap rate's derivative; the paper's frozen weights; or corrected, to reprice the quotes in a simulation.",
        ("exact", "frozen", "corrected"),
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
    Option(
        "level",
        "model",
        "A two-sided tail probability, for objective=confidence.",
        parse=parsers.share(1),
        example="5%",
    ),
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
        parse=parsers.names,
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
        "marks",
        "model",
        "Vanillas take the model's vol, or the one interpolated from the quotes. With quotes, the noise is auto.",
        ("model", "quotes"),
        Settings.marks,
    ),
    Option(
        "noise",
        "model",
        "Treats quotes as this noisy, in the vol unit, and not as exact. With auto it is estimated.",
        ("none", "auto"),
        parse=values.number,
        example="0.5",
    ),
    Option(
        "decorrelation",
        "model",
        "The rate at which the built-in priors' correlation decays. Near 0 is one factor.",
        default=Settings.decorrelation,
        parse=parsers.plain_number,
        example="0.05",
    ),
    Option(
        "tail",
        "model",
        "CMS and spread options see strikes this far either side of the forward.",
        default=Settings.tail,
        parse=parsers.share(1),
        example="5%",
    ),
    Option(
        "band",
        "result",
        "Bounds, hedges and worst cases keep every vol within this factor of the model's.",
        ("none",),
        parse=parsers.share(1),
        example="25%",
    ),
    Option(
        "min covariance",
        "result",
        "A floor on every covariance, for the same three.",
        ("none",),
        parse=parsers.plain_number,
        example="0",
    ),
    Option(
        "premium", "result", "Prices today, or carried to each option's expiry.", ("spot", "forward"), Dealing.premium
    ),
    Option(
        "unpriced",
        "result",
        "A result that adds trades up fails on one that cannot be priced, or leaves it out and counts it.",
        ("error", "skip"),
        "error",
    ),
    Option(
        "columns",
        "result",
        "Picks and orders a table's columns, the trades' own among them.",
        parse=parsers.names,
        example="Id, Price",
    ),
    Option("header", "result", "With no, bare values.", ("yes", "no"), "yes", synonyms=_YES_NO),
    Option(
        "max seconds",
        "result",
        "A formula is refused if it is estimated to take longer, and stopped if it does.",
        default=DEFAULT_MAX_SECONDS,
        parse=parsers.amount,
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
    Option(
        "method",
        "function",
        "Cover the worst case, leave the least variance, or leave the least gamma.",
        ("bound", "vega", "gamma"),
        HedgePlan.method,
    ),
    Option(
        "max legs",
        "function",
        "The most options that a hedge may trade.",
        ("none",),
        parse=parsers.whole_number,
        example="4",
    ),
    Option(
        "expiry buckets", "function", "By default 1Y, 2Y, 5Y, 10Y, 30Y.", parse=parsers.terms, example="1Y, 5Y, 10Y"
    ),
    Option("tenor buckets", "function", "By default 1Y, 2Y, 5Y, 10Y, 30Y.", parse=parsers.terms, example="2Y, 10Y"),
    Option(
        "days",
        "function",
        "Calendar days that pass before a stress.",
        default=0,
        parse=parsers.whole_number,
        example="7",
    ),
    Option("bounds", "function", "Adds each trade's bounds.", ("no", "yes"), "no", synonyms=_YES_NO),
    Option("upper", "function", "Adds each Bermudan's estimate from above.", ("no", "yes"), "no", synonyms=_YES_NO),
    Option("side", "function", "Which extreme's covariance to give.", ("lower", "upper")),
    Option(
        "limit",
        "function",
        "The largest size of any one hedge quantity.",
        ("none",),
        parse=parsers.amount,
        example="5e8",
    ),
    Option(
        "hedges",
        "function",
        "What may be traded: quotes, named as for use; or assets, by label or by number.",
        ("all",),
        parse=parsers.names,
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
    Option(
        "paths",
        "function",
        "How many paths to simulate, for LMM_MONTECARLO and for Bermudans.",
        default=Sampling.paths,
        parse=parsers.whole_number,
        example="100000",
    ),
    Option(
        "step",
        "function",
        "The simulation's longest time step.",
        default=Sampling.step,
        parse=values.option_term,
        example="1M",
    ),
    Option(
        "seed", "function", "Of the random numbers.", default=Sampling.seed, parse=parsers.whole_number, example="7"
    ),
    Option(
        "shrinkage",
        "function",
        "The built-in correlation's weight; by default it is estimated.",
        parse=parsers.share(1),
        example="10%",
    ),
    Option(
        "observations",
        "function",
        "How many rows of a history make a year: by its dates, or 252.",
        parse=parsers.plain_number,
        example="52",
    ),
]
OPTIONS = {option.name: option for option in _DECLARED}
UNSET_WORDS = ("none", "all")
