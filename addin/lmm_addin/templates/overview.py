"""The desk workbook's first sheet, and the totals behind it.

Each total comes from a function and not from a spill, which a program that saves the workbook may have cut short.
"""

from collections.abc import Sequence

from xlsxwriter.utility import xl_rowcol_to_cell

from lmm_addin.templates.look import AMOUNT, GREEN, GREY, HEADER_ROW, INK, PALE, RATE, RED
from lmm_addin.templates.pages import Page, heat

_HEDGE = '=LMM_HEDGE(Market,Book,"method=vega; legs=straddle; max legs="&MaxLegs&"; hedges="&Liquid&"; {}")'
_LIQUID = {"Expiries": "3M, 6M, 1Y, 2Y, 5Y, 10Y", "Tenors": "2Y, 5Y, 10Y, 20Y, 30Y"}
_BUCKETS = "1Y,2Y,5Y,10Y,30Y"
_CAUSES = ("New", "Time", "Curve", "Vol", "Smile", "Model")
_TILE_ROW, _TOP_ROW, _VEGA_ROW, _HEDGE_ROW, _LAST_ROW = 3, 8, 12, 21, 27  # the middle three are those of headers
_DELTA_COLUMN, _SWAPS_COLUMN, _NOTES_COLUMN = 7, 11, 15
_WIDTHS = (*[11.5] * 6, 1.5, 13, 9, 10, 1.5, 13, 8, 14, 1.5, 17, 17, 17)
_DELTA_ROWS, _HEDGE_ROWS = 150, 30  # that are formatted
_PRICE_COLUMN = "N"  # on Prices
_MILLIONS = '#,##0.0,,"m";-#,##0.0,,"m";0'
_TILE_COLOUR = "#F2F5FA"
_VEGA = xl_rowcol_to_cell(_VEGA_ROW, 0)
_OUTSIDE = "=" + "&".join(
    f'IF(COUNTA({sheet}!A4:ZZ250000)>COUNTA({name}),"Cells on {sheet} lie outside the name {name}: extend it. ","")'
    for sheet, name in (("Blotter", "Book"), ("Market", "Market"), ("Yesterday", "Yesterday"))
)
_BOOK_ITEMS = ("Trades", "Value", "Gamma", "Theta")
_DAY_ITEMS = ("Before", *_CAUSES, "P&L", "Events", "After", "Delta", "Gamma", "Vega", "Unexplained")
_HEDGE_ITEMS = ("Legs", "Gross notional", "Hedge cost", "Position vega", "Hedge vega")
Addresses = dict[str, str]


def unless_failed(corner: str, formula: str) -> str:
    """A failed spill is one row, so a count of the rows under it would be a silent 0."""
    return f"=IF(ISERROR({corner}),{corner},{formula})"


