"""Prices, bounds and the static hedge of a book."""

from lmm_addin.templates.common import (
    BANDS,
    MONEY,
    SYNTHETIC,
    bermudan_pages,
    desk_market_and_trades,
    hedge_summary_page,
    hedge_table,
)
from lmm_addin.templates.pages import (
    AMOUNT,
    BLUE,
    BP_VOL,
    INK,
    RATE,
    RED,
    Template,
    bars,
)


def book() -> Template:
    template = Template(
        "Pricing and static hedging",
        [
            SYNTHETIC,
            "Prices values each of the Trades in the calibrated model, "
            "with the least and greatest price that the quotes and the band allow.",
            "Hedge treats the book as one, so its trades offset each other. "
            "The table is itself a list of trades, which LMM_PRICE can read.",
            "Monte Carlo prices the same trades in the full model, to show how far the formula is from it.",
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
    page.chart(
        "column",
        "Each trade's vol and its bounds",
        free,
        7,
        (0, 0),
        {4: bars(BLUE), 3: bars(INK), 5: bars(RED)},
        {"num_format": '0" bp"'},
    )
    page = template.page(
        "Hedge", "Static hedge of the book", "The quoted options that cover the book's worst case within the band."
    )
    page.options("HedgeOptions", "Options", [["Band", "25%"], ["Legs", "payer"]], dict(BANDS))
    hedge_table(page, "Trades", 144, 100)
    hedge_summary_page(template, "Trades", 100)
    page = template.page(
        "Monte Carlo",
        "The formula against the full model",
        "A row for each trade. Difference is the simulated price less the formula's.",
    )
    page.options(
        "SimulationOptions", "Options", [["Paths", 20000], ["Step", "3M"], ["Seed", 0]], {"Step": ("1M", "3M", "6M")}
    )
    page.table("=LMM_MONTECARLO(Market,Trades,SimulationOptions)", [MONEY, (15, AMOUNT), MONEY, MONEY, (40, "")])
    bermudan_pages(template, '"100mm bermudan 1Yx9Y receiver"', 9)
    return template
