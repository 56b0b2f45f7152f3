import numpy as np
import pytest

from lmm_addin import LMM_CALIBRATE, LMM_HEDGE, LMM_PRICE, LMM_SCENARIO, LMM_SENSITIVITY
from tests.support import REAL, body, message, paper, real, records, small, small_blocks, trades, with_vol

BOOK = trades(
    ["payer", "30M", "2Y", 1], ["receiver", "15M", "3Y", -0.5, "ATM+20"], ["spread", "2Y", "5Y", 1, None, "2Y"],
    columns=("Type", "Expiry", "Tenor", "Notional", "Strike", "Tenor 2"),
)  # fmt: skip


def bumped_vega(market, row, options, bump):
    values = [
        sum(
            own["Price"]
            for own in records(
                LMM_PRICE(with_vol(market, row["Expiry"], row["Tenor"], lambda vol, by=by: vol + by), BOOK, options)
            )
        )
        for by in (bump, -bump)
    ]
    return (values[0] - values[1]) / (2 * bump)


@pytest.mark.parametrize("name", [*REAL, "usd-sofr-2025-01-31-normal-caps"])
def test_vega_equals_bumping_on_real_markets(name):
    market = real(name)
    rows = sorted(records(LMM_SENSITIVITY(market, BOOK, "output=table")), key=lambda row: -abs(row["Vega"]))
    special = [row for row in rows if row["Status"].startswith("missed") or row["Type"] == "cap"]
    for row in [*rows[:2], rows[len(rows) // 2], *special[:2]]:
        assert row["Vega"] == pytest.approx(bumped_vega(market, row, None, 1e-3), abs=1e-3 * abs(rows[0]["Vega"]))


@pytest.mark.parametrize(
    "options",
    [
        "",
        "prior=flat",
        "tolerance=0.5",
        "model=stationary",
        "dynamics=lognormal",
        "use=1Yx2Y, 3Yx2Y, 5Yx5Y",
        "objective=frobenius",
    ],
)
@pytest.mark.parametrize("mistyped", [1, 1.4])
def test_every_vega_equals_bumping(options, mistyped):
    market = with_vol(small(), "1Y", "2Y", lambda vol: vol * mistyped)
    spill = LMM_SENSITIVITY(market, BOOK, f"output=table; {options}")
    if "frobenius" in options and mistyped > 1:
        assert "no derivative" in message(spill)
        return
    rows = records(spill)
    expected = [bumped_vega(market, row, options, 0.05 if "frobenius" in options else 1e-3) for row in rows]
    assert [row["Vega"] for row in rows] == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def test_a_fitted_swaptions_vega_is_on_its_own_quote():
    grid, expected = body(LMM_SENSITIVITY(small(), "2Yx3Y")), np.zeros((4, 4))
    expected[1, 2] = records(LMM_PRICE(small(), "2Yx3Y"))[0]["Vega"]
    assert grid == pytest.approx(expected, abs=1e-13)


def test_it_says_where_there_is_little_or_no_vega():
    assert "missed 1 of 16" in LMM_SENSITIVITY(with_vol(small(), "1Y", "2Y", lambda vol: 2 * vol), BOOK)[0][0]
    assert "inside their spreads" in LMM_SENSITIVITY(small(), BOOK, "tolerance=5")[0][0]


@pytest.mark.parametrize("objective", ["spectral", "centre", "centre-l1", "linear"])
def test_objectives_with_no_derivative(objective):
    assert "no derivative" in message(
        LMM_SENSITIVITY(paper(), "5Yx3Y", f"objective={objective}; tolerance={0.1 * ('centre' in objective)}")
    )


@pytest.mark.parametrize("notional", [1, -1])
def test_the_hedge_shrinks_the_vega(notional):
    position = ["payer", "5Y", "3Y", notional]
    legs = [
        [leg[name] for name in ("Type", "Expiry", "Tenor", "Notional")]
        for leg in records(LMM_HEDGE(paper(), trades(position)))
    ]
    alone, hedged = (body(LMM_SENSITIVITY(paper(), book)).sum() for book in (trades(position), trades(position, *legs)))
    assert abs(hedged) < 0.1 * abs(alone)


def shifted(market, by):
    for row in records(LMM_SENSITIVITY(market, "2Yx2Y", "output=table")):
        market = with_vol(market, row["Expiry"], row["Tenor"], lambda vol: vol + by)
    return market


@pytest.mark.parametrize("name", ["paper", *REAL])
def test_a_small_shift_is_near_a_recalibration(name):
    market = paper() if name == "paper" else real(name)
    moved, step = shifted(market, 0.02), LMM_SCENARIO(market, 0.02)
    move = body(LMM_CALIBRATE(moved)) - body(LMM_CALIBRATE(market))
    assert np.linalg.norm(body(step) - body(LMM_CALIBRATE(moved))) < 0.02 * np.linalg.norm(move)
    assert "recalibrated" not in step[0][0] or "missed" in step[0][0]
    for row, again in zip(records(LMM_SCENARIO(market, 0.02, BOOK)), records(LMM_PRICE(moved, BOOK))):
        assert row["Change"] == pytest.approx(again["Price"] - row["Base"], rel=0.02)


def test_a_large_shift_is_recalibrated_and_says_so():
    step = LMM_SCENARIO(paper(), 5)
    assert step[0][0].startswith("recalibrated") and "positivity" in step[0][0]
    assert body(step) == pytest.approx(body(LMM_CALIBRATE(shifted(paper(), 5))), abs=1e-9)
    assert "zero or below" in message(LMM_SCENARIO(paper(), -50))
    assert "no derivative" in LMM_SCENARIO(paper(), 0.05, None, "objective=centre; tolerance=0.1")[0][0]


def test_grids_of_shifts():
    bare = np.zeros((4, 4))
    bare[1, 2] = 0.5
    vega = records(LMM_PRICE(small(), "2Yx3Y"))[0]["Vega"]
    for shifts in (bare, [["", "3y", "10y"], ["24M", 0.5, 9]], [["ok", "3Y"], ["2Y", "0.005%"]]):
        assert records(LMM_SCENARIO(small(), shifts, "2Yx3Y"))[0]["Change"] == pytest.approx(vega / 2)
    assert "2 by 2" in message(LMM_SCENARIO(small(), np.ones((2, 2))))


def test_a_caplet_and_its_twin_swaption_share_their_vega():
    market = small(Caplets=[["Expiry", "Tenor", "Vol"], ["2Y", "1Y", small_blocks()["Swaptions"][2][1]]])
    twins = [row for row in records(LMM_SENSITIVITY(market, "2Yx1Y", "output=table")) if row["Vega"]]
    assert [row["Vega"] for row in twins] == pytest.approx([records(LMM_PRICE(market, "2Yx1Y"))[0]["Vega"] / 2] * 2)
    assert all("move together" in row["Status"] for row in twins)
    assert LMM_SCENARIO(market, 0.1)[0][0] == "ok"
    assert LMM_SCENARIO(market, [["", "1Y"], ["2Y", 0.1]])[0][0].startswith("recalibrated")
