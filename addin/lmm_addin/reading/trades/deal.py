"""What a row's words say together: the product, the side, and whatever they disagree on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell, is_error
from lmm_addin.reading.trades.columns import Column
from lmm_addin.reading.trades.doubts import Doubt
from lmm_addin.reading.trades.headers import Rank
from lmm_addin.reading.trades.phrases import Phrase, phrase
from lmm_engine.errors import InputError
from lmm_engine.notes import Note
from lmm_engine.products.payoffs import TRADE_TYPES

_DIRECTIONS = {"payer", "receiver"}
_OTHER_LEG = {"payer": "receiver", "receiver": "payer"}
_BY_RIGHT = {"call": "cap", "put": "floor"}
_ON_SWAP_RATES = {  # by the rate, and then by the product or the right
    "cms": {None: "cms", "call": "cms caplet", "put": "cms floorlet"}
    | {product: f"cms {product}" for product in ("caplet", "floorlet", "cap", "floor")},
    "spread": dict.fromkeys((None, "call", "caplet"), "spread")
    | dict.fromkeys(("put", "floorlet"), "spread put")
    | {"cap": "spread cap", "floor": "spread floor"},
}
_TYPES = ", ".join(TRADE_TYPES)


@dataclass(frozen=True, kw_only=True)
class Said:
    meaning: str
    column: Column
    cell: Cell


@dataclass(frozen=True, kw_only=True)
class Deal:
    type: str
    facts: dict[str, Said]
    name: values.OptionName | None
    direction_assumed: bool
    blank_side: Column | None  # a column of sides that this row leaves blank
    unknown_side: Said | None  # a code that is all that says whether it is bought
    notes: tuple[Note, ...]

    @property
    def exercise(self) -> Literal["european", "bermudan"]:
        return "bermudan" if self.meaning("exercise") == "bermudan" else "european"

    def meaning(self, key: str) -> str | None:
        return self.facts[key].meaning if key in self.facts else None


def deal_of(columns: Sequence[Column], cells: Sequence[Cell], has_expiry: bool) -> Deal:
    facts: dict[str, Said] = {}
    notes: list[Note] = []
    name = None
    unknown: dict[str, Said] = {}  # codes that were not understood, by the role of their column
    for column, cell in zip(columns, cells):
        if cell is None:
            continue
        found = phrase(cell, column.role)
        if not found.is_clear:
            unknown |= {column.role: Said(meaning="", column=column, cell=cell)} if column.is_firm else {}
            notes += _unclear(column, cell, found)
        if found.is_clear or column.role in ("instrument", "settlement", "exercise"):
            name = name or found.name
            for key, meaning in found.facts.items():
                meaning = _OTHER_LEG.get(meaning, meaning) if column.header.is_of_floating_leg else meaning
                said = Said(meaning=meaning, column=column, cell=cell)
                if _is_a_strategy(facts, key, said):
                    notes.append(_not_used(said, f"it is priced as one {facts['product'].meaning}"))
                    continue
                notes += _merge(facts, key, said)
                if meaning in _DIRECTIONS and column.is_firm and facts[key].meaning.endswith(("cap", "floor", "let")):
                    unknown["side"] = said  # paying on a floor may be buying it, or selling it
    kind = _type(facts, name, columns, cells, has_expiry)
    for role in ("direction", "type", "side", "right") if kind == "payer" and "product" not in facts else ():
        if role in unknown:
            raise unknown_code(unknown[role], "payer", "receiver")
    if "not priced" in facts:
        notes.append(_not_used(facts["not priced"], f"it is priced as a plain {kind}"))
    elif "swap" in facts and "family" not in facts and not kind.endswith("swap"):
        notes.append(_not_used(facts["swap"], f"it has an expiry, so it is priced as a {kind}"))
    if facts.get("settlement") and facts["settlement"].meaning == "cash" and kind in (*_DIRECTIONS, "straddle"):
        notes.append(Doubt.CASH())
    return Deal(
        type=kind,
        facts=facts,
        name=name,
        direction_assumed=kind == "payer" and "product" not in facts and name is None,
        blank_side=None if "side" in facts else next(filter(_holds_sides, columns), None),
        unknown_side=None if "side" in facts else unknown.get("side"),
        notes=tuple(notes),
    )


def unknown_code(said: Said, one: str, other: str) -> InputError:
    code = values.shown(said.cell)
    return InputError(
        f"Is '{code}' under '{said.column.title}' {one} or {other}? Set read={code} as {one}, or as {other}."
    )


def _is_a_strategy(facts: dict[str, Said], key: str, said: Said) -> bool:
    """Return whether a word names the package that a plain option belongs to, in a column of its own."""
    if "product" not in facts or facts["product"].column is said.column:
        return False
    product = facts["product"].meaning
    return said.meaning in ("strangle", "collar") or (key == "spread" and product in _DIRECTIONS)


def _holds_sides(column: Column) -> bool:
    """Return whether it holds buys as well as sells: where only sells are marked, a blank is a buy."""
    if column.role in ("instrument", "type"):
        return False
    return any(phrase(cell, column.role).facts == {"side": "buy"} for cell in column.sample)


def _unclear(column: Column, cell: Cell, found: Phrase) -> list[Note]:
    if column.role == "type" and column.rank <= Rank.EXACT:
        if is_error(cell):
            raise InputError(f"Its Type holds the error {cell}. Correct it.")
        if "underlying" not in found.facts:
            raise InputError(f"Unknown Type '{values.shown(cell)}'. Use one of: {_TYPES}.")
    if (
        column.role in ("instrument", "settlement")
        and not is_error(cell)
        and (found.facts or column.role == "instrument")
    ):
        return []  # a name of the desk's own, or one of the kinds of cash settlement
    return [Doubt.NOT_UNDERSTOOD(text=values.shown(cell), column=column.title)]


def _merge(facts: dict[str, Said], key: str, said: Said) -> list[Note]:
    first = facts.setdefault(key, said)
    if first.meaning == said.meaning or key in ("family", "not priced"):
        return []
    if key == "product" and said.meaning in first.meaning.split():  # such as Pay beside payer swap
        return []
    if key == "settlement" and {first.meaning, said.meaning} == {"cash", "par yield"}:
        facts[key] = first if first.meaning == "par yield" else said
        return []
    is_opposite = key in ("side", "exercise") or first.meaning.split()[0] in _DIRECTIONS
    if first.column.is_firm and said.column.is_firm and is_opposite and said.meaning != "straddle":
        raise InputError(
            f"'{first.column.title}' says {first.meaning} and '{said.column.title}' says {said.meaning}. "
            f"Correct one, or set read={said.column.title} as nothing."
        )
    return [Doubt.DISAGREES(text=values.shown(said.cell), column=said.column.title, other=first.column.title)]


def _not_used(said: Said, reason: str) -> Note:
    return Doubt.NOT_USED(text=values.shown(said.cell), column=said.column.title, reason=reason)


def _on_swap_rates(rate: str, meanings: dict[str, str]) -> str:
    product = (meanings.get("product") or "").removeprefix("cms ").removeprefix("spread ")
    payoff = meanings.get("right") if product in ("", "cms", "spread") else product
    if meanings.get("family") == "cap or floor":
        payoff = payoff if payoff in ("cap", "floor") else _BY_RIGHT.get(payoff or "", "")
    if payoff not in _ON_SWAP_RATES[rate] or meanings.get("family") == "swaption" or "swap" in meanings:
        kinds = ", ".join(dict.fromkeys(_ON_SWAP_RATES[rate].values()))
        raise InputError(
            f"A {rate.replace('cms', 'CMS')} trade is one of: {kinds}. Write one, and sell it to pay the rate."
        )
    return _ON_SWAP_RATES[rate][payoff]


def _refuse_unpriced(facts: dict[str, Said]) -> None:
    said = facts.get("not priced")
    if said is None or ("product" in facts and "swap" not in facts and not said.column.is_firm):
        return
    if said.meaning in ("callable", "cancellable"):
        raise InputError(f"'{values.shown(said.cell)}' is two trades. Give the swap, and the opposite Bermudan.")
    raise InputError(f"'{values.shown(said.cell)}' is not priced here. Use one of: {_TYPES}.")


def _is_swap(facts: dict[str, Said], has_expiry: bool) -> bool:
    """Beside a swaption the word is of its underlying, as it may be in a desk's own column beside an expiry."""
    meanings = {key: said.meaning for key, said in facts.items()}
    if "swap" not in facts or "family" in facts or meanings.get("exercise") == "bermudan":
        return False
    return meanings.get("product", "payer") in _DIRECTIONS and (facts["swap"].column.is_firm or not has_expiry)


