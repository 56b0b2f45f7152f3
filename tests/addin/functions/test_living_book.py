"""Swaps, fixings, strips, schedules and what expires today, as a desk enters them."""

import math

import numpy as np
import pytest

from lmm_addin import (
    LMM_BERMUDAN,
    LMM_DELTA,
    LMM_GAMMA,
    LMM_HEDGE,
    LMM_MARKET,
    LMM_MONTECARLO,
    LMM_PRICE,
    LMM_SCENARIO,
    LMM_SENSITIVITY,
    LMM_TRADES,
)
from tests.support import (
    CURVE,
    MATRIX,
    assert_delta_is_bumping,
    assert_vega_is_bumping,
    body,
    case,
    items,
    living_book,
    message,
    records,
    skewed,
    small,
    table,
    total,
)

FLAT, SOFR = case("exports/market"), "convention=USD-SOFR; valuation date=2025-01-15"
PAR = [["Term", "Par rate"], ["1M", 0.043], ["6M", 0.041], ["1Y", 0.039], ["2Y", 0.037], ["5Y", 0.036], ["12Y", 0.038]]


def priced(options="", market=FLAT, **row):
    return records(LMM_PRICE(market, table({"Notional": 1e8} | row), options))[0]


def with_fixings(*rows, header=("Date", "Rate", "Tenor")):
    return [*FLAT, [], ["Fixings"], list(header), *map(list, rows)]


def test_a_cms_coupon_that_fixes_today_or_has_fixed():
    coupon = {"Type": "cms", "Tenor": "10Y", "Strike": 0.0, "Pay date": "2026-01-15"}
    assert priced(**coupon, Expiry="2025-01-15")["Price"] == pytest.approx(3_867_000, rel=1e-3)
    fixed = priced(**coupon, Expiry="2025-01-10", market=with_fixings(["2025-01-10", "4.5%", "10Y"]))
    assert (fixed["Price"], fixed["Vol"], fixed["Status"]) == (pytest.approx(4.5e6 * math.exp(-0.04)), "", "ok")
    estimated = priced(**coupon, Expiry="2025-01-10")
    assert estimated["Price"] == pytest.approx(3_867_000, rel=1e-3)
    assert "no 10Y fixing for 2025-01-10" in estimated["Status"]


def test_periods_that_have_begun_and_an_option_that_expires_today():
    caplet = priced(Type="caplet", Start="2025-01-13", End="2026-01-13", Strike=0.01)
    assert caplet["Price"] == pytest.approx(2_947_000, rel=2e-3)
    assert [row["Price"] for row in records(LMM_PRICE(FLAT, case("exports/not-yet-expired.trades")))] == pytest.approx(
        [5_000, 46_200], rel=0.03
    )
    from_today = records(LMM_PRICE(FLAT, case("exports/cap-from-today.trades"), "caplet fixing=advance"))
    assert [row["Price"] for row in from_today] == pytest.approx([19_440, 19_435], rel=1e-3)


def test_a_bermudan_is_not_exercised_after_its_notice_has_passed():
    deal = {"Type": "bermudan payer", "Strike": 0.02, "Start": "2024-01-22", "End": "2030-01-22"}
    assert priced(**deal, Expiry="2024-01-12")["Price"] == pytest.approx(7_224_000, rel=0.003)
    dates = records(
        LMM_BERMUDAN(FLAT, table(deal | {"Notice": "10 bd", "Last exercise": "2028-01-22"}), "output=exercise")
    )
    assert [row["Expiry"] for row in dates] == ["2026-01-07", "2027-01-07", "2028-01-07"]


def test_a_bermudan_that_can_be_exercised_today_is_worth_the_better_choice():
    deal = {"Type": "bermudan payer", "Expiry": "2025-01-15", "Tenor": "5Y"}
    deep, near = (priced(**deal, Strike=strike) for strike in (0.01, 0.04))
    assert deep["Price"] == pytest.approx(priced(Type="payer swap", Tenor="5Y", Strike=0.01)["Price"])
    assert "exercised today" in deep["Status"] and near["Price"] > 1e6


def test_an_unpaid_premium_counts_in_the_value():
    deal = {"Type": "payer", "Expiry": "1Y", "Tenor": "5Y", "Premium": "150bp", "Premium date": "2026-01-15"}
    rows = table(
        deal | {"Notional": 1e8}, deal | {"Notional": -1e8}, deal | {"Notional": 1e8, "Premium date": "2025-01-15"}
    )
    owed = [row["Price"] - row["Value"] for row in records(LMM_PRICE(FLAT, rows, "columns=Price, Value"))]
    assert owed == pytest.approx(1.5e6 * math.exp(-0.04) * np.array([1, -1, 0]))
    expired = priced("columns=Value", **deal | {"Expiry": "2025-01-14", "Premium date": "2025-01-16"})
    assert expired["Value"] == pytest.approx(-1.5e6, rel=2e-4)


