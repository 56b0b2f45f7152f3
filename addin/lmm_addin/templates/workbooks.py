"""The four templates, page by page."""

from collections.abc import Callable

import numpy as np

from lmm_addin.headless.package import Package
from lmm_addin.headless.recalc import recalculate
from lmm_addin.templates import markets
from lmm_addin.templates.pages import (
    AMOUNT,
    BLUE,
    BP_VOL,
    GREY,
    HEADER_ROW,
    INK,
    PERCENT_VOL,
    RATE,
    RED,
    Column,
    Page,
    Template,
    bars,
    line,
)
from lmm_engine.errors import InputError
from lmm_engine.paper.experiment import COVARIANCE, TARGET

_TERM: Column = (8, "")
_MONEY: Column = (14, AMOUNT)
_BANDS = {"Band": ("10%", "25%", "50%", "none")}
_SYNTHETIC = "The market is synthetic: made by a formula to look like normal vols, and not the prices of any day."
_PASTE = "Paste your own curve and matrix over the yellow cells. They may be larger, and a blank cell is no quote."


def _market(
    template: Template, blocks: dict[str, markets.Rows], formats: dict[str, tuple[str, ...]], title: str
) -> None:
    page = template.page("Market", title, _PASTE)
    page.blocks(blocks, dict(formats))
    page.define("Market", HEADER_ROW, 0, 399, 49)


