"""A market from ranges that lie apart, as vendors give them."""

from lmm_addin.cells.ranges import Argument
from lmm_addin.cells.tables import Region, refuse_leftovers, sole_table
from lmm_addin.options.parsing import Options
from lmm_addin.reading.blocks import find_blocks, renamed
from lmm_addin.reading.curves import is_curve_header
from lmm_addin.reading.fixings import FIXINGS, is_fixings_header
from lmm_addin.reading.market import Sheet, read_sheet, refuse_errors
from lmm_addin.reading.quotes import is_quote_header
from lmm_addin.reading.smile import SMILE, is_smile_title
from lmm_engine.errors import InputError

_HEADERS = {"Curve": is_curve_header, FIXINGS: is_fixings_header}
_INTERCHANGEABLE = ({"Swaptions", "Quotes"}, {"Curve", "Discount curve"})


def read_pieces(pieces: dict[str, Argument], options: Options) -> tuple[Sheet, dict[str, Region]]:
    """`pieces` has each range by the title of the block that it stands for."""
    tables: dict[str, Region] = {}
    for title, argument in pieces.items():
        if title == "Curve" or not argument.omitted:
            for name, table in _tables(argument, title, options).items():
                if tables.setdefault(name, table) is not table:
                    raise InputError(f"Two of the ranges hold {name}. Give them once.")

    def refuse_all_leftovers() -> None:
        for table in tables.values():
            refuse_leftovers(table.cells, table.claims, lambda *_: "Select the table alone, without its scratch work.")

    return read_sheet(tables, options, refuse_all_leftovers), tables


def _tables(argument: Argument, title: str, options: Options) -> dict[str, Region]:
    """A range may hold titled blocks, such as two curves, or bids and asks. Otherwise it is one table."""
    cells = renamed(argument.cells().not_empty("Select its header row and its numbers."), options["read"] or ())
    blocks = find_blocks(cells)
    if blocks.settings:
        raise InputError(f"The {argument.name} range holds a Settings block. Give that as the first argument.")
    tables = blocks.tables
    if title == SMILE and any(name != SMILE and is_smile_title(name) for name in tables):
        refuse_errors(cells, tables)
        return tables
    if len(tables) == 1 and title not in tables and {title, *tables} not in _INTERCHANGEABLE:
        raise InputError(f"The {argument.name} range is titled {next(iter(tables))}. Check the order of the arguments.")
    if len(tables) < 2:
        try:
            table = sole_table(cells, title, _HEADERS.get(title, is_quote_header))
        except InputError:
            cells.refuse_errors()
            raise
        table.unit = next((titled.unit for titled in tables.values()), "")
        tables = {title: table}
    refuse_errors(cells, tables)
    return tables
