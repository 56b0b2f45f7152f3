"""Bermudans in a desk's book."""

import datetime as dt

import numpy as np
import pytest

from lmm_addin import (
    LMM_BERMUDAN,
    LMM_GAMMA,
    LMM_HEDGE,
    LMM_MONTECARLO,
    LMM_PRICE,
    LMM_SCENARIO,
    LMM_SENSITIVITY,
    LMM_TRADES,
)
from lmm_engine.runtime.caches import clear_caches
from tests.support import (
    assert_delta_is_bumping,
    body,
    case,
    items,
    message,
    real,
    records,
    skewed,
    small,
    total,
    trades,
)

COLUMNS = ("Type", "Expiry", "Tenor", "Strike", "Exercise", "Frequency")
SOFR = "convention=USD-SOFR; valuation date=2025-01-15"
TWO_CURVES = small(Discount_curve=[["Years", "Discount"], [1, 0.975], [10, 0.72]])
MARKETS = [
    (small(), ""),
    (skewed(), ""),
    (small(), "dynamics=lognormal; grid=6M"),
    (TWO_CURVES, "dynamics=shifted; shift=2%; convention=EUR-EURIBOR; valuation date=2025-01-15"),
    (small(), "model=stationary; use=1Yx5Y, 3Yx3Y, 5Yx2Y, 2Yx1Y"),
]


def book(*rows):
    return trades(
        *([*row, *[None] * (4 - len(row)), "bermudan", None] if len(row) < 5 else row for row in rows), columns=COLUMNS
    )


@pytest.mark.parametrize(("market", "options"), MARKETS)
def test_one_date_is_the_european_and_more_are_worth_more(market, options):
    rows = [["receiver", "18M", "4Y", "ATM-30", "bermudan", period] for period in ("1Y", "6M", "3M")]
    results = records(LMM_BERMUDAN(market, book(["payer", "3Y", "1Y", "ATM+20"], *rows), options))
    assert results[0]["Price"] == pytest.approx(
        total(market, "3Yx1Y ATM+20", options), rel=1e-14
    )  # the strike's last bit
    assert results[0]["Standard error"] == 0
    assert results[1]["Best European"] >= total(market, "18Mx4Y receiver ATM-30", options)
    prices = [row["Price"] for row in results[1:]]
    assert results[1]["Best European"] < prices[0] < prices[1] < prices[2]


@pytest.mark.parametrize("market", [small(), skewed()])
def test_none_is_below_its_best_european(market):
    rows = [
        [kind, "1Y", "6Y", f"ATM{offset:+}"]
        for kind in ("payer", "receiver")
        for offset in (-1500, -500, -250, 250, 500, 1500)
    ]
    results = records(LMM_BERMUDAN(market, book(*rows), "paths=4000"))
    assert all(0 <= row["Switch value"] <= 0.003 + row["Best European"] for row in results)
    assert results[0]["Price"] == pytest.approx(total(market, "1Yx6Y ATM-1500"), rel=1e-4)


def test_a_trade_has_one_price_alone_or_in_a_book():
    others = "bermudan 2Yx8Y receiver; 3Yx3Y; bermudan 7Mx3Y; bermudan 1Yx4Y ATM+50"
    assert records(LMM_PRICE(small(), f"{others}; bermudan 1Yx4Y"))[-1]["Price"] == pytest.approx(
        total(small(), "bermudan 1Yx4Y"), rel=1e-10
    )


def test_the_case_is_priced_as_a_bermudan():
    (row,) = records(LMM_PRICE(case("market"), case("trades/bermudan")))
    assert row["Price"] == pytest.approx(1e8 * total(case("market"), "bermudan 2Yx5Y"))
    assert row["Price"] > 1.1e8 * total(case("market"), "2Yx5Y")


