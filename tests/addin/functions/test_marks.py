"""Prices and risks at the desk's own marks."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

from lmm_addin import (
    LMM_BOUNDS,
    LMM_FIT,
    LMM_GAMMA,
    LMM_HEDGE,
    LMM_MARKET,
    LMM_MONTECARLO,
    LMM_PRICE,
    LMM_SCENARIO,
    LMM_SENSITIVITY,
)
from tests.support import (
    CURVE,
    MATRIX,
    assert_delta_is_bumping,
    assert_vega_is_bumping,
    bachelier,
    body,
    message,
    records,
    skewed,
    small,
    stacked,
    total,
    trades,
    with_vol,
)

MARKS, TODAY = "marks=quotes", dt.date(2025, 1, 15)
SOFR = f"{MARKS}; convention=USD-SOFR; valuation date={TODAY}"
JAGGED = [
    MATRIX[0],
    *([row[0], *(vol + 3 * (-1) ** (i + j) for j, vol in enumerate(row[1:]))] for i, row in enumerate(MATRIX[1:])),
]
CAPS = [["Maturity", "Tenor", "Vol"], ["2Y", "3M", 90], ["5Y", "3M", 130]]
SPREADS = [["Expiry", "Tenor", "Tenor 2", "Vol"], ["2Y", "5Y", "1Y", 58], ["4Y", "5Y", "1Y", 42]]
COLUMNS = ("Type", "Expiry", "Tenor", "Strike", "Notional", "Start", "Tenor 2", "Exercise")
PRODUCTS = {
    "swaption": ["receiver", "18M", "4Y", 0.033, 1e8, None, None, None],
    "cap": ["cap", "0", "4Y", 0.04, 1e8, None, None, None],
    "mid-curve": ["payer", "18M", "2Y", 0.04, 1e8, "3Y", None, None],
    "spread": ["spread", "3Y", "5Y", 0.004, 1e8, None, "1Y", None],
    "cms": ["cms floorlet", "4Y", "4Y", 0.04, 1e8, None, None, None],
}
BERMUDAN = ["payer", "1Y", "5Y", 0.037, 1e8, None, None, "bermudan"]


def jagged(**extra):
    return small(**{"Swaptions": JAGGED} | extra)


def book(*rows):
    return trades(*rows, columns=COLUMNS)


def vols(market, positions, options=MARKS):
    return [row["Vol"] for row in records(LMM_PRICE(market, positions, options))]


@pytest.mark.parametrize(
    ("options", "scale"),
    [("", 1), ("vol type=black; vol unit=%", 4), ("vol type=shifted; shift=2%; vol unit=%; dynamics=normal", 6)],
)
def test_dated_swaptions_have_quantlibs_vols(options, scale):
    matrix = [JAGGED[0], *([row[0], *(vol / scale for vol in row[1:])] for row in JAGGED[1:])]
    generator, calendar = np.random.default_rng(0), ql.Sofr().fixingCalendar()
    expiries, tenors = [ql.Period(row[0]) for row in matrix[1:]], list(map(ql.Period, matrix[0][1:]))
    today, quoted = ql.Date.from_date(TODAY), ql.Matrix([row[1:] for row in matrix[1:]])
    expiries = [calendar.advance(today, term, ql.ModifiedFollowing) for term in expiries]
    theirs = ql.SwaptionVolatilityMatrix(
        today, calendar, ql.ModifiedFollowing, expiries, tenors, quoted, ql.Actual365Fixed(), True
    )
    dates = [calendar.adjust(ql.Date.from_date(TODAY) + int(days)) for days in generator.integers(5, 4000, 30)]
    tenors = [f"{months}M" for months in 6 * generator.integers(1, 16, 30)]
    positions = trades(*(["payer", date.to_date(), tenor, 1] for date, tenor in zip(dates, tenors)))
    expected = [theirs.volatility(date, ql.Period(tenor), 0.0, True) for date, tenor in zip(dates, tenors)]
    assert vols(small(Swaptions=matrix), positions, f"{SOFR}; {options}") == pytest.approx(expected, abs=1e-5)


def test_a_ragged_list_is_interpolated_within_each_expiry_first():
    market = small(
        Swaptions=[["Expiry", "Tenor", "Vol"], ["1Y", "1Y", 100], ["1Y", "5Y", 120], ["3Y", "2Y", 80], ["3Y", "4Y", 90]]
    )
    inside, beside = records(LMM_PRICE(market, "2Yx3Y; 2Yx5Y", MARKS))
    assert (inside["Vol"], inside["Status"]) == (pytest.approx((110 + 85) / 2), "ok")
    assert (beside["Vol"], beside["Status"]) == (pytest.approx((120 + 90) / 2), "extrapolated beyond the quotes")


def test_a_vanillas_vega_lies_on_its_neighbours_and_a_quoted_one_is_its_own_hedge():
    assert np.count_nonzero(body(LMM_SENSITIVITY(jagged(), "18Mx4Y", SOFR))) == 4
    own = LMM_SENSITIVITY(jagged(), "2Yx5Y", SOFR)
    assert own[0][0] == "ok" and np.flatnonzero(body(own)).tolist() == [7]
    (leg,) = records(LMM_HEDGE(jagged(), "short 2Yx5Y", f"{SOFR}; method=vega; max legs=4"))
    assert (leg["Expiry"], leg["Tenor"], leg["Notional"]) == ("2Y", "5Y", pytest.approx(1))
    assert vols(with_vol(jagged(), "2Y", "5Y", lambda vol: vol + 2), "2Yx5Y") == pytest.approx([JAGGED[2][4] + 2])


def test_a_vanilla_needs_no_horizon_until_its_forwards_are_asked_for():
    (row,) = records(LMM_PRICE(jagged(), "12Yx20Y", f"{MARKS}; bounds=yes"))
    assert (row["Vol"], row["Upper price"]) == (pytest.approx(JAGGED[4][4]), "unbounded")
    assert "horizon=32Y" in message(LMM_GAMMA(jagged(), "12Yx20Y", MARKS))
    assert "horizon=32Y" in message(LMM_HEDGE(jagged(), "12Yx20Y", MARKS))
    assert "horizon=32Y" in records(LMM_MONTECARLO(jagged(), "12Yx20Y", MARKS))[0]["Status"]


def test_caps_mark_the_caplets_and_stay_out_of_the_program():
    quoted = trades(["cap", "0", "2Y", 1], ["cap", "0", "5Y", 1])
    assert vols(jagged(Caps=CAPS), quoted, SOFR) == pytest.approx([90, 130])
    with_caps, without = (records(LMM_FIT(market, SOFR)) for market in (jagged(Caps=CAPS), jagged()))
    assert [row["Model"] for row in with_caps[:16]] == pytest.approx([row["Model"] for row in without])
    assert "marks caplets" in with_caps[-1]["Status"]
    monthly = trades(["cap", "0", "2Y", "1M"], columns=("Type", "Expiry", "Tenor", "Frequency"))
    assert "borrowed from the 3M caplets" in records(LMM_PRICE(jagged(Caps=CAPS), monthly, SOFR))[0]["Status"]


def test_with_no_swaption_quoted_a_swaption_is_the_models():
    market = small(Swaptions=[], Caps=CAPS)
    assert vols(market, "1Yx3Y") == pytest.approx(vols(market, "1Yx3Y", "noise=auto"))


def test_the_noise_is_auto_unless_it_is_set():
    fits = [
        body(LMM_FIT(jagged(), f"{options}; output=model")) for options in (MARKS, "noise=auto", f"{MARKS}; noise=none")
    ]
    assert fits[0] == pytest.approx(fits[1]) and np.abs(fits[0] - fits[2]).max() > 1
    assert fits[2] == pytest.approx(body(JAGGED))


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize(
    ("blocks", "options"), [({"Caps": CAPS}, SOFR), ({"Quotes": SPREADS}, f"{MARKS}; dynamics=lognormal")]
)
def test_vega_and_delta_are_those_of_retyping(product, blocks, options):
    assert_vega_is_bumping(jagged(**blocks), book(PRODUCTS[product]), f"{options}; noise=2", every=2)
    assert_delta_is_bumping(jagged(**blocks), book(PRODUCTS[product]), f"{options}; noise=2")


def test_a_bermudan_takes_its_marked_europeans():
    options, position = f"{MARKS}; noise=3", book(BERMUDAN)
    vegas = body(LMM_SENSITIVITY(jagged(), position, options))
    up, down = (total(with_vol(jagged(), "3Y", "3Y", lambda vol, by=by: vol + by), position, options) for by in (1, -1))
    assert vegas[2, 2] == pytest.approx((up - down) / 2, rel=0.05)
    assert records(LMM_PRICE(jagged(), position, options))[0]["Vega"] == pytest.approx(vegas.sum(), rel=0.03)
    assert_delta_is_bumping(jagged(), position, options, tolerance=0.03)


@pytest.mark.parametrize("market", [jagged(Caps=CAPS), skewed(Swaptions=JAGGED, Quotes=SPREADS)])
def test_each_price_lies_within_its_bounds_and_a_scenario_follows_its_vega(market):
    positions = book(*PRODUCTS.values(), BERMUDAN)
    for row in records(LMM_PRICE(market, positions, f"{MARKS}; bounds=yes; band=2%")):
        assert row["Lower price"] < row["Price"] < row["Upper price"] < 1.1 * row["Price"]
    change = sum(row["Change"] for row in records(LMM_SCENARIO(market, 0.1, positions, MARKS)))
    assert change == pytest.approx(0.1 * body(LMM_SENSITIVITY(market, positions, MARKS)).sum(), rel=0.01)


def test_bounds_on_vols_still_speak_of_the_covariance():
    marked, modelled = (LMM_BOUNDS(jagged(), "4Y", "2Y", f"{options}; band=25%") for options in (MARKS, "noise=auto"))
    assert marked == modelled


def test_a_mid_curve_tends_to_the_vanilla():
    positions = book(*(["payer", "2Y", "3Y", None, 1, start, None, None] for start in ("30M", "25M", 2.001)))
    gaps = np.abs(np.array(vols(jagged(), positions)) - JAGGED[2][3])
    assert gaps[0] > gaps[1] > gaps[2] and gaps[2] < 0.01


def test_a_spread_has_each_rates_mark_and_the_models_correlation():
    first, second, spread = vols(jagged(), "2Yx5Y; 2Yx1Y; 2Yx5Y-1Y", "noise=auto")
    correlation = (first**2 + second**2 - spread**2) / (2 * first * second)
    first, second = JAGGED[2][4], JAGGED[2][1]
    assert vols(jagged(), "2Yx5Y-1Y") == pytest.approx(
        [(first**2 + second**2 - 2 * correlation * first * second) ** 0.5]
    )


@pytest.mark.parametrize("market", [jagged(Quotes=SPREADS), skewed(Swaptions=JAGGED, Quotes=SPREADS)])
def test_a_quoted_spread_is_repriced_and_carried_between_its_expiries(market):
    before, first, between, last = vols(market, "23Mx5Y-1Y; 2Yx5Y-1Y; 3Yx5Y-1Y; 4Yx5Y-1Y")
    assert [first, last] == pytest.approx([58, 42]) and 44 < between < 56 and abs(before - first) < 1


def test_a_simulation_is_at_the_marks():
    (row,) = records(LMM_MONTECARLO(jagged(), "2Yx5Y", MARKS))
    annuity = records(LMM_PRICE(jagged(), "2Yx5Y"))[0]["Annuity"]
    assert row["Price"] == pytest.approx(annuity * bachelier(0, 0, 2 * (JAGGED[2][4] / 1e4) ** 2), rel=0.003)


def test_a_long_position_with_negative_vega_is_hedged_by_buying():
    position = book(["cms floorlet", "5Y", "5Y", 0.09, 1e8, None, None, None])
    legs = records(LMM_HEDGE(small(), position, "method=vega; max legs=4"))
    assert body(LMM_SENSITIVITY(small(), position)).sum() < 0 < min(leg["Notional"] for leg in legs)


CORRELATIONS = [["Expiry", "Tenor", "Tenor 2", "Correlation"], ["2Y", "5Y", "1Y", 0.8], ["4Y", "5Y", "1Y", "90%"]]


@pytest.mark.parametrize("options", ["", MARKS])
def test_a_quoted_correlation_is_repriced(options):
    market = small(Quotes=CORRELATIONS)
    for expiry, correlation in (("2Y", 0.8), ("4Y", 0.9)):
        first, second, spread = vols(market, f"{expiry}x5Y; {expiry}x1Y; {expiry}x5Y-1Y", options)
        assert spread**2 == pytest.approx(first**2 + second**2 - 2 * correlation * first * second)
    rows = [row for row in records(LMM_FIT(market)) if row["Type"] == "correlation"]
    assert [row[name] for row in rows for name in ("Market", "Model")] == pytest.approx([0.8, 0.8, 0.9, 0.9])
    pieces = LMM_MARKET("vol type=normal", CURVE, stacked({"Swaptions": MATRIX, "Quotes": CORRELATIONS}))
    assert vols(pieces, "3Yx5Y-1Y", options) == pytest.approx(vols(market, "3Yx5Y-1Y", options))


@pytest.mark.parametrize("options", ["", "dynamics=lognormal", f"{MARKS}; noise=2; dynamics=lognormal"])
def test_risk_with_quoted_correlations_is_that_of_retyping(options):
    position, market = book(PRODUCTS["spread"]), small(Quotes=CORRELATIONS)
    assert_vega_is_bumping(market, position, options, every=3)
    assert_delta_is_bumping(market, position, options)
    up, down = (small(Quotes=[CORRELATIONS[0], ["2Y", "5Y", "1Y", by], CORRELATIONS[2]]) for by in (0.801, 0.799))
    row = next(
        row
        for row in records(LMM_SENSITIVITY(market, position, f"{options}; output=table"))
        if row["Type"] == "correlation"
    )
    assert row["Vega"] == pytest.approx(5 * (total(up, position, options) - total(down, position, options)), rel=0.005)
    (leg,) = records(LMM_HEDGE(market, "short 2Yx5Y-1Y", f"{options}; method=vega; max legs=1"))
    assert (leg["Type"], leg["Notional"]) == ("spread", pytest.approx(1, rel=0.03))  # its convexity has a little vega


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (["2Y", "5Y", None, 0.8], "only a spread has one"),
        (["2Y", "5Y", "1Y", 1.2], "not between -1 and 1"),
        (["2Y", "5Y", "1Y", "x"], "a correlation"),
    ],
)
def test_a_correlation_that_cannot_be_one(row, words):
    assert words in message(LMM_FIT(small(Quotes=[CORRELATIONS[0], row])))


def test_a_noisy_fit_says_how_far_a_quoted_option_is_from_its_quote():
    quoted, unquoted = records(LMM_PRICE(jagged(), "2Yx2Y; 4Yx2Y", "noise=auto"))
    assert f"{JAGGED[2][2] - quoted['Vol']:.2f} bp below its quote" in quoted["Status"] and MARKS in quoted["Status"]
    assert unquoted["Status"] == "ok"


def test_the_fit_marks_a_vol_outside_its_bid_and_ask():
    sides = {
        f"Swaptions {side}": [JAGGED[0], *([row[0], *(vol + by for vol in row[1:])] for row in JAGGED[1:])]
        for side, by in (("bid", -1), ("ask", 1))
    }
    rows = records(LMM_FIT(jagged(**sides), "noise=3"))
    is_outside = [not row["Bid"] - 1e-3 < row["Model"] < row["Ask"] + 1e-3 for row in rows]
    assert any(is_outside) and [row["Status"] == "outside its bid and ask" for row in rows] == is_outside


@pytest.mark.parametrize(("vol", "is_rough"), [(20, False), (45, True)])
def test_cms_is_rough_at_high_lognormal_vols(vol, is_rough):
    market = small(Swaptions=[["Expiry", "10Y"], ["10Y", vol]])
    (row,) = records(LMM_PRICE(market, "10Yx10Y cms", "vol type=black; vol unit=%"))
    assert ("rough" in row["Status"]) == is_rough