class Totals:
    """A sheet of summaries, one under another. Rows are picked by name, so none is blank and none can be crowded."""

    def __init__(self, page: Page) -> None:
        self.page, self.row = page, HEADER_ROW
        page.sheet.set_column(0, 0, 18)
        page.sheet.set_column(1, 1, 130)
        self.book = self._summary("The book", 'LMM_PRICE(Market,Book,"output=summary")', _BOOK_ITEMS)
        explained = 'LMM_EXPLAIN(Yesterday,Market,Book,"output=summary")'
        self.day = self._summary("Since yesterday", explained, _DAY_ITEMS, needs_yesterday=True)
        reserved = 'LMM_RESERVE(Market,Book,"output=summary; unpriced=skip")'
        self.reserve = self._summary("Model reserve", reserved, ["Reserve"])
        self._summary("The straddles", _HEDGE.format("output=summary")[1:], _HEDGE_ITEMS)
        page.define("Liquid", self.row, 1, self.row, 1)
        self._line("Chosen among", _liquid_quotes())
        self._title("Vega and delta")
        self._line("Vega's status", f"=Desk!{_VEGA}")
        self.delta = self._line("Delta", '=SUM(LMM_DELTA(Market,Book,"columns=Delta"))', lines=1)
        self._line("The swaps' status", '=INDEX(LMM_DELTA(Market,Book,"output=hedge; columns=Status"),2,1)')
        self._title("Notes")
        digest = 'LMM_PRICE(Market,Book,"output=notes; header=no; columns=Digest")'
        joined = f'=IFERROR("\u2022 "&_xlfn.TEXTJOIN(CHAR(10)&"\u2022 ",TRUE,{digest}),"")'
        self.notes = self._line("Note (trades)", joined, lines=12)

    def _title(self, title: str) -> None:
        self.page.sheet.write_row(
            self.row, 0, [title, None], self.page.format(bold=True, font_color=INK, bg_color=PALE)
        )
        self.row += 1

    def _style(self) -> object:
        return self.page.format(num_format=AMOUNT, align="left", valign="top", text_wrap=True)

    def _line(self, label: str, formula: str | None = None, lines: int = 2) -> str:
        sheet, row = self.page.sheet, self.row
        sheet.write_string(row, 0, label, self.page.format(valign="top"))
        sheet.write_blank(row, 1, None, self._style())
        sheet.set_row(row, 15 * lines)
        if formula:
            sheet.write_dynamic_array_formula(row, 1, row, 1, formula, self._style())
        self.row += 1
        return f"Totals!B{row + 1}"

    def _summary(self, title: str, call: str, items: Sequence[str], needs_yesterday: bool = False) -> Addresses:
        """Where the call fails, each figure is an error and Status has its message."""
        self._title(title)
        first = self.row
        cells = {item: self._line(item, lines=1) for item in items} | {"Status": self._line("Status")}
        labels = f"A{first + 1}:A{self.row}"
        picked = f'IFERROR(VLOOKUP({labels},{call},2,FALSE),IF({labels}="Status",INDEX({call},1,2),NA()))'
        formula = f'=IF(COUNTA(Yesterday)=0,IF({labels}="Status","Nothing is pasted on Yesterday.","n/a"),{picked})'
        formula = formula if needs_yesterday else f"={picked}"
        self.page.sheet.write_dynamic_array_formula(first, 1, self.row - 1, 1, formula, self._style())
        return cells


def _liquid_quotes() -> str:
    """Return a formula for the quoted swaptions of the liquid terms, or for all if none has such labels."""
    kinds, expiries, tenors = (f"Fit!{column}5:{column}400" for column in "DEF")
    is_listed = (
        f'ISNUMBER(SEARCH(","&{terms}&",",","&SUBSTITUTE(Liquid{name}," ","")&","))'
        for name, terms in zip(_LIQUID, (expiries, tenors))
    )
    is_liquid = "*".join([f'({kinds}="swaption")', *is_listed])
    joined = f'_xlfn.TEXTJOIN(", ",TRUE,IF({is_liquid}>0,{expiries}&"x"&{tenors},""))'
    return f'=IF(IFERROR(SUM({is_liquid}),0)=0,"all",{joined})'


def overview_page(page: Page, totals: Totals) -> None:
    for column, width in enumerate(_WIDTHS):
        page.sheet.set_column(column, column, width)
    page.sheet.write_formula(2, 0, _OUTSIDE, page.format(bold=True, font_color=RED))
    _tiles(page, totals)
    _causes(page, totals)
    _vega(page)
    _straddles(page)
    _delta(page)
    _attention(page, totals)


def _whole(formula: str) -> str:
    return f'=IF($A$3="",{formula},NA())'


