import numpy as np
import pytest
import QuantLib as ql

from lmm_addin import LMM_CALIBRATE, LMM_FIT, LMM_GAMMA, LMM_HEDGE, LMM_MONTECARLO, LMM_PRICE, LMM_SENSITIVITY
from tests.support import (
    annual_forwards,
    bachelier,
    black,
    body,
    loading,
    message,
    paper,
    real,
    records,
    small,
    small_blocks,
    stacked,
    swap,
    trades,
    years,
)

WITH_STRIKE = ("Type", "Expiry", "Tenor", "Strike")


@pytest.mark.parametrize(("market", "formula", "unit"), [(paper(), black, 1e-2), (small(), bachelier, 1e-4)])
def test_price_delta_and_vega(market, formula, unit):
    forward, annuity = swap(annual_forwards(market), 5, 5)
    strike = forward + 0.0025
    payer, receiver, straddle = records(
        LMM_PRICE(
            market,
            trades(*([kind, "5Y", "5Y", "ATM+25"] for kind in ("payer", "receiver", "straddle")), columns=WITH_STRIKE),
        )
    )

    def price(move=0.0, bump=0.0):
        return annuity * formula(forward + move, strike, 5 * ((payer["Vol"] + bump) * unit) ** 2)

    expected = [
        forward,
        strike,
        annuity,
        price(),
        (price(1e-6) - price(-1e-6)) * 50,
        (price(0, 0.01) - price(0, -0.01)) * 50,
    ]
    assert [payer[name] for name in ("Forward", "Strike", "Annuity", "Price", "Delta", "Vega")] == pytest.approx(
        expected, rel=1e-6
    )
    assert payer["Price"] - receiver["Price"] == pytest.approx(annuity * (forward - strike))
    assert straddle["Price"] == pytest.approx(payer["Price"] + receiver["Price"]) and "no smile" in payer["Status"]


@pytest.mark.parametrize(("market", "formula", "unit"), [(paper(), black, 1e-2), (small(), bachelier, 1e-4)])
@pytest.mark.parametrize(("kind", "calls", "puts"), [("payer", 1, 0), ("receiver", 0, 1), ("straddle", 1, 1)])
def test_each_payoffs_greeks_are_the_formulas_differences(market, formula, unit, kind, calls, puts):
    forwards = annual_forwards(market)
    forward, annuity = swap(forwards, 5, 5)
    strike, book = forward + 0.0025, trades([kind, "5Y", "5Y", "ATM+25"], columns=WITH_STRIKE)
    (row,) = records(LMM_PRICE(market, book))

    def price(move=0.0, bump=0.0):
        call = formula(forward + move, strike, 5 * ((row["Vol"] + bump) * unit) ** 2)
        return annuity * (calls * call + puts * (call - (forward + move - strike)))

    assert row["Price"] == pytest.approx(price())
    assert row["Delta"] == pytest.approx((price(1e-6) - price(-1e-6)) * 50, rel=1e-5)
    assert row["Vega"] == pytest.approx((price(0, 0.01) - price(0, -0.01)) * 50, rel=1e-5)
    gamma, weights = body(LMM_GAMMA(market, book))[4:9, 4:9], loading(forwards, 5, 5)[5:10]
    curvature = (price(1e-5) - 2 * price() + price(-1e-5)) / 1e-10
    assert gamma == pytest.approx(curvature * np.outer(weights, weights), rel=1e-4)


def test_a_spread_option_is_paid_at_its_expiry():
    forwards = annual_forwards(small())
    discount, spread = np.prod(1 / (1 + forwards[:3])), swap(forwards, 3, 5)[0] - swap(forwards, 3, 2)[0]
    quotes = [["Instrument", "Vol"], ["3Yx5Y-2Y", 30]]
    (row,) = records(LMM_PRICE(small(Quotes=quotes), "3Yx5Y-2Y"))
    assert (row["Strike"], row["Annuity"]) == pytest.approx((spread, discount))
    assert row["Price"] == pytest.approx(discount * bachelier(row["Forward"], spread, 3 * 0.003**2))
    (simulated,) = records(LMM_MONTECARLO(small(Quotes=quotes), "3Yx5Y-2Y"))
    assert simulated["Price"] == pytest.approx(row["Price"], rel=0.01)


def test_money_is_carried_to_the_expiry_on_the_discount_curve():
    market, book = small(Discount_curve=[["Years", "Zero rate"], [10, "1%"]]), "3Yx2Y; 3Yx5Y-2Y"
    spot, carried = (records(LMM_PRICE(market, book, f"premium={when}")) for when in ("spot", "forward"))
    assert carried[0]["Price"] == pytest.approx(spot[0]["Price"] * np.exp(0.03))
    assert spot[1]["Annuity"] == pytest.approx(np.exp(-0.03))


