"""A row's expiry, start, end and tenor, from whichever of them it gives."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell, is_error
from lmm_addin.options.parsers import period_of
from lmm_addin.reading.clock import Clock, tenor_of
from lmm_addin.reading.trades.columns import Column
from lmm_addin.reading.trades.deal import Deal
from lmm_addin.reading.trades.doubts import Doubt
from lmm_addin.reading.trades.headers import Rank
from lmm_addin.reading.trades.indices import Index
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import check_tenor_2
from lmm_engine.market.market import Market
from lmm_engine.market.schedules import days_before
from lmm_engine.market.terms import HOLIDAY_ROLL, SAME_DATE, TINY, Term, add_months, term_label, tidy
from lmm_engine.notes import Note
from lmm_engine.products.payoffs import family_of

TIME_ROLES = ("expiry", "tenor", "start", "end", "tenor 2", "frequency", "pay date", "last exercise", "notice")
_NEAR = SAME_DATE + HOLIDAY_ROLL  # between two columns that give one date, each of which may be rolled
_OF_AN_OPTION = {"tenor 2": "tenor2", "pay date": "pay_date"}
_OF_A_BERMUDAN = {"tenor 2": "tenor2", "frequency": "period", "last exercise": "last_exercise"}
_TODAY = ("spot", "today")
_LONGEST_PERIOD = 1.0
_NOTICE = re.compile(r"(\d{1,3}) ?(b|bd|d|days?|(business|bus\.?|working) days?)?")


@dataclass(slots=True, kw_only=True)
class Timing:
    """A trade's times, as Trade has them."""

    expiry: Term
    tenor: Term
    rare: dict[str, Any] = field(default_factory=dict)  # the others that it has
    notes: tuple[Note, ...] = ()


@dataclass(slots=True, kw_only=True)
class _Given:
    term: Term
    years: float  # from today, or of length
    title: str
    cell: Cell
    is_date: bool = False
    is_exact: bool = True  # under the role's own name, so that a fault in it is an error and no doubt


