"""One row of a table as a trade. Books repeat their words and terms, so each different set is read once."""

import datetime as dt
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell, is_error
from lmm_addin.reading.clock import Clock
from lmm_addin.reading.currencies import SYMBOLS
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
from lmm_addin.reading.trades.columns import COMMENT, Column, Columns
from lmm_addin.reading.trades.deal import Deal, deal_of, unknown_code
from lmm_addin.reading.trades.doubts import Doubt, LeftOut
from lmm_addin.reading.trades.indices import Index, index_of, other_currency
from lmm_addin.reading.trades.phrases import SELL
from lmm_addin.reading.trades.remarks import is_alive, is_at_odds
from lmm_addin.reading.trades.timing import TIME_ROLES, Timing, TimingReader
from lmm_engine.errors import InputError
from lmm_engine.market.terms import Term
from lmm_engine.notes import Note
from lmm_engine.products.payoffs import ON_TWO_RATES, family_of
from lmm_engine.products.resolve import has_lapsed
from lmm_engine.products.trade import Trade, is_scheduled

Value = TypeVar("Value")
_AT_THE_MONEY = Strike()
_FRESH_DAYS = 7


@dataclass(slots=True, kw_only=True)
class Line:
    """One row of the range. It has a trade, or a problem, or is left out, or is blank."""

    row: int
    column: int  # of the cell that a message names
    echoed: Sequence[Cell]  # under the blotter's titles
    trade: Trade | None = None
    problem: str = ""
    left_out: Note | None = None
    notes: Sequence[Note] = ()
    currency: str = ""
    settlement: str = ""


@dataclass(slots=True, kw_only=True)
class _Terms:
    deal: Deal
    timing: Timing
    rare: dict[str, Any]  # as Trade takes them
    has_lapsed: bool
    notes: list[Note]


@dataclass(slots=True, kw_only=True)
class _Words:
    deal: Deal
    index: Index
    rare: dict[str, Any]
    notes: list[Note]