def _tiles(page: Page, totals: Totals) -> None:
    verdict = '=IF(SUM(Suspects!B5:B8)=0,"clean","see Suspects")'
    found = '="suspects "&Suspects!B5&", conflicts "&Suspects!B6&", missed "&SUM(Suspects!B7:B8)'
    _tile(page, (0, 1), "Market", verdict, found)
    vega = unless_failed(_VEGA, f"SUM(B{_VEGA_ROW + 2}:F{_VEGA_ROW + 6})")[1:]
    reserve = f"IF(ISERROR(BookValue),BookValue,{totals.reserve['Reserve']})"
    tiles = {
        "BookValue": ((2, 3), "Book value", totals.book["Value"], f'={totals.book["Trades"]}&" trades priced"'),
        "BookVega": ((4, 5), "Vega", vega, "for 1 bp, or a Black point"),
        "BookDelta": ((7, 9), "Delta", totals.delta, "for 1 bp in the whole curve"),
        "BookGamma": ((11, 13), "Gamma", totals.book["Gamma"], "the change in delta for 1 bp"),
        "BookTheta": ((15, 15), "Theta", totals.book["Theta"], "to the next business day"),
        "BookPnL": ((16, 16), "P&L", totals.day["P&L"], "since yesterday"),
        "BookReserve": ((17, 17), "Model reserve", reserve, "at the worst covariance"),
    }
    for name, (columns, title, total, caption) in tiles.items():
        _tile(page, columns, title, _whole(total), caption)
        page.define(name, _TILE_ROW + 1, columns[0], _TILE_ROW + 1, columns[0])
    for criteria, colour in (("==", GREEN), ("!=", RED)):
        rule = {"type": "cell", "criteria": criteria, "value": '"clean"', "format": page.format(font_color=colour)}
        page.sheet.conditional_format(_TILE_ROW + 1, 0, _TILE_ROW + 1, 0, rule)
    page.sheet.set_row(_TILE_ROW + 1, 30)


def _tile(page: Page, columns: tuple[int, int], title: str, value: str, caption: str) -> None:
    shared = {"bg_color": _TILE_COLOUR, "align": "center", "valign": "vcenter", "left": 5, "left_color": "#FFFFFF"}
    styles = (
        page.format(bold=True, font_color=INK, **shared),
        page.format(bold=True, font_size=16, font_color=INK, num_format=AMOUNT, shrink=True, **shared),
        page.format(font_size=8, font_color=GREY, **shared),
    )
    for row, (content, style) in enumerate(zip((title, value, caption), styles), _TILE_ROW):
        if columns[0] != columns[1]:
            page.sheet.merge_range(row, columns[0], row, columns[1], "", style)
        write = page.sheet.write_formula if content.startswith("=") else page.sheet.write_string
        write(row, columns[0], content, style)


def _causes(page: Page, totals: Totals) -> None:
    page.label(_TOP_ROW - 1, 0, "P&L since yesterday, by cause")
    page.sheet.write_row(_TOP_ROW, 0, _CAUSES, page.heading())
    for column, cause in enumerate(_CAUSES):
        style = page.format(num_format=AMOUNT, align="right")
        page.sheet.write_formula(_TOP_ROW + 1, column, _whole(totals.day[cause]), style)
        page.define(f"PnL{cause}", _TOP_ROW + 1, column, _TOP_ROW + 1, column)


def _spill(
    page: Page, top: int, left: int, formula: str, formats: list[str], rows: int, corner: str = "General"
) -> None:
    """Cells are formatted one by one, since each column here holds several results."""
    for column, number_format in enumerate(formats, left):
        page.sheet.write_blank(top, column, None, page.heading())
        for row in range(top + 1, top + 1 + rows):
            page.sheet.write_blank(row, column, None, page.format(num_format=number_format, align="right"))
    page.sheet.write_dynamic_array_formula(top, left, top, left, formula, page.heading(corner))


def _vega(page: Page) -> None:
    page.label(_VEGA_ROW - 1, 0, "Vega: expiries down, tenors across")
    formula = f'=LMM_SENSITIVITY(Market,Book,"output=buckets; expiry buckets={_BUCKETS}; tenor buckets={_BUCKETS}")'
    # The corner holds the Status, which Totals shows whole.
    _spill(page, _VEGA_ROW, 0, formula, ["General", *[AMOUNT] * 5], rows=5, corner=';;;"Expiry"')
    page.sheet.conditional_format(_VEGA_ROW + 1, 1, _VEGA_ROW + 5, 5, heat(signed=True))