def test_forward_premium_and_extreme_strikes():
    spot, carried = (records(LMM_PRICE(paper(), "5Yx5Y", f"premium={when}"))[0] for when in ("spot", "forward"))
    assert carried["Price"] == pytest.approx(spot["Price"] * 1.06**5)
    deep, worthless = records(
        LMM_PRICE(paper(), trades(["payer", "5Y", "5Y", -0.01], ["receiver", "5Y", "5Y", 0], columns=WITH_STRIKE))
    )
    assert (deep["Price"], worthless["Price"]) == pytest.approx((0.07 * deep["Annuity"], 0))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (["collared", "1Y", "2Y", None, 1], "Unknown Type"), (["payer", 0, "2Y", None, 1], "in the past"),
        (["payer", "-1Y", "2Y", None, 1], "in the past"), (["payer", "1Y", None, None, 1], "tenor is blank"),
        (["payer", "40Y", "2Y", None, 1], "horizon=42Y"), (["payer", "1Y", "2Y", 35, 1], "3.5%"),
        (["payer", "1Y", "2Y", None, "1,000"], "thousands"), (["payer", "1Y", "2Y", None, "#REF!"], "#REF!"),
        (["spread", "1Y", "2Y", None, 1], "Tenor 2"), (["payer", "2030-01-01", "2Y", None, 1], "valuation date"),
    ],
)  # fmt: skip
def test_a_bad_trade_fails_alone(row, cause):
    book = trades(
        ["payer", "5Y", "5Y", None, 1],
        row,
        [],
        ["payer", "2Y", "2Y", None, "-1,000,000"],
        columns=(*WITH_STRIKE, "Notional"),
    )
    first, bad, blank, last = records(LMM_PRICE(paper(), book))
    assert (first["Vol"], bad["Price"], blank["Price"], last["Vol"]) == (
        pytest.approx(11.7),
        "#N/A",
        "",
        pytest.approx(14.8),
    )
    assert cause in bad["Status"] and "A3" in bad["Status"] and last["Price"] < -1000
    for function in (LMM_HEDGE, LMM_SENSITIVITY, LMM_GAMMA):
        assert "A3" in message(function(paper(), book))


def test_columns_and_header():
    book = trades(["=A1", "payer", "5Y", "5Y"], columns=("Id", "Type", "Expiry", "Tenor"))
    assert LMM_PRICE(paper(), book, "columns=id, vol; header=no") == [["=A1", pytest.approx(11.7)]]
    assert "Price" in message(LMM_PRICE(paper(), book, "columns=Prize"))
    assert "Notional" in message(
        LMM_PRICE(paper(), trades(["payer", "5Y", "5Y", 9], columns=("Type", "Expiry", "Tenor", "Notionl")))
    )


def test_a_dated_expiry():
    book = trades(["payer", "2029-12-31", "5Y", 1])
    assert records(LMM_PRICE(paper(), book, "valuation date=2025-01-01")) == records(LMM_PRICE(paper(), "5Yx5Y"))


def test_thousands_of_trades_add_up():
    rows = [
        ["payer", f"{1 + place % 60}M", f"{1 + place % 5}Y", (-1) ** place * (1 + place % 7)] for place in range(3000)
    ]
    priced = records(LMM_PRICE(small(), trades(*rows)))
    assert priced[1234] == pytest.approx(records(LMM_PRICE(small(), trades(rows[1234])))[0])
    for function in (LMM_SENSITIVITY, LMM_GAMMA):
        halves = sum(body(function(small(), trades(*part))) for part in (rows[:1500], rows[1500:]))
        assert body(function(small(), trades(*rows))) == pytest.approx(halves, rel=1e-6, abs=1e-9)


def caps(*rows, title="Caps", settings=()):
    first = "Maturity" if title == "Caps" else "Expiry"
    return stacked(
        {
            "Settings": settings or [["Vol type", "black"]],
            "Curve": small_blocks()["Curve"],
            title: [[first, "Tenor", "Vol"], *rows],
        }
    )


