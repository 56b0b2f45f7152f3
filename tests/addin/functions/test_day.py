"""The day's P&L, theta and gamma, stress, the risk to the smile, and the reserve."""

import datetime as dt
import math

import numpy as np
import pytest

import lmm_engine as lmm
from lmm_addin import LMM_DELTA, LMM_EXPLAIN, LMM_PRICE, LMM_RESERVE, LMM_SENSITIVITY, LMM_STRESS
from tests.addin.functions import test_caps_by_strike as caps
from tests.support import (
    OFFSETS,
    bachelier,
    body,
    cube,
    items,
    living_book,
    message,
    records,
    small,
    smile_rows,
    stacked,
    struck,
    table,
    total,
)  # fmt: skip

STEPS = ("New", "Time", "Curve", "Vol", "Smile", "Model")
MARKS, TODAY, TOMORROW = ["marks=model", "marks=quotes"], "2025-01-15", "2025-01-16"
TERMS, QUICK = ["1Y", "2Y", "5Y"], "paths=2000"


def market(date=TODAY, rate=4.0, vol=100.0, skew=0.0, convention="USD-SOFR", slope=0.0, **more):
    blocks = {
        "Settings": [["Vol type", "normal"], ["Valuation date", date], ["Convention", convention]],
        "Curve": [["Years", "Zero rate"], [1, rate - slope], [4, rate], [12, rate + slope]],
        "Swaptions": [["Expiry", *TERMS], *([term, vol, vol, vol] for term in ["1M", *TERMS])],
    }
    if skew:
        blocks["Smile"] = [["Expiry", "Tenor", -100, 100], ["2Y", "2Y", vol - skew, vol + 2 * skew]]
    return stacked(blocks | more)


def explained(before, after, book, options=""):
    return records(LMM_EXPLAIN(before, after, book, f"{QUICK}; {options}"))


def values(on, book, options=""):
    return [row["Value"] for row in records(LMM_PRICE(on, book, f"{QUICK}; columns=Value; {options}"))]


def one(**terms):
    return table({"Notional": 1e8} | terms)


@pytest.mark.parametrize("marks", MARKS)
def test_the_steps_add_up_and_end_at_each_days_values(marks):
    before, after = market(skew=2, slope=0.3), market("2025-02-24", 4.1, 103, skew=3, slope=0.4)
    rows = explained(before, after, living_book(True), marks)
    for row in rows:
        assert sum(row[step] for step in STEPS) == pytest.approx(row["P&L"], rel=1e-9)
        assert row["Before"] + row["P&L"] + row["Events"] == pytest.approx(row["After"], abs=1e-9 * abs(row["Before"]))
    assert [row["Before"] for row in rows[:-1]] == pytest.approx(values(before, living_book(), marks), rel=1e-9)
    dated = [0, 3, 5, 6]
    assert [rows[index]["After"] for index in dated] == pytest.approx(
        np.array(values(after, living_book(), marks))[dated].astype(float)
    )


@pytest.mark.parametrize("marks", MARKS)
@pytest.mark.parametrize(
    ("step", "after"),
    [("Time", {"date": TOMORROW}), ("Curve", {"rate": 4.1}), ("Smile", {"skew": 3}), ("Vol", {"vol": 102, "skew": 0})],
)
def test_one_change_shows_in_one_column(marks, step, after):
    skew = {"skew": 2 * (step != "Vol")}
    summary = items(
        LMM_EXPLAIN(market(**skew), market(**skew | after), living_book(True), f"{QUICK}; {marks}; output=summary")
    )
    assert abs(summary[step]) > 100
    assert [summary[name] for name in STEPS if name != step] == pytest.approx([0] * 5, abs=1e-3)
    assert step == "Smile" or abs(summary["Unexplained"]) < 0.02 * abs(summary["P&L"])


