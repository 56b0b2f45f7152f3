"""One clean market sheet from ranges that lie apart."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.cells.tables import Region
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.spill import LONGEST_TEXT, Spill, cell, in_unit
from lmm_addin.options.parsers import renamings
from lmm_addin.options.parsing import Options, read_options
from lmm_addin.reading.blocks import CURRENCY_NOTE
from lmm_addin.reading.market import Sheet
from lmm_addin.reading.pieces import read_pieces
from lmm_engine.market.curve import Curve
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Instrument, Quote, SmileQuote
from lmm_engine.market.market import cap_rows
from lmm_engine.market.terms import BASIS_POINT, MAX_YEARS, term_label, whole_months

# These say how to read the desk's own ranges, and would misread the clean sheet.
_SPENT_OPTIONS = (
    "curve type",
    "rate unit",
    "compounding",
    "curve day count",
    "rows",
    "swaptions as",
    "read",
    "smile as",
)
_MOST_OFFSETS, _LEAST_REACH = 30, 10  # of columns, and of the farthest in bp, for bare numbers to be read back


@worksheet_function(
    optional=("caps", "caplets", "smile", "fixings"),
    settings='Keys and values in two columns, or text such as "vol type=normal; vol unit=bp".',
    curve="Times with discount factors or rates, under a header. For two curves, title them Curve and Discount curve.",
    swaptions="A matrix with expiries down and tenors across, or a list with Expiry and Tenor columns.",
    caps="Flat cap vols: Maturity, Tenor and Vol, or a matrix by strike.",
    caplets="Caplet vols: Expiry, Tenor and Vol.",
    smile="Expiry, Tenor and a column for each offset in bp; a list with Offset or Strike; or titled matrices.",
    fixings="Date and Rate. An optional Tenor marks a swap rate's.",
)
def LMM_MARKET(
    settings: Argument,
    curve: Argument,
    swaptions: Argument,
    caps: Argument,
    caplets: Argument,
    smile: Argument,
    fixings: Argument,
) -> Spill:
    """A clean market sheet, as the other functions read it, from ranges that lie apart."""
    options = read_options(settings)
    pieces = {
        "Curve": curve,
        "Swaptions": swaptions,
        "Caps": caps,
        "Caplets": caplets,
        "Smile": smile,
        "Fixings": fixings,
    }
    sheet, tables = read_pieces(pieces, options)
    rows = [
        row
        for block in _blocks(sheet, _settings(sheet, options, pieces.values()), tables)
        if len(block) > (1 if block[0][0] in ("Settings", "Reading notes") else 2)
        for row in [*block, []]
    ][:-1]
    width = max(map(len, rows))
    return [[cell(value) for value in row] + [""] * (width - len(row)) for row in rows]


def _settings(sheet: Sheet, options: Options, pieces: Iterable[Argument]) -> dict[str, Any]:
    """Return the settings as they were written, with what the ranges themselves had settled."""
    market, cap_type = sheet.market, sheet.market.quoted_as("cap")
    written: dict[str, Any] = {name: value for name, value in options.written.items() if name not in _SPENT_OPTIONS}
    if options["vol type"] is None and (options["cap vol type"] is None or cap_type != market.vol_type):
        written["vol type"] = market.vol_type.kind
        written |= {"cap vol type": cap_type.kind} if cap_type.kind != market.vol_type.kind else {}
    if options["shift"] is None and market.vol_type.shift not in (0, options["cap shift"]):
        written["shift"] = market.vol_type.shift
    if options["cap shift"] is None and cap_type.shift not in (0, options["shift"], market.vol_type.shift):
        written["cap shift"] = cap_type.shift
    if options["rows"] is not None:
        written["rows"] = "expiries"
    written["vol unit"] = sheet.units["swaption"]
    if sheet.units["cap"] != sheet.units["swaption"] or cap_type.normal != market.vol_type.normal:
        written["cap vol unit"] = sheet.units["cap"]
    if sheet.clock.today is not None:
        written["valuation date"] = sheet.clock.today.isoformat()
    if options["read"]:  # what names no cell of the market is meant for the trades
        texts = {values.word(cell) for piece in pieces for _, _, cell in piece.cells().filled()}
        if left := [f"{title} as {name}" for title, name in options["read"] if values.word(title) not in texts]:
            written["read"] = ", ".join(left)
    return written


def _blocks(sheet: Sheet, settings: dict[str, Any], tables: dict[str, Region]) -> Iterable[Spill]:
    market = sheet.market
    yield [
        ["Settings"],
        *([name.capitalize(), part] for name, value in settings.items() for part in _parts(name, value)),
    ]
    yield _curve("Curve", market.curve)
    if market.discount_curve is not None:
        yield _curve("Discount curve", market.discount_curve)
    plain = [
        quote
        for quote in market.quotes
        if quote.bid is None and quote.weights is None and quote.instrument.start is None
    ]
    yield _matrix(sheet, [quote for quote in plain if quote.instrument.kind == "swaption"])
    caplets = [quote for quote in plain if quote.instrument.kind == "caplet"]
    body = ([*_terms(sheet, one)[:2], in_unit(one.vol, sheet.unit_size("cap"))] for one in caplets)
    yield [["Caplets"], ["Expiry", "Tenor", "Vol"], *body]
    yield _caps(sheet)
    listed = {id(quote) for quote in plain if quote.instrument.kind != "spread"}
    yield _list(sheet, [quote for quote in market.quotes if id(quote) not in listed])
    for title in ("Prior", "Quote covariance"):
        if table := tables.get(title):
            rows = [table.header, *table.rows(table.columns[0])]
            yield [[title], *(table.cells.rows[row][table.columns.start : table.columns.stop] for row in rows)]
    yield _smile(sheet)
    fixings = (
        [one.date.isoformat(), f"{100 * one.rate:.12g}%", one.tenor and term_label(one.tenor)] for one in market.fixings
    )
    yield [["Fixings"], ["Date", "Rate", "Tenor"], *fixings]
    notes = [str(note) for note in sheet.notes]
    if sheet.currency not in (None, market.convention.currency) and "currency" not in settings:
        notes.append(f"{CURRENCY_NOTE}{sheet.currency}")
    yield [["Reading notes"], *([note] for note in notes)]


def _parts(name: str, value: Any) -> list[Any]:
    """A `read` that is too long for a cell takes a row for each of its pairs."""
    if name != "read" or len(str(value)) <= LONGEST_TEXT:
        return [value]
    return [f"{title} as {role}" for title, role in renamings(value) or ()]


def _curve(title: str, curve: Curve) -> Spill:
    return [[title], ["Years", "Discount"], *map(list, zip(curve.times, curve.discounts))]


def _terms(sheet: Sheet, quote: Quote | CapQuote | SmileQuote) -> list[Any]:
    """Return the user's own labels, unless they would read differently without the header that stood over them."""
    labels, place = quote.labels, sheet.market.convention.placed
    if isinstance(quote, CapQuote):
        expiry, tenor = quote.maturity, quote.tenor
    else:
        expiry, tenor = quote.instrument.expiry, quote.instrument.tenor
    kept: list[Any] = [labels.expiry, labels.tenor if values.option_term(labels.tenor) == tenor else term_label(tenor)]
    if (years := values.option_term(labels.expiry)) is None:
        kept[0] = values.date(labels.expiry, sheet.clock.order)
    elif years != expiry and not (0 < years <= MAX_YEARS and place(Instrument(years, tenor)).expiry == expiry):
        date = quote.instrument.expiry_date if not isinstance(quote, CapQuote) else None
        kept[0] = date or term_label(expiry)
    return [*kept, labels.start, labels.tenor2]


