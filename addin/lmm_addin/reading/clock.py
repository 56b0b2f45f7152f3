"""Labels as times from today."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, replace

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.options.parsing import Options
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention
from lmm_engine.market.flows import Plain
from lmm_engine.market.instruments import Instrument, Kind
from lmm_engine.market.schedules import instrument_on


@dataclass(frozen=True)
class Clock:
    convention: Plain | Convention
    today: dt.date | None
    order: str | None  # of day and month in text dates

    @staticmethod
    def of(options: Options, order: str | None = None, today: dt.date | None = None) -> "Clock":
        """`today` stands in for a valuation date that the options do not give."""
        if options["valuation date"] is not None:
            try:
                today = values.date(options["valuation date"], order)
            except InputError as error:
                raise InputError(f"The valuation date: {error}") from None
        fixed, floating = options["fixed frequency"], options["float frequency"]
        if options["convention"] == "plain":
            return Clock(Plain(fixed or Plain.fixed_period, floating, today), today, order)
        if today is None:
            raise InputError(f"convention={options['convention']} needs a valuation date. Add it to the settings.")
        months = (None if period is None else round(12 * period) for period in (fixed, floating))
        return Clock(Convention(options["convention"], today, *months), today, order)

    def reading(self, cells: Iterable[Cell], options: Options) -> "Clock":
        """Return the clock for another range, whose dates may be written the other way round."""
        return replace(self, order=options["date order"] or values.date_order(cells))

    def expiry(self, cell: Cell, bare_unit: str = "y") -> tuple[float, dt.date | None]:
        years = values.option_term(cell, bare_unit)
        if years is not None:
            return years, None
        date = values.date(cell, self.order)
        if date is None:
            raise InputError(f"'{values.shown(cell)}' is no expiry. Give a term such as 5Y, or a date.")
        return self.years_to(date), date

    def years_to(self, date: dt.date) -> float:
        if self.today is None:
            raise InputError(f"{date} is a date, so the settings need a valuation date. Add one, or give a term.")
        return (date - self.today).days / 365

    def instrument(
        self, kind: Kind, expiry: Cell, tenor: Cell, start: Cell = None, tenor2: Cell = None, units: str = "yy"
    ) -> Instrument:
        """`units` are what a bare expiry and a bare tenor count in."""
        years, date = self.expiry(expiry, units[0])
        begins, second = (
            None if cell is None else tenor_of(cell, name) for cell, name in ((start, "Start"), (tenor2, "Tenor 2"))
        )
        return instrument_on(self.convention, kind, date or years, tenor_of(tenor, "tenor", units[1]), begins, second)


def tenor_of(cell: Cell, name: str = "tenor", bare_unit: str = "y") -> float:
    years = values.option_term(cell, bare_unit)
    if years is None:
        fault = f"The {name} is blank" if cell is None else f"'{values.shown(cell)}' is no {name}"
        raise InputError(f"{fault}. Give a term such as 6M or 10Y.")
    return years
