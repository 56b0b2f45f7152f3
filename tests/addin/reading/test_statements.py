"""What a vendor's titles, headers and spare columns say is obeyed, refused or passed on."""

import math

import pytest

from lmm_addin import LMM_CALIBRATE, LMM_FIT, LMM_MARKET, LMM_PRICE, LMM_SENSITIVITY
from tests.support import black, case, items, message, records, stacked

CURVE, VOLS = case("markets/plain-curve"), case("markets/plain-vols")
NORMAL, TODAY = "vol type=normal", "valuation date=2026-02-11"


def vols_of(market):
    return {(row["Expiry"], row["Tenor"]): row["Market"] for row in records(LMM_FIT(market))}


def with_vols(vols, options=""):
    return LMM_MARKET(f"{NORMAL}; {options}", CURVE, case(f"markets/vols-{vols}") if isinstance(vols, str) else vols)


def with_curve(curve, options=""):
    return LMM_MARKET(f"{NORMAL}; {options}", case(f"markets/curve-{curve}") if isinstance(curve, str) else curve, VOLS)


def points(market):
    assert len(market) > 1, market
    return {row[0]: row[1] for row in market if isinstance(row[0], float)}


def status(market):
    """Every kind of result must pass it on."""
    found = records(LMM_PRICE(market, "1Yx5Y"))[0]["Status"]
    assert found == LMM_SENSITIVITY(market, "1Yx5Y")[0][0] == items(LMM_CALIBRATE(market, "output=summary"))["Status"]
    return found


def listed(header, *cells):
    return [["Expiry", "Tenor", *header], *(["1Y", tenor, *row] for tenor, row in zip(("5Y", "10Y"), cells))]


@pytest.mark.parametrize(
    ("vols", "causes"),
    [
        ("strikes-across", ["strikes", "B1"]),
        ("type-column", ["'Black' (D2", "1Yx5Y"]),
        ("black-header", ["'Black vol' (C1", "1Yx5Y"]),
        ("premiums", ["premiums", "swaptions as="]),
        ("corner-tenor", ["rows=tenors"]),
        ("vendor-na", ["1Yx2Y (C2", "missing=skip"]),
        ("one-cell-wrong-unit", ["1Yx2Y (C2", "unit"]),
        ([["Lognormal swaption vols"], *VOLS], ["'Lognormal swaption vols' (A1"]),
        ([["EUR cap vols"], *VOLS], ["are caps"]),
        ([["ATM vols (%)"], *VOLS], ["says %"]),
        ([["Vols at ATM+50"], *VOLS], ["off the money"]),
        ([["Normal vols in bp per day"], *VOLS], ["bp a day", "1Yx1Y"]),
        (listed(["Vol", "Ccy"], [90, "USD"], [80, "EUR"]), ["USD", "EUR"]),
        (listed(["Vol", "Type"], [25, "lognormal"], [24, "lognormal"]), ["'lognormal' (D2"]),
        (listed(["Vol", "Strike"], [90, "5%"], [80, "5%"]), ["not the forward of 1Yx5Y"]),
        (listed(["Vol"], ["ninety"], [80]), ["1Yx5Y (C2", "'ninety'"]),
        (listed(["Vol"], [-90], [80]), ["1Yx5Y (C2"]),
        (listed(["Vol"], [0.9], [0.8]), ["1Yx", "(C"]),
    ],
)
def test_vols_that_are_refused(vols, causes):
    text = message(with_vols(vols))
    assert all(cause in text for cause in causes), text


def test_a_maturity_that_is_the_swaps_end():
    market = with_vols("maturity-is-end")
    assert vols_of(market) == {
        ("0.25", "1Y"): 91,
        ("0.25", "5Y"): 89,
        ("1", "1Y"): 90,
        ("1", "5Y"): 88,
        ("5", "1Y"): 86,
        ("5", "5Y"): 83,
    }
    assert "'maturity'" in status(market)
    assert vols_of(with_vols("maturity-is-end", "read=maturity as End")) == vols_of(market)
    assert ("5", "10") in vols_of(with_vols("maturity-is-end", "read=maturity as Tenor"))


