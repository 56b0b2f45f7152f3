"""A market sheet's blocks, put together as a market."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.grids import square_table
from lmm_addin.cells.ranges import Cell, Cells
from lmm_addin.cells.tables import Region, with_units_joined
from lmm_addin.options.parsing import Options
from lmm_addin.reading.accounting import column_notes, holds_terms
from lmm_addin.reading.blocks import CURRENCY_NOTE, Blocks, find_blocks, renamed
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.clock import Clock, tenor_of
from lmm_addin.reading.curves import anchor_date, curve_currencies, read_curves
from lmm_addin.reading.fixings import FIXINGS, read_fixings
from lmm_addin.reading.quotes import QUOTE_BLOCKS, Written, read_quotes
from lmm_addin.reading.quotes.conversion import (
    as_vols,
    cap_of,
    check_outliers,
    check_strikes,
    correlation_quotes,
    merged_quotes,
    quote_of,
)
from lmm_addin.reading.quotes.quoting import quoting_of
from lmm_addin.reading.smile import Group, is_smile_title, read_groups, smile_quotes
from lmm_addin.reading.smile.strikes import strike_label
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument, Quote
from lmm_engine.market.market import Market, PriorGrid, QuoteCovariance
from lmm_engine.notes import Note, Status

_DAY_AND_MONTH = re.compile(r"'?\d\d?[-/. ]\d\d?[-/. ]\d")


@dataclass(frozen=True, kw_only=True)
class Sheet:
    market: Market
    clock: Clock
    units: dict[str, str]  # of the vols of each kind of quote
    currency: str | None
    notes: Status
    vol_notes: Status  # those among them that no swap rests on

    def unit_size(self, kind: str) -> float:
        return 1.0 if kind == "correlation" else values.UNITS[self.units[kind]]


def read_blocks(blocks: Blocks, options: Options) -> Sheet:
    if options["read"]:
        blocks = find_blocks(renamed(blocks.cells, options["read"]))
    refuse_errors(blocks.cells, blocks.tables)
    carried = [Caveat.CARRIED(text=text) for text in blocks.reading_notes if not text.startswith(CURRENCY_NOTE)]
    for text in blocks.reading_notes:
        if text.startswith(CURRENCY_NOTE):
            options = options.over(Options({"currency": text.removeprefix(CURRENCY_NOTE)}))
    sheet = read_sheet(blocks.tables, options, blocks.refuse_leftovers)
    # LMM_MARKET has said it all already, and with the addresses of the desk's own cells.
    return replace(sheet, notes=Status(carried), vol_notes=Status()) if carried else sheet


def refuse_errors(cells: Cells, tables: dict[str, Region]) -> None:
    """An error among the vols is left for their reader, which can name the quote, or skip it."""
    of_quotes = [table for table in tables.values() if table.title in QUOTE_BLOCKS or is_smile_title(table.title)]

    def is_among_vols(row: int, column: int) -> bool:
        return any(table.header < row < table.end and column in table.columns[1:] for table in of_quotes)

    cells.refuse_errors(is_among_vols)


def read_sheet(tables: dict[str, Region], options: Options, refuse_leftovers: Callable[[], None]) -> Sheet:
    """`refuse_leftovers` is called once every table has claimed its rows."""
    tables = {title: with_units_joined(table, holds_terms) for title, table in tables.items()}
    notes, curve_notes = list[Note](), list[Note]()
    written = [
        quote for title in QUOTE_BLOCKS if title in tables for quote in read_quotes(tables[title], options, notes)
    ]
    smile = _smile_groups(tables, options, notes)
    if "Curve" not in tables:
        raise InputError(
            "The market has no Curve block. Add one titled Curve, with columns such as Years and Discount."
        )
    clock = _clock(tables, options)
    currency = _currency(tables, [*written, *(group.quotes[0] for group in smile)], clock, options)
    curve, discount_curve = read_curves(tables, options, clock, curve_notes)
    prior, moves = tables.get("Prior"), tables.get("Quote covariance")
    prior_grid = PriorGrid(*square_table(prior, lambda cell: tenor_of(cell, "time to fixing"))) if prior else None
    moves_grid = square_table(moves, lambda cell: named_instrument(cell, clock)) if moves else None
    fixings = read_fixings(tables[FIXINGS], clock, curve) if FIXINGS in tables else []
    refuse_leftovers()
    for present, absent in (("Swaptions bid", "Swaptions ask"), ("Swaptions ask", "Swaptions bid")):
        if present in tables and absent not in tables:
            raise InputError(f"There is a {present} block but no {absent}. Add it, or title the block Swaptions.")
    of_vols = [quote for quote in written if quote.sides or quote.correlation is None]
    quoting = quoting_of(of_vols, options, notes)
    merged = merged_quotes(of_vols, quoting, clock, options, notes)
    quotes = [quote_of(one) for one in merged if one.first.kind != "cap"]
    quotes += correlation_quotes(written, quotes, clock, notes)
    market = Market(
        curve,
        quotes,
        quoting.vol_types["swaption"],
        caps=[cap_of(one) for one in merged if one.first.kind == "cap"],
        cap_vol_type=quoting.vol_types["caplet"],
        discount_curve=discount_curve,
        convention=clock.convention,
        caplet_fixing=options["caplet fixing"],
        arrears_vol=options["arrears vol"],
        prior=prior_grid,
        fixings=fixings,
        quote_covariance=moves_grid and _quote_covariance(*moves_grid, quotes, quoting.units),
    )
    check_strikes(market, merged)
    market = as_vols(market, merged, quoting, notes)
    check_outliers(market, notes)
    if smile:
        market = replace(market, smile=smile_quotes(smile, market, quoting, clock, options, notes))
    for title, table in tables.items():
        if table.used:
            (curve_notes if title in ("Curve", "Discount curve", FIXINGS) else notes).extend(
                column_notes(table, options)
            )
    return Sheet(
        market=market,
        clock=clock,
        units=quoting.units,
        currency=currency,
        notes=Status([*curve_notes, *notes]),
        vol_notes=Status(notes),
    )


def _smile_groups(tables: dict[str, Region], options: Options, notes: list[Note]) -> list[Group]:
    groups = []
    for title, table in tables.items():
        if options["smile"] is None and is_smile_title(title):
            table.claim_all()
        elif is_smile_title(title):
            groups += read_groups(table, options, notes)
        elif options["smile"] and title in ("Swaptions", "Quotes"):
            try:
                groups += read_groups(table, options, notes)
            except InputError as error:
                notes.append(Caveat.NO_SMILE_READ(reason=str(error).rstrip(".")))
        elif title in ("Swaptions", "Quotes"):
            table.used |= {column: "vol" for column in table.columns if strike_label(table.head(column))}
    return groups


def named_instrument(cell: Cell, clock: Clock) -> Instrument:
    """Return the instrument from a name such as 5Yx10Y, 1Yx10Y-2Y or 5Yx3M caplet."""
    text = values.shown(cell)
    is_caplet = text.lower().endswith("caplet")
    pair = values.pair(text[: -len("caplet")] if is_caplet else text)
    if pair is None:
        raise InputError(f"'{text}' is no instrument. Write it like 5Yx10Y.")
    if pair.tenor2:
        return clock.instrument("spread", pair.expiry, pair.tenor, tenor2=pair.tenor2)
    return clock.instrument("caplet" if is_caplet else "swaption", pair.expiry, pair.tenor)


def _clock(tables: dict[str, Region], options: Options) -> Clock:
    cells = {
        cell
        for table in tables.values()
        for line in table.cells.rows[table.header : table.end]
        for cell in line[table.columns.start : table.columns.stop]
        if isinstance(cell, str) and _DAY_AND_MONTH.match(cell)
    }
    order = options["date order"] or values.date_order([options["valuation date"], *cells])
    today = anchor_date(tables["Curve"], options, order) if options["valuation date"] is None else None
    return Clock.of(options, order, today)


def _currency(tables: dict[str, Region], written: list[Written], clock: Clock, options: Options) -> str | None:
    """Return the one that the settings, the curve and the quotes agree on.

    Collateral may be in another, and is not asked.
    """
    sources: dict[str | None, str] = {
        options["currency"]: f"currency={options['currency']}",
        clock.convention.currency: f"convention={options['convention']}",
    }
    of_quotes = (quote.stated["currency"] for quote in written if "currency" in quote.stated)
    for stated in (*curve_currencies(tables["Curve"]), *of_quotes):
        sources.setdefault(stated.value, stated.source)
    named = [currency for currency in sources if currency is not None]
    if len(named) > 1:
        first, second = (f"{currency} by {sources[currency]}" for currency in named[:2])
        raise InputError(f"The market is in {first} and in {second}. Keep one currency's rows and settings.")
    return named[0] if named else None


def _quote_covariance(
    instruments: list[Instrument], matrix: Any, quotes: list[Quote], units: dict[str, str]
) -> QuoteCovariance:
    quoted = {quote.instrument for quote in quotes}
    kinds = [one.kind if one in quoted or one.kind == "spread" else "caplet" for one in instruments]
    sizes = [values.UNITS[units[kind]] for kind in kinds]
    return QuoteCovariance(instruments, (matrix * sizes).T * sizes)
