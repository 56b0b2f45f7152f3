"""A book's vega, scenario and gamma."""

from lmm_addin.templates.charts import Chart, bars
from lmm_addin.templates.common import (
    BANDS,
    SYNTHETIC,
    delta_chart,
    desk_market_and_trades,
)
from lmm_addin.templates.look import (
    AMOUNT,
    HEADER_ROW,
    MILLIONS,
    MONEY,
    TERM,
)
from lmm_addin.templates.pages import Template


def risk() -> Template:
    template = Template("Risk")
    template.guide(
        [
            SYNTHETIC,
            "Vega gives the book's change in value for 1 bp in the quotes, in buckets or one by one. "
            "Delta gives the same for the curve. "
            "Scenario shifts every vol at once.",
            "Gamma is the book's second derivative in the forwards. "
            "Gamma hedge finds the caplets that leave the least of it.",
            "Worst case gives the least and greatest gamma P&L a year, "
            "over every covariance that fits the quotes within the band.",
        ],
    )
    desk_market_and_trades(template)
    page = template.page("Vega", "Vega", "The change in the book's value for +1 bp: expiries down, tenors across.")
    page.options("VegaOptions", "Options", [["Output", "buckets"]], {"Output": ("buckets", "grid")})
    page.grid("=LMM_SENSITIVITY(Market,Trades,VegaOptions)", AMOUNT, 10, True)
    page = template.page(
        "Delta", "Delta ladder", "The change in the book's value for +1 bp in each point of the curve."
    )
    free = page.table("=LMM_DELTA(Market,Trades)", [TERM, TERM, MONEY, (30, "")])
    page.chart(delta_chart(), free)
    page = template.page("Scenario", "Scenario", "Each trade's value after adding the shift, in bp, to every vol.")
    page.options(None, "Shift", [["All vols", 2]])
    page.define("VolShift", HEADER_ROW + 1, 1, HEADER_ROW + 1, 1)
    formula = '=LMM_SCENARIO(Market,VolShift,Trades,"columns=Id, Base, Scenario, Change, Status")'
    chart = Chart(
        kind="column",
        title="Change in each trade's value",
        labels=[0],
        series={3: bars("Change")},
        axis={"num_format": AMOUNT},
    )
    page.chart(chart, page.table(formula, [(6, ""), MONEY, MONEY, MONEY, (40, "")]))
    page = template.page("Stress", "Stress", "The change in the book's value: curves down, and vols across, in bp.")
    page.grid("=LMM_STRESS(Market,Trades)", AMOUNT, 12, True)
    page = template.page("Reserve", "Model reserve", "Each trade's loss at the book's worst covariance within 10%.")
    page.table('=LMM_RESERVE(Market,Trades,"columns=Id, Price, Reserve, Status")', [(6, ""), MONEY, MONEY, (60, "")])
    template.page("Gamma", "Gamma in the forwards", "In millions, for a unit move of two forwards, by fixing.").grid(
        "=LMM_GAMMA(Market,Trades)", '#,##0,,"m";-#,##0,,"m";"."', 8, True
    )
    page = template.page(
        "Gamma hedge",
        "Gamma hedge with caplets",
        "The notional of each forward's at-the-money caplet. Risk is the largest gamma exposure to one standard move.",
    )
    page.options("GammaOptions", "Options", [["Limit", 500_000_000], ["Hedges", "all"]])
    inputs = (
        'LMM_GAMMA(Market,Trades),LMM_GAMMA(Market,Trades,"output=hedges"),LMM_GAMMA(Market,Trades,"output=covariance")'
    )
    free = page.table(f"=LMM_GAMMAHEDGE({inputs},GammaOptions)", [TERM, (15, AMOUNT), (25, "")])
    free = page.table(f'=LMM_GAMMAHEDGE({inputs},"output=risk; limit="&B5&"; hedges="&B6)', [MONEY, MONEY], free)
    chart = Chart(
        kind="column",
        title="Caplet notionals by fixing",
        labels=[0],
        series={1: bars("Notional")},
        label_every=5,
        axis={"num_format": MILLIONS},
    )
    page.chart(chart, free)
    page = template.page(
        "Worst case", "Gamma P&L a year", "Half the trace of gamma times the first period's covariance."
    )
    page.options("WorstOptions", "Options", [["Band", "25%"]], dict(BANDS))
    page.table("=LMM_WORSTCASE(Market,LMM_GAMMA(Market,Trades),WorstOptions)", [MONEY, MONEY, MONEY, (40, "")])
    return template