class TimingReader:
    """A reader of one row's times. `parsed` is shared by the rows of a table, whose cells repeat."""

    def __init__(
        self, market: Market, clock: Clock, deal: Deal, parsed: dict[tuple[int, Cell], Any], index: Index
    ) -> None:
        self.name, self.index = deal.name, index
        self.parsed = parsed
        self.market = market
        self.clock = clock
        self.kind = kind = deal.type
        self.is_bermudan = deal.exercise == "bermudan"
        self.family = family_of(kind)
        self.is_cap = self.family == "cap"
        self.is_cms = self.family in ("cms", "spread")  # one payment on swap rates
        self.is_option = self.family not in ("cap", "swap", "cms strip", "spread strip")
        self.given: dict[str, _Given] = {}
        self.notes: list[Note] = []

    def read(self, columns: Sequence[Column], cells: Sequence[Cell]) -> Timing:
        name, rates = self.name, self.index.swap_rates
        for column, cell in zip(columns, cells):
            if cell is None:
                continue
            try:
                self._add(column, cell)
            except InputError as error:
                exact = {
                    other.role
                    for other, stated in zip(columns, cells)
                    if stated is not None and other.rank <= Rank.EXACT
                }
                can_do_without = (
                    name is not None or {"expiry", "tenor"} <= exact or column.role in (*self.given, "pay date")
                ) and column.role not in self._needed
                if column.rank <= Rank.EXACT or not can_do_without:
                    raise
                reason = str(error).rstrip(".")
                self.notes.append(Doubt.NOT_USED(text=values.shown(cell), column=column.title, reason=reason))
        if name is not None:
            for role, text in (("expiry", name.expiry), ("tenor", name.tenor), ("tenor 2", name.tenor2)):
                self._add_named(role, text)
        if (
            rates
            and self.index.is_of_a_plain_cap
            and (length := self.given.pop("tenor", None))
            and "end" not in self.given
        ):
            begins = self.given.get("start") or self.given.get("expiry") or replace(length, term=0.0, years=0.0)
            years, months = begins.years + length.years, round(12 * length.years)
            end = add_months(begins.term, months) if isinstance(begins.term, dt.date) else years
            self.given["end"] = replace(length, term=end, years=years)
        for role, text in zip(("tenor", "tenor 2"), rates):
            self._add_rate(role, text)
        if self.is_option:
            return self._option()
        return self._cap() if self.is_cap else self._swap() if self.family == "swap" else self._strip()

    @property
    def _needed(self) -> tuple[str, ...]:
        """Return the roles that this product cannot do without, even if it has an expiry and a tenor."""
        if self.is_bermudan:
            return ("frequency", "notice", "last exercise")
        return ("pay date",) if self.family == "cms" else () if self.is_option or self.is_cap else TIME_ROLES

    def has_begun(self) -> bool:
        """Return whether any of its times is past, or as good as."""
        return any(self.given[role].years < _NEAR for role in ("expiry", "start", "end") if role in self.given)

    def _parse(self, column: Column, cell: Cell) -> _Given:
        role, unit = column.role, column.header.term_unit
        term: Term | None
        if is_error(cell):
            raise InputError(f"Its {column.title} holds the error {cell}. Correct it.")
        if role == "notice":
            if not (days := _NOTICE.fullmatch(values.folded(cell))):
                raise InputError(f"'{values.shown(cell)}' is no Notice. Give a number of business days, such as 10.")
            term = years = float(days[1])
        elif role == "frequency":
            if (term := period_of(cell if unit == "y" else f"{values.shown(cell)}{unit}")) is None:
                raise InputError(f"'{values.shown(cell)}' is no Frequency. Give a period such as 3M.")
            years = term
        elif role in ("expiry", "start") and values.word(cell) in _TODAY:
            term = years = 0.0
        elif role == "tenor 2" or (role != "expiry" and not values.date_readings(cell)):
            term = years = tenor_of(cell, role if role == "tenor" else role.capitalize(), unit)
        else:
            years, date = self.clock.expiry(cell, unit)
            term = date or years
        is_exact = column.rank <= Rank.EXACT
        return _Given(
            term=term, years=years, title=column.title, cell=cell, is_date=isinstance(term, dt.date), is_exact=is_exact
        )

    def _add(self, column: Column, cell: Cell) -> None:
        role = column.role
        is_of_exercise = role in ("notice", "last exercise") or (
            role == "frequency" and "exercise" in column.header.words
        )
        if (role == "pay date" and not self.is_cms) or (is_of_exercise and not self.is_bermudan):
            reason = f"only a {'Bermudan' if is_of_exercise else 'CMS or spread payment'} has one"
            self.notes.append(Doubt.NOT_USED(text=values.shown(cell), column=column.title, reason=reason))
            return
        if (new := self.parsed.get((column.place, cell))) is None:
            new = self.parsed[column.place, cell] = self._parse(column, cell)
        if role == "start" and self.is_option and values.word(cell) in _TODAY:
            return  # a spot start, from the expiry
        if role == "tenor" and new.is_date:
            role = "end"
        first = self.given.setdefault(role, new)
        if first is new:
            return
        earlier, later = sorted((first, new), key=lambda given: given.years)
        if self.is_bermudan and role == "expiry" and "first" in earlier.title.lower():
            self.given[role] = earlier
            self.given |= {"last exercise": later} if later.years > earlier.years + _NEAR else {}
        elif abs(first.years - new.years) > _NEAR:
            # In a book that has aged, the term is the one that was dealt, and only the date still holds.
            used, other = (new, first) if new.is_date and not first.is_date else (first, new)
            self.given[role] = used
            self._disagree(other, used)

    def _add_named(self, role: str, text: str) -> None:
        if text == "0Y" and "start" in self.given:  # a swap's name states no start
            return
        if not text or (role == "tenor" and "tenor" not in self.given and "end" in self.given and self._is_dated()):
            return
        self._add_rate(role, text, "the option's name")

    def _add_rate(self, role: str, text: str, title: str = "Index") -> None:
        years = tenor_of(text, role)
        named = _Given(term=years, years=years, title=title, cell=text)
        first = self.given.setdefault(role, named)
        if not first.is_date and abs(first.years - years) > TINY:
            self._disagree(named, first)

    def _is_dated(self) -> bool:
        return any(self.given[role].is_date for role in ("expiry", "start") if role in self.given)

    def _disagree(self, unused: _Given, used: _Given) -> None:
        self.notes.append(Doubt.DISAGREES(text=values.shown(unused.cell), column=unused.title, other=used.title))

    def _pass_over(self, unused: _Given, reason: str) -> None:
        self.notes.append(Doubt.NOT_USED(text=values.shown(unused.cell), column=unused.title, reason=reason))

    def _length(self, begins: _Given | None, end: _Given) -> Term:
        if end.is_date:
            return end.term
        if begins is not None and begins.is_date:
            return self.market.convention.spot(self.market.convention.date_at(end.years))
        length = tidy(end.years - (begins.years if begins else 0.0))
        if length <= 0:
            raise InputError(f"'{end.title}' is not after the start. Count it from today, or give a Tenor.")
        return length

    def _option(self) -> Timing:
        expiry, start, tenor, end = map(self.given.get, ("expiry", "start", "tenor", "end"))
        notice = round(self.given["notice"].years) if "notice" in self.given else None
        if expiry is None and start is not None:
            term = self.market.convention.set_on(start.term) if isinstance(start.term, dt.date) else start.term
            if notice is not None and isinstance(start.term, dt.date):
                term = days_before(self.market.convention, start.term, notice)
            expiry = replace(start, term=term)
            self.notes += [] if self.family == "caplet" or notice is not None else [Doubt.EXPIRY_FROM_START()]
        if expiry is None:
            raise InputError("The expiry is blank. Give a term such as 5Y, or a date.")
        if start is not None and start.is_date and not expiry.is_date and abs(start.years - expiry.years) < _NEAR:
            start = None
        if start is not None and not start.is_exact and start.years < expiry.years - TINY:
            self._pass_over(start, "it is before the expiry")
            start = None
        begins = start or expiry
        if tenor is None and end is None:
            raise InputError("The tenor is blank. Give a term such as 6M or 10Y, or an End.")
        if tenor is not None and end is not None:
            plausible = (begins.years + tenor.years, expiry.years, tenor.years)  # a Maturity may be any of these
            if min(abs(end.years - years) for years in plausible) > _NEAR + tenor.years / 365:
                self._disagree(end, tenor)
        self._check_frequency()
        rare = self._terms_of(_OF_A_BERMUDAN if self.is_bermudan else _OF_AN_OPTION)
        rare |= {"start": start.term} if start else {}
        rare |= {} if notice is None else {"notice": notice}
        length = tenor.term if tenor is not None else self._length(begins, self.given["end"])
        return Timing(expiry=expiry.term, tenor=length, rare=rare, notes=tuple(self.notes))

    def _terms_of(self, names: dict[str, str]) -> dict[str, Any]:
        return {name: self.given[role].term for role, name in names.items() if role in self.given}

    def _check_frequency(self) -> None:
        frequency, fixed = self.given.get("frequency"), self.market.convention.fixed_period
        if (
            frequency
            and self.family in ("swaption", "swap")
            and not self.is_bermudan
            and abs(frequency.years - fixed) > TINY
        ):
            self._pass_over(frequency, f"the market's swaps pay their fixed leg every {term_label(fixed)}")
        if frequency and self.is_cms:
            self._pass_over(frequency, f"a {self.kind} is one payment, with an accrual of 1")

    def _begins(self) -> _Given | None:
        """Return the start of a swap or a strip, which a book of options may keep under Expiry."""
        expiry, start = self.given.get("expiry"), self.given.get("start")
        if start and expiry and abs(start.years - expiry.years) > _NEAR:
            self._pass_over(expiry, f"a {self.kind} runs from its Start")
        elif expiry and not start and expiry.is_date:
            self.notes.append(Doubt.EXPIRY_AS_START())
        return start or expiry

    def _swap(self) -> Timing:
        check_tenor_2(self.given.get("tenor 2"), is_spread=False)
        if self.given.keys() & {"start", "expiry", "tenor", "end"} == {"start", "expiry"}:
            self.given["end"] = self.given.pop("expiry")
            self.notes.append(Doubt.CAP_TO_EXPIRY())
        begins, tenor, end = self._begins(), self.given.get("tenor"), self.given.get("end")
        self._check_frequency()
        if end is None and tenor is None:
            raise InputError("The tenor is blank. Give a term such as 6M or 10Y, or an End.")
        if (
            end
            and tenor
            and abs(end.years - (begins.years if begins else 0.0) - tenor.years) > _NEAR + tenor.years / 365
        ):
            self._disagree(tenor, end)
        length = self._length(begins, end) if end else self.given["tenor"].term
        return Timing(expiry=begins.term if begins else 0.0, tenor=length, notes=tuple(self.notes))

    def _strip(self) -> Timing:
        begins, tenor, end = self._begins(), self.given.get("tenor"), self.given.get("end")
        if end is None or tenor is None:
            raise InputError(
                f"A {self.kind} runs from Start to End, on the swap rate under Tenor. Give the End and the Tenor."
            )
        rare = self._terms_of({"tenor 2": "tenor2", "frequency": "period", "end": "end"})
        return Timing(expiry=begins.term if begins else 0.0, tenor=tenor.term, rare=rare, notes=tuple(self.notes))

    def _cap(self) -> Timing:
        expiry, start, tenor, end = map(self.given.get, ("expiry", "start", "tenor", "end"))
        period = self.given["frequency"].years if "frequency" in self.given else self.index.period
        check_tenor_2(self.given.get("tenor 2"), is_spread=False)
        if start and expiry and not end and expiry.years > start.years + _NEAR and self._is_period(tenor, period):
            end, expiry = expiry, None
            self.notes.append(Doubt.CAP_TO_EXPIRY())
        begins = start or expiry
        if end is not None:
            length = self._length(begins, end)
            if tenor is not None and abs(end.years - (begins.years if begins else 0.0) - tenor.years) > 2 * _NEAR:
                if tenor.years <= _LONGEST_PERIOD and period in (None, tenor.years):
                    period = tenor.years
                else:
                    self._disagree(tenor, end)
            if begins is None and end.is_date:
                self.notes.append(Doubt.CAP_FROM_TODAY())
        elif tenor is None:
            raise InputError("The tenor is blank. Give a term such as 6M or 10Y, or an End.")
        elif start is None and expiry is not None:
            return self._cap_from_expiry(expiry, tenor.years, period)
        else:
            length = tenor.term
        if start and expiry:
            finish = end.years if end else start.years + self.given["tenor"].years
            if min(abs(expiry.years - start.years) / _NEAR, abs(expiry.years - finish) / _LONGEST_PERIOD) > 1:
                self._disagree(expiry, start)
        return Timing(
            expiry=begins.term if begins else 0.0, tenor=length, rare={"period": period}, notes=tuple(self.notes)
        )

    def _is_period(self, tenor: _Given | None, period: float | None) -> bool:
        return tenor is None or abs(tenor.years - (period or self.market.cap_period)) < TINY

    def _cap_from_expiry(self, expiry: _Given, tenor: float, period: float | None) -> Timing:
        if expiry.years > tenor and abs(tenor - (period or self.market.cap_period)) < TINY:
            # As the Caps block has it: a maturity and the caplets' period.
            notes = [*self.notes, Doubt.CAP_FROM_TODAY()] if expiry.is_date else self.notes
            return Timing(expiry=0.0, tenor=expiry.term, rare={"period": tenor}, notes=tuple(notes))
        if expiry.is_date or (expiry.years > tenor and tenor <= _LONGEST_PERIOD):
            self.notes.append(Doubt.CAP_FROM_EXPIRY())
        return Timing(expiry=expiry.term, tenor=tenor, rare={"period": period}, notes=tuple(self.notes))
