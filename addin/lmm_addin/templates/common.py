"""The pages that several templates have."""

from lmm_addin.templates import markets
from lmm_addin.templates.pages import (
    AMOUNT,
    BLUE,
    BP_VOL,
    GREY,
    HEADER_ROW,
    RATE,
    Column,
    Page,
    Template,
    bars,
    dots,
    line,
)

TERM: Column = (8, "")
MONEY: Column = (14, AMOUNT)
BANDS = {"Band": ("10%", "25%", "50%", "none")}
SYNTHETIC = "The market is synthetic: made by a formula to look like normal vols, and not the prices of any day."
PASTE = "Paste your own curve and matrix over the yellow cells. They may be larger, and a blank cell is no quote."


def market_page(
    template: Template, blocks: dict[str, markets.Rows], formats: dict[str, tuple[str, ...]], title: str
) -> None:
    page = template.page("Market", title, PASTE)
    page.blocks(blocks, dict(formats))
    page.define("Market", HEADER_ROW, 0, 399, 49)


def desk_market_and_trades(template: Template) -> None:
    market_page(
        template,
        markets.desk_blocks(),
        {"Curve": ("General", RATE), "Swaptions": ("General", BP_VOL)},
        "Synthetic market",
    )
    page = template.page(
        "Trades", "Trades", "A negative notional is short. Start makes a mid-curve option, and Tenor 2 a spread option."
    )
    page.inputs(HEADER_ROW, 0, markets.desk_trades(), ("General",) * 4 + (RATE, AMOUNT, "General"), 14)
    page.define("Trades", HEADER_ROW, 0, HEADER_ROW + 2000, 7)
    types = [
        "payer",
        "receiver",
        "straddle",
        "caplet",
        "floorlet",
        "cap",
        "floor",
        "spread",
        "cms",
        "cms caplet",
        "cms floorlet",
    ]
    page.sheet.data_validation(HEADER_ROW + 1, 1, HEADER_ROW + 2000, 1, {"validate": "list", "source": types})
    page.sheet.freeze_panes(HEADER_ROW + 1, 0)


def _quote_labels(rows: int) -> tuple[tuple[int, int], int]:
    """Expiry and tenor on every point of a short chart, and each expiry once on a long one."""
    return ((1, 2), 1) if rows < 40 else ((1, 1), len(markets.DESK_TENORS))


def fit_page(template: Template, vol: str, rows: int) -> None:
    page = template.page(
        "Fit",
        "Fit",
        "Each quote beside the model's vol. Dual is the objective's derivative in the quote's cumulative variance.",
    )
    columns = [(11, ""), TERM, TERM, (9, RATE), *[(10, vol)] * 5, (11, "0.00E+00"), (10, "")]
    series = {5: line(GREY, "dash"), 7: line(BLUE)}
    labels, every = _quote_labels(rows)
    page.chart(
        "line",
        "Market and model vols, by expiry then tenor",
        page.table("=LMM_FIT(Market)", columns),
        rows,
        labels,
        series,
        {"num_format": "General"},
        every,
    )


def smile_quotes_page(template: Template) -> None:
    page = template.page(
        "Cube", "Synthetic smile", "Offsets in bp across. Vols, or spreads over the vols at the money."
    )
    page.inputs(HEADER_ROW, 0, markets.desk_smile(), ("General", "General", "0.00"), 9)
    page.define("SmileVols", HEADER_ROW, 0, HEADER_ROW + 600, 39)
    page.sheet.freeze_panes(HEADER_ROW + 1, 2)


def smile_page(template: Template) -> None:
    page = template.page("Smile", "One rate's smile", "Any expiry and tenor, quoted or not. Offset is in bp.")
    page.options(None, "Rate", [["Expiry", "5Y"], ["Tenor", "10Y"]])
    columns = [(8, "0"), (9, RATE), (10, BP_VOL), (10, BP_VOL), (9, "0.0"), (30, "")]
    free = page.table("=LMM_SMILE(Market,B5,B6)", columns)
    page.chart("line", "Vol by offset", free, 9, (0, 0), {2: line(BLUE), 3: dots()}, {"num_format": '0" bp"'})


def bermudan_pages(template: Template, trades: str, dates: int) -> None:
    page = template.page("Bermudans", "Bermudans", "Switch value is what the choice of date adds to the best European.")
    page.table(f"=LMM_BERMUDAN(Market,{trades})", [MONEY, (15, AMOUNT), (15, AMOUNT), (15, AMOUNT), MONEY, (40, "")])
    page = template.page("Exercise", "When it is exercised", "Each date's European, and the chance of exercising then.")
    free = page.table(f'=LMM_BERMUDAN(Market,{trades},"output=exercise")', [(7, "0"), (12, ""), MONEY, (12, "0.0%")])
    page.chart("column", "Probability of exercise", free, dates, (1, 1), {3: bars()}, {"num_format": "0%"})


def hedge_table(page: Page, trades: str, rows: int, status_width: int) -> None:
    columns = [(10, ""), TERM, TERM, (9, RATE), MONEY, MONEY, (10, AMOUNT), (11, "0.00E+00"), (status_width, "")]
    free = page.table(f"=LMM_HEDGE(Market,{trades},HedgeOptions)", columns)
    labels, every = _quote_labels(rows)
    page.chart(
        "column",
        "Notional of each leg, by expiry then tenor",
        free,
        rows,
        labels,
        {4: bars()},
        {"num_format": '#,##0,,"m"'},
        every,
    )


def hedge_summary_page(template: Template, trades: str, status_width: int) -> None:
    page = template.page(
        "Hedge summary",
        "The hedge in total",
        "Cash is what the position and its hedge leave over.",
    )
    formula = f'=LMM_HEDGE(Market,{trades},"output=summary; band="&Hedge!B5&"; legs="&Hedge!B6)'
    page.table(formula, [(20, ""), (status_width, "#,##0.00")])