@pytest.mark.parametrize("convention", ["plain", "USD-SOFR"])
def test_a_seasoned_trade_is_its_remaining_dates_and_reads_back(convention):
    options, columns = (
        f"convention={convention}; valuation date=2025-03-04",
        ("Type", "Expiry", "End", "Strike", "Exercise"),
    )
    rows = (["receiver", dt.date(year, 6, 16), dt.date(2032, 6, 18), 0.035, "Bermudan"] for year in (2022, 2025))
    seasoned = trades(*rows, ["payer", dt.date(2019, 6, 17), dt.date(2025, 6, 19), 0.03, "Bermudan"], columns=columns)
    old, new, lapsed = records(LMM_PRICE(small(), seasoned, options))
    assert old["Price"] == pytest.approx(new["Price"], rel=0.002) and "have passed (3)" in old["Status"]
    assert lapsed["Status"] == "left out: expired"
    assert records(LMM_PRICE(small(), LMM_TRADES(small(), seasoned, options), options))[0]["Price"] == old["Price"]
    dates = records(LMM_BERMUDAN(small(), seasoned, f"{options}; output=exercise"))
    assert [row["Expiry"][:7] for row in dates if row["Trade"] == 1] == [f"{year}-06" for year in range(2025, 2032)]


@pytest.mark.parametrize("frequency", ["1Y", "6M"])
def test_no_jump_as_the_dates_cross_the_grid(frequency):
    rows = [["payer", f"{730 + days}D", "5Y", 0.04, "bermudan", frequency] for days in range(-3, 4)]
    prices = np.array([row["Price"] for row in records(LMM_PRICE(small(), book(*rows)))])
    assert np.abs(np.diff(prices, 2)).max() < 4e-4 * prices[0]


def test_the_price_moves_smoothly_and_its_delta_and_vega_are_its_slopes():
    (row,) = records(LMM_PRICE(small(), "bermudan 1Yx6Y 4%"))
    steps = [(total(small(), f"bermudan 1Yx6Y {4 - size / 100}%") - row["Price"]) / size for size in (0.001, 0.01, 0.1)]
    assert steps == pytest.approx([row["Delta"]] * 3, rel=0.02)
    (moved,) = records(LMM_SCENARIO(small(), 0.1, "bermudan 1Yx6Y 4%"))
    assert row["Vega"] == pytest.approx(10 * moved["Change"], rel=0.02)


def test_the_stated_error_is_the_scatter_over_seeds():
    rows = [records(LMM_BERMUDAN(small(), "bermudan 1Yx6Y", f"paths=6000; seed={seed}"))[0] for seed in range(30)]
    assert np.std([row["Price"] for row in rows], ddof=1) == pytest.approx(
        np.mean([row["Standard error"] for row in rows]), rel=0.3
    )


@pytest.mark.parametrize(
    ("name", "terms", "price"),
    [
        ("eur-2016-09-30-normal", "1Yx9Y", 441.1),
        ("usd-2017-12-31-black", "1Yx9Y", 377.8),
        ("eur-2016-09-30-normal", "5Yx25Y", 1873),
        ("usd-2017-12-31-black", "5Yx25Y", 1283),
    ],
)
def test_real_markets_have_their_reference_prices(name, terms, price):
    trade = book(["payer", *terms.split("x"), None, "bermudan", "1Y"])
    (row,) = records(LMM_BERMUDAN(real(name), trade, "upper=yes"))
    assert 1e4 * row["Price"] == pytest.approx(price, rel=0.005)
    assert row["Standard error"] < 0.0025 * row["Price"]
    most_gap = 0.0055 if price == 1283 else 0.004  # over seeds that gap is 0.43%, with a deviation of 0.04%
    assert 0 < row["Upper estimate"] / row["Price"] - 1 < most_gap
    (moved,) = records(LMM_SCENARIO(real(name), 0.05, trade))
    assert body(LMM_SENSITIVITY(real(name), trade)).sum() == pytest.approx(moved["Change"] / 0.05, rel=0.03)


@pytest.mark.parametrize(("market", "options"), MARKETS[:4])
def test_vega_and_delta_of_a_mixed_book(market, options):
    mixed = trades(
        ["receiver", "18M", "5Y", "ATM+20", "bermudan", -1e8],
        ["payer", "2Y", "4Y", None, "bermudan", 2e7],
        ["payer", "3Y", "3Y", None, None, 1e7],
        columns=(*COLUMNS[:5], "Notional"),
    )
    vegas = LMM_SENSITIVITY(market, mixed, options)
    change = sum(row["Change"] for row in records(LMM_SCENARIO(market, 0.2, mixed, options)))
    assert body(vegas).sum() == pytest.approx(change / 0.2, rel=0.03) and "the noise is about" in vegas[0][0]
    assert_delta_is_bumping(market, mixed, options, tolerance=0.03)


