from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import fit_of
from lmm_addin import LMM_FIT, LMM_HEDGE, LMM_PRICE
from lmm_engine import Instrument
from lmm_engine.risk.bounds import vol_bounds
from lmm_engine.risk.extremes import Limits
from tests.support import (
    black,
    items,
    loading,
    message,
    omegas,
    paper,
    paper_constraints,
    real,
    records,
    small,
    small_blocks,
    stacked,
    swap,
    trades,
    with_vol,
    years,
)


def assert_is_derivative(market, position, options, bump):
    hedge = {(row["Expiry"], row["Tenor"]): row["Notional"] for row in records(LMM_HEDGE(market, position, options))}
    for quote in records(LMM_FIT(market)):
        terms = quote["Expiry"], quote["Tenor"]
        bumped = [with_vol(market, *terms, lambda vol, by=by: vol + by) for by in (bump, -bump)]
        worst = [records(LMM_PRICE(own, position, f"bounds=yes; {options}"))[0]["Lower price"] for own in bumped]
        prices = [records(LMM_PRICE(own, "x".join(terms), options))[0]["Price"] for own in bumped]
        assert hedge.get(terms, 0) == pytest.approx(-(worst[0] - worst[1]) / (prices[0] - prices[1]), abs=0.005)


@pytest.mark.parametrize(
    "position",
    [
        "5Yx3Y",
        "short 5Yx3Y",
        trades(["receiver", "3Y", "3Y", -1, "ATM-50"], columns=("Type", "Expiry", "Tenor", "Notional", "Strike")),
    ],
)
def test_notionals_are_the_bounds_derivatives(position):
    assert_is_derivative(paper(), position, "", 0.001)


@pytest.mark.parametrize("position", ["1Yx4Y", "short 1Yx4Y"])
@pytest.mark.parametrize("options", ["", "dynamics=lognormal"])
def test_time_dependent_hedges(position, options):
    assert_is_derivative(stacked(small_blocks((1, 2, 3, 4), (1, 2, 5))), position, options, 0.01)


@pytest.mark.parametrize("position", ["4Yx2Y", "short 4Yx2Y"])
def test_banded_hedge_is_the_derivative_with_the_band_fixed(position, monkeypatch):
    monkeypatch.setattr("lmm_engine.risk.bounds.BANDED_GAP", 1e-7)  # since the bounds are differenced
    fit, legs = fit_of(small()), records(LMM_HEDGE(small(), position, "band=25%"))
    duals = {f"{leg['Expiry']}x{leg['Tenor']}": leg["Dual"] for leg in legs}
    assert legs[0]["Status"] == "relies on band=25%"
    for row, step in enumerate(np.diag(1e-4 * fit.lower)):
        up, down = (
            vol_bounds(replace(fit, lower=fit.lower + by, upper=fit.upper + by), [Instrument(4, 2)], Limits(0.25))[0]
            for by in (step, -step)
        )
        change = (
            up.upper_variance - down.upper_variance if "short" in position else up.lower_variance - down.lower_variance
        )
        assert duals.get(fit.quotes.quote(row).name.split()[0], 0) == pytest.approx(change / (2 * step[row]), abs=0.005)


@pytest.mark.parametrize(("position", "sign"), [("short 5Yx3Y", 1), ("5Yx3Y", -1)])
def test_the_dual_matrix_is_positive_semidefinite(position, sign):
    duals = {(leg["Expiry"], leg["Tenor"]): leg["Dual"] for leg in records(LMM_HEDGE(paper(), position))}
    y = [duals.get((quote["Expiry"], quote["Tenor"]), 0) for quote in records(LMM_FIT(paper()))]
    target = omegas(loading(np.full(21, 0.06), 5, 3, 0), 5, True, 0)[0]
    assert np.linalg.eigvalsh(sign * (np.tensordot(y, paper_constraints()[0], 1) - target))[0] > -1e-6


