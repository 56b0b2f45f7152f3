"""The workbook that a trader keeps open."""

from xlsxwriter.utility import xl_range_abs

from lmm_addin.templates import markets
from lmm_addin.templates.common import (
    BANDS,
    SYNTHETIC,
    exercise_page,
    fit_page,
    hedge_summary_page,
    smile_page,
)
from lmm_addin.templates.look import AMOUNT, BP_VOL, DATE, HEADER_ROW, INK, MONEY, PALE, RATE, TERM
from lmm_addin.templates.overview import BOOK, HEDGE_OPTIONS, overview_page, unless_failed
from lmm_addin.templates.pages import Template

_SMILE_ROW = HEADER_ROW + 30  # which leaves the matrix above it room for 27 expiries
_MARKET_END = (3999, 39)
_ID = '"&INDEX(Trades[#Headers],1,1)&"'  # the blotter's first column, whatever it is called
_BLOTTER_FORMATS = {"Expiry": DATE, "Strike": RATE, "Notional": AMOUNT}
_GUIDE = (
    f"{SYNTHETIC} The trades are made up too.",
    "Each morning: on Market, set the valuation date, and paste the curve, the vols at the money and the smile. "
    "Then paste the trades into the table on Blotter. Clear the old cells first: each may be larger or smaller.",
    "Desk says whether the market is clean, what the book is worth, where its risk is, and which trades hedge it. "
    "Read its notes before you deal.",
    "Suspects lists the quotes to check. To see it work, add 8 bp to one vol on Market. "
    "Fit, Smile and Smile fit put the model beside the quotes.",
    "Prices has each trade as it was read, and its value. Ranges adds the least and greatest value that the quotes "
    "allow. That is slow, so it has a switch. Exercise says when the Bermudans are exercised.",
    "Noise is auto, so quotes are fitted only as closely as they agree with each other. That keeps the vega and the "
    "hedge of spread options and Bermudans steady. Set it to none to reprice every quote exactly.",
)


def desk() -> Template:
    template = Template("The desk")
    overview_page(template)
    smile_area = _market_page(template, "Market", markets.daily_blocks())
    _market_page(template, "Yesterday", markets.yesterday_blocks())
    _blotter_page(template)
    _prices_page(template)
    page = template.page("P&L", "Each trade's P&L since yesterday", "Events is the cash that has left the book.")
    page.table(f"=LMM_EXPLAIN(Yesterday,Market,{BOOK})", [*[MONEY] * 10, (62, "")])
    _ranges_page(template)
    is_held = 'COUNTIF(Prices!F:F,"bermudan")>0'
    exercises = f'LMM_BERMUDAN(Market,{BOOK},"output=exercise")'
    exercise_page(template, f'=IF({is_held},{exercises},"The blotter has no Bermudan.")')
    hedge_summary_page(template, BOOK, HEDGE_OPTIONS)
    _suspects_page(template)
    fit_page(template, BP_VOL)
    smile_page(template)
    _smile_fit_page(template, smile_area)
    template.guide(_GUIDE)
    return template


def _market_page(template: Template, name: str, blocks: dict[str, markets.Rows]) -> str:
    """Returns the area of the smile's quotes."""
    note = f"Paste your own curve and vols over the yellow cells. The smile is in row {_SMILE_ROW + 1}."
    page = template.page(name, "Synthetic market", note)
    formats = {"Curve": ("General", RATE), "Swaptions": ("General", BP_VOL)}
    left = page.blocks(blocks, dict(formats), {"Noise": ("auto", "none")})["Swaptions"]
    page.label(_SMILE_ROW, left, "Smile")
    page.inputs(_SMILE_ROW + 1, left, markets.desk_smile(), ("General", "General", "0.00"))
    page.sheet.freeze_panes(HEADER_ROW, 0)
    page.define(name, HEADER_ROW, 0, *_MARKET_END)
    return f"Market!{xl_range_abs(_SMILE_ROW + 2, left, *_MARKET_END)}"


