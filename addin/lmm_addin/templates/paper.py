"""The paper's example."""

import numpy as np

from lmm_addin.templates import markets
from lmm_addin.templates.charts import Chart, line
from lmm_addin.templates.common import (
    BANDS,
    fit_page,
    hedge_pages,
    market_page,
)
from lmm_addin.templates.look import (
    BLUE,
    HEADER_ROW,
    INK,
    PERCENT_VOL,
    RED,
    TERM,
)
from lmm_addin.templates.pages import Template
from lmm_engine.api import COVARIANCE, TARGET


def paper() -> Template:
    template = Template("The paper's example")
    template.guide(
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
    market_page(
        template,
        markets.paper_blocks(),
        {"Curve": ("General", "0.000000"), "Caplets": vols, "Quotes": vols},
        "Market of 6 November 2000",
    )
    fit_page(template, PERCENT_VOL, labels=(1, 2))
    page = template.page("Covariance", "Covariance of the forwards", "A year, of the logs, by time to fixing.")
    page.options("CovarianceOptions", "Options", [["Output", "covariance"]], {"Output": ("covariance", "correlation")})
    page.grid("=LMM_CALIBRATE(Market,CovarianceOptions)", "0.0000", 7.5, corner_lines=5)
    page = template.page(
        "Bounds",
        "Bounds on swaption vols",
        "Every expiry with every tenor. A band keeps each vol within that factor of the model's.",
    )
    page.options("BoundsOptions", "Options", [["Band", "none"]], dict(BANDS))
    page.lists({name: [f"{years}Y" for years in range(1, 11)] for name in ("Expiries", "Tenors")})
    free = page.table(
        "=LMM_BOUNDS(Market,Expiries,Tenors,BoundsOptions)", [TERM, TERM, *[(10, PERCENT_VOL)] * 4, (10, "")]
    )
    chart = Chart(
        kind="line",
        title="The Sydney opera house: bounds by expiry, then tenor",
        labels=[0],
        series={2: line("Lower", BLUE, "square_dot"), 3: line("Model", INK), 4: line("Upper", RED, "square_dot")},
        axis={"num_format": '0"%"', "min": 8},
        label_every=10,
    )
    page.chart(chart, free)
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
    page.options(None, "Options", [["Band", "none"], ["Legs", "payer"]], dict(BANDS))
    page.options(
        "Position",
        "Position",
        [["Type", "payer"], ["Expiry", "5Y"], ["Tenor", "3Y"], ["Notional", -100_000_000]],
        {"Type": ("payer", "receiver", "straddle", "caplet")},
    )
    hedge_pages(page, "TRANSPOSE(Position)", '"band="&Hedge!B5&"; legs="&Hedge!B6')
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
