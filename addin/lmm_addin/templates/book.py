"""Prices, bounds and the static hedge of a book."""

from lmm_addin.templates.charts import Chart, bars
from lmm_addin.templates.common import (
    BANDS,
    SYNTHETIC,
    desk_market_and_trades,
    exercise_page,
    hedge_pages,
)
from lmm_addin.templates.look import (
    AMOUNT,
    BLUE,
    BP_VOL,
    INK,
    MONEY,
    RATE,
    RED,
)
from lmm_addin.templates.pages import Template


def book() -> Template:
    template = Template("Pricing and static hedging")
    template.guide(
        [
            SYNTHETIC,
            "Prices values each of the Trades in the calibrated model, "
            "with the least and greatest price that the quotes and the band allow.",
            "Hedge treats the book as one, so its trades offset each other. "
            "The table is itself a list of trades, which LMM_PRICE can read.",
            "Monte Carlo prices the same trades in the full model, to show how far the formula is from it.",
            "Bermudans and Exercise price one Bermudan, which is typed into their formulas.",
        ],
    )
    desk_market_and_trades(template)
    page = template.page("As read", "The book as it was read", "Status names every column that was not read.")
    terms = [(9, "")] * 3
    page.table("=LMM_TRADES(Market,Trades)", [*terms, (9, RATE), (14, AMOUNT), *[(11, "")] * 8, (30, "")])
    page = template.page("Prices", "Prices and bounds", "Delta is for 1 bp of the forward, and vega for 1 bp of vol.")
    page.options(None, "Options", [["Band", "25%"], ["Premium", "spot"]], dict(BANDS))
    picked = "Id, Forward, Strike, Vol, Lower, Upper, Price, Lower price, Upper price, Delta, Vega, Status"
    columns = [
        (6, ""),
        (9, RATE),
        (9, RATE),
        *[(10, BP_VOL)] * 3,
        *[(13, AMOUNT)] * 3,
        (10, AMOUNT),
        (10, AMOUNT),
        (40, ""),
    ]
    free = page.table(f'=LMM_PRICE(Market,Trades,"bounds=yes; band="&B5&"; premium="&B6&"; columns={picked}")', columns)
    chart = Chart(
        kind="column",
        title="Each trade's vol and its bounds",
        labels=[0],
        series={4: bars("Lower", BLUE), 3: bars("Vol", INK), 5: bars("Upper", RED)},
        axis={"num_format": "General"},
    )
    page.chart(chart, free)
    note = "A few quoted options that cover the book's worst case within the band. Hedge summary has the Status."
    page = template.page("Hedge", "Static hedge of the book", note)
    page.options(None, "Options", [["Band", "25%"], ["Legs", "payer"], ["Max legs", 6]], dict(BANDS))
    hedge_pages(page, "Trades", '"band="&Hedge!B5&"; legs="&Hedge!B6&"; max legs="&Hedge!B7')
    page = template.page(
        "Monte Carlo",
        "The formula against the full model",
        "A row for each trade. Difference is the simulated price less the formula's.",
    )
    page.options(
        "SimulationOptions", "Options", [["Paths", 20000], ["Step", "3M"], ["Seed", 0]], {"Step": ("1M", "3M", "6M")}
    )
    page.table("=LMM_MONTECARLO(Market,Trades,SimulationOptions)", [MONEY, (15, AMOUNT), MONEY, MONEY, (70, "")])
    bermudan = '"100mm bermudan 1Yx9Y receiver"'
    page = template.page("Bermudans", "Bermudans", "Switch value is what the choice of date adds to the best European.")
    page.table(f"=LMM_BERMUDAN(Market,{bermudan})", [MONEY, *[(15, AMOUNT)] * 3, MONEY, (40, "")])
    exercise_page(template, f'=LMM_BERMUDAN(Market,{bermudan},"output=exercise")')
    return template