def _blotter_page(template: Template) -> None:
    note = "Paste your own trades, with their own headers, over this table. The first column names each trade."
    page = template.page("Blotter", "Made-up trades", note)
    header, *rows = markets.daily_blotter()
    heading = page.format(bold=True, bg_color=PALE, font_color=INK, align="right")
    columns = []
    for column, name in enumerate(header):
        number_format = _BLOTTER_FORMATS.get(name, "General")
        page.sheet.set_column(column, column, 14, page.format(num_format=number_format, align="right"))
        columns.append({"header": name, "header_format": heading, "format": page.input_style(number_format)})
    table = {"name": "Trades", "columns": columns, "data": rows, "style": None, "autofilter": False}
    page.sheet.add_table(HEADER_ROW, 0, HEADER_ROW + len(rows), len(header) - 1, table)
    page.sheet.freeze_panes(HEADER_ROW + 1, 0)


def _prices_page(template: Template) -> None:
    page = template.page("Prices", "Each trade", "On the left as it was read, and on the right its value and risk.")
    as_read = f'=LMM_TRADES(Market,{BOOK},"columns={_ID}, Type, Exercise, Expiry, Tenor, Notional")'
    free = page.table(as_read, [(11, ""), (12, ""), (11, ""), (12, ""), (12, ""), MONEY])
    columns = [(9, RATE), (9, RATE), (9, "0.000"), (10, BP_VOL), MONEY, (11, AMOUNT), (11, AMOUNT), (62, "")]
    page.table(f"=LMM_PRICE(Market,{BOOK})", columns, free)


def _ranges_page(template: Template) -> None:
    note = "The least and greatest value of each trade, over the covariances that fit the quotes within the band."
    page = template.page("Ranges", "Prices with ranges", note)
    page.options(None, "Switch", [["Calculate", "no"], ["Band", "25%"]], {"Calculate": ("no", "yes"), **BANDS})
    options = f'"bounds=yes; band="&B6&"; columns={_ID}, Lower price, Price, Upper price, Status"'
    formula = f'=IF(B5="yes",LMM_PRICE(Market,{BOOK},{options}),"Off. Set Calculate to yes.")'
    page.table(formula, [(25, ""), MONEY, MONEY, MONEY, (110, "")])


def _suspects_page(template: Template) -> None:
    note = "On the left, quotes at odds with the rest. On the right, quotes that no covariance can meet together."
    page = template.page("Suspects", "Quotes to check", note)
    counts = {
        "Suspects": unless_failed("D4", "COUNT(I:I)"),
        "Conflicts": unless_failed("L4", "MAX(L:L)"),
        "Quotes missed": unless_failed("Fit!D4", 'COUNTIF(Fit!N:N,"missed*")'),
        "Smile quotes missed": unless_failed("'Smile fit'!D4", "COUNTIF('Smile fit'!K:K,\"missed*\")"),
    }
    page.figures("Counts", counts)
    suspects = [(11, ""), TERM, TERM, (10, BP_VOL), (10, BP_VOL), (8, "0.0"), (34, "")]
    free = page.table('=LMM_CHECK(Market,"output=suspects")', suspects)
    page.table("=LMM_CHECK(Market)", [(9, "0"), (11, ""), TERM, TERM, (9, "0.000"), (10, "0.000"), (17, "")], free)


def _smile_fit_page(template: Template, smile_area: str) -> None:
    note = "Every quote away from the money. Noise is left out here, so that a miss is the smile's own."
    page = template.page("Smile fit", "The smile against its quotes", note)
    formula = f'=IF(COUNT({smile_area})>0,LMM_FIT(Market,"output=smile; noise=none"),"Nothing is pasted under Smile.")'
    page.table(formula, [(11, ""), TERM, TERM, (8, "0"), (10, BP_VOL), (10, BP_VOL), (9, "0.00"), (30, "")])
