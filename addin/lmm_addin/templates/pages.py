"""The look that the templates share.

A page has its title and a line of help on top, its inputs in columns A and B, and one result that spills from D4,
with nothing under it or, for a grid, beside it. Whole columns are formatted, so a larger result looks the same.
"""

import datetime as dt
import io
from collections.abc import Mapping, Sequence
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_range_abs

from lmm_addin.options.parsing import option_name
from lmm_addin.options.vocabulary import OPTIONS
from lmm_addin.templates.charts import Chart
from lmm_addin.templates.look import (
    AMOUNT,
    DATE,
    GREY,
    GRID_WIDTH,
    HEADER_ROW,
    INK,
    LAST_ROW,
    PALE,
    PERCENT_VOL,
    RED,
    RESULT_COLUMN,
    Column,
)
from lmm_addin.templates.markets import Rows

_GUIDE_WIDTH = 95
_MAX_SECONDS = 45  # after 60 or so, Excel says that it is waiting for another application
_CLOSING = (
    "The results are stored, so Excel shows them without the add-in. To refresh them, use Excel after lmm install, "
    "or run lmm recalc on this file. For LibreOffice or a colleague, lmm recalc --values writes a copy with no "
    "formulas."
)


class Template:
    def __init__(self, title: str) -> None:
        self.title = title
        self._buffer = io.BytesIO()
        self.book = xlsxwriter.Workbook(
            self._buffer, {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
        )
        self.book.set_properties({"title": title, "created": dt.datetime(2026, 1, 1)})
        # Excel would otherwise recalculate on opening, and show #NAME? where the add-in is not loaded.
        self.book.set_calc_mode("auto", 191029)
        self.book.calc_on_load = False
        self._formats: dict[Any, Any] = {}
        self.names: set[str] = set()

    def guide(self, paragraphs: Sequence[str]) -> None:
        note = "Yellow cells are inputs. Every result is one formula, in its top left cell."
        sheet = self.page("Guide", self.title, note).sheet
        sheet.set_column(0, 0, _GUIDE_WIDTH)
        for row, text in enumerate([*paragraphs, _CLOSING], HEADER_ROW):
            sheet.write_string(row, 0, text, self.format(text_wrap=True, valign="top"))
            sheet.set_row(row, 6 + 15 * (1 + len(text) // _GUIDE_WIDTH))

    def format(self, **properties: Any) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self.book.add_format(properties)
        return self._formats[key]

    def page(self, name: str, title: str, note: str) -> "Page":
        return Page(self, name, title, note)

    def content(self) -> bytes:
        if "VolUnit" not in self.names:  # the market's settings do not say, so vols show no unit
            self.book.define_name("VolUnit", '="unstated"')
        self.book.close()
        return self._buffer.getvalue()


class Page:
    def __init__(self, template: Template, name: str, title: str, note: str) -> None:
        self.template, self.name, self.format = template, name, template.format
        self.sheet = template.book.add_worksheet(name)
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)
        self.sheet.write_string(0, 0, title, self.format(bold=True, font_size=15, font_color=INK))
        self.sheet.write_string(1, 0, note, self.format(font_color=GREY))
        self.sheet.set_column(0, 1, 2)  # until the page has a panel
        self.sheet.set_column(2, 2, 2)
        self._panel_row, self.shows_market_vols = HEADER_ROW, True

    def input_style(self, number_format: str = "General", align: str = "right") -> Any:
        return self.format(
            bg_color="#FFF8DC",
            font_color="#1546A0",
            border=1,
            border_color="#E6DDB8",
            num_format=number_format,
            align=align,
        )

    def heading(self, number_format: str = "General") -> Any:
        return self.format(bold=True, bg_color=PALE, font_color=INK, align="right", num_format=number_format)

    def define(self, name: str, top: int, left: int, bottom: int, right: int) -> None:
        self.template.names.add(name)
        self.template.book.define_name(name, f"='{self.name}'!{xl_range_abs(top, left, bottom, right)}")

    def label(self, row: int, column: int, text: str) -> None:
        self.sheet.write_string(row, column, text, self.format(bold=True, font_color=INK))

    def options(
        self, name: str | None, title: str, rows: Rows, choices: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        """Write keys and values in the panel, with a drop-down wherever the option has a list of words."""
        self.sheet.set_column(0, 1, 16)
        self.label(self._panel_row, 0, title)
        first = self._panel_row + 1
        for row, (key, value) in enumerate(rows, first):
            self.sheet.write_string(row, 0, str(key))
            write = self.sheet.write_string if isinstance(value, str) else self.sheet.write
            write(row, 1, value, self.input_style(_number_format(value)))
            option = OPTIONS.get(option_name(key) or "")
            words = (choices or {}).get(key) or (option.words if option and not option.parse else ())
            if words:
                strict = option is not None and (not option.parse or option.name == "output")
                self.sheet.data_validation(
                    row, 1, row, 1, {"validate": "list", "source": list(words), "show_error": strict}
                )
        if name:
            self.define(name, first, 0, first + len(rows) - 1, 1)
        self._panel_row = first + len(rows) + 1

    def figures(self, title: str, formulas: dict[str, str]) -> None:
        """Write results of one cell each, in the panel."""
        self.sheet.set_column(0, 0, 21)
        self.sheet.set_column(1, 1, 9)
        self.label(self._panel_row, 0, title)
        for row, (label, formula) in enumerate(formulas.items(), self._panel_row + 1):
            self.sheet.write_string(row, 0, label)
            self.sheet.write_formula(row, 1, formula)
        self._panel_row += len(formulas) + 2

    def lists(self, columns: dict[str, Sequence[Any]], room: int = 40) -> None:
        """Write named lists in the panel, side by side. They come last, since they grow downwards."""
        for column, (name, entries) in enumerate(columns.items()):
            self.label(self._panel_row, column, name)
            self.sheet.write_column(self._panel_row + 1, column, entries, self.input_style())
            self.define(name, self._panel_row + 1, column, self._panel_row + room, column)

    def inputs(self, row: int, column: int, rows: Rows, formats: Sequence[str], width: float = 10) -> None:
        """Write a table of inputs under its header. The last format serves every further column."""
        self.sheet.write_row(row, column, rows[0], self.heading())
        for offset in range(len(rows[0])):
            number_format = formats[min(offset, len(formats) - 1)]
            style = self.input_style(number_format)
            self._follow_unit(column + offset, column + offset, number_format)
            self.sheet.write_column(row + 1, column + offset, [line[offset] for line in rows[1:]], style)
        self.sheet.set_column(column, column + len(rows[0]) - 1, width)

    def settings(self, rows: Rows, choices: Mapping[str, Sequence[str]] | None = None) -> None:
        """Write a market's settings in the panel, with a time limit if they have none."""
        names = [option_name(key) for key, _ in rows]
        limit = [] if "max seconds" in names else [["Max seconds", _MAX_SECONDS]]
        self.options(None, "Settings", [*rows, *limit], choices)
        if self.name == "Market" and "vol unit" in names:
            unit_row = HEADER_ROW + 1 + names.index("vol unit")
            self.define("VolUnit", unit_row, 1, unit_row, 1)

    def blocks(
        self,
        blocks: dict[str, Rows],
        formats: dict[str, Sequence[str]],
        choices: Mapping[str, Sequence[str]] | None = None,
    ) -> dict[str, int]:
        """Write a market's blocks side by side, so that each can grow. Returns each one's first column."""
        self.settings(blocks["Settings"], choices)
        columns, column = {}, RESULT_COLUMN
        for title, number_formats in formats.items():
            columns[title] = column
            self.label(HEADER_ROW, column, title)
            self.inputs(HEADER_ROW + 1, column, blocks[title], number_formats)
            column += len(blocks[title][0]) + 1
            self.sheet.set_column(column - 1, column - 1, 3 if len(columns) < len(formats) else 10)
        self.sheet.freeze_panes(HEADER_ROW + 2, 0)
        return columns

    def spill(
        self,
        formula: str,
        column: int = RESULT_COLUMN,
        align: str = "left",
        wrap: bool = False,
        number_format: str = "General",
    ) -> None:
        corner = self.format(bold=True, font_color=INK, align=align, text_wrap=wrap, num_format=number_format)
        self.sheet.write_dynamic_array_formula(HEADER_ROW, column, HEADER_ROW, column, formula, corner)
        self.sheet.freeze_panes(HEADER_ROW + 1, 0)

    def _column(self, first: int, last: int, width: float, number_format: str) -> None:
        align = {"align": "right"} if number_format else {"align": "left", "indent": 1}
        self.sheet.set_column(first, last, width, self.format(num_format=number_format or "General", **align))
        self._follow_unit(first, last, number_format)

    def _follow_unit(self, first: int, last: int, number_format: str) -> None:
        """A format that shows a vol's unit gives way to a plain one when the market's unit is changed."""
        unit = "bp" if '" bp"' in number_format else "%" if number_format == PERCENT_VOL else None
        if unit and self.shows_market_vols:
            rule = {"type": "formula", "criteria": f'=VolUnit<>"{unit}"', "format": self.format(num_format="0.00##")}
            self.sheet.conditional_format(HEADER_ROW + 1, first, LAST_ROW, last, rule)

    def _shade_header(self, first: int, last: int) -> None:
        style = self.format(bg_color=PALE, bold=True, font_color=INK)
        self.sheet.conditional_format(HEADER_ROW, first, HEADER_ROW, last, {"type": "no_blanks", "format": style})

    def table(self, formula: str, columns: Sequence[Column], left: int = RESULT_COLUMN, gap: bool = True) -> int:
        """Returns the first free column beyond it."""
        for column, (width, number_format) in enumerate(columns, left):
            self._column(column, column, width, number_format)
        self.spill(formula, left, "right" if columns[0][1] else "left")
        last = left + len(columns) - 1
        self._shade_header(left, last)
        for word in ("missed", "unbounded", "#LMM", "too dear"):
            rule = {"type": "text", "criteria": "begins with", "value": word, "format": self.format(font_color=RED)}
            self.sheet.conditional_format(HEADER_ROW + 1, left, LAST_ROW, last, rule)
        if gap:
            self.sheet.set_column(last + 1, last + 1, 3)
        return last + 1 + gap

    def heat(self, first: int, last: int) -> None:
        self.sheet.conditional_format(HEADER_ROW + 1, first, LAST_ROW, last, heat(signed=True))

    def grid(
        self,
        formula: str,
        number_format: str,
        width: float = 9,
        signed: bool = False,
        corner_lines: int = 2,
        corner: str = "General",
    ) -> None:
        """Write a heat map. The number format `corner` can stand in for a Status that is shown elsewhere."""
        first, last = RESULT_COLUMN + 1, RESULT_COLUMN + GRID_WIDTH
        self.sheet.set_column(RESULT_COLUMN, RESULT_COLUMN, 20, self.format(bold=True, font_color=INK, align="right"))
        self._column(first, last, width, number_format)
        self.spill(formula, align="right", wrap=True, number_format=corner)
        self.sheet.set_row(HEADER_ROW, 15 * corner_lines)
        self.sheet.freeze_panes(HEADER_ROW + 1, first)
        self._shade_header(RESULT_COLUMN, last)
        self.sheet.conditional_format(HEADER_ROW + 1, first, HEADER_ROW + GRID_WIDTH, last, heat(signed))

    def chart(self, chart: Chart, column: int, row: int = HEADER_ROW + 1) -> None:
        self.sheet.insert_chart(row, column, chart.drawn(self.template.book, self.name), {"object_position": 3})


def heat(signed: bool) -> dict[str, Any]:
    """Add a colour scale. A `signed` one is white at zero."""
    scale: dict[str, Any] = {"type": "2_color_scale", "min_color": "#FFFFFF", "max_color": "#7FAEE0"}
    if signed:
        scale |= {"type": "3_color_scale", "min_color": "#EE9585"}
        scale |= {"mid_color": "#FFFFFF", "mid_type": "num", "mid_value": 0}
    return scale


def _number_format(value: Any) -> str:
    if isinstance(value, dt.date):
        return DATE
    return AMOUNT if isinstance(value, int) and abs(value) > 999 else "General"
