"""The workbook that a trader keeps open."""

from dataclasses import dataclass

from lmm_addin.templates import made_up_desk
from lmm_addin.templates.charts import Chart, line
from lmm_addin.templates.common import BANDS, SYNTHETIC, exercise_page, fit_page, smile_chart, smile_page
from lmm_addin.templates.desk_inputs import OwnMarket, blotter_page, made_up_market_page, own_market_page
from lmm_addin.templates.look import AMOUNT, BLUE, BP_VOL, HEADER_ROW, INK, MONEY, RATE, RED, TERM, Column
from lmm_addin.templates.markets import Rows
from lmm_addin.templates.overview import Totals, overview_page, unless_failed
from lmm_addin.templates.pages import Page, Template

_STATUS: Column = (90, "")
_RANGED_TRADES = 25  # up to which each trade's range is worked out unasked
_BOUNDED_EXPIRIES = ("1Y", "18M", "2Y", "30M", "3Y")
_GUIDE = (
    "Each morning, copy Market over Yesterday. Then on Market set the valuation date, and paste the curve, the vols, "
    "the smile, the caps by strike and the fixings. Paste the trades on Blotter. Clear the old cells first.",
    "Desk has the value, the P&L, the risks, their hedges and the reserve. Read what needs attention before you "
    "deal. A total is an error if any trade cannot be priced, unless Unpriced is skip on Market.",
    "Marks is quotes, so each vanilla is priced at the vol that you would interpolate. The model adds what the quotes "
    "cannot say: correlation, convexity and early exercise.",
    "Prices, P&L and Ranges have a row for each trade. Bounds shows how far the quotes pin down a vol that nobody "
    "quotes. Stress is slow, so it waits for its switch.",
    "Suspects lists the quotes to check: to see it work, add 8 bp to one vol. Fit, Smile and Caps put the model "
    "beside the quotes. Notes says what each column of the blotter was taken for.",
    "For your own formulas, the totals have names: BookValue, BookPnL, BookDelta, BookVega, BookGamma, BookTheta, "
    "BookReserve, and PnLCurve and the other causes.",
)


@dataclass(frozen=True, kw_only=True)
class OwnFiles:
    market: OwnMarket
    before: OwnMarket | None
    trades: Rows


def desk(own: OwnFiles | None = None) -> Template:
    template = Template("The desk")
    made_up = "The market and the trades are made up. Paste yours on Market, Yesterday and Blotter."
    first = template.page("Desk", "The desk", "From Market, Yesterday and Blotter. See Guide." if own else made_up)
    if own:
        own_market_page(template, "Market", own.market)
        own_market_page(template, "Yesterday", own.before)
    else:
        made_up_market_page(template, "Market", made_up_desk.daily_blocks())
        made_up_market_page(template, "Yesterday", made_up_desk.yesterday_blocks())
    blotter_page(template, own.trades if own else made_up_desk.daily_blotter(), is_made_up=not own)
    for write in (_prices_page, _day_page, _ranges_page, _bounds_page, _stress_page, _smile_risk_page):
        write(template)
    exercises = 'LMM_BERMUDAN(Market,Book,"output=exercise")'
    exercise_page(template, f'=IF(COUNTIF(Prices!F:F,"bermudan")>0,{exercises},"The blotter has no Bermudan.")')
    _suspects_page(template)
    fit_page(template, BP_VOL)
    smile_page(template)
    _caps_page(template)
    _notes_page(template)
    totals = Totals(template.page("Totals", "Totals", "What Desk shows, each with its Status."))
    overview_page(first, totals)
    template.guide(_GUIDE if own else (f"{SYNTHETIC} The trades are made up too.", *_GUIDE))
    return template


def _ids(page: Page) -> int:
    """Write the blotter's first column, and return the next free one."""
    return page.table('=LMM_TRADES(Market,Book,"columns="&IdColumn)', [(13, "")], gap=False)


