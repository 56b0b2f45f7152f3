"""A column's header, as a name and the units that it states."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from lmm_addin.cells.accounts import words_of
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import heading
from lmm_addin.reading.currencies import SYMBOLS, currency_of
from lmm_addin.reading.trades.phrases import phrase
from lmm_engine.runtime.caches import memoised


class Rank(IntEnum):
    """How surely a column has its role. Of two with the same role, the surer one is used."""

    TOLD = 0  # by the `read` option
    EXACT = 1  # by the role's own name
    USUAL = 2
    LIKELY = 3  # and so the result says how it was read
    CONTENT = 4


EXACT_NAMES = {
    name: name for name in ("type", "expiry", "tenor", "strike", "notional", "start", "tenor 2", "instrument")
}
EXACT_NAMES["tenor2"] = "tenor 2"
_USUAL = {
    "type": "product, product type, option type, trade type, deal type, instrument type, structure, kind, payoff, "
    "swaption type, opt type",
    "instrument": "swaption, option name, contract, security",
    "side": "side, buy sell, b s, bs, buysell, sell buy, bought sold, buy or sell, long short, l s, longshort, "
    "long or short, direction, dir, way, position, pos, action, sign, our side, trade side, trade direction",
    "direction": "pay rec, payrec, p r, pr, pay receive, payer receiver, rec pay, receive pay, pay or receive, "
    "pay rcv, fixed leg, floating leg, float leg, swap direction",
    "right": "call put, put call, c p, p c, cp",
    "cap or floor": "cap floor, capfloor, c f",
    "exercise": "exercise, exercise type, exercise style, style, option style, ex type, ex style",
    "settlement": "settlement, settle, settlement type, settlement method, settle type, delivery, cash physical",
    "currency": "currency, ccy, cur, curr, crncy, trade currency, trade ccy, notional currency, notional ccy",
    "expiry": "expiry, expiries, expiration, expires, exp, option expiry, opt expiry, opt exp, option expiration, "
    "expiry date, expiration date, exp date, option expiry date, exercise date, first exercise, first exercise date, "
    "option maturity, option term, option tenor, option, fixing date",
    "tenor": "tenor, tenors, swap tenor, underlying tenor, und tenor, underlying, swap term, underlying term, tail, "
    "swap length, swap, tenor 1, tenor1, cap tenor",
    "tenor 2": "tenor 2, second tenor",
    "maturity": "maturity, mat, swap maturity, underlying maturity, final maturity",
    "start": "start, start date, swap start, swap start date, underlying start, effective, effective date, eff date, "
    "accrual start",
    "end": "end, end date, swap end, swap end date, underlying end, maturity date, mat date, swap maturity date, "
    "termination, termination date, accrual end",
    "strike": "strike, strikes, strike rate, strike price, strike level, strk, fixed rate, exercise rate, cap rate, "
    "cap strike, floor rate, floor strike, option strike",
    "offset": "offset, strike offset, atm offset, strike spread, relative strike, moneyness",
    "notional": "notional, notionals, notional amount, notional amt, notional principal, nominal, nominal amount, "
    "principal, principal amount, face, face amount, face value, notl, ntl, trade notional, signed notional, "
    "current notional, net notional",
    "frequency": "frequency, freq, period, caplet period, caplet tenor, index tenor, reset frequency, "
    "exercise frequency, cap frequency",
    "pay date": "pay date, payment date",
    "amortisation": "amortisation, amortization, amort, amortising, amortizing, amortisation rate, amortization rate",
    "notice": "notice, notice days, notice period, exercise notice, notification days",
    "last exercise": "last exercise, last exercise date, final exercise, final exercise date, last call date",
    "premium": "premium, prem, premium amount, option premium",
    "premium date": "premium date, prem date, premium pay date, premium payment date, premium settlement date",
    "index": "index, floating index, float index, rate index, reference rate, benchmark",
    "state": "status, state, trade status, deal status, trade state, deal state, booking status, lifecycle status",
    "trade date": "trade date, deal date, booking date, traded, dealt",
}
_LIKELY = {
    "tenor": "term, length",
    "start": "forward start, fwd start",
    "strike": "k, coupon",
    "notional": "amount, amt, size, quantity, qty, volume",
}
_ROLES = {
    name: (role, rank)
    for rank, spellings in ((Rank.LIKELY, _LIKELY), (Rank.USUAL, _USUAL))
    for role, names in spellings.items()
    for name in names.split(", ")
}
SCALES = {
    word: scale
    for scale, words in {
        1e3: "k 000 000s thousand thousands",
        1e6: "m mm mn mio mln mil mill million millions",
        1e9: "b bn bln billion billions yard yards",
    }.items()
    for word in words.split()
}
_TERM_UNITS = {
    word: unit
    for unit, words in {
        "y": "y yr yrs year years",
        "m": "m mo mos mth mths month months",
        "w": "w wk wks week weeks",
        "d": "d day days",
    }.items()
    for word in words.split()
}
_RATE_UNITS = {"%": "%", "pct": "%", "percent": "%", "bp": "bp", "bps": "bp", "decimal": "decimal"}
_RELATIVE = {"atm", "atmf", "fwd", "forward", "offset", "relative", "rel", "moneyness"}
_IDLE = {"in", "of", "vs", "from", "to", "over", "date", "term", "signed", "abs", "absolute", "ccy", "rate", "x"}
_UNIT_WORDS = {*SCALES, *_TERM_UNITS, *_RATE_UNITS, *SYMBOLS}
TERM_ROLES = ("expiry", "tenor", "tenor 2", "maturity", "start", "end")
# In order of authority, where two of them disagree.
WORD_ROLES = ("type", "instrument", "cap or floor", "side", "direction", "right", "exercise", "settlement", "currency")
_LEGS = ("fixed", "float", "floating", "flt", "leg")


@dataclass(frozen=True, kw_only=True)
class Header:
    words: tuple[str, ...]
    role: str = ""
    rank: Rank = Rank.CONTENT
    remarks: tuple[str, ...] = ()  # the words beside the role's name

    def _stated(self, meanings: dict[str, str]) -> str:
        return next((meanings[word] for word in self.remarks if word in meanings), "")

    @cached_property
    def term_unit(self) -> str:
        return self._stated(_TERM_UNITS) or "y"

    @cached_property
    def rate_unit(self) -> str:
        return self._stated(_RATE_UNITS)

    @cached_property
    def scale(self) -> float:
        return next((SCALES[word] for word in self.remarks if word in SCALES), 1.0)

    @cached_property
    def currency(self) -> str:
        """Return a code or a symbol."""
        return next((word if word in SYMBOLS else word.upper() for word in self.remarks if _is_currency(word)), "")

    @property
    def unknown_remarks(self) -> list[str]:
        if self.role in TERM_ROLES or self.role == "frequency":
            known = {*_TERM_UNITS, "swap", "option", "dd", "mm", "yy", "yyyy"}
        elif self.role in ("strike", "offset"):
            known = {*_RATE_UNITS, *_RELATIVE}
        elif self.role == "notional":
            known = {*SCALES, *filter(_is_currency, self.remarks)}
        elif self.role in WORD_ROLES:
            known = {*_LEGS, *"bslprcf", *(word for word in self.remarks if phrase(word).says_something), "or", "our"}
        else:
            known = {*_UNIT_WORDS, *filter(_is_currency, self.remarks), "business", "bd", "dd", "yy", "yyyy"}
        return [word for word in self.remarks if word not in known and word not in _IDLE]

    @cached_property
    def is_of_floating_leg(self) -> bool:
        words = {*self.words, *self.remarks}
        return not words.isdisjoint(("float", "floating", "flt")) and "fixed" not in words


def _is_currency(word: str) -> bool:
    return word in SYMBOLS or currency_of(word) == word.upper()


def is_only_units(cell: Cell) -> bool:
    words = words_of(cell)
    return bool(words) and all(word in _UNIT_WORDS or word in _IDLE or _is_currency(word) for word in words)


@memoised(1024)
def header_of(cell: Cell) -> Header:
    if not isinstance(cell, str):
        return Header(words=())
    words = words_of(cell)
    name = list(words_of(re.split(r"[(\[]", cell)[0]))
    remarks = list(words[len(name) :])
    is_of_a_leg = not {"pay", "payer", "direction", "side", "p"}.isdisjoint(name) and "date" not in name
    while " ".join(name) not in _ROLES and " ".join(name) not in EXACT_NAMES and len(name) > 1:
        if _is_beside_a_name(name[-1]) or (name[-1] in _LEGS and is_of_a_leg):
            remarks.insert(0, name.pop())
        elif _is_currency(name[0]) or (name[0] in _LEGS and is_of_a_leg):
            remarks.insert(0, name.pop(0))
        else:
            break
    role, rank = _ROLES.get(" ".join(name), (EXACT_NAMES.get(" ".join(name), ""), Rank.USUAL))
    if heading(cell) in EXACT_NAMES:
        role, rank = EXACT_NAMES[heading(cell)], Rank.EXACT
    if role == "strike" and _RELATIVE.intersection(remarks):
        role = "offset"
    return Header(words=words, role=role, rank=rank if role else Rank.CONTENT, remarks=tuple(remarks) if role else ())


def _is_beside_a_name(word: str) -> bool:
    return word in _UNIT_WORDS or word in _RELATIVE or word in ("in", "vs", "from", "to", "over") or _is_currency(word)