def test_what_runs_down_a_matrix():
    assert vols_of(with_vols("corner-tail"))["5Y", "1Y"] == 104.1
    assert vols_of(with_vols("corner-tenor", "rows=expiries"))["3M", "120M"] == 80
    assert vols_of(with_vols("corner-tenor", "rows=tenors"))["120M", "3M"] == 80
    assert "read as expiries" in status(with_vols([["Tail", *VOLS[0][1:]], *VOLS[1:]]))
    assert ("5Y", "2.50") in vols_of(with_vols("strikes-across", "rows=expiries"))


def test_each_rows_own_shift():
    market = LMM_MARKET("vol type=shifted; shift=2%", CURVE, case("markets/vols-shift-column"))
    for row, (shift, vol) in zip(records(LMM_PRICE(market, "1Yx5Y; 1Yx10Y")), [(0.01, 0.19), (0.02, 0.16)]):
        level = row["Forward"] + shift
        assert row["Price"] == pytest.approx(row["Annuity"] * black(level, level, vol**2), rel=1e-7)
    assert "shift of their own" in status(market)
    assert "disagrees" in message(LMM_MARKET("vol type=black", CURVE, case("markets/vols-shift-column")))


def test_a_title_may_stand_for_the_settings():
    matrix = [["Expiry", "5Y"], ["1Y", 19]]
    titled = LMM_MARKET("", CURVE, [["Black vols, shifted by 3%"], *matrix])
    assert LMM_PRICE(titled, "1Yx5Y") == LMM_PRICE(LMM_MARKET("vol type=shifted; shift=3%", CURVE, matrix), "1Yx5Y")
    both = listed(["Black vol", "Normal vol"], [25, 90], [24, 80])
    assert list(vols_of(with_vols(both)).values()) == [90, 80]
    assert list(vols_of(with_vols(listed(["Vol", "Unit"], [0.9, "%"], [80, "bp"]), "vol unit=bp")).values()) == [90, 80]


def test_vols_a_day():
    daily, annual = case("markets/vols-bp-per-day"), 6.96 * math.sqrt(252)
    assert vols_of(with_vols(daily))["1Y", "1Y"] == pytest.approx(annual) == pytest.approx(110.5, abs=0.02)
    by_option = with_vols(daily[1:], "vol unit=bp/day")
    assert vols_of(by_option)["1Y", "1Y"] == 6.96
    prices = [records(LMM_PRICE(market, "3Yx3Y"))[0]["Price"] for market in (by_option, with_vols(daily))]
    assert prices[0] == pytest.approx(prices[1], rel=1e-9)
    assert "bp/day" in status(with_vols(daily[1:]))


@pytest.mark.parametrize("vol_type", ["normal", "black"])
@pytest.mark.parametrize("paid", ["spot", "forward"])
def test_straddle_premiums_are_repriced(vol_type, paid):
    premiums = case("markets/vols-premiums")
    joined = LMM_MARKET(f"vol type={vol_type}; swaptions as={paid} straddle", CURVE, premiums)
    sheet = stacked(
        {"Settings": [["Vol type", vol_type]], "Curve": CURVE, f"Swaptions ({paid} straddle premium)": premiums[1:]}
    )
    for market in (joined, sheet):
        rows = records(LMM_PRICE(market, "1Yx1Y straddle; 2Yx2Y straddle", f"premium={paid}"))
        assert [row["Price"] for row in rows] == pytest.approx([68e-4, 180e-4], rel=1e-6)