def test_a_changed_setting_is_the_models_and_other_quotes_and_points_are_fine():
    after = market(Curve=[["Term", "Zero rate"], ["30Y", 4.0]], Quotes=[["Expiry", "Tenor", "Vol"], ["3Y", "3Y", 104]])
    after[1:1] = [["Decorrelation", 0.1]]
    spread = one(Type="spread", Expiry="2Y", Tenor="5Y")
    (row,) = explained(market(), after, [[*spread[0], "Tenor 2"], [*spread[1], "1Y"]])
    assert row["Model"] < -1000 and abs(row["Vol"]) > 1 and row["Curve"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("convention", ["plain", "USD-SOFR"])
def test_time_and_theta_are_bacheliers(convention):
    before, after = (
        market(date, convention=convention)
        for date in ("2025-01-17", "2025-01-21" if convention != "plain" else "2025-01-20")
    )
    book, days = one(Type="payer", Expiry="1Y", Tenor="5Y", Strike=0.042), 3 if convention == "plain" else 4
    (row,) = records(LMM_PRICE(before, book, "marks=quotes; columns=Forward, Annuity, Price, Theta"))
    life = 365 if convention == "plain" else (dt.date(2026, 1, 20) - dt.date(2025, 1, 17)).days
    later = (
        1e8
        * row["Annuity"]
        * math.exp(0.04 * days / 365)
        * bachelier(row["Forward"], 0.042, 1e-4 * (life - days) / 365)
    )
    assert row["Theta"] == pytest.approx(later - row["Price"], rel=1e-6)
    assert explained(before, after, book, "marks=quotes")[0]["Time"] == pytest.approx(row["Theta"])


@pytest.mark.parametrize("convention", ["plain", "EUR-EURIBOR", "USD-SOFR"])
def test_a_trade_by_terms_keeps_its_price_and_its_theta_is_small(convention):
    rows = [
        {"Type": "cap", "Expiry": 0, "Tenor": "3Y"},
        {"Type": "caplet", "Expiry": "1Y", "Tenor": "6M"},
        {"Type": "payer swap", "Tenor": "5Y", "Strike": 0.03},
        {"Type": "cms cap", "Start": 0, "End": "2Y", "Tenor": "5Y"},
        {"Type": "payer", "Expiry": "1Y", "Start": "2Y", "Tenor": "2Y"},
        {"Type": "cms", "Expiry": "1Y", "Tenor": "2Y", "Pay date": "2Y", "Strike": 0},
    ]
    book, before = table(*({"Notional": 1e8} | row for row in rows)), market(convention=convention)
    found = explained(before, market(TOMORROW, convention=convention), book, "marks=quotes")
    assert [row["Before"] for row in found] == pytest.approx(values(before, book, "marks=quotes"), rel=1e-7)
    assert all(0 < abs(row["Time"]) < 0.003 * row["Before"] for row in found)


def test_theta_needs_no_date():
    (row,) = records(LMM_PRICE(small(), "100mm 2Yx3Y straddle", "columns=Price, Theta"))
    assert row["Theta"] == pytest.approx(-row["Price"] * (1 / 4 - 0.03) / 365, rel=0.1)


def test_gamma_is_the_change_in_delta():
    kinds = [
        ("payer", "2Y", "3Y"),
        ("floor", "1Y", "3Y"),
        ("bermudan receiver", "1Y", "5Y"),
        ("payer swap", "1Y", "2Y"),
    ]

    def at(strike, column):
        book = table(
            *(
                {"Type": kind, "Expiry": expiry, "Tenor": tenor, "Strike": strike, "Notional": 1e8}
                for kind, expiry, tenor in kinds
            )
        )
        return np.array([row[column] for row in records(LMM_PRICE(market(), book, f"columns={column}"))])

    assert at(0.04, "Gamma") == pytest.approx(
        (at(0.038, "Price") - 2 * at(0.04, "Price") + at(0.042, "Price")) / 20**2, rel=0.03, abs=1e-6
    )


def fixings(until, rate=0.05):
    days = (dt.date(2024, 1, 10) + dt.timedelta(count) for count in range(400))
    return [["Date", "Rate"], *([day, rate] for day in days if day < dt.date.fromisoformat(until))]


@pytest.mark.parametrize(
    ("terms", "cash"),
    [
        ({"Type": "payer", "Expiry": TODAY, "Tenor": "2Y", "Strike": 0.02}, None),
        ({"Type": "cms", "Expiry": "2024-07-16", "Tenor": "5Y", "Strike": 0, "Pay date": TOMORROW}, 1e8 * 0.037),
        (
            {"Type": "payer swap", "Start": "2024-01-16", "Tenor": "3Y", "Strike": 0.03},
            1e8 * (math.exp(0.05 * 366 / 360) - 1 - 0.03 * 366 / 360),
        ),
        (
            {"Type": "cap", "Start": "2024-10-16", "End": "2026-10-16", "Strike": 0.03},
            1e8 * (math.exp(0.05 * 92 / 360) - 1 - 0.03 * 92 / 360),
        ),
        ({"Type": "payer", "Expiry": "2Y", "Tenor": "2Y", "Premium": 1e6, "Premium date": TOMORROW}, -1e6),
    ],
)
def test_what_is_paid_or_exercised_is_an_event_and_no_loss(terms, cash):
    before, after = (
        market(date, Fixings=[["Date", "Rate", "Tenor"], *fixings(date)[1:], ["2024-07-16", 0.037, "5Y"]])
        for date in (TODAY, TOMORROW)
    )
    (row,) = explained(before, after, one(**terms))
    assert row["Events"] == pytest.approx(-(cash or row["Before"]), rel=1e-3)
    assert abs(row["P&L"]) < 5000


def test_an_option_that_expires_between_the_days_leaves_at_its_exercise_value():
    (row,) = explained(
        market(), market("2025-01-23", 4.2), one(Type="payer", Expiry="2025-01-21", Tenor="2Y", Strike=0.03)
    )
    swap = one(Type="payer swap", Start="2025-01-23", Tenor="2Y", Strike=0.03)
    assert (row["After"], -row["Events"]) == pytest.approx((0, values(market("2025-01-23", 4.2), swap)[0]))


def test_a_bermudans_passed_date_is_an_event():
    deep = one(Type="bermudan payer", Expiry=TODAY, Tenor="5Y", Strike=0.01)
    (row,) = explained(market(), market(TOMORROW), deep)
    assert row["Events"] < -2e6 and abs(row["P&L"]) < 1e4


def test_a_new_trade_is_its_value_less_the_premium_paid():
    terms = {"Type": "payer", "Expiry": "2Y", "Tenor": "2Y", "Strike": 0.04, "Notional": -1e8, "Premium": 1.2e6}
    book = table(*(terms | {"Trade date": date} for date in (TODAY, TOMORROW, "2025-01-20")))
    old, new, later = explained(market(), market(TOMORROW, 4.1), book)
    worth = values(market(TOMORROW, 4.1), book)[1]
    assert (new["Before"], new["New"], new["P&L"], new["After"]) == pytest.approx(
        (0, worth + 1.2e6, worth + 1.2e6, worth)
    )
    assert old["New"] == 0 and later["P&L"] == 0 and "dealt after" in later["Status"]


def test_the_risks_are_the_first_days_times_the_moves():
    book, before = living_book(), market()
    summary = items(LMM_EXPLAIN(before, market(rate=4.1, vol=102), book, "marks=quotes; output=summary"))
    delta = sum(row["Delta"] for row in records(LMM_DELTA(before, book, "marks=quotes")))
    vega = body(LMM_SENSITIVITY(before, book, "marks=quotes")).sum()
    fixed = struck(before, book, "marks=quotes")
    up, base, down = (total(market(rate=rate), fixed, "marks=quotes") for rate in (4.1, 4.0, 3.9))
    assert (summary["Delta"], summary["Vega"]) == pytest.approx((10 * delta, 2 * vega), rel=1e-3)
    assert summary["Gamma"] == pytest.approx((up + down) / 2 - base, rel=0.05)


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        (market(TOMORROW), market(), "Give the earlier one first"),
        (market(), market(TOMORROW, convention="EUR-ESTR"), "in USD and the second in EUR"),
        (small(), small(), "need a valuation date"),
        (market(), small(), "Only one of the two markets has a valuation date"),
    ],
)
def test_markets_that_cannot_be_compared_are_refused(before, after, cause):
    assert cause in message(
        LMM_EXPLAIN(before, after, one(Type="payer", Expiry="2026-01-15", Tenor="2Y"), "output=summary")
    )


