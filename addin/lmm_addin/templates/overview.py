"""The desk workbook's first sheet. Its totals are plain sums of the spills, and fail where those do."""

from dataclasses import replace

from lmm_addin.templates.common import delta_chart
from lmm_addin.templates.look import AMOUNT, GREEN, GREY, INK, PALE, RATE, RED
from lmm_addin.templates.pages import Page, Template, heat

BOOK = "Trades[#All]"
HEDGE_OPTIONS = '"method=vega; legs=straddle; max legs="&MaxLegs'
_TILE_ROW, _RISK_ROW, _HEDGE_ROW = 3, 8, 17  # the last two are those of the spills' headers
_DELTA_COLUMN, _CHART_COLUMN, _LAST_COLUMN = 7, 11, 17
_DELTA_ROWS, _HEDGE_ROWS = 200, 40  # that are formatted
_TILE_COLOUR = "#F2F5FA"
_OUTSIDE = (
    '=IF(COUNTA(Blotter!A4:CZ100000)>COUNTA(Trades[#All]),"Cells on Blotter lie outside its table, and are left out: '
    'extend the table. ","")&IF(COUNTA(Market!A4:CZ100000)>COUNTA(Market),"Cells on Market lie outside the name '
    'Market, and are left out: extend the name.","")'
)


def unless_failed(corner: str, formula: str) -> str:
    """A failed spill is one row, so a sum of the rows under it would be a silent 0."""
    return f"=IF(ISERROR({corner}),{corner},{formula})"


def overview_page(template: Template) -> None:
    note = "The market and the trades that come with this workbook are synthetic. Paste yours on Market and Blotter."
    page = template.page("Desk", "The desk", note)
    page.sheet.set_column(0, 5, 13)
    page.sheet.set_column(_DELTA_COLUMN, _DELTA_COLUMN, 14)
    page.sheet.set_column(_DELTA_COLUMN + 1, _DELTA_COLUMN + 2, 11)
    for gap in (_DELTA_COLUMN - 1, _CHART_COLUMN - 1):
        page.sheet.set_column(gap, gap, 2)
    page.sheet.write_formula(2, 0, _OUTSIDE, page.format(bold=True, font_color=RED))
    _tiles(page)
    _vega(page)
    _hedge(page)
    _delta(page)
    _notes(page)


def _tiles(page: Page) -> None:
    counts = "Suspects!B5:B8"
    verdict = f'=IF(SUM({counts})=0,"clean","see Suspects")'
    found = '="suspects "&Suspects!B5&", conflicts "&Suspects!B6&", missed "&SUM(Suspects!B7:B8)'
    _tile(page, (0, 1), "Market", verdict, found)
    priced = '=COUNT(Prices!O:O)&" trades priced"'
    _tile(page, (2, 3), "Book value", unless_failed("Prices!K4", "SUM(Prices!O:O)"), priced)
    _tile(page, (4, 5), "Vega", unless_failed("A9", "SUM(B10:F14)"), '="for 1 bp of vol, or a Black point"')
    _tile(page, (7, 9), "Delta", unless_failed("H9", "SUM(J10:J20000)"), '="for 1 bp in the whole curve"')
    for criteria, colour in (("==", GREEN), ("!=", RED)):
        rule = {"type": "cell", "criteria": criteria, "value": '"clean"', "format": page.format(font_color=colour)}
        page.sheet.conditional_format(_TILE_ROW + 1, 0, _TILE_ROW + 1, 0, rule)
    page.sheet.set_row(_TILE_ROW + 1, 30)


