"""Charts of a spill. Each series is a defined name that ends where the spill does.

LibreOffice cannot follow such a name, and draws the points that recalculation stores instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from xlsxwriter.utility import xl_range_abs, xl_rowcol_to_cell

from lmm_addin.templates.look import BLUE, HEADER_ROW, INK, LAST_ROW, PALE, RED, RESULT_COLUMN

Style = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Chart:
    """`labels` and the keys of `series` are columns of the spill, whose corner is at `top` and `left`."""

    kind: str
    title: str
    labels: Sequence[int]  # one column, or two that are neighbours
    series: dict[int, Style]
    axis: Style
    label_every: int | None = None
    top: int = HEADER_ROW
    left: int = RESULT_COLUMN
    size: tuple[int, int] = (780, 420)

    def drawn(self, book: Any, sheet: str) -> Any:
        """Its points are stored when the workbook is recalculated."""
        chart = book.add_chart({"type": self.kind})
        labels = self._following(book, sheet, "Plot_labels", self.labels)
        # xlsxwriter tells the kind of the labels from a sample
        sample: list[Any] = [0] if self.kind == "scatter" else [["text"]] if len(self.labels) > 1 else ["text"]
        for column, style in self.series.items():
            chart.add_series(
                {
                    "categories": labels,
                    "categories_data": sample,
                    "values": self._following(book, sheet, f"Plot_{column}", [column]),
                    "values_data": [0],
                    **style,
                }
            )
        spacing = {"interval_unit": self.label_every, "interval_tick": self.label_every} if self.label_every else {}
        chart.set_title({"name": self.title, "name_font": {"size": 12, "color": INK}})
        chart.set_x_axis({"label_position": "low", "num_font": {"size": 8}, **spacing})
        gridlines = {"visible": True, "line": {"color": PALE}}
        chart.set_y_axis({"major_gridlines": gridlines, "line": {"none": True}, "label_position": "low", **self.axis})
        chart.set_legend({"position": "bottom"} if len(self.series) > 1 else {"none": True})
        chart.set_size({"width": self.size[0], "height": self.size[1]})
        return chart

    def _following(self, book: Any, sheet: str, name: str, columns: Sequence[int]) -> str:
        prefix = f"'{sheet}'!"
        start = xl_rowcol_to_cell(self.top + 1, self.left + columns[0], row_abs=True, col_abs=True)
        last, counted = (
            prefix + xl_range_abs(self.top + 1, column, LAST_ROW, column)
            for column in (self.left + columns[-1], self.left)
        )
        book.define_name(prefix + name, f"={prefix}{start}:INDEX({last},MAX(1,COUNTA({counted})))")
        return f"={prefix}{name}"


def line(name: str, colour: str, dash: str = "solid") -> Style:
    return {"name": name, "line": {"color": colour, "width": 1.5, "dash_type": dash}, "marker": {"type": "none"}}


def bars(name: str, colour: str = BLUE) -> Style:
    return {"name": name, "fill": {"color": colour}, "gap": 40}


def dots(name: str, colour: str = RED) -> Style:
    marker = {"type": "circle", "size": 6, "fill": {"color": colour}, "border": {"color": colour}}
    return {"name": name, "line": {"none": True}, "marker": marker}