def test_a_trade_that_fails_is_alone_or_skipped():
    book = table({"Type": "payer", "Expiry": "1Y", "Tenor": "2Y"}, {"Type": "cms", "Expiry": "30Y", "Tenor": "2Y"})
    good, bad = explained(market(), market(TOMORROW), book)
    summary = items(LMM_EXPLAIN(market(), market(TOMORROW), book, "output=summary; unpriced=skip"))
    assert bad["P&L"] == "#N/A" and summary["P&L"] == good["P&L"] and "left out 1 row" in summary["Status"]


@pytest.mark.parametrize("marks", MARKS)
def test_each_cell_of_the_stress_is_the_retyped_sheet(marks):
    options, base = f"{marks}; {QUICK}", market(skew=2, slope=0.3)
    book = [[*row, cell] for row, cell in zip(living_book(True), ["Id", *range(10)])]
    grid = LMM_STRESS(base, book, "-50, 0, 30", [[-10, 5]], options)
    retyped = [
        [sum(values(market(rate=4 + shift / 100, vol=100 + by, skew=2, slope=0.3), book, marks)) for by in (-10, 5)]
        for shift in (-50, 0, 30)
    ]
    assert grid[0][1:] == [-10, 5] and [row[0] for row in grid[1:]] == [-50, 0, 30]
    assert body(grid) == pytest.approx(np.array(retyped) - sum(values(base, book, marks)), rel=1e-6)


