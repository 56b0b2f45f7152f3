"""One clean market sheet from ranges that lie apart."""

from collections.abc import Iterable
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.cells.tables import Region, refuse_leftovers, sole_table
from lmm_addin.hosting.declaration import worksheet_function
from lmm_addin.hosting.spill import Spill, cell, in_unit
from lmm_addin.options.parsing import Options, read_options
from lmm_addin.reading.blocks import find_blocks
from lmm_addin.reading.curves import is_curve_header
from lmm_addin.reading.market import Sheet, read_sheet
from lmm_addin.reading.quotes import is_quote_header
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.instruments import Quote
from lmm_engine.market.terms import term_label, whole_months

_CURVE_OPTIONS = (
    "curve type",
    "rate unit",
    "compounding",
    "curve day count",
)  # spent once the curve is discount factors


@worksheet_function(
    optional=("caps", "caplets"),
    settings='Keys and values in two columns, or text such as "vol type=normal; vol unit=bp".',
    curve="Times with discount factors or rates, under a header. For two curves, title them Curve and Discount curve.",
    swaptions="A matrix with expiries down and tenors across, or a list with Expiry and Tenor columns.",
    caps="Flat cap vols: Maturity, Tenor and Vol, or a matrix by strike with an ATM column.",
    caplets="Caplet vols: Expiry, Tenor and Vol.",
)
def LMM_MARKET(settings: Argument, curve: Argument, swaptions: Argument, caps: Argument, caplets: Argument) -> Spill:
    """A clean market sheet, as the other functions read it, from ranges that lie apart."""
    options, tables = read_options(settings), _tables(curve, "Curve")
    for argument, title in ((swaptions, "Swaptions"), (caps, "Caps"), (caplets, "Caplets")):
        for name, table in ({} if argument.omitted else _tables(argument, title)).items():
            if tables.setdefault(name, table) is not table:
                raise InputError(f"Two of the ranges hold {name}. Give them once.")

    def refuse_all_leftovers() -> None:
        for table in tables.values():
            refuse_leftovers(table.cells, table.claims, lambda *_: "Select the table alone, without its scratch work.")

    sheet = read_sheet(tables, options, refuse_all_leftovers)
    rows = [
        row
        for block in _blocks(sheet, options, tables)
        if len(block) > 2 or block[0] == ["Settings"]
        for row in [*block, []]
    ][:-1]
    width = max(map(len, rows))
    return [[cell(value) for value in row] + [""] * (width - len(row)) for row in rows]


def _tables(argument: Argument, title: str) -> dict[str, Region]:
    """A range may hold titled blocks, such as two curves, or bids and asks. Otherwise it is one table."""
    cells = argument.cells().required("Select its header row and its numbers.")
    blocks = find_blocks(cells)
    if blocks.settings:
        raise InputError(f"The {argument.name} range holds a Settings block. Give that as the first argument.")
    if len(blocks.tables) > 1:
        return blocks.tables
    if (
        blocks.tables
        and title not in blocks.tables
        and {title, *blocks.tables} not in ({"Swaptions", "Quotes"}, {"Curve", "Discount curve"})
    ):
        raise InputError(
            f"The {argument.name} range is titled {next(iter(blocks.tables))}. Check the order of the arguments."
        )
    table = sole_table(cells, title, is_curve_header if title == "Curve" else is_quote_header)
    table.unit = next((titled.unit for titled in blocks.tables.values()), "")
    return {title: table}


def _blocks(sheet: Sheet, options: Options, tables: dict[str, Region]) -> Iterable[Spill]:
    market = sheet.market
    written: dict[str, Any] = {name: value for name, value in options.written.items() if name not in _CURVE_OPTIONS}
    written["vol unit"] = sheet.units["swaption"]
    if sheet.units["cap"] != sheet.units["swaption"] or market.quoted_as("cap").normal != market.vol_type.normal:
        written["cap vol unit"] = sheet.units["cap"]
    if sheet.clock.today is not None:
        written["valuation date"] = sheet.clock.today.isoformat()
    yield [["Settings"], *([name.capitalize(), value] for name, value in written.items())]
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
    for title, first, quotes in (("Caplets", "Expiry", caplets), ("Caps", "Maturity", market.caps)):
        yield [
            [title],
            [first, "Tenor", "Vol"],
            *([*_terms(sheet, one)[:2], in_unit(one.vol, sheet.unit_size("cap"))] for one in quotes),
        ]
    listed = {id(quote) for quote in plain if quote.instrument.kind != "spread"}
    yield _list(sheet, [quote for quote in market.quotes if id(quote) not in listed])
    for title in ("Prior", "Quote covariance"):
        if table := tables.get(title):
            rows = [table.header, *table.rows(table.columns[0])]
            yield [[title], *(table.cells.rows[row][table.columns.start : table.columns.stop] for row in rows)]


def _curve(title: str, curve: Curve) -> Spill:
    return [[title], ["Years", "Discount"], *map(list, zip(curve.times, curve.discounts))]


def _terms(sheet: Sheet, quote: Any) -> list[Any]:
    """The user's own labels, unless they would read differently without the header that stood over them."""
    one, own = getattr(quote, "instrument", None), quote.labels
    years = (one.expiry, one.tenor) if one else (quote.maturity, quote.tenor)
    kept = [
        label if values.option_term(label) in (None, exact) else term_label(exact)
        for label, exact in zip((own.expiry, own.tenor), years)
    ]
    if values.term(kept[0]) is None:
        kept[0] = values.date(kept[0], sheet.clock.order)
    return [*kept, own.start, own.tenor2]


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


def _list(sheet: Sheet, quotes: list[Quote]) -> Spill:
    count = max((len(quote.weights or ()) for quote in quotes), default=0)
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
    ]
    rows = [
        [
            quote.instrument.kind, *_terms(sheet, quote),
            *(in_unit(vol, sheet.unit_size(quote.instrument.kind)) for vol in (quote.vol, quote.bid, quote.ask)),
            *(quote.weights or ()),
        ]
        for quote in quotes
    ]  # fmt: skip
    return [["Quotes"], header, *rows]
