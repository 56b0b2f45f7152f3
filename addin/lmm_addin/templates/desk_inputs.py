"""The desk workbook's input sheets: made up, or as the desk's own files have them."""

import datetime as dt
import re
from dataclasses import dataclass

from xlsxwriter.utility import xl_rowcol_to_cell

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell, Cells
from lmm_addin.options.parsing import option_name, parse_entries, text_entries
from lmm_addin.reading.blocks import TITLES, find_blocks
from lmm_addin.templates.look import AMOUNT, BLUE, BP_VOL, DATE, HEADER_ROW, RATE, RESULT_COLUMN
from lmm_addin.templates.markets import Rows
from lmm_addin.templates.pages import Page, Template

_SMILE_ROW = HEADER_ROW + 30  # which leaves the matrix above it room for 27 expiries
_CAPS_COLUMN, _FIXINGS_COLUMN = 25, 46  # and these leave room for 17 tenors, and for 18 strikes
_MARKET_SIZE, _BOOK_SIZE = (3997, 52), (3000, 40)  # the least rows and columns of their names
_MARKET_CHOICES = {"Noise": ("auto", "none")}
_DESK_SETTINGS = (("Marks", "quotes"), ("Unpriced", "error"))
_BLOTTER_FORMATS = {"Strike": RATE, "Notional": AMOUNT} | dict.fromkeys(("Expiry", "Start", "End", "Trade date"), DATE)
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_WIDTHS = (9, 28)  # of a column of the desk's own
_FIRST_EXCEL_YEAR = 1901


@dataclass(frozen=True, kw_only=True)
class OwnMarket:
    settings: Rows
    blocks: Rows  # all else in its file, cell for cell

    @staticmethod
    def of(cells: Cells, options: str) -> "OwnMarket":
        """The file's settings are moved to a panel, where `options` win over them and the desk's usual ones join."""
        own, given = find_blocks(cells).settings, list(text_entries(options))
        replaced = parse_entries(given).given.keys() - {"read"}
        entries = [*(entry for entry in own if option_name(entry[0]) not in replaced), *given]
        named = {option_name(key) for key, value, _ in entries if value is not None}
        usual = [list(pair) for pair in _DESK_SETTINGS if option_name(pair[0]) not in named]
        settings = [[key, _typed(value)] for key, value, _ in entries if value is not None]
        return OwnMarket(settings=[*settings, *usual], blocks=_without(cells, {where for _, _, where in own}))


def _without(cells: Cells, settings: set[str]) -> Rows:
    """Return the cells less the Settings block, whose keys have these addresses."""
    rows = list(map(list, cells.rows))
    for row, column, cell in cells.filled():
        if isinstance(cell, str) and (cells.address(row, column) in settings or values.word(cell) == "settings"):
            while column < cells.width and rows[row][column] is not None:
                rows[row][column], column = None, column + 1
    first = next((number for number, row in enumerate(rows) if any(cell is not None for cell in row)), 0)
    return rows[first:]


def _typed(cell: Cell) -> Cell:
    """Return a CSV file's number as a number, where that changes nothing of how it is read or shown."""
    return float(cell) if isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(cell) else cell


def made_up_market_page(template: Template, name: str, blocks: dict[str, Rows]) -> None:
    page = template.page(name, f"Synthetic market: {_day_of(name)}", "Paste your own over the yellow cells.")
    formats = {"Curve": ("General", RATE), "Swaptions": ("General", BP_VOL)}
    left = page.blocks(blocks, dict(formats), dict(_MARKET_CHOICES))["Swaptions"]
    further = {
        "Smile": (_SMILE_ROW, left, ("General", "General", "0.00")),
        "Caps": (HEADER_ROW, _CAPS_COLUMN, ("General", "General", BP_VOL)),
        "Fixings": (HEADER_ROW, _FIXINGS_COLUMN, (DATE, RATE)),
    }
    link = page.format(font_color=BLUE, underline=1, align="right")
    for place, (title, (row, column, number_formats)) in enumerate(further.items(), left + 1):
        page.label(row, column, title)
        page.inputs(row + 1, column, blocks[title], number_formats, 11 if title == "Fixings" else 10)
        page.sheet.write_url(1, place, f"internal:{name}!{xl_rowcol_to_cell(row, column)}", link, f"To {title.lower()}")
    page.sheet.freeze_panes(HEADER_ROW, 0)
    _define(page, name, _MARKET_SIZE, [])