def _straddles(page: Page) -> None:
    page.label(_HEDGE_ROW - 2, 0, "Straddles that hedge the vega")
    page.sheet.write_string(_HEDGE_ROW - 2, 4, "Max legs", page.format(align="right"))
    page.sheet.write_number(_HEDGE_ROW - 2, 5, 4, page.input_style())
    page.define("MaxLegs", _HEDGE_ROW - 2, 5, _HEDGE_ROW - 2, 5)
    for column, (name, terms) in zip((0, 3), _LIQUID.items()):
        page.sheet.write_string(_HEDGE_ROW - 1, column, name, page.format(align="right"))
        page.sheet.merge_range(_HEDGE_ROW - 1, column + 1, _HEDGE_ROW - 1, column + 2, terms, page.input_style())
        page.define(f"Liquid{name}", _HEDGE_ROW - 1, column + 1, _HEDGE_ROW - 1, column + 1)
    formula = _HEDGE.format("columns=Type, Expiry, Tenor, Strike, Notional, Premium")
    _spill(page, _HEDGE_ROW, 0, formula, [*["General"] * 3, RATE, _MILLIONS, AMOUNT], _HEDGE_ROWS)


def _delta(page: Page) -> None:
    page.label(_TOP_ROW - 1, _DELTA_COLUMN, "Delta ladder")
    formula = '=LMM_DELTA(Market,Book,"columns=Curve, Term, Delta")'
    _spill(page, _TOP_ROW, _DELTA_COLUMN, formula, ["General", "0.00", AMOUNT], _DELTA_ROWS)
    deltas = _TOP_ROW + 1, _DELTA_COLUMN + 2, _TOP_ROW + _DELTA_ROWS, _DELTA_COLUMN + 2
    page.sheet.conditional_format(*deltas, heat(signed=True))
    page.label(_TOP_ROW - 1, _SWAPS_COLUMN, "Par swaps that flatten it")
    formula = '=LMM_DELTA(Market,Book,"output=hedge; columns=Type, Tenor, Notional")'
    _spill(page, _TOP_ROW, _SWAPS_COLUMN, formula, ["General", "General", _MILLIONS], _DELTA_ROWS)


def _attention(page: Page, totals: Totals) -> None:
    """The first failure's message, which its own cell cuts short; and then each note on the trades, once."""
    failure = '""'
    statuses = [(part[item], part["Status"]) for part, item in ((totals.day, "P&L"), (totals.book, "Value"))]
    places = ((_HEDGE_ROW, 0), (_TOP_ROW, _SWAPS_COLUMN))
    spills = [(xl_rowcol_to_cell(row, column), xl_rowcol_to_cell(row, column + 1)) for row, column in places]
    for result, message in (*spills, (totals.reserve["Reserve"], totals.reserve["Status"]), *statuses):
        failure = f"IF(ISERROR({result}),{message}&CHAR(10),{failure})"
    is_short = f"IFERROR(COUNT(Prices!{_PRICE_COLUMN}:{_PRICE_COLUMN})<{totals.book['Trades']},FALSE)"
    short = f'IF({is_short},"The tables lack some trades: press LMM: relink workbook."&CHAR(10),"")'
    is_partial = f'ISNUMBER(SEARCH("cannot be priced",{totals.reserve["Status"]}))'
    reserve = f'IF({is_partial},"The reserve leaves some trades out: see Totals."&CHAR(10),"")'
    page.label(_TOP_ROW - 1, _NOTES_COLUMN, "Needs attention (on how many trades)")
    style = page.format(text_wrap=True, valign="top", font_size=9, bg_color=_TILE_COLOUR)
    page.sheet.merge_range(_TOP_ROW, _NOTES_COLUMN, _LAST_ROW, len(_WIDTHS) - 1, "", style)
    page.sheet.write_formula(_TOP_ROW, _NOTES_COLUMN, f"={failure}&{short}&{reserve}&{totals.notes}", style)
    page.define("Attention", _TOP_ROW, _NOTES_COLUMN, _TOP_ROW, _NOTES_COLUMN)