def _type(
    facts: dict[str, Said],
    name: values.OptionName | None,
    columns: Sequence[Column],
    cells: Sequence[Cell],
    has_expiry: bool,
) -> str:
    meanings = {key: said.meaning for key, said in facts.items()}
    _refuse_unpriced(facts)
    if meanings.get("exercise") == "american":
        raise InputError(
            f"'{facts['exercise'].column.title}' makes it American, which is not priced. Give it as a Bermudan "
            "with a Frequency of 1M."
        )
    product = meanings.get("product")
    if "spread" in meanings or product == "spread" or (name is not None and name.tenor2 and product is None):
        return _on_swap_rates("spread", meanings)
    if meanings.get("underlying") == "cms" or product == "cms":
        return _on_swap_rates("spread" if (product or "").startswith("spread") else "cms", meanings)
    if _is_swap(facts, has_expiry):
        if product is None:
            raise InputError("It is a swap, but no column says whether we pay or receive the fixed rate. Add one.")
        return f"{product} swap"
    if product is not None:
        if product in _DIRECTIONS and meanings.get("family") == "cap or floor":
            raise InputError("It is a cap or a floor, but no column says which. Write cap or floor.")
        return product
    if meanings.get("family") == "cap or floor":
        if "right" not in meanings:
            raise InputError("It is a cap or a floor, but no column says which. Write cap or floor.")
        return _BY_RIGHT[meanings["right"]]
    if name is None and not meanings.keys() & {"family", "underlying"} and meanings.get("exercise") != "bermudan":
        stated = next((cell for column, cell in zip(columns, cells) if column.role in ("type", "instrument")), None)
        raise InputError(f"Unknown Type '{values.shown(stated)}'. Use one of: {_TYPES}.")
    return "payer"