def test_the_range_holds_the_price_and_widens_with_the_band():
    narrow, wide = (
        records(LMM_PRICE(small(), "short bermudan 1Yx6Y", f"bounds=yes; band={band}"))[0] for band in ("10%", "40%")
    )
    assert wide["Lower price"] < narrow["Lower price"] < wide["Price"] < narrow["Upper price"] < wide["Upper price"]
    assert "a wider range may exist" in wide["Status"] and wide["Lower"] == ""
    assert "band" in records(LMM_PRICE(small(), "bermudan 1Yx6Y", "bounds=yes"))[0]["Status"]
    assert "band" in message(LMM_HEDGE(small(), "short bermudan 1Yx6Y"))
    summary = items(LMM_HEDGE(small(), "short bermudan 1Yx6Y", "band=40%; max legs=3; output=summary"))
    assert summary["Worst-case value with every quote"] == pytest.approx(wide["Lower price"], rel=1e-4)
    assert summary["Legs"] == 3 and summary["Hedge vega"] == pytest.approx(-summary["Position vega"], rel=0.25)


def test_exercise_probabilities():
    rows = records(LMM_BERMUDAN(small(), "3Yx3Y; bermudan 1Yx3Y ATM-900; bermudan 2Yx1Y", "output=exercise"))
    assert [(row["Trade"], row["Expiry"]) for row in rows] == [(2, "1Y"), (2, "2Y"), (2, "3Y"), (3, "2Y")]
    assert [row["Probability"] for row in rows] == pytest.approx([1, 0, 0, 0.5], abs=1e-3)


def test_what_cannot_be_done_is_refused_by_name():
    assert "Bermudan" in message(LMM_GAMMA(small(), "bermudan 1Yx4Y"))
    assert "Bermudan" in message(LMM_HEDGE(small(), "bermudan 1Yx4Y", "method=gamma"))
    refused, simulated = records(LMM_MONTECARLO(small(), "bermudan 1Yx4Y; 1Yx4Y", "paths=200"))
    assert "Bermudan" in refused["Status"] and simulated["Price"] > 0
    statuses = [
        row["Status"] for row in records(LMM_PRICE(small(), "bermudan 1Yx4Y straddle; bermudan 5Yx9Y; american 1Yx4Y"))
    ]
    assert all(words in status for words, status in zip(("payer or a receiver", "horizon=14Y", "American"), statuses))
    assert "No trade is a Bermudan" in message(LMM_BERMUDAN(small(), "1Yx4Y", "output=exercise"))


def test_the_time_guard_counts_bermudans_and_large_simulations():
    many = book(*(["payer", f"{days}D", "8Y", None, "bermudan", "1M"] for days in range(30, 700)))
    assert "max seconds" in message(LMM_PRICE(small(), many))
    europeans = trades(*(["payer", f"{30 + place % 1500}D", f"{1 + place % 5}Y", 1] for place in range(9_000)))
    assert "take about" in message(LMM_MONTECARLO(small(), europeans, "paths=200000"))


def test_formulas_that_share_a_simulation_give_what_each_gives_alone():
    trade, hedging = "bermudan 1Yx5Y 4%", "band=25%; max legs=2; paths=2000"
    calls = [
        (LMM_PRICE, skewed(), "paths=2000"),
        (LMM_SENSITIVITY, skewed(), "paths=2000"),
        (LMM_SENSITIVITY, skewed(), "paths=2000; max seconds=1e-9"),
        (LMM_PRICE, small(), "paths=2000"),
        (LMM_PRICE, small(), "paths=2000; seed=1"),
        (LMM_HEDGE, small(), hedging),
        (LMM_HEDGE, skewed(), hedging),
    ]
    together = [function(market, trade, options) for function, market, options in calls]
    assert together[0] != together[3] != together[4] and together[5] != together[6]
    for (function, market, options), shared in zip(calls, together):
        clear_caches()
        assert function(market, trade, options) == shared


@pytest.mark.parametrize("kind", ["payer", "receiver"])
def test_delta_is_the_gain_from_a_lower_strike(kind):
    below, at, above = records(
        LMM_PRICE(small(), book(*([kind, "1Y", "6Y", strike, "bermudan"] for strike in (0.0355, 0.036, 0.0365))))
    )
    assert at["Delta"] == pytest.approx((below["Price"] - above["Price"]) / 10, rel=0.02)
