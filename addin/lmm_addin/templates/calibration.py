"""The daily calibration of a desk-sized matrix."""

from lmm_addin.templates import markets
from lmm_addin.templates.charts import Chart, line
from lmm_addin.templates.common import (
    PASTE,
    SYNTHETIC,
    fit_page,
    smile_page,
    smile_quotes_page,
)
from lmm_addin.templates.look import (
    BLUE,
    BP_VOL,
    HEADER_ROW,
    INK,
    RATE,
    RED,
    TERM,
)
from lmm_addin.templates.pages import Template


def calibration() -> Template:
    template = Template("Daily calibration")
    template.guide(
        [
            f"{SYNTHETIC} Its 3Yx3Y quote is mistyped on purpose, to show a conflict: "
            f"set it to {markets.synthetic_vol(3, 3)} and the conflict goes.",
            "Inputs and Cube hold four ranges as a vendor might give them. "
            "Market joins them into the clean sheet that every other formula reads.",
            "Fit and Fit map show what the model misses. Conflicts and Conflict map show why: "
            "quotes that no covariance can meet together.",
            "Covariance, Correlation and Factors are the model. History estimates a correlation, "
            "which a market sheet can take as its Prior block.",
        ],
    )
    page = template.page("Inputs", "Synthetic market", PASTE)
    columns = page.blocks(
        markets.desk_blocks(mistype=True), {"Curve": ("General", RATE), "Swaptions": ("General", BP_VOL)}
    )
    page.define("MarketSettings", HEADER_ROW + 1, 0, HEADER_ROW + 40, 1)
    page.define("ZeroCurve", HEADER_ROW + 1, columns["Curve"], 299, columns["Curve"] + 1)
    page.define("SwaptionVols", HEADER_ROW + 1, columns["Swaptions"], HEADER_ROW + 60, columns["Swaptions"] + 39)
    smile_quotes_page(template)
    page = template.page(
        "Market",
        "The market as it was read",
        "Check it here: the curve is now discount factors, and the vols are sorted.",
    )
    page.sheet.set_column(3, 43, 10, page.format(align="right"))
    page.sheet.set_column(3, 4, 16, page.format(align="right"))
    page.spill("=LMM_MARKET(MarketSettings,ZeroCurve,SwaptionVols,,,SmileVols)", align="right")
    page.define("Market", HEADER_ROW, 3, 999, 43)
    template.page("Summary", "Summary", "The settings in force, and the solve's own figures.").table(
        '=LMM_CALIBRATE(Market,"output=summary")', [(24, ""), (26, "General")]
    )
    fit_page(template, BP_VOL)
    template.page("Fit map", "Model less market", "In the vol unit: expiries down, tenors across.").grid(
        '=LMM_FIT(Market,"output=error")', '0.00" bp";-0.00" bp";0.00" bp"', 10, True
    )
    smile_page(template)
    page = template.page(
        "Conflicts",
        "Conflicts",
        "No covariance meets these quotes together. Check the largest weight first.",
    )
    page.table("=LMM_CHECK(Market)", [(9, "0"), (11, ""), TERM, TERM, (9, "0.000"), (10, "0.000"), (17, "")])
    template.page(
        "Conflict map", "Conflicts by quote", "The portfolios' notionals: red is too dear, blue too cheap."
    ).grid('=LMM_CHECK(Market,"output=grid")', '0.00;-0.00;"."', 8, True)
    for name, number_format, width in (("Covariance", "0.0E+00", 9), ("Correlation", "0.00", 6)):
        page = template.page(
            name, f"{name} of the forwards", "In the period that starts at the time below, by fixing from today."
        )
        page.options(
            f"{name}Options",
            "Options",
            [["Output", name.lower()], ["Time", "10Y"]],
            {"Output": ("covariance", "correlation"), "Time": ("0", "1Y", "5Y", "10Y")},
        )
        page.grid(f"=LMM_CALIBRATE(Market,{name}Options)", number_format, width)
    page = template.page(
        "Factors", "Three factors", "Loadings in the period that starts at the time below, refitted to the quotes."
    )
    page.options("FactorOptions", "Options", [["Time", "10Y"]], {"Time": ("0", "1Y", "5Y", "10Y")})
    free = page.table("=LMM_FACTORS(Market,3,FactorOptions)", [(38, ""), *[(10, "0.00000")] * 3])
    chart = Chart(
        kind="line",
        title="Loadings by fixing",
        labels=[0],
        series={1: line("Factor 1", INK), 2: line("Factor 2", BLUE), 3: line("Factor 3", RED)},
        axis={"num_format": "0.000"},
    )
    page.chart(chart, free)
    page = template.page("Rates", "A synthetic history", "Forward rates by time to fixing, a row a week.")
    page.inputs(HEADER_ROW, 0, markets.synthetic_history(), ("General", RATE), 11)
    page.define("RateHistory", HEADER_ROW, 0, 1499, 40)
    page.sheet.freeze_panes(HEADER_ROW + 1, 1)
    template.page("History", "Historical correlation", "From Rates, shrunk so that it has full rank.").grid(
        "=LMM_HISTORY(RateHistory)", "0.00", 7
    )
    template.page("Help", "The functions", 'For one of them, try =LMM_HELP("LMM_BOUNDS").').table(
        "=LMM_HELP()", [(21, ""), (64, ""), (92, "")]
    )
    return template