@pytest.mark.parametrize("mark", ["#N/A N/A", "#VALUE!", "-", "n/a", "--"])
def test_missing_vols_are_skipped_and_counted(mark):
    vols = [VOLS[0], ["1Y", 110.5, mark, 104.1], *VOLS[2:]]
    sheet = stacked({"Settings": [["Vol type", "normal"], ["Missing", "skip"]], "Curve": CURVE, "Swaptions": vols})
    for market in (with_vols(vols, "missing=skip"), sheet):
        assert len(vols_of(market)) == 8 and "skipped 1 missing: 1Yx2Y" in status(market)
    assert "1Yx2Y" in message(LMM_FIT(sheet, "missing=error"))
    assert "B2" in message(with_curve([CURVE[0], [1, "#N/A"], *CURVE[2:]], "missing=skip"))


def test_a_quote_far_from_its_neighbours_is_named():
    assert (
        "1Yx2Y (C2 of swaptions) is 1/10 of"
        in LMM_CALIBRATE(with_vols([VOLS[0], ["1Y", 110.5, 10.82, 104.1], *VOLS[2:]]))[0][0]
    )


def test_caps_struck_at_their_forwards():
    market = LMM_MARKET(NORMAL, CURVE, VOLS, case("markets/caps-list"))
    assert [row["Market"] for row in records(LMM_FIT(market)) if row["Type"] == "cap"] == [70, 80]


@pytest.mark.parametrize(
    ("curve", "options", "causes"),
    [
        ("fra-rows", f"curve type=par; convention=EUR-EURIBOR; {TODAY}", ["'FRA' (C3"]),
        ("two-currencies", "", ["USD", "EUR", "A4"]),
        ("bad-first-discount", "", ["B2"]),
        ([["EUR curve"], *CURVE], f"convention=USD-SOFR; {TODAY}", ["'EUR curve' (A1"]),
        ([["Term", "Par rate"], ["SFRM26", 3.0], ["2Y", 3.1]], "", ["'SFRM26' (A2"]),
    ],
)
def test_curves_that_are_refused(curve, options, causes):
    text = message(with_curve(curve, options))
    assert all(cause in text for cause in causes), text


def test_curves_that_are_read():
    assert points(with_curve("days-in-brackets")) == {1: 0.97, 10: 0.71}
    assert points(with_curve("zc-header")) == pytest.approx({1: math.exp(-0.03), 10: math.exp(-0.33)})
    assert points(with_curve("bid-ask", "curve type=par"))[1] == pytest.approx(1 / 1.03105)
    assert list(points(with_curve("years-and-dates", TODAY))) == [days / 365 for days in (189, 399, 733, 3654)]
    assert status(with_curve("years-and-dates", TODAY)) == "ok"
    assert list(points(with_curve("futures-rows"))) == [0.25, 2, 10]


@pytest.mark.parametrize(
    ("curve", "says"),
    [
        ("a-row-off", "'Discount' and 'Zero rate' disagree on the curve at C3"),
        ("futures-rows", "2 rows of futures"),
        ("years-and-dates", "add a valuation date"),
        ([["Years", "Zero rate (%)"], [1, 0.03], [10, 0.035]], "rate unit=decimal"),
    ],
)
def test_a_doubt_about_the_curve_reaches_every_result(curve, says):
    assert says in status(with_curve(curve))


def test_rates_in_another_compounding_do_not_disagree_with_their_factors():
    curve = [
        ["Years", "Zero rate", "Discount"],
        *([years, 6.0, round(1.06**-years, 4)] for years in (1 / 365, 0.25, 1, 30)),
    ]
    assert status(with_curve(curve)) == "ok"


@pytest.mark.parametrize(
    ("title", "header", "factor"),
    [
        ("Rates", "Zero rate (continuous, annualised)", math.exp(-0.05 * 2)),
        ("Rates", "Zero rate (annual)", 1.05**-2),
        ("Semi-annually compounded", "Zero rate", 1.025**-4),
        ("Rates", "Zero rate (simple, Act/360)", 1 / (1 + 0.05 * 730 / 360)),
    ],
)
def test_compounding_and_day_count_as_stated(title, header, factor):
    curve = [[title], ["Date", header], ["2028-02-11", 0.05]]
    assert points(with_curve(curve, TODAY))[2] == pytest.approx(factor)
