"""The pages that several templates have."""

from lmm_addin.templates import markets
from lmm_addin.templates.charts import Chart, bars, dots, line
from lmm_addin.templates.look import AMOUNT, BLUE, BP_VOL, GREY, HEADER_ROW, MILLIONS, MONEY, RATE, TERM
from lmm_addin.templates.pages import Page, Template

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


def fit_page(template: Template, vol: str, labels: tuple[int, ...] = (1,)) -> None:
    """`labels` are the columns that name a point of its chart."""
    page = template.page(
        "Fit",
        "Fit",
        "Each quote beside the model's vol. Dual is the objective's derivative in the quote's cumulative variance.",
    )
    columns = [(11, ""), TERM, TERM, (9, RATE), *[(10, vol)] * 5, (11, "0.00E+00"), (10, "")]
    chart = Chart(
        kind="line",
        title="Market and model vols, by expiry then tenor",
        labels=labels,
        series={5: line("Market", GREY, "dash"), 7: line("Model", BLUE)},
        axis={"num_format": "General"},
    )
    page.chart(chart, page.table("=LMM_FIT(Market)", columns))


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
    page.chart(smile_chart(with_quotes=True), page.table("=LMM_SMILE(Market,B5,B6)", columns))


def smile_chart(with_quotes: bool) -> Chart:
    return Chart(
        kind="scatter",
        title="Vol by offset from the money, in bp",
        labels=[0],
        series={2: line("Model", BLUE)} | ({3: dots("Market")} if with_quotes else {}),
        axis={"num_format": "General"},
    )


def exercise_page(template: Template, formula: str) -> None:
    note = "Each date's European, and the chance of exercising then. Trade counts the rows of the trades."
    page = template.page("Exercise", "When it is exercised", note)
    chart = Chart(
        kind="column",
        title="Probability of exercise",
        labels=[1],
        series={3: bars("Probability")},
        axis={"num_format": "0%"},
    )
    page.chart(chart, page.table(formula, [(7, "0"), (12, ""), MONEY, (12, "0.0%")]))


def delta_chart() -> Chart:
    return Chart(
        kind="column", title="Delta by term", labels=[1], series={2: bars("Delta")}, axis={"num_format": AMOUNT}
    )


def hedge_pages(page: Page, trades: str, options: str) -> None:
    """Every leg has the same Status, so only the summary shows it."""
    picked = "Type, Expiry, Tenor, Strike, Notional, Premium, Delta, Dual"
    columns = [(10, ""), TERM, TERM, (9, RATE), MONEY, MONEY, (10, AMOUNT), (11, "0.00E+00")]
    chart = Chart(
        kind="column",
        title="Notional of each leg, by expiry and tenor",
        labels=[1, 2],
        series={4: bars("Notional")},
        axis={"num_format": MILLIONS},
    )
    page.chart(chart, page.table(f'=LMM_HEDGE(Market,{trades},{options}&"; columns={picked}")', columns))
    note = "A row is blank where this kind of hedge has no such figure."
    page = page.template.page("Hedge summary", "The hedge in total", note)
    formula = f'=LMM_HEDGE(Market,{trades},{options}&"; output=summary")'
    page.table(formula, [(34, ""), (100, "#,##0.00")])