def _tile(page: Page, columns: tuple[int, int], title: str, value: str, caption: str) -> None:
    shared = {"bg_color": _TILE_COLOUR, "align": "center", "valign": "vcenter", "left": 5, "left_color": "#FFFFFF"}
    styles = (
        page.format(bold=True, font_color=INK, **shared),
        page.format(bold=True, font_size=18, font_color=INK, num_format=AMOUNT, **shared),
        page.format(font_size=9, font_color=GREY, **shared),
    )
    for row, style in enumerate(styles, _TILE_ROW):
        page.sheet.merge_range(row, columns[0], row, columns[1], "", style)
    page.sheet.write_string(_TILE_ROW, columns[0], title, styles[0])
    page.sheet.write_formula(_TILE_ROW + 1, columns[0], value, styles[1])
    page.sheet.write_formula(_TILE_ROW + 2, columns[0], caption, styles[2])


def _spill(
    page: Page, top: int, left: int, formula: str, formats: list[str], rows: int, corner: str = "General"
) -> None:
    """Cells are formatted one by one, since each column here holds several results."""
    header = {"bold": True, "bg_color": PALE, "font_color": INK, "align": "right"}
    for column, number_format in enumerate(formats, left):
        page.sheet.write_blank(top, column, None, page.format(**header))
        for row in range(top + 1, top + 1 + rows):
            page.sheet.write_blank(row, column, None, page.format(num_format=number_format, align="right"))
    style = page.format(num_format=corner, **header)
    page.sheet.write_dynamic_array_formula(top, left, top, left, formula, style)


def _vega(page: Page) -> None:
    page.label(_RISK_ROW - 1, 0, "Vega: expiries down, tenors across")
    formula = f'=LMM_SENSITIVITY(Market,{BOOK},"output=buckets")'
    # The corner holds the Status, which is shown whole under Notes.
    _spill(page, _RISK_ROW, 0, formula, ["General", *[AMOUNT] * 5], rows=5, corner=';;;"Expiry"')
    page.sheet.conditional_format(_RISK_ROW + 1, 1, _RISK_ROW + 5, 5, heat(signed=True))


def _hedge(page: Page) -> None:
    page.label(_HEDGE_ROW - 1, 0, "Hedge: the trades that leave least vega risk")
    page.sheet.write_string(_HEDGE_ROW - 1, 4, "Max legs", page.format(align="right"))
    page.sheet.write_number(_HEDGE_ROW - 1, 5, 4, page.input_style())
    page.define("MaxLegs", _HEDGE_ROW - 1, 5, _HEDGE_ROW - 1, 5)
    formula = f'=LMM_HEDGE(Market,{BOOK},{HEDGE_OPTIONS}&"; columns=Type, Expiry, Tenor, Strike, Notional, Premium")'
    _spill(page, _HEDGE_ROW, 0, formula, [*["General"] * 3, RATE, AMOUNT, AMOUNT], _HEDGE_ROWS)


def _delta(page: Page) -> None:
    page.label(_RISK_ROW - 1, _DELTA_COLUMN, "Delta ladder")
    formula = f'=LMM_DELTA(Market,{BOOK},"columns=Curve, Term, Delta")'
    _spill(page, _RISK_ROW, _DELTA_COLUMN, formula, ["General", "General", AMOUNT], _DELTA_ROWS)
    page.chart(replace(delta_chart(), top=_RISK_ROW, left=_DELTA_COLUMN, size=(448, 255)), _CHART_COLUMN, _TILE_ROW)


def _notes(page: Page) -> None:
    """Return whatever the Status of the book says, once; or the first failure's message, which its own cell cuts
    short.
    """
    page.label(_HEDGE_ROW - 1, _CHART_COLUMN, "Notes")
    style = page.format(text_wrap=True, valign="top", font_size=10, bg_color=_TILE_COLOUR)
    page.sheet.merge_range(_HEDGE_ROW, _CHART_COLUMN, _HEDGE_ROW + 5, _LAST_COLUMN, "", style)
    formula = "=IF(ISERROR(A9),B9,IF(ISERROR(H9),I9,IF(ISERROR(A18),B18,A9)))"
    page.sheet.write_formula(_HEDGE_ROW, _CHART_COLUMN, formula, style)