def _matrix(sheet: Sheet, quotes: list[Quote]) -> Spill:
    down, across = {}, {}
    for quote in reversed(quotes):
        down[quote.instrument.expiry], across[quote.instrument.tenor] = _terms(sheet, quote)[:2]
    vols = {
        (quote.instrument.expiry, quote.instrument.tenor): in_unit(quote.vol, sheet.unit_size("swaption"))
        for quote in quotes
    }
    tenors = sorted(across)
    header = [
        across[tenor] if whole_months(tenor) or not values.number(across[tenor]) else term_label(tenor)
        for tenor in tenors
    ]
    body = ([down[expiry], *(vols.get((expiry, tenor), "") for tenor in tenors)] for expiry in sorted(down))
    return [["Swaptions"], ["Expiry", *header], *body]


def _caps(sheet: Sheet) -> Spill:
    """Return a row a maturity, or a row a quote where a matrix would be very wide or could be taken for offsets."""
    caps, size = sheet.market.caps, sheet.unit_size("cap")
    strikes = sorted({cap.strike for cap in caps if cap.strike is not None})
    heads = {strike: f"{100 * strike:.12g}%" for strike in strikes}
    if len(strikes) > _MOST_OFFSETS or (strikes and strikes[0] == -strikes[-1]):
        rows = (
            [*_terms(sheet, cap)[:2], in_unit(cap.vol, size), "ATM" if cap.strike is None else heads[cap.strike]]
            for cap in caps
        )
        return [["Caps"], ["Maturity", "Tenor", "Vol", "Strike"], *rows]
    body = []
    for row, quotes in cap_rows(sheet.market).items():
        vols = {quote.strike: in_unit(quote.vol, size) for quote in quotes}
        body.append([*_terms(sheet, row)[:2], *(vols.get(strike, "") for strike in (None, *strikes))])
    return [["Caps"], ["Maturity", "Tenor", "Vol", *heads.values()], *body]