def _unless_no_smile(call: str) -> str:
    return f'=IF(ISNUMBER(SEARCH("has no smile",INDEX({call},1,2))),"No smile.",{call})'


def _prices_page(template: Template) -> None:
    note = "As it was read, and then its price and risks. Delta is for 1 bp of its own forward."
    page = template.page("Prices", "Each trade", note)
    as_read = '=LMM_TRADES(Market,Book,"columns=Type, Exercise, Expiry, Tenor, End, Notional")'
    free = page.table(as_read, [(15, ""), (11, ""), (12, ""), (7, ""), (12, ""), MONEY], _ids(page), gap=False)
    priced = '=LMM_PRICE(Market,Book,"columns=Forward, Strike, Vol, Price, Delta, Vega, Gamma, Theta, Status")'
    page.table(priced, [(9, RATE), (9, RATE), (10, BP_VOL), MONEY, *[(9, AMOUNT)] * 4, _STATUS], free)


def _day_page(template: Template) -> None:
    page = template.page("P&L", "Each trade's P&L since yesterday", "Events is the cash that has left the book.")
    formula = '=IF(COUNTA(Yesterday)=0,"Nothing is pasted on Yesterday.",LMM_EXPLAIN(Yesterday,Market,Book))'
    page.table(formula, [MONEY, *[(11, AMOUNT)] * 8, MONEY, _STATUS], _ids(page))


def _ranges_page(template: Template) -> None:
    note = (
        "Each trade's share of the reserve, and its least and greatest price over the covariances that fit the quotes "
        f"within the band. With auto, a book of over {_RANGED_TRADES} trades has no ranges, since they are slow."
    )
    page = template.page("Ranges", "Reserve and ranges", note)
    switch = {"Calculate": ("auto", "yes", "no"), **BANDS}
    page.options(None, "Ranges", [["Calculate", "auto"], ["Band", "25%"]], switch)
    free = page.table('=_xlfn.IFNA(LMM_RESERVE(Market,Book,"columns=Reserve"),"none")', [MONEY], _ids(page), gap=False)
    is_on = f'OR(B5="yes",AND(B5="auto",ROWS(LMM_TRADES(Market,Book,"columns=Type"))<={_RANGED_TRADES + 1}))'
    ranged = 'LMM_PRICE(Market,Book,"bounds=yes; band="&B6&"; columns=Lower price, Price, Upper price, Status")'
    formula = f'=IF({is_on},_xlfn.IFNA({ranged},"none"),"Ranges are off.")'
    page.table(formula, [(15, AMOUNT), MONEY, MONEY, (130, "")], free)


def _bounds_page(template: Template) -> None:
    note = "The least and greatest vol that any covariance gives, if it fits the quotes and stays within the band."
    page = template.page("Bounds", "How far the quotes pin down a vol", note)
    page.options(None, "Options", [["Tenor", "5Y"], ["Band", "25%"]], dict(BANDS))
    page.lists({"Expiries": _BOUNDED_EXPIRIES})
    formula = '=_xlfn.IFNA(LMM_BOUNDS(Market,Expiries,B5,"band="&B6),"none")'
    chart = Chart(
        kind="line",
        title="Bounds by expiry: they narrow at each quote",
        labels=[0],
        series={4: line("Upper", RED), 3: line("Model", INK), 2: line("Lower", BLUE)},
        axis={"num_format": "General"},
        size=(620, 400),
    )
    page.chart(chart, page.table(formula, [TERM, TERM, *[(10, BP_VOL)] * 4, (24, "")]))


def _stress_page(template: Template) -> None:
    note = "The change in the book's value, with the curves' shifts in bp down, and the vols' across."
    page = template.page("Stress", "Stress", note)
    page.options(None, "Switch", [["Calculate", "no"]], {"Calculate": ("no", "yes")})
    formula = '=IF(B5="yes",LMM_STRESS(Market,Book,"","","max seconds=600"),"Off. Set Calculate to yes.")'
    page.grid(formula, AMOUNT, 13, signed=True, corner_lines=1, corner=';;;"Curves, vols"')
    page.sheet.write_formula(HEADER_ROW - 1, 0, "=IF(ISERROR(D4),E4,D4)", page.format(font_color=INK))