@pytest.mark.parametrize(("fixing", "count"), [("advance", 3), ("arrears", 4)])
def test_a_one_year_caps_caplets_and_strike(fixing, count):
    curve = [["Years", "Discount"], [0.25, 0.999], [1, 0.97]]
    market = stacked(
        {"Settings": [["Vol type", "black"]], "Curve": curve, "Caps": [["Maturity", "Tenor", "Vol"], ["1Y", "3M", 30]]}
    )
    cap, *caplets = records(LMM_FIT(market, f"caplet fixing={fixing}"))
    discounts = [1, *(0.999 * (0.97 / 0.999) ** (step / 3) for step in range(4))][4 - count :]
    assert len(caplets) == count and cap["Forward"] == pytest.approx(
        (discounts[0] - discounts[-1]) / (0.25 * sum(discounts[1:]))
    )
    assert records(LMM_FIT(market, f"caplet fixing={fixing}; vol type=normal"))[0]["Forward"] == cap["Forward"]


@pytest.mark.parametrize(("convention", "time"), [("end", 2.25), ("decayed", 2 + 1 / 12)])
def test_an_arrears_caplets_time(convention, time):
    market, options = caps(["2Y", "3M", 30], title="Caplets"), f"caplet fixing=arrears; arrears vol={convention}"
    (row,) = records(LMM_PRICE(market, "2Yx3M caplet", options))
    assert row["Price"] == pytest.approx(row["Annuity"] * black(row["Forward"], row["Forward"], 0.09 * time))
    assert body(LMM_CALIBRATE(market, options))[-1, -1] == pytest.approx(0.09 * time / (2 + 1 / 12))


def test_cap_vols_are_not_caplet_vols():
    rows = [["1Y", "3M", 20], ["2Y", "3M", 30]]
    stripped = [row["Market"] for row in records(LMM_FIT(caps(*rows))) if row["Type"] == "caplet"]
    assert stripped[:3] == pytest.approx([20] * 3) and min(stripped[3:]) > 33
    assert [row["Market"] for row in records(LMM_FIT(caps(*rows, title="Caplets")))] == [20, 30]
    assert "2Yx3M cap" in message(LMM_FIT(caps(["1Y", "3M", 90], ["2Y", "3M", 5])))


def test_caps_and_floors_as_trades():
    market = caps(["1Y", "3M", 20], ["3Y", "3M", 30])
    quoted, spot, cap, floor, *caplets = records(LMM_PRICE(market, trades(
        ["cap", "3Y", "3M", None], ["cap", 0, "3Y", None], ["cap", "1Y", "2Y", 0.04], ["floor", "1Y", "2Y", 0.04],
        *(["caplet", f"{month}M", "3M", 0.04] for month in range(12, 36, 3)), columns=WITH_STRIKE,
    )))  # fmt: skip
    assert quoted == spot and spot["Vol"] == pytest.approx(30)
    assert cap["Price"] == pytest.approx(sum(row["Price"] for row in caplets))
    assert cap["Price"] - floor["Price"] == pytest.approx(cap["Annuity"] * (cap["Forward"] - 0.04))
    assert [
        row["Vega"] for row in records(LMM_SENSITIVITY(market, trades(["cap", 0, "3Y", 1]), "output=table"))
    ] == pytest.approx([0, spot["Vega"]], abs=1e-12)


@pytest.mark.parametrize("name", ["usd-sofr-2025-01-31-normal-caps", "usd-2016-10-27-black-caps"])
def test_quantlib_reprices_the_stripped_caps(name):
    market, normal = real(name), "normal" in name
    rows = records(LMM_FIT(market))
    caplets, quoted = ([row for row in rows if row["Type"] == kind] for kind in ("caplet", "cap"))
    times, factors = np.array(
        [[0, 1], *(row[:2] for row in market if row and row[0][0].isdigit() and row[0][-1].isdigit())], dtype=float
    ).T
    formula, unit = (ql.bachelierBlackFormula, 1e-4) if normal else (ql.blackFormula, 1e-2)

    def price(cap, flat):
        total = 0.0
        for caplet in (row for row in caplets if years(row["Expiry"]) < years(cap["Expiry"])):
            start = years(caplet["Expiry"])
            first, last = np.exp(np.interp([start, start + 0.25], times, np.log(factors)))
            deviation = (cap if flat else caplet)["Market"] * unit * np.sqrt(start + 0.25 * normal)
            total += formula(ql.Option.Call, cap["Forward"], 4 * (first / last - 1), deviation, last / 4)
        return total

    assert len(quoted) >= 10
    for cap in quoted:
        assert price(cap, False) == pytest.approx(price(cap, True), abs=1e-8)
        assert cap["Model"] == pytest.approx(cap["Market"], rel=1e-6) or "missed" in cap["Status"]


def test_it_says_where_the_spread_formula_is_rough():
    states = [row["Status"] for row in records(LMM_PRICE(real("usd-2016-10-27-black"), "5Yx10Y-2Y; 1Yx10Y-2Y"))]
    assert ["rough" in state for state in states] == [True, False]
