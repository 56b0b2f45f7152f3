"""What a cell's words say of a deal, such as "Sell", "Long Payer" or "short 2Yx5Y receiver 3.5%"."""

import re
from dataclasses import dataclass

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.reading.currencies import currency_of
from lmm_engine.market.terms import term_label
from lmm_engine.products.payoffs import TRADE_TYPES
from lmm_engine.runtime.caches import memoised

BUY, SELL = "buy", "sell"
_LONGEST = 200
_MEANINGS = {
    ("side", BUY): "buy buys bought long purchase purchased buyer bot achat kauf compra",
    ("side", SELL): "sell sells sold short sale seller sld written wrote write writer vente verkauf venta",
    ("product", "payer"): "payer payers pay pays paying pyr",
    ("product", "receiver"): "receiver receivers rec receive receives receiving recv rcv rcvr reciever",
    ("product", "straddle"): "straddle straddles strad",
    ("product", "cap"): "cap caps",
    ("product", "floor"): "floor floors",
    ("product", "caplet"): "caplet caplets",
    ("product", "floorlet"): "floorlet floorlets",
    ("spread", "yes"): "spread",
    ("swap", "yes"): "swap swaps irs ois",
    ("schedule", "yes"): "amortising amortizing amortiser amortizer accreting",
    ("family", "swaption"): "swaption swaptions swpn swptn",
    ("family", "cap or floor"): "capfloor",
    ("underlying", "cms"): "cms",
    ("underlying", "mid-curve"): "midcurve",
    ("right", "call"): "call",
    ("right", "put"): "put",
    ("exercise", "european"): "european",
    ("exercise", "bermudan"): "bermudan bermudans bermuda berm berms",
    ("exercise", "american"): "american",
    ("settlement", "cash"): "cash",
    ("settlement", "par yield"): "paryield",
    ("settlement", "physical"): "physical physically phys",
}
_NOT_PRICED = "fra fras basis future futures bond digital binary barrier collar strangle corridor callable cancellable"
_WORDS = {word: fact for fact, words in _MEANINGS.items() for word in words.split()}
_WORDS |= {word: ("not priced", word) for word in _NOT_PRICED.split()}
_FILLERS = {"option", "options", "vanilla", "otc", "ir", "interest", "rate", "fixed", "style", "settled", "we", "to"}
_JOINED = (
    (r"swap option", "swaption"),
    (r"mid[ -]curve", "midcurve"),
    (r"cap ?[/&-]? ?floor", "capfloor"),
    (r"pay(er)? float(ing)?", "receiver"),
    (r"rec(eiver?)? float(ing)?", "payer"),
    (r"swap settled", "physical"),
    (r"(cash )?(par[ -]?yield( curve)?( unadjusted)?|irr)( cash)?", "paryield"),
)
_NON_CALL = re.compile(r"\b(\d{1,3}) ?y? ?-?nc-? ?(\d{1,3})(?: ?([ym]))?\b", re.IGNORECASE)
_MARKED_STRIKE = r"(?:@|\bk ?=|\bstrike )\s*([-+]?[\d.]+ ?(?:%|bps?)?)"
_BARE_STRIKE = r"(?<![\w.])(atmf?(?: ?[-+] ?[\d.]+ ?(?:bps?)?)?|-?[\d.]+ ?%)"
_STRIKE = re.compile(rf"(?:{_MARKED_STRIKE}|{_BARE_STRIKE})(?!\w)")
_NOTIONAL = re.compile(r"(?<![\w.])([$€£¥]?[\d.]+ ?(?:mm|mio|mn|million|bn|billion)|[$€£¥][\d.,]+[km]?)(?!\w)")
# What a whole cell means under a header that says what kind of word to expect.
_SIDES = {"b": "buy", "l": "buy", "s": "sell", "1": "buy", "+1": "buy", "+": "buy", "-1": "sell", "-": "sell"}
_DIRECTIONS = {"p": "payer", "r": "receiver"}
_SHORT_FORMS = {
    "side": _SIDES | _DIRECTIONS,
    "direction": _DIRECTIONS,
    "right": {"c": "call", "p": "put"},
    "cap or floor": {"c": "cap", "f": "floor"},
    "exercise": dict.fromkeys(("e", "eu", "eur", "euro"), "european") | {"b": "bermudan", "a": "american"},
    "settlement": {"c": "cash", "p": "physical", "swap": "physical", "delivery": "physical", "cleared": "physical"},
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Phrase:
    facts: dict[str, str]
    name: values.OptionName | None = None
    rest: str = ""  # the words that meant nothing

    @property
    def is_clear(self) -> bool:
        return not self.rest

    @property
    def says_something(self) -> bool:
        return bool(self.facts or self.name)


def _as_bermudan(match: re.Match[str]) -> str:
    """A 10nc1 runs for ten years, and cannot be called in the first."""
    first = int(match[2]) / (12 if match[3] in ("m", "M") else 1)
    return (
        f"bermudan {term_label(first)}x{term_label(int(match[1]) - first)}" if 0 < first < int(match[1]) else match[0]
    )


@memoised(4096)
def phrase(cell: Cell, role: str = "") -> Phrase:
    text = values.shown(cell) if not isinstance(cell, str) else cell[:_LONGEST]
    text = _SHORT_FORMS.get(role, {}).get(text.lower(), text)
    if text.lower() in TRADE_TYPES and role in ("type", "instrument"):
        return Phrase(facts={"product": text.lower()})
    if (name := values.pair(text)) is not None:
        return Phrase(facts={}, name=name)
    text = _NON_CALL.sub(_as_bermudan, text)
    text = " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|_", " ", text).split())
    for pattern, word in _JOINED:
        text = re.sub(rf"\b{pattern}\b", word, text, flags=re.IGNORECASE)
    facts: dict[str, str] = {}
    clashes = []

    def take(key: str, meaning: str) -> str:
        if facts.setdefault(key, meaning) != meaning:
            clashes.append(meaning)
        return " "

    def take_word(match: re.Match[str]) -> str:
        word = match[0].lower()
        if word in _WORDS:
            return take(*_WORDS[word])
        if currency := currency_of(word):
            return take("currency", currency)
        return " " if word in _FILLERS else match[0]

    for key, amount in (("strike", _STRIKE), ("notional", _NOTIONAL)):
        if found := amount.search(text.lower()):
            take(key, next(filter(None, found.groups())))
            text = f"{text[: found.start()]} {text[found.end() :]}"
    rest = " ".join(re.sub(r"(?<![^\W_])[A-Za-z]+(?![^\W_])", take_word, text).split()).strip(" ,/():-")
    name = values.pair(rest)
    if "swap" in facts and values.term(rest) and not values.number(rest):
        name = values.OptionName("0Y", rest)
    return Phrase(facts=facts, name=name, rest=" ".join([*clashes, "" if name else rest]).strip())