@pytest.mark.parametrize(
    "options",
    ["", "legs=straddle", "tolerance=0.1", "premium=forward", "caplet fixing=arrears; legs=straddle; band=25%"],
)
def test_the_table_prices_back_to_its_premiums(options):
    """Each premium is Black's formula on the paper's flat 6% curve, at the vol that the fit gives that quote."""
    hedge = LMM_HEDGE(paper(), "short 5Yx3Y", options)
    vols = {(row["Expiry"], row["Tenor"]): row["Model"] / 100 for row in records(LMM_FIT(paper(), options))}
    expected = []
    for leg in records(hedge):
        expiry, tenor = int(years(leg["Expiry"])), int(years(leg["Tenor"]))
        forward, annuity = swap(np.full(30, 0.06), expiry, tenor)
        time = expiry + 1 if tenor == 1 and "arrears" in options else expiry
        premium = annuity * black(forward, forward, vols[leg["Expiry"], leg["Tenor"]] ** 2 * time)
        premium *= 2 if leg["Type"] == "straddle" else 1
        premium *= 1.06**expiry if "forward" in options else 1
        expected.append(leg["Notional"] * premium)
    priced = records(LMM_PRICE(paper(), hedge, options))
    assert [leg["Premium"] for leg in records(hedge)] == pytest.approx(expected, rel=1e-10)
    assert [row["Price"] for row in priced] == pytest.approx(expected, rel=1e-10)
    assert not any("smile" in row["Status"] for row in priced)


@pytest.mark.parametrize(("notional", "edge"), [(-1, 13.7), (1, 9.7)])
def test_a_quote_with_a_spread_is_hedged_one_for_one_at_the_edge_that_hurts(notional, edge):
    position = trades(["payer", "5Y", "5Y", notional])
    (leg,) = records(LMM_HEDGE(paper(), position, "use=5Yx5Y; tolerance=2"))
    summary = items(LMM_HEDGE(paper(), position, "use=5Yx5Y; tolerance=2; output=summary"))
    assert (leg["Notional"], summary["Bound"]) == pytest.approx((-notional, edge), rel=1e-5)


def test_summary():
    summary = items(LMM_HEDGE(paper(), "short 5Yx3Y", "output=summary"))
    legs, (position,) = (
        records(LMM_HEDGE(paper(), "short 5Yx3Y")),
        records(LMM_PRICE(paper(), "short 5Yx3Y", "bounds=yes")),
    )
    assert (summary["Side"], summary["Bound"]) == ("upper", pytest.approx(13.3708, abs=1e-3))
    assert summary["Worst-case value"] == pytest.approx(position["Lower price"])
    assert summary["Cash"] == pytest.approx(-summary["Worst-case value"] - sum(leg["Premium"] for leg in legs))
    assert summary["Net delta"] == pytest.approx(position["Delta"] + sum(leg["Delta"] for leg in legs))
    assert items(LMM_HEDGE(paper(), "short 5Yx3Y", "output=summary; legs=straddle"))["Hedge cost"] == pytest.approx(
        summary["Hedge cost"]
    )


def test_a_quoted_option_is_its_own_hedge():
    (leg,) = records(LMM_HEDGE(paper(), trades(["straddle", "5Y", "5Y", -3])))
    assert (leg["Type"], leg["Expiry"], leg["Tenor"], leg["Notional"], leg["Status"]) == (
        "payer",
        "5Y",
        "5Y",
        pytest.approx(6),
        "ok",
    )


def test_unbounded_and_empty_hedges():
    assert "band=25%" in message(LMM_HEDGE(small(), "short 4Yx1Y"))
    for position in ("6Mx4Y", trades(["payer", "4Y", "1Y", 5], ["receiver", "4Y", "1Y", -5])):
        (leg,) = records(LMM_HEDGE(small(), position))
        assert leg["Notional"] == 0 and leg["Status"].startswith("no hedge")


@pytest.mark.parametrize(("market", "options"), [(paper(), ""), (small(), "band=25%")])
def test_a_books_trades_offset_each_other(market, options):
    columns = ("Type", "Expiry", "Tenor", "Notional", "Start", "Tenor 2")
    book = trades(
        ["payer", "4Y", "3Y", -1],
        ["payer", "4Y", "4Y", 0.8],
        ["receiver", "1Y", "2Y", 1, "3Y"],
        ["spread", "2Y", "5Y", -2, None, "2Y"],
        columns=columns,
    )
    summary = items(LMM_HEDGE(market, book, f"output=summary; {options}"))
    alone = sum(row["Lower price"] for row in records(LMM_PRICE(market, book, f"bounds=yes; {options}")))
    assert alone < summary["Worst-case value"] < summary["Model value"] and "first order" in summary["Status"]


def test_a_real_matrix_gets_a_hedge_between_its_expiries():
    legs = records(LMM_HEDGE(real("usd-2017-12-31-black"), "short 6Yx4Y", "band=25%"))
    assert max(legs, key=lambda leg: leg["Notional"])["Expiry"] in ("5Y", "7Y")