def _smile(sheet: Sheet) -> Spill:
    """Return a row a rate, or a row a quote where the rates do not share their offsets."""
    quotes = sorted(sheet.market.smile, key=lambda quote: (quote.instrument.sort_key, quote.offset))
    title = ["Smile (spreads)" if any(quote.is_spread for quote in quotes) else "Smile"]
    is_plain = all(quote.instrument.kind == "swaption" and quote.instrument.start is None for quote in quotes)
    header = ["Expiry", "Tenor"] if is_plain else ["Type", "Expiry", "Tenor", "Start"]
    by_rate: dict[tuple[Any, ...], dict[float, float]] = defaultdict(dict)
    for quote in quotes:
        kind, terms = quote.instrument.kind, _terms(sheet, quote)
        rate = tuple(terms[:2] if is_plain else [kind, *terms[:3]])
        by_rate[rate][in_unit(quote.offset, BASIS_POINT)] = in_unit(quote.vol, sheet.unit_size(kind))
    offsets = sorted({offset for vols in by_rate.values() for offset in vols})
    if len(offsets) > _MOST_OFFSETS or not offsets or max(map(abs, offsets)) < _LEAST_REACH or offsets[0] > 0:
        rows = ([*rate, offset, vol] for rate, vols in by_rate.items() for offset, vol in vols.items())
        return [title, [*header, "Offset (bp)", "Vol"], *rows]
    rows = ([*rate, *(vols.get(offset, "") for offset in offsets)] for rate, vols in by_rate.items())
    return [title, [*header, *offsets], *rows]


def _list(sheet: Sheet, quotes: list[Quote]) -> Spill:
    count = max((len(quote.weights or ()) for quote in quotes), default=0)
    correlations = ["Correlation"] if any(isinstance(quote, CorrelationQuote) for quote in quotes) else []
    header = [
        "Type",
        "Expiry",
        "Tenor",
        "Start",
        "Tenor 2",
        "Vol",
        "Bid",
        "Ask",
        *(f"Weight {index + 1}" for index in range(count)),
        *correlations,
    ]
    rows = [
        [
            quote.instrument.kind, *_terms(sheet, quote),
            *(in_unit(vol, sheet.unit_size(quote.instrument.kind)) for vol in (quote.vol, quote.bid, quote.ask)),
            *(quote.weights or ()),
        ]
        if not isinstance(quote, CorrelationQuote)
        else ["spread", *_terms(sheet, quote), *[None] * (3 + count), quote.correlation]
        for quote in quotes
    ]  # fmt: skip
    return [["Quotes"], header, *rows]