def _desk_market_and_trades(template: Template) -> None:
    _market(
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
    types = ["payer", "receiver", "straddle", "caplet", "floorlet", "cap", "floor", "spread"]
    page.sheet.data_validation(HEADER_ROW + 1, 1, HEADER_ROW + 2000, 1, {"validate": "list", "source": types})
    page.sheet.freeze_panes(HEADER_ROW + 1, 0)


def _quote_labels(rows: int) -> tuple[tuple[int, int], int]:
    """Expiry and tenor on every point of a short chart, and each expiry once on a long one."""
    return ((1, 2), 1) if rows < 40 else ((1, 1), len(markets.DESK_TENORS))


def _fit(template: Template, vol: str, rows: int) -> None:
    page = template.page(
        "Fit",
        "Fit",
        "Each quote beside the model's vol. Dual is the objective's derivative in the quote's cumulative variance.",
    )
    columns = [(11, ""), _TERM, _TERM, (9, RATE), *[(10, vol)] * 5, (11, "0.00E+00"), (10, "")]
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


def _hedge(page: Page, trades: str, rows: int, status_width: int) -> None:
    columns = [(10, ""), _TERM, _TERM, (9, RATE), _MONEY, _MONEY, (10, AMOUNT), (11, "0.00E+00"), (status_width, "")]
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


def _hedge_summary(template: Template, trades: str, status_width: int) -> None:
    page = template.page(
        "Hedge summary",
        "The hedge in total",
        "Cash is what the position and its hedge leave over.",
    )
    formula = f'=LMM_HEDGE(Market,{trades},"output=summary; band="&Hedge!B5&"; legs="&Hedge!B6)'
    page.table(formula, [(20, ""), (status_width, "#,##0.00")])


def paper() -> Template:
    template = Template(
        "The paper's example",
        [
            f"The quotes of 6 November 2000 printed in {markets.PAPER_CREDIT}, courtesy of BNP Paribas. "
            "The flat 6% curve is an assumption.",
            "Market holds 20 caplets and 8 swaptions. "
            "Fit shows that one stationary covariance meets them all, and Covariance shows it.",
            "Bounds gives the least and greatest vol of 100 swaptions over every covariance that fits: "
            "the paper's Sydney opera house. They close on each quote.",
            "Hedge gives the quoted options that cover a position's worst case. "
            "Basket does the same for the paper's five lognormal assets.",
        ],
    )
    vols = ("General", "General", PERCENT_VOL)
    _market(
        template,
        markets.paper_blocks(),
        {"Curve": ("General", "0.000000"), "Caplets": vols, "Quotes": vols},
        "Market of 6 November 2000",
    )
    _fit(template, PERCENT_VOL, 28)
    page = template.page("Covariance", "Covariance of the forwards", "A year, of the logs, by time to fixing.")
    page.options("CovarianceOptions", "Options", [["Output", "covariance"]], {"Output": ("covariance", "correlation")})
    page.grid("=LMM_CALIBRATE(Market,CovarianceOptions)", "0.0000", 7.5)
    page = template.page(
        "Bounds",
        "Bounds on swaption vols",
        "Every expiry with every tenor. A band keeps each vol within that factor of the model's.",
    )
    page.options("BoundsOptions", "Options", [["Band", "none"]], dict(_BANDS))
    page.lists({name: [f"{years}Y" for years in range(1, 11)] for name in ("Expiries", "Tenors")})
    free = page.table(
        "=LMM_BOUNDS(Market,Expiries,Tenors,BoundsOptions)", [_TERM, _TERM, *[(10, PERCENT_VOL)] * 4, (10, "")]
    )
    series = {2: line(BLUE, "square_dot"), 3: line(INK), 4: line(RED, "square_dot")}
    page.chart(
        "line",
        "The Sydney opera house: bounds by expiry, then tenor",
        free,
        100,
        (0, 0),
        series,
        {"num_format": '0"%"', "min": 8},
        10,
    )
    page = template.page(
        "Bounds grid", "Width of the bounds", "Upper less lower, with no band: expiries down, tenors across."
    )
    page.options("GridOptions", "Options", [["Output", "width"]], {"Output": ("width", "lower", "upper", "model")})
    page.grid("=LMM_BOUNDS(Market,Expiries,Tenors,GridOptions)", PERCENT_VOL)
    page = template.page(
        "Hedge",
        "Static hedge",
        "What to trade against the position below. A short is hedged at its upper bound, and a long at its lower.",
    )
    page.options("HedgeOptions", "Options", [["Band", "none"], ["Legs", "payer"]], dict(_BANDS))
    page.options(
        "Position",
        "Position",
        [["Type", "payer"], ["Expiry", "5Y"], ["Tenor", "3Y"], ["Notional", -100_000_000]],
        {"Type": ("payer", "receiver", "straddle", "caplet")},
    )
    _hedge(page, "TRANSPOSE(Position)", 24, 28)
    _hedge_summary(template, "TRANSPOSE(Position)", 28)
    _basket(template)
    return template


def _basket(template: Template) -> None:
    page = template.page(
        "Basket",
        "Five lognormal assets",
        "Bounds on the target's vol from six quoted baskets, and its seller's hedge. The true vol is 7.318%.",
    )
    page.shows_market_vols = False
    page.options("BasketOptions", "Options", [["Vol unit", "%"], ["Maturity", "1Y"]])
    weights = np.vstack([np.eye(5), [0.5, 0.5, 0, 0, 0]])
    vols = 100 * np.sqrt(np.diag(weights @ COVARIANCE @ weights.T))
    free = page.table(
        "=LMM_BASKET(BasketWeights,BasketVols,BasketTarget,BasketOptions)",
        [(9, PERCENT_VOL), (9, PERCENT_VOL), (9, "")],
    )
    hedge = '=LMM_BASKET(BasketWeights,BasketVols,BasketTarget,"output=hedge; vol unit="&B5&"; maturity="&B6)'
    free = page.table(hedge, [(8, "0"), (10, "0.000"), (9, "0.000"), (8, "")], free)
    header = ["Vol", *(f"Asset {number}" for number in range(1, 6))]
    rows = [
        header,
        ["Target", *TARGET.tolist()],
        *([round(vol, 6), *row] for vol, row in zip(vols.tolist(), weights.tolist())),
    ]
    page.inputs(HEADER_ROW, free, rows, (PERCENT_VOL, "0.00"))
    page.define("BasketTarget", HEADER_ROW + 1, free + 1, HEADER_ROW + 1, free + 30)
    page.define("BasketVols", HEADER_ROW + 2, free, HEADER_ROW + 100, free)
    page.define("BasketWeights", HEADER_ROW + 2, free + 1, HEADER_ROW + 100, free + 30)


def calibration() -> Template:
    template = Template(
        "Daily calibration",
        [
            f"{_SYNTHETIC} Its 3Yx3Y quote is mistyped on purpose, to show a conflict: "
            f"set it to {markets.synthetic_vol(3, 3)} and the conflict goes.",
            "Inputs holds three ranges as a vendor might give them. "
            "Market joins them into the clean sheet that every other formula reads.",
            "Fit and Fit map show what the model misses. Conflicts and Conflict map show why: "
            "quotes that no covariance can meet together.",
            "Covariance, Correlation and Factors are the model. History estimates a correlation, "
            "which a market sheet can take as its Prior block.",
        ],
    )
    page = template.page("Inputs", "Synthetic market", _PASTE)
    columns = page.blocks(
        markets.desk_blocks(mistype=True), {"Curve": ("General", RATE), "Swaptions": ("General", BP_VOL)}
    )
    page.define("MarketSettings", HEADER_ROW + 1, 0, HEADER_ROW + 40, 1)
    page.define("ZeroCurve", HEADER_ROW + 1, columns["Curve"], 299, columns["Curve"] + 1)
    page.define("SwaptionVols", HEADER_ROW + 1, columns["Swaptions"], HEADER_ROW + 60, columns["Swaptions"] + 39)
    page = template.page(
        "Market",
        "The market as it was read",
        "Check it here: the curve is now discount factors, and the vols are sorted.",
    )
    page.sheet.set_column(3, 43, 10, page.format(align="right"))
    page.sheet.set_column(3, 4, 16, page.format(align="right"))
    page.spill("=LMM_MARKET(MarketSettings,ZeroCurve,SwaptionVols)", align="right")
    page.define("Market", HEADER_ROW, 3, 449, 43)
    template.page("Summary", "Summary", "The settings in force, and the solve's own figures.").table(
        '=LMM_CALIBRATE(Market,"output=summary")', [(24, ""), (26, "General")]
    )
    _fit(template, BP_VOL, 144)
    template.page("Fit map", "Model less market", "In the vol unit: expiries down, tenors across.").grid(
        '=LMM_FIT(Market,"output=error")', '0.00" bp";-0.00" bp";0.00" bp"', 10, True
    )
    page = template.page(
        "Conflicts",
        "Conflicts",
        "No covariance meets these quotes together. Check the largest weight first.",
    )
    page.table("=LMM_CHECK(Market)", [(9, "0"), (11, ""), _TERM, _TERM, (9, "0.000"), (10, "0.000"), (17, "")])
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
    page.chart(
        "line",
        "Loadings by fixing",
        free,
        29,
        (0, 0),
        {1: line(INK), 2: line(BLUE), 3: line(RED)},
        {"num_format": "0.000"},
        5,
    )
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


def book() -> Template:
    template = Template(
        "Pricing and static hedging",
        [
            _SYNTHETIC,
            "Prices values each of the Trades in the calibrated model, "
            "with the least and greatest price that the quotes and the band allow.",
            "Hedge treats the book as one, so its trades offset each other. "
            "The table is itself a list of trades, which LMM_PRICE can read.",
            "Monte Carlo prices the same trades in the full model, to show how far the formula is from it.",
        ],
    )
    _desk_market_and_trades(template)
    page = template.page("Prices", "Prices and bounds", "Delta is for 1 bp of the forward, and vega for 1 bp of vol.")
    page.options(None, "Options", [["Band", "25%"], ["Premium", "spot"]], dict(_BANDS))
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
    page.options("HedgeOptions", "Options", [["Band", "25%"], ["Legs", "payer"]], dict(_BANDS))
    _hedge(page, "Trades", 144, 100)
    _hedge_summary(template, "Trades", 100)
    page = template.page(
        "Monte Carlo",
        "The formula against the full model",
        "A row for each trade. Difference is the simulated price less the formula's.",
    )
    page.options(
        "SimulationOptions", "Options", [["Paths", 20000], ["Step", "3M"], ["Seed", 0]], {"Step": ("1M", "3M", "6M")}
    )
    page.table("=LMM_MONTECARLO(Market,Trades,SimulationOptions)", [_MONEY, (15, AMOUNT), _MONEY, _MONEY, (40, "")])
    return template


def risk() -> Template:
    template = Template(
        "Risk",
        [
            _SYNTHETIC,
            "Vega gives the book's change in value for 1 bp in each quote, with no recalibration. "
            "Scenario shifts every vol at once.",
            "Gamma is the book's second derivative in the forwards. "
            "Gamma hedge finds the caplets that leave the least of it.",
            "Worst case gives the least and greatest gamma P&L a year, "
            "over every covariance that fits the quotes within the band.",
        ],
    )
    _desk_market_and_trades(template)
    template.page(
        "Vega", "Vega to each quote", "The change in the book's value for +1 bp: expiries down, tenors across."
    ).grid("=LMM_SENSITIVITY(Market,Trades)", AMOUNT, 10, True)
    page = template.page("Scenario", "Scenario", "Each trade's value after adding the shift, in bp, to every vol.")
    page.options(None, "Shift", [["All vols", 2]])
    page.define("VolShift", HEADER_ROW + 1, 1, HEADER_ROW + 1, 1)
    free = page.table("=LMM_SCENARIO(Market,VolShift,Trades)", [_MONEY, _MONEY, _MONEY, (40, "")])
    page.chart("column", "Change in each trade's value", free, 7, None, {2: bars()}, {"num_format": AMOUNT})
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
    free = page.table(f"=LMM_GAMMAHEDGE({inputs},GammaOptions)", [_TERM, (15, AMOUNT), (25, "")])
    free = page.table(f'=LMM_GAMMAHEDGE({inputs},"output=risk; limit="&B5&"; hedges="&B6)', [_MONEY, _MONEY], free)
    page.chart("column", "Caplet notionals by fixing", free, 40, (0, 0), {1: bars()}, {"num_format": '#,##0,,"m"'}, 5)
    page = template.page(
        "Worst case", "Gamma P&L a year", "Half the trace of gamma times the first period's covariance."
    )
    page.options("WorstOptions", "Options", [["Band", "25%"]], dict(_BANDS))
    page.table("=LMM_WORSTCASE(Market,LMM_GAMMA(Market,Trades),WorstOptions)", [_MONEY, _MONEY, _MONEY, (40, "")])
    return template


WRITERS: dict[str, Callable[[], Template]] = {"paper": paper, "calibration": calibration, "book": book, "risk": risk}


def build(name: str) -> bytes:
    """The template with its results stored."""
    package = Package(WRITERS[name]().content())
    for problem in recalculate(package).problems:
        raise InputError(f"The {name} template has an error: {problem}")
    return package.content()