def test_days_pass_before_a_stress():
    book = one(Type="straddle", Expiry="1Y", Tenor="5Y")
    assert body(LMM_STRESS(market(), book, 0, 0, "days=1")) == pytest.approx(
        explained(market(), market(TOMORROW), book)[0]["Time"]
    )


def test_a_cell_with_a_negative_black_forward_fails_alone():
    black = stacked(
        {
            "Settings": [["Vol type", "black"]],
            "Curve": [["Years", "Zero rate"], [10, "0.8%"]],
            "Swaptions": [["Expiry", "1Y", "2Y"], ["1Y", 50, 48]],
        }
    )
    grid = LMM_STRESS(black, "1Yx2Y")
    assert grid[0][1:] == [-20, -10, 0, 10, 20] and "5 cells cannot be priced, as at -100 bp" in grid[0][0]
    assert grid[1][1:] == ["#N/A"] * 5 and grid[4][3] == 0 and grid[2][1] < 0 < grid[-1][-1]


def bumped(row, by):
    """A row of a smile, with each vol moved."""
    return [*row[:2], *(vol + by(offset) for vol, offset in zip(row[2:], OFFSETS))]


BUMPS = {"Skew": lambda offset: offset / 1000, "Curvature": lambda offset: abs(offset) / 1000}
SHAPED = table(
    {"Type": "payer", "Expiry": "30M", "Tenor": "4Y", "Strike": "ATM+75", "Notional": 1e8},
    {"Type": "cms floorlet", "Expiry": "3Y", "Tenor": "5Y", "Strike": 0.03, "Notional": -3e8},
    {"Type": "spread", "Expiry": "2Y", "Tenor": "5Y", "Tenor 2": "3Y", "Strike": 0.002, "Notional": 1e9},
    {"Type": "bermudan receiver", "Expiry": "2Y", "Tenor": "4Y", "Strike": 0.03, "Notional": 1e8},
)


@pytest.mark.parametrize("marks", MARKS)
def test_skew_and_curvature_match_retyping_the_smile(marks):
    header, *rows = smile_rows()
    found = records(LMM_SENSITIVITY(small(Smile=[header, *rows]), SHAPED, f"{marks}; {QUICK}; output=smile"))
    for name, by in BUMPS.items():
        largest = max(abs(row[name]) for row in found)
        for place in (6, 7, 10, 11, 15):
            up, down = (
                total(
                    small(
                        Smile=[
                            header,
                            *rows[:place],
                            bumped(rows[place], lambda k, s=sign, f=by: s * f(k)),
                            *rows[place + 1 :],
                        ]
                    ),
                    SHAPED,
                    f"{marks}; {QUICK}",
                )
                for sign in (1, -1)
            )
            assert found[place][name] == pytest.approx((up - down) * 5, abs=0.02 * largest)