def own_market_page(template: Template, name: str, market: OwnMarket | None) -> None:
    note = "As its file has it, with the settings on the left." if market else "Paste a whole market sheet from A4."
    page = template.page(name, f"Market: {_day_of(name)}", note)
    page.sheet.set_column(0, 1, 16)
    if market:
        page.settings(market.settings, dict(_MARKET_CHOICES))
        _write_own(page, RESULT_COLUMN, [[_typed(cell) for cell in row] for row in market.blocks])
    page.sheet.freeze_panes(HEADER_ROW, 0)
    _define(page, name, _MARKET_SIZE, market.blocks if market else [])


def _day_of(name: str) -> str:
    return "today" if name == "Market" else "yesterday"


def blotter_page(template: Template, rows: Rows, is_made_up: bool) -> None:
    note = "Paste your own trades here, with their own headers, or add rows below. The first column names each trade."
    page = template.page("Blotter", "Made-up trades" if is_made_up else "Trades", note)
    header = rows[0]
    if is_made_up:
        formats = [_BLOTTER_FORMATS.get(name, "General") for name in header]
        page.inputs(HEADER_ROW, 0, rows, formats)
        for column, number_format in enumerate(formats):
            page.sheet.set_column(column, column, 13, page.format(num_format=number_format, align="right"))
    else:
        _write_own(page, 0, [[_typed_in_a_blotter(cell) for cell in row] for row in rows])
    names = {cell.lower() for cell in header if isinstance(cell, str) and cell.isprintable() and len(cell) < 255}
    if len(names) == len(header) and len(rows) > 1:  # an Excel Table needs a distinct name for each column
        columns = [{"header": name, "header_format": page.heading()} for name in header]
        table = {"name": "Trades", "columns": columns, "style": None, "autofilter": False}
        page.sheet.add_table(HEADER_ROW, 0, HEADER_ROW + len(rows) - 1, len(header) - 1, table)
    page.sheet.freeze_panes(HEADER_ROW + 1, 0)
    _define(page, "Book", _BOOK_SIZE, rows)


def _typed_in_a_blotter(cell: Cell) -> Cell:
    """A notional of 250.000 stays text, so that the reader can ask what it means."""
    return cell if isinstance(cell, str) and _MAYBE_THOUSANDS.fullmatch(cell) else _typed(cell)


def _write_own(page: Page, left: int, rows: Rows) -> None:
    widths: dict[int, int] = {}
    for row, line in enumerate(rows, HEADER_ROW):
        for column, cell in enumerate(line, left):
            if isinstance(cell, dt.date) and cell.year >= _FIRST_EXCEL_YEAR:
                page.sheet.write_datetime(row, column, cell, page.input_style(DATE))
            elif isinstance(cell, float):
                page.sheet.write_number(row, column, cell, page.input_style(AMOUNT if abs(cell) >= 1e6 else "General"))
            elif cell in TITLES and left:
                page.label(row, column, cell)
            elif cell is not None:
                page.sheet.write_string(row, column, str(cell), page.input_style())
            widths[column] = max(widths.get(column, 0), len(values.shown(cell)) + 3)
    for column, width in widths.items():
        page.sheet.set_column(column, column, min(max(width, _WIDTHS[0]), _WIDTHS[1]))


def _define(page: Page, name: str, least: tuple[int, int], rows: Rows) -> None:
    """The name has room to grow, since a program that adds rows may not know to extend it."""
    height = max(least[0], 2 * len(rows))
    width = max(least[1], RESULT_COLUMN + 10 + max(map(len, rows), default=0))
    page.define(name, HEADER_ROW, 0, HEADER_ROW + height - 1, width - 1)