def test_a_blotters_own_value_column_keeps_its_name():
    row = priced("columns=Value, Status", Type="payer", Expiry="1Y", Tenor="5Y", Value=7.0)
    assert row["Value"] == 7 and "own column" in row["Status"]


@pytest.mark.parametrize(
    ("strip", "single", "less"), [("cms cap", "cms caplet", None), ("spread floor", "spread put", "1Y")]
)
@pytest.mark.parametrize("market", [small(), skewed()])
def test_a_strip_is_the_sum_of_its_periods(strip, single, less, market):
    rate = {"Tenor": "5Y", "Tenor 2": less, "Strike": 0.002 if less else 0.04}
    periods = (
        rate | {"Type": single, "Expiry": time, "Pay date": time + 0.5, "Notional": 0.5} for time in (1, 1.5, 2, 2.5)
    )
    whole = table(rate | {"Type": strip, "Start": "1Y", "End": "3Y", "Frequency": "6M"})
    assert total(market, whole) == pytest.approx(total(market, table(*periods)), rel=1e-12)


def test_a_put_on_a_spread_is_the_call_on_its_opposite():
    put = priced(Type="spread put", Expiry="2Y", Tenor="10Y", Strike=0.003, **{"Tenor 2": "2Y"})
    call = priced(Type="spread", Expiry="2Y", Tenor="2Y", Strike=-0.003, **{"Tenor 2": "10Y"})
    assert put["Price"] == pytest.approx(call["Price"])


@pytest.mark.parametrize("options", [SOFR, f"{SOFR}; marks=quotes; noise=1; dynamics=lognormal"])
def test_a_mixed_book_has_the_risks_of_retyping(options):
    market, book = small(Curve=PAR), living_book()
    assert_vega_is_bumping(market, book, options, every=5)
    assert_delta_is_bumping(market, book, options, tolerance=1e-3)
    change = sum(row["Change"] for row in records(LMM_SCENARIO(market, 0.1, book, options)))
    assert change == pytest.approx(0.1 * body(LMM_SENSITIVITY(market, book, options)).sum(), rel=0.005)


@pytest.mark.parametrize("marks", ["model", "quotes"])
def test_a_mixed_book_is_read_back_bounded_and_hedged(marks):
    market, book, options = skewed(Curve=PAR), living_book(bermudan=True), f"{SOFR}; marks={marks}; paths=4000"
    rows = records(LMM_PRICE(market, book, options))
    again = records(LMM_PRICE(market, LMM_TRADES(market, book, options), f"{options}; bounds=yes; band=10%"))
    assert [row["Price"] for row in again] == pytest.approx([row["Price"] for row in rows], rel=1e-9)
    assert all(row["Lower price"] <= row["Price"] <= row["Upper price"] for row in again)
    by_vega = items(LMM_HEDGE(market, book, f"{options}; method=vega; output=summary"))
    assert by_vega["Hedge vega"] == pytest.approx(-by_vega["Position vega"], rel=1e-3)
    by_bound = items(LMM_HEDGE(market, book, f"{options}; band=10%; output=summary"))
    assert by_bound["Worst-case value"] < by_bound["Model value"]


def test_a_mixed_book_in_the_simulation():
    for row in records(LMM_MONTECARLO(small(Curve=PAR), living_book(), f"{SOFR}; grid=3M")):
        assert abs(row["Difference"]) <= 3 * row["Standard error"] + 0.01 * abs(row["Formula"])


def test_swaps_need_no_horizon_and_have_no_vega():
    swaps = "100mm 40Y payer swap 3%; short 50mm 5Yx10Y receiver swap 4%"
    assert [row["Status"] for row in records(LMM_PRICE(small(), swaps, "bounds=yes"))] == ["ok", "ok"]
    assert not body(LMM_SENSITIVITY(small(), swaps)).any() and not body(LMM_GAMMA(small(), swaps)).any()
    for method in ("bound", "vega", "gamma"):
        assert "no hedge" in records(LMM_HEDGE(small(), swaps, f"method={method}"))[0]["Status"]