@pytest.mark.parametrize("name", ["usd-sofr-2024-03-19-normal", "eur-2024-03-15-normal"])
def test_a_real_cubes_skew_matches_retyping(name):
    from dataclasses import replace

    from benchmarks.common import fit_of
    from lmm_engine.risk.revaluation import market_of

    day = market_of(fit_of(cube(name)))
    book, settings = [lmm.Trade("payer", 3, 7, offset=0.0075, notional=1e8)], lmm.Settings(marks="quotes")
    risks = lmm.calibrate(day, settings).smile_risk(book)
    rates = list(dict.fromkeys(quote.instrument for quote in day.smile))
    for column, by in BUMPS.items():
        place = risks[column].abs().idxmax()
        up, down = (
            lmm.calibrate(
                replace(
                    day,
                    smile=[
                        replace(q, vol=q.vol + (q.instrument == rates[place]) * sign * by(q.offset)) for q in day.smile
                    ],
                ),
                settings,
            )
            .price(book)
            .Price[0]
            for sign in (1, -1)
        )
        assert risks[column][place] == pytest.approx((up - down) * 5, rel=0.02)


@pytest.mark.parametrize("marks", MARKS)
def test_a_cap_surfaces_skew_and_curvature_match_retyping(marks):
    found = records(LMM_SENSITIVITY(caps.market(), caps.cap(), f"{marks}; output=smile"))
    header, *rows = caps.matrix()
    rate = records(LMM_PRICE(caps.market(), table({"Type": "cap", "Expiry": 0, "Tenor": "6Y"})))[0]["Forward"]
    for name, by in BUMPS.items():
        moved = (
            [*rows[4][:2], *(vol + sign * by(1e4 * (strike - rate)) for vol, strike in zip(rows[4][2:], caps.STRIKES))]
            for sign in (1, -1)
        )
        up, down = (total(caps.market([header, *rows[:4], row, rows[5]]), caps.cap(), marks) for row in moved)
        assert found[4][name] == pytest.approx((up - down) * 5, rel=0.02)


def reserves(book, options="", on=None):
    rows = records(LMM_RESERVE(on or small(), book, f"{QUICK}; {options}"))
    return (np.array([row[name] for row in rows]) for name in ("Reserve", "Alone"))


def test_quoted_options_have_no_reserve():
    shares, alone = reserves("100mm 2Yx3Y; short 50mm 5Yx5Y straddle; 5Y payer swap")
    assert not shares.any() and not alone.any()


def test_one_options_reserve_is_its_loss_at_its_bound():
    (row,) = records(LMM_PRICE(small(), "short 100mm 4Yx4Y", "bounds=yes; band=10%"))
    assert np.ravel(list(reserves("short 100mm 4Yx4Y"))) == pytest.approx(
        [row["Price"] - row["Lower price"]] * 2, rel=0.01
    )


@pytest.mark.parametrize("marks", MARKS)
def test_the_reserve_is_within_the_sum_of_each_alone_and_grows_with_the_band(marks):
    (shares, alone), (wider, _) = (
        reserves(living_book(True), f"{marks}; band={band}", market()) for band in ("10%", "20%")
    )
    assert 0 < shares.sum() < alone.sum() and wider.sum() > 1.3 * shares.sum()


def test_the_engine_gives_the_same():
    def model(date, vol):
        quotes = [lmm.Quote(lmm.Instrument(expiry, tenor), vol) for expiry in (1 / 12, 1, 2, 5) for tenor in (1, 2, 5)]
        convention = lmm.Convention("USD-SOFR", dt.date.fromisoformat(date))
        return lmm.calibrate(
            lmm.Market(lmm.Curve([1], [math.exp(-0.04)]), quotes, lmm.VolType("normal"), convention=convention)
        )

    before, book, text = model(TODAY, 0.01), [lmm.Trade("payer", 3, 3, notional=1e8)], "100mm 3Yx3Y"
    frame = before.explain(model(TOMORROW, 0.0102), book)
    assert frame.attrs["P&L"] == pytest.approx(explained(market(), market(TOMORROW, vol=102), text)[0]["P&L"])
    assert before.stress(book).to_numpy() == pytest.approx(body(LMM_STRESS(market(), text)), rel=1e-6)
    assert before.reserve(book).Reserve[0] == pytest.approx(next(reserves(text, on=market()))[0], rel=1e-3)
    assert before.price(book, extras=["Theta"]).Theta[0] == pytest.approx(frame.Time[0])


@pytest.mark.parametrize(("text", "shifts"), [("-10,10", [-10, 10]), ("-0,5; 2,5", [-0.5, 2.5]), (0, [0])])
def test_shifts_typed_as_text(text, shifts):
    assert [row[0] for row in LMM_STRESS(small(), "2Yx2Y payer", text, 0)[1:]] == shifts