def _smile_risk_page(template: Template) -> None:
    note = (
        "Left: the gain if vols tilt (Skew) or bend (Curvature) by 1 bp for each 100 bp from the money. "
        "Right: each quote away from the money beside the model, caps by strike included."
    )
    page = template.page("Smile risk", "The smile's risk and its fit", note)
    risks = 'LMM_SENSITIVITY(Market,Book,"output=smile; columns=Type, Expiry, Tenor, Skew, Curvature")'
    free = page.table(_unless_no_smile(risks), [(11, ""), TERM, TERM, (11, AMOUNT), (11, AMOUNT)])
    page.heat(free - 3, free - 2)
    fit = _unless_no_smile('LMM_FIT(Market,"output=smile; marks=quotes")')
    page.table(fit, [(11, ""), TERM, TERM, (8, "0"), (10, BP_VOL), (10, BP_VOL), (9, "0.00"), (30, "")], free)


def _suspects_page(template: Template) -> None:
    note = "On the left, quotes at odds with the rest. On the right, quotes that no covariance can meet together."
    page = template.page("Suspects", "Quotes to check", note)
    counts = {
        "Suspects": unless_failed("D4", "COUNT(I:I)"),
        "Conflicts": unless_failed("L4", "MAX(L:L)"),
        "Quotes missed": unless_failed("Fit!D4", 'COUNTIF(Fit!N:N,"missed*")'),
        "Smile quotes missed": unless_failed("'Smile risk'!J4", "COUNTIF('Smile risk'!Q:Q,\"missed*\")"),
    }
    page.figures("Counts", counts)
    suspects = [(11, ""), TERM, TERM, (10, BP_VOL), (10, BP_VOL), (8, "0.0"), (34, "")]
    free = page.table('=LMM_CHECK(Market,"output=suspects")', suspects)
    page.table("=LMM_CHECK(Market)", [(9, "0"), (11, ""), TERM, TERM, (9, "0.000"), (10, "0.000"), (17, "")], free)


def _caps_page(template: Template) -> None:
    note = "One caplet's vol at each strike, from the caps by strike on Market. With none, it comes from the swaptions."
    page = template.page("Caps", "Caps by strike", note)
    page.options(None, "Caplet", [["Expiry", "2Y"], ["Tenor", "3M"]])
    strikes = ", ".join(f"ATM{offset:+}" for offset in range(-150, 151, 25))
    formula = f'=_xlfn.IFNA(LMM_SMILE(Market,B5,B6,"{strikes}","type=caplet; columns=Offset, Strike, Vol, Status"),"")'
    page.chart(smile_chart(with_quotes=False), page.table(formula, [(8, "0"), (9, RATE), (10, BP_VOL), (50, "")]))


def _notes_page(template: Template) -> None:
    note = (
        "Left: what each column of the blotter was taken for. Right: each note once, and the first trade that has it."
    )
    page = template.page("Notes", "Columns and notes", note)
    is_plain = 'AND(ISTEXT(D5),ISERROR(FIND(",",D5)),ISERROR(FIND(";",D5)),ISERROR(FIND("=",D5)))'
    page.figures("Trades are named by", {"Column": f'=IF({is_plain},D5,"Type")'})
    page.define("IdColumn", 4, 1, 4, 1)
    free = page.table('=LMM_TRADES(Market,Book,"output=columns")', [(20, ""), (11, ""), (16, ""), (16, "")])
    page.table(
        '=LMM_PRICE(Market,Book,"output=notes; columns=Trades, First, Note")', [(7, "0"), (13, ""), (130, "")], free
    )