@pytest.mark.parametrize(
    ("curve", "options"),
    [
        (PAR, SOFR),
        (PAR, "convention=EUR-EURIBOR; valuation date=2025-01-15"),
        (CURVE, SOFR),
        (CURVE, "valuation date=2025-01-15"),
    ],
)
def test_the_swaps_of_the_hedge_flatten_the_ladder(curve, options):
    market, book = small(Curve=curve), living_book()
    hedge = LMM_DELTA(market, book, f"{options}; output=hedge")
    held, dealt = (
        np.array([row["Delta"] for row in records(LMM_DELTA(market, one, options))]) for one in (book, hedge)
    )
    assert np.abs(held + dealt).max() < 0.01 * np.abs(held).max()
    assert total(market, hedge, options) == pytest.approx(0, abs=1e-6)


def test_a_hedge_says_what_it_leaves_on_the_discount_curve():
    market = small(Discount_curve=[["Years", "Discount"], [1, 0.975], [10, 0.72]])
    assert "on the discount curve" in records(LMM_DELTA(market, "100mm 10Y payer swap 1%", "output=hedge"))[0]["Status"]


@pytest.mark.parametrize("function", [LMM_SENSITIVITY, LMM_GAMMA])
def test_unpriced_rows_can_be_left_out_and_counted(function):
    sound = {"Type": "payer", "Expiry": "1Y", "Tenor": "5Y"}
    book = table(sound | {"Type": "digital"}, sound, sound | {"Tenor": "50Y"})
    assert "unpriced=skip" in message(function(FLAT, table(sound, sound | {"Tenor": "50Y"})))
    skipped = function(FLAT, book, "unpriced=skip")
    assert "left out 2 rows" in skipped[0][0] and body(skipped) == pytest.approx(body(function(FLAT, table(sound))))


def test_gamma_can_leave_out_the_bermudans():
    assert "left out 1 row" in LMM_GAMMA(FLAT, "1Yx5Y; 10nc1 receiver", "unpriced=skip")[0][0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["2025-01-09", 0.043], ["2025-01-10", 4.3], ["2025-01-13", 0.043]], "not in the unit"),
        ([["2025-01-09", 4.3], ["2025-01-10", 0.043], ["2025-01-13", 4.3]], "not in the unit"),
        ([["2025-01-10", 0.043], ["2025-01-10", 0.044]], "given twice"),
        ([["2025-01-16", 0.043]], "in the future"),
        ([["2025-01-10", "soon"]], "where a rate belongs"),
    ],
)
def test_fixings_that_cannot_be_right(rows, words):
    assert words in message(LMM_PRICE(with_fixings(*rows), "1Yx5Y"))


@pytest.mark.parametrize("rates", [(4.3, 4.4), ("4.3%", "440bp")])
def test_fixings_in_any_one_unit_and_from_a_range_of_their_own(rates):
    fixings = [["Date", "Rate"], ["2025-01-13", rates[0]], ["2025-01-14", rates[1]]]
    market = LMM_MARKET(f"vol type=normal; {SOFR}", [["Term", "Zero rate"], ["1Y", 0.0]], MATRIX, fixings=fixings)
    row = priced(market=market, Type="payer swap", Start="2025-01-13", Tenor="1Y", Strike=0.0)
    assert (row["Price"], row["Status"]) == (pytest.approx(1e8 * ((1 + 0.043 / 360) * (1 + 0.044 / 360) - 1)), "ok")


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"Notional": "3mm; 2mm; 1mm; 1mm"}, "lists 4 periods, and it has 3"),
        ({"Notional": "3mm; -2mm"}, "changes sign"),
        ({"Notional": "300mm; 200"}, "not in one unit"),
        ({"Strike": "3%; ATM"}, "must hold rates"),
        ({"Amortisation": "yes"}, "no Amortisation"),
        ({"Notional": "3mm; 2mm", "Amortisation": "linear"}, "one or the other"),
        ({"Type": "amortising payer swap"}, "has no schedule"),
        ({"Type": "swap"}, "pay or receive"),
        ({"Type": "cancellable payer swap"}, "opposite Bermudan"),
        ({"Type": "basis swap"}, "not priced"),
        ({"Type": "FRA"}, "not priced"),
        ({"Type": "cms cap"}, "Give the End"),
        ({"Type": "caplet", "Amortisation": "linear"}, "takes no schedule"),
    ],
)
def test_terms_that_cannot_be_right(terms, words):
    assert words in priced(**{"Type": "payer", "Expiry": "1Y", "Tenor": "3Y"} | terms)["Status"]


def test_a_par_yield_swaption_says_when_its_formula_is_rough():
    deal = {"Type": "payer", "Expiry": "5Y", "Settlement": "cash irr"}
    assert priced(**deal, Tenor="10Y")["Status"] == "ok" and "too high" in priced(**deal, Tenor="30Y")["Status"]
