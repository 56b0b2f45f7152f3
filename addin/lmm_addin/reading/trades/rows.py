"""One row of a table as a trade. Books repeat their words and terms, so each different set is read once."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell, is_error
from lmm_addin.reading.clock import Clock
from lmm_addin.reading.currencies import INDICES, SYMBOLS, currencies_in
from lmm_addin.reading.market import Sheet
from lmm_addin.reading.trades.amounts import (
    Amount,
    Strike,
    StrikeReader,
    amortisation_of,
    notional_of,
    notionals_of,
    premium_of,
    rate_level,
)
from lmm_addin.reading.trades.columns import Column, Columns, says_no_feature
from lmm_addin.reading.trades.deal import Deal, deal_of
from lmm_addin.reading.trades.doubts import Doubt
from lmm_addin.reading.trades.phrases import SELL
from lmm_addin.reading.trades.timing import TIME_ROLES, Timing, TimingReader
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention
from lmm_engine.market.terms import Term
from lmm_engine.notes import Note
from lmm_engine.products.payoffs import ON_TWO_RATES, family_of
from lmm_engine.products.resolve import has_lapsed
from lmm_engine.products.trade import Trade, is_scheduled

Value = TypeVar("Value")
_DEAD = re.compile(r"cancel|terminat|expired|exercised|matured|unwound|dead|void|closed|deleted|inactive|novated")
_AT_THE_MONEY = Strike()


@dataclass(slots=True, kw_only=True)
class Read:
    trade: Trade | None  # None if it has expired
    notes: list[Note]
    currency: str
    settlement: str


@dataclass(slots=True, kw_only=True)
class _Terms:
    deal: Deal
    timing: Timing
    rare: dict[str, Any]  # as Trade takes them
    has_lapsed: bool


class RowReader:
    def __init__(self, columns: Columns, sheet: Sheet, clock: Clock) -> None:
        self.columns = columns
        self.sheet = sheet
        self.clock = clock
        self.times = [column for role in TIME_ROLES for column in columns.by_role.get(role, ())]
        self.indices = columns.by_role.get("index", [])
        self.term_places = [column.place for column in (*columns.phrases, *self.times, *self.indices)]
        self.notionals = columns.by_role.get("notional", [])
        level = rate_level(sheet.market)
        strikes = [*columns.by_role.get("strike", ()), *columns.by_role.get("offset", ())]
        self.strikes = [(column, StrikeReader(column, level)) for column in strikes]
        self.named_strikes = StrikeReader(None, level)
        self.amortisations, self.premiums, self.premium_dates = (
            columns.by_role.get(role, [])[:1] for role in ("amortisation", "premium", "premium date")
        )
        self.states = columns.by_role.get("state", [])
        self._parsed_times: dict[tuple[int, Cell], object] = {}
        self._known: dict[Hashable, object] = {}

    def read(self, line: Sequence[Cell]) -> Read:
        terms = self._once(tuple([line[place] for place in self.term_places]), lambda: self._terms(line))
        deal, timing = terms.deal, terms.timing
        notes = [*self.columns.notes, *deal.notes, *timing.notes]
        premium_date = self._premium_date(line, notes)
        if terms.has_lapsed and premium_date is None:
            return Read(trade=None, notes=[], currency="", settlement="")
        for column in self.columns.doubtful:
            if line[column.place] is not None and not says_no_feature(column, line[column.place]):
                notes.append(Doubt.UNREAD(column=column.title))
        strike = self._strike(line, deal, notes)
        amount = self._amount(line, deal, notes)
        for column in self.states:
            if _DEAD.match(values.word(line[column.place])):
                notes.append(Doubt.NOT_LIVE(column=column.title, text=values.shown(line[column.place])))
        trade = Trade(
            type=deal.type,
            expiry=timing.expiry,
            tenor=timing.tenor,
            strike=strike.rate,
            notional=_signed(amount.value, deal, notes),
            offset=strike.offset,
            start=timing.start,
            tenor2=timing.tenor2,
            period=timing.period,
            pay_date=timing.paid,
            exercise=deal.exercise,
        )
        if more := self._more_terms(line, terms, strike, amount, premium_date):
            trade = replace(trade, **more)
        if "schedule" in deal.facts and not is_scheduled(trade):
            raise InputError("It amortises, but has no schedule. List its notionals, or add an Amortisation column.")
        if terms.has_lapsed and not trade.premium:
            return Read(trade=None, notes=[], currency="", settlement="")
        currency = self._currency(deal, amount)
        return Read(trade=trade, notes=notes, currency=currency, settlement=deal.meaning("settlement") or "")

    def _more_terms(
        self, line: Sequence[Cell], terms: _Terms, strike: Strike, amount: Amount, premium_date: Term | None
    ) -> dict[str, Any]:
        """Return the terms that few trades have."""
        more = dict(terms.rare)
        if strike.rates or amount.multiples:
            more |= {"strikes": strike.rates, "notionals": amount.multiples}
        for column in self.amortisations:
            more |= {"amortisation": rate} if (rate := amortisation_of(line[column.place], column)) else {}
        for column in self.premiums if premium_date is not None else ():
            if (cell := line[column.place]) is not None:
                premium = premium_of(cell, column, amount.value)
                more |= {
                    "premium": premium if family_of(terms.deal.type) == "swap" else abs(premium),
                    "premium_date": premium_date,
                }
        return more

    def _premium_date(self, line: Sequence[Cell], notes: list[Note]) -> Term | None:
        """Return when the premium is paid, if that is still to come."""
        for column in self.premium_dates:
            if (cell := line[column.place]) is None or values.word(cell) in ("spot", "today", "paid", "upfront"):
                continue
            try:
                years, date = self.clock.expiry(cell)
            except InputError:
                notes.append(Doubt.NOT_UNDERSTOOD(text=values.shown(cell), column=column.title))
            else:
                return date or years if years > 0 else None
        return None

    def _once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if (known := self._known.get(key)) is None:
            try:
                known = self._known[key] = compute()
            except InputError as error:
                known = self._known[key] = str(error)
        if isinstance(known, str):
            raise InputError(known)
        return known  # type: ignore[return-value]

    def _terms(self, line: Sequence[Cell]) -> _Terms:
        words = tuple([line[column.place] for column in self.columns.phrases])
        has_expiry = any(line[column.place] is not None for column in self.columns.by_role.get("expiry", ()))
        deal = self._once(("deal", words, has_expiry), lambda: deal_of(self.columns.phrases, words, has_expiry))
        reader = TimingReader(self.sheet.market, self.clock, deal, self._parsed_times)
        for column in self.indices:
            self._read_index(reader, column, line[column.place])
        timing = reader.read(self.times, [line[column.place] for column in self.times], deal.name)
        if deal.meaning("underlying") == "mid-curve" and timing.start is None:
            raise InputError("A mid-curve option needs the Start of its swap. Add that column.")
        is_par_yield = deal.meaning("settlement") == "par yield" and family_of(deal.type) == "swaption"
        stated = {"end": timing.end, "notice": timing.notice, "last_exercise": timing.last_exercise}
        rare: dict[str, Any] = {name: term for name, term in stated.items() if term is not None}
        rare |= {"settlement": "par yield"} if is_par_yield else {}
        lapsed = reader.has_begun() and self._has_lapsed(deal, timing, rare)
        return _Terms(deal=deal, timing=timing, rare=rare, has_lapsed=lapsed)

    def _has_lapsed(self, deal: Deal, timing: Timing, rare: dict[str, Any]) -> bool:
        """A fault in its terms is left for the pricer to name."""
        times: dict[str, Any] = {
            "start": timing.start,
            "tenor2": timing.tenor2,
            "period": timing.period,
            "pay_date": timing.paid,
        }
        try:
            return has_lapsed(
                Trade(deal.type, timing.expiry, timing.tenor, exercise=deal.exercise, **times | rare), self.sheet.market
            )
        except InputError:
            return False

    def _read_index(self, reader: TimingReader, column: Column, cell: Cell) -> None:
        text, convention = values.folded(cell), self.sheet.market.convention
        if self.sheet.currency and currencies_in(cell) - {self.sheet.currency}:
            raise _other_currency(f"'{column.title}' says {values.shown(cell)}", self.sheet.currency)
        named = [word for word in re.findall(r"[a-z]+", text) if word in INDICES or word == "libor"]
        if isinstance(convention, Convention) and any(word[:3] not in convention.name.lower() for word in named):
            note = Doubt.OTHER_INDEX(text=values.shown(cell), column=column.title, convention=convention.name)
            reader.notes.append(note)
        if reader.is_cap and (period := re.search(r"(?<!\d)(1|3|6|12) ?m\b", text)):
            reader.index_period = int(period[1]) / 12

    def _strike(self, line: Sequence[Cell], deal: Deal, notes: list[Note]) -> Strike:
        is_spread = family_of(deal.type) in ON_TWO_RATES
        used, source = _AT_THE_MONEY, None
        for column, reader in self.strikes:
            cell = line[column.place]
            if cell is None or (column.role == "offset" and (used.rate is not None or used.rates)):
                continue
            try:
                _refuse_error(column, cell)
                strike = reader.read_list(cell, is_spread)
            except InputError:
                if source is None:
                    raise
                notes.append(Doubt.NOT_UNDERSTOOD(text=values.shown(cell), column=column.title))
                continue
            if source is None or (used == _AT_THE_MONEY and column.role == "offset"):
                used, source = strike, column
            elif abs((strike.rate or strike.offset) - (used.rate or used.offset)) > 1e-9:
                notes.append(Doubt.DISAGREES(text=values.shown(cell), column=column.title, other=source.title))
        if source is None and "strike" in deal.facts:
            used = self.named_strikes.read(deal.meaning("strike"), is_spread)
        notes += used.notes
        if deal.direction_assumed and ("right" in deal.facts or used != _AT_THE_MONEY or deal.exercise == "bermudan"):
            if "right" in deal.facts and used != _AT_THE_MONEY:
                raise InputError(
                    f"'{deal.facts['right'].column.title}' says {deal.meaning('right')}, which desks use for a payer "
                    "and for a receiver. Write payer or receiver."
                )
            notes.append(Doubt.NO_DIRECTION())
        return used

    def _amount(self, line: Sequence[Cell], deal: Deal, notes: list[Note]) -> Amount:
        used, source = None, None
        for column in self.notionals:
            if (cell := line[column.place]) is None:
                continue
            if used is None or source is None:
                _refuse_error(column, cell)
                used, source = notionals_of(cell, column), column
            elif not _is_same_size(cell, column, used):
                notes.append(Doubt.DISAGREES(text=values.shown(cell), column=column.title, other=source.title))
        if used is None and "notional" in deal.facts:
            used = notional_of(deal.meaning("notional"), None)
        if used is None:
            notes += [Doubt.NO_NOTIONAL()] if any(column.sample for column in self.notionals) else []
            return Amount(value=1.0)
        notes += used.notes
        return used

    def _currency(self, deal: Deal, amount: Amount) -> str:
        market, stated = self.sheet.currency, deal.meaning("currency")
        if market and stated and stated != market:
            raise _other_currency(f"'{deal.facts['currency'].column.title}' says {stated}", market)
        expected = market or stated
        if expected and amount.currency and expected not in SYMBOLS.get(amount.currency, (amount.currency,)):
            if market and not stated:
                raise _other_currency(f"Its notional is in {amount.currency}", market)
            raise InputError(f"Its notional is in {amount.currency} and the trade in {stated}. Give it in {stated}.")
        return stated or ("" if amount.currency in SYMBOLS else amount.currency)


def _other_currency(subject: str, market: str) -> InputError:
    return InputError(f"{subject}, and the market is in {market}. Price it on a market of its own currency.")


def _refuse_error(column: Column, cell: Cell) -> None:
    if isinstance(cell, str) and is_error(cell):
        raise InputError(f"Its {column.title} holds the error {cell}. Correct it.")


def _is_same_size(cell: Cell, column: Column, used: Amount) -> bool:
    try:
        return abs(notional_of(cell, column).value - used.value) <= 1e-9 * abs(used.value)
    except InputError:
        return False


def _signed(notional: float, deal: Deal, notes: list[Note]) -> float:
    said = deal.facts.get("side")
    if said is None:
        if deal.blank_side is not None and notional > 0:
            notes.append(Doubt.NO_SIDE(column=deal.blank_side.title))
        return notional
    if said.meaning == SELL:
        if notional < 0 and said.column.role != "instrument":
            notes.append(Doubt.SOLD_AND_NEGATIVE(column=said.column.title))
        return -abs(notional)
    if notional < 0:
        raise InputError(
            f"'{said.column.title}' says {values.shown(said.cell)} and the notional is negative. Is it bought or sold? "
            f"Make the notional positive, or set read={said.column.title} as nothing."
        )
    return notional