class RowReader:
    def __init__(self, columns: Columns, sheet: Sheet, clock: Clock) -> None:
        self.columns = columns
        self.sheet = sheet
        self.clock = clock
        self.times = [column for role in TIME_ROLES for column in columns.by_role.get(role, ())]
        self.indices = columns.by_role.get("index", [])
        self.term_places = [column.place for column in (*columns.phrases, *self.times, *self.indices)]
        self.word_places = [column.place for column in (*columns.phrases, *self.indices)]
        self.expiry_count = len(columns.by_role.get("expiry", ()))  # they come first among the times
        self.notionals = columns.by_role.get("notional", [])
        level = rate_level(sheet.market)
        strikes = [*columns.by_role.get("strike", ()), *columns.by_role.get("offset", ())]
        self.strikes = [(column, StrikeReader(column, level)) for column in strikes]
        self.named_strikes = StrikeReader(None, level)
        self.amortisations, self.premiums, self.premium_dates = (
            columns.by_role.get(role, [])[:1] for role in ("amortisation", "premium", "premium date")
        )
        self.states, self.comments, self.trade_dates = (
            columns.by_role.get(role, []) for role in ("state", COMMENT, "trade date")
        )
        self.trade_date_order = clock.order or values.date_order(
            cell for one in self.trade_dates for cell in one.sample
        )
        self.is_signed = any(
            values.folded(cell).startswith(("-", "(")) for one in self.notionals for cell in one.sample
        )
        self.coded = [one for one in (*columns.phrases, *self.states, *self.indices) if one.codes]
        self._parsed_times: dict[tuple[int, Cell], object] = {}
        self._known: dict[Hashable, object] = {}

    def read(self, cells: Sequence[Cell], row: int, column: int) -> Line:
        line = Line(row=row, column=column, echoed=cells)
        if self.coded:
            cells = list(cells)
            for one in self.coded:
                cells[one.place] = one.codes.get(cells[one.place], cells[one.place])
        try:
            self._fill(line, cells)
        except InputError as error:
            line.problem = str(error)
        return line

    def _fill(self, line: Line, cells: Sequence[Cell]) -> None:
        notes = []
        for column in self.states:
            if (alive := is_alive(state := cells[column.place])) is None:
                notes.append(Doubt.UNKNOWN_STATE(column=column.title, text=values.shown(state)))
            elif not alive:
                line.left_out = LeftOut.NOT_ALIVE(state=values.word(state))
                return
        terms = self._once(tuple([cells[place] for place in self.term_places]), lambda: self._terms(cells))
        deal, timing = terms.deal, terms.timing
        notes += terms.notes
        premium_date = self._premium_date(cells, notes) if self.premium_dates else None
        if terms.has_lapsed and premium_date is None:
            line.left_out = LeftOut.EXPIRED()
            return
        strike, amount = self._strike(cells, deal, notes), self._amount(cells, deal, notes)
        if deal.unknown_side and not self.is_signed:
            raise unknown_code(deal.unknown_side, "buy", "sell")
        more = terms.rare
        if strike.rates or amount.multiples or self.amortisations or premium_date:
            more = self._more_terms(cells, terms, strike, amount, premium_date)
        for column in self.trade_dates:
            more = more | {"trade_date": self._trade_date(cells, column, timing, notes)}
        if premium_date is None and more.get("trade_date") and self.premiums:  # what was paid, for a new trade's P&L
            with suppress(InputError):
                more = more | self._premium(cells, deal, amount)
        notional = _signed(amount.value, deal, notes)
        trade = Trade(deal.type, timing.expiry, timing.tenor, strike.rate, notional, strike.offset, **more)
        if "schedule" in deal.facts and not is_scheduled(trade):
            if deal.facts["schedule"].column.is_firm:
                raise InputError(
                    "It amortises, but has no schedule. List its notionals, or add an Amortisation column."
                )
            notes.append(_at_odds(deal.facts["schedule"].cell, deal.facts["schedule"].column))
        if terms.has_lapsed and not trade.premium_date:
            line.left_out = LeftOut.EXPIRED()
            return
        line.currency, line.settlement = self._currency(deal, amount), deal.meaning("settlement") or ""
        for column in self.comments:
            if is_at_odds(cells[column.place], trade, line.settlement):
                notes.append(_at_odds(cells[column.place], column))
        line.trade, line.notes = trade, notes

    def _more_terms(
        self, line: Sequence[Cell], terms: _Terms, strike: Strike, amount: Amount, premium_date: Term | None
    ) -> dict[str, Any]:
        """Return the terms that few trades have."""
        more = dict(terms.rare)
        if strike.rates or amount.multiples:
            more |= {"strikes": strike.rates, "notionals": amount.multiples}
        for column in self.amortisations:
            more |= {"amortisation": rate} if (rate := amortisation_of(line[column.place], column)) else {}
        if premium_date is not None and (premium := self._premium(line, terms.deal, amount)).get("premium"):
            more |= premium | {"premium_date": premium_date}
        return more

    def _premium(self, line: Sequence[Cell], deal: Deal, amount: Amount) -> dict[str, Any]:
        for column in self.premiums:
            if (cell := line[column.place]) is not None:
                premium = premium_of(cell, column, amount.value)
                return {"premium": premium if family_of(deal.type) == "swap" else abs(premium)}
        return {}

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
        times = [line[column.place] for column in self.times]
        has_expiry = times[: self.expiry_count].count(None) < self.expiry_count
        stated = tuple([line[place] for place in self.word_places])
        said = self._once((stated, has_expiry), lambda: self._words(line, has_expiry))
        deal = said.deal
        reader = TimingReader(self.sheet.market, self.clock, deal, self._parsed_times, said.index)
        timing = reader.read(self.times, times)
        if "start" not in timing.rare and deal.meaning("underlying") == "mid-curve":
            raise InputError("A mid-curve option needs the Start of its swap. Add that column.")
        rare = said.rare | timing.rare
        lapsed = reader.has_begun() and self._has_lapsed(deal, timing, rare)
        return _Terms(deal=deal, timing=timing, rare=rare, has_lapsed=lapsed, notes=[*said.notes, *timing.notes])

    def _words(self, line: Sequence[Cell], has_expiry: bool) -> _Words:
        deal = deal_of(self.columns.phrases, [line[column.place] for column in self.columns.phrases], has_expiry)
        notes = [*self.columns.notes, *deal.notes]
        index = index_of(self.indices, line, deal.type, self.sheet, notes)
        if index.swap_rates and deal.type.endswith(("cap", "floor")):
            rate = "spread" if len(index.swap_rates) > 1 or "spread" in deal.type else "cms"
            deal = replace(deal, type=f"{rate} {deal.type.split()[-1]}")
        rare: dict[str, Any] = {"exercise": "bermudan"} if deal.exercise == "bermudan" else {}
        if deal.meaning("settlement") == "par yield" and family_of(deal.type) == "swaption":
            rare["settlement"] = "par yield"
        return _Words(deal=deal, index=index, rare=rare, notes=notes)

    def _has_lapsed(self, deal: Deal, timing: Timing, rare: dict[str, Any]) -> bool:
        """A fault in its terms is left for the pricer to name."""
        try:
            return has_lapsed(Trade(deal.type, timing.expiry, timing.tenor, **rare), self.sheet.market)
        except InputError:
            return False

    def _trade_date(self, line: Sequence[Cell], column: Column, timing: Timing, notes: list[Note]) -> dt.date | None:
        try:
            date = self._once(
                ("dealt", cell := line[column.place]), lambda: values.date(cell, self.trade_date_order) or 0
            )
        except InputError:
            date = 0
        if not isinstance(date, dt.date):
            notes += [] if cell is None else [Doubt.NOT_UNDERSTOOD(text=values.shown(cell), column=column.title)]
            return None
        is_old = self.clock.today is not None and (self.clock.today - date).days > _FRESH_DAYS
        if is_old and not isinstance(timing.expiry, dt.date):
            notes.append(Doubt.TERMS_FROM_TODAY(column=column.title))
        return date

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
        if deal.direction_assumed:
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
            raise other_currency(f"'{deal.facts['currency'].column.title}' says {stated}", market)
        expected = market or stated
        if expected and amount.currency and expected not in SYMBOLS.get(amount.currency, (amount.currency,)):
            if market and not stated:
                raise other_currency(f"Its notional is in {amount.currency}", market)
            raise InputError(f"Its notional is in {amount.currency} and the trade in {stated}. Give it in {stated}.")
        return stated or ("" if amount.currency in SYMBOLS else amount.currency)


def _at_odds(text: Cell, column: Column) -> Note:
    return Doubt.AT_ODDS(text=values.shown(text), where=f"under '{column.title}'")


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
