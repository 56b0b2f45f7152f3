"""Prices at any strike."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import erfinv

import lmm_engine as lmm
from benchmarks.smile import CLEAN_CUBES, cube_errors
from lmm_addin import LMM_FIT, LMM_GAMMA, LMM_HEDGE, LMM_MONTECARLO, LMM_PRICE, LMM_SCENARIO, LMM_SENSITIVITY, LMM_SMILE
from lmm_engine.api import analysis
from lmm_engine.model import smile as smiles
from lmm_engine.runtime.caches import clear_caches
from tests.support import (
    MATRIX,
    OFFSETS,
    SHIFT,
    assert_delta_is_bumping,
    bachelier,
    black,
    body,
    cube,
    data_path,
    items,
    message,
    records,
    shifted_vol,
    skewed,
    small,
    total,
    trades,
)

COLUMNS = ("Type", "Expiry", "Tenor", "Strike", "Notional", "Tenor 2", "Pay date")
BOOK = trades(
    ["payer", "4Y", "4Y", "ATM+120", -1e8, None, None],
    ["receiver", "18M", "3Y", 0.025, 2e8, None, None],
    ["floor", "0", "4Y", 0.03, 1e8, None, None],
    ["cms caplet", "3Y", "5Y", 0.045, 3e8, None, "4Y"],
    ["cms", "4Y", "5Y", None, 1e8, None, None],
    ["spread", "2Y", "5Y", 0.004, 4e8, "2Y", None],
    columns=COLUMNS,
)
ALL_CUBES = [*CLEAN_CUBES, "usd-sofr-2024-12-31-normal"]


def test_a_shifted_lognormal_cube_is_recovered():
    offsets = [-230, -170, -60, -10, 0, 30, 140, 260]
    for expiry, tenor in ((1, 1), (2, 5), (5, 2), (5, 5)):
        rows = records(LMM_SMILE(skewed(), expiry, tenor, [f"ATM{offset:+}" for offset in offsets]))
        assert [row["Offset"] for row in rows] == offsets
        assert [row["Vol"] for row in rows] == pytest.approx([shifted_vol(expiry, tenor, o) for o in offsets], abs=0.01)


def test_price_delta_vega_and_density_have_the_laws_closed_forms():
    (row,), (point,) = records(LMM_PRICE(skewed(), "5Yx5Y 5.5%")), records(LMM_SMILE(skewed(), "5Y", "5Y", "5.5%"))
    level, strike = row["Forward"] + SHIFT, 0.055 + SHIFT

    def price(vol, moved=0.0, strike=strike):
        variance = 8 * erfinv(vol / 1e4 * math.sqrt(5 / (2 * math.pi)) / level) ** 2
        return row["Annuity"] * black(level, strike - moved, variance)

    vol = MATRIX[4][4]
    assert row["Price"] == pytest.approx(price(vol), rel=1e-4)
    assert row["Delta"] == pytest.approx((price(vol, 1e-4) - price(vol, -1e-4)) / 2, rel=1e-3)
    bent = price(vol, 1e-4) - 2 * price(vol) + price(vol, -1e-4)
    assert point["Density"] == pytest.approx(bent / 1e-8 / row["Annuity"], rel=2e-3)
    # With the shape held, the price is homogeneous in the vol and the strike's distance.
    assert row["Vega"] * vol == pytest.approx(row["Price"] + (0.055 - row["Forward"]) * row["Delta"] / 1e-4)


@pytest.mark.parametrize("options", ["", "dynamics=lognormal"])
def test_vega_is_that_of_recalibrating_with_the_shape_held(options):
    rows = records(LMM_SENSITIVITY(skewed(), BOOK, f"{options}; output=table"))
    for row in rows[::2]:
        moved = [skewed(scaled=(row["Expiry"], row["Tenor"], by)) for by in (0.01, -0.01)]
        bumped = (total(moved[0], BOOK, options) - total(moved[1], BOOK, options)) / 0.02
        assert row["Vega"] == pytest.approx(bumped, abs=0.002 * max(abs(other["Vega"]) for other in rows))


def test_the_ladder_is_that_of_bumping():
    assert_delta_is_bumping(skewed(), BOOK)


def test_a_black_markets_delta_and_gamma_hold_its_vol_and_shape():
    swaption = lmm.Instrument(2, 1)
    smile = [lmm.SmileQuote(swaption, offset, 0.3) for offset in (-0.02, -0.01, 0.01, 0.03)]
    flat = lmm.Market(lmm.Curve.flat(0.04), [lmm.Quote(swaption, 0.3)], lmm.VolType("black"))
    book = [lmm.Trade("payer", 2, 1, strike=0.05), lmm.Trade("receiver", 2, 1, strike=0.025)]
    plain, shaped = lmm.calibrate(flat), lmm.calibrate(replace(flat, smile=smile))
    for column in ("Price", "Delta", "Vol"):
        assert shaped.price(book)[column].tolist() == pytest.approx(plain.price(book)[column].tolist(), rel=1e-3)
    assert shaped.gamma(book)[0].to_numpy() == pytest.approx(plain.gamma(book)[0].to_numpy(), rel=5e-3)


def test_scenarios_bounds_gammas_and_hedges_use_the_smile():
    trade, market = "short 4Yx4Y ATM+200", skewed()
    (priced,) = records(LMM_PRICE(market, trade, "bounds=yes; band=25%"))
    assert priced["Lower price"] < priced["Price"] < priced["Upper price"]
    assert priced["Lower"] < priced["Vol"] < priced["Upper"] and priced["Price"] < 1.15 * total(small(), trade)
    summary = items(LMM_HEDGE(market, trade, "band=25%; output=summary"))
    assert summary["Worst-case value"] == pytest.approx(priced["Lower price"], rel=1e-4)
    (moved,) = records(LMM_SCENARIO(market, 0.1, trade))
    assert moved["Change"] == pytest.approx(0.1 * body(LMM_SENSITIVITY(market, trade)).sum(), rel=0.002)
    densities = [records(LMM_SMILE(own, "4Y", "4Y", "ATM+200"))[0]["Density"] for own in (market, small())]
    assert body(LMM_GAMMA(market, trade)) == pytest.approx(
        body(LMM_GAMMA(small(), trade)) * densities[0] / densities[1]
    )


def test_with_none_and_at_the_money_nothing_changes():
    assert LMM_PRICE(skewed(), BOOK, "smile=none") == LMM_PRICE(small(), BOOK)
    assert LMM_FIT(skewed()) == LMM_FIT(small())
    assert total(skewed(), "4Yx4Y straddle") == pytest.approx(total(small(), "4Yx4Y straddle"), rel=1e-12)
    assert "no smile" in message(LMM_FIT(small(), "output=smile"))


@pytest.mark.parametrize(
    ("trade", "status"),
    [
        ("4Yx4Y ATM+100", "ok"),
        ("4Yx4Y ATM+400", "strike beyond the smile's quotes"),
        ("3Yx1Y caplet ATM+100", "smile borrowed from 3Yx1Y"),
        (trades(["payer", "1Y", "2Y", "ATM-50", "3Y"], columns=(*COLUMNS[:4], "Start")), "smile borrowed from 1Yx2Y"),
    ],
)
def test_what_a_price_says_of_its_smile(trade, status):
    assert records(LMM_PRICE(skewed(), trade))[0]["Status"] == status


def test_the_simulation_says_that_it_has_no_smile():
    assert "simulation has no smile" in records(LMM_MONTECARLO(skewed(), "2Yx2Y", "paths=200"))[0]["Status"]


def test_an_arbitrage_is_smoothed_and_marked():
    market = small(Smile=[["Expiry", "Tenor", *OFFSETS], ["2Y", "2Y", *[MATRIX[2][2]] * len(OFFSETS)]])
    market[-2][2 + OFFSETS.index(50)] += 12
    rows = {row["Offset"]: row for row in records(LMM_FIT(market, "output=smile"))}
    assert rows[50]["Status"] == "missed" and rows[50]["Error"] < -9
    assert "misses some quotes" in records(LMM_PRICE(market, "2Yx2Y ATM+50"))[0]["Status"]


def test_only_needed_nodes_are_fitted_and_a_smile_quote_repeats_no_calibration(monkeypatch):
    calls = []
    for module, name in ((analysis, "fit_market"), (smiles, "fitted_coefficients")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, real=real, name=name: calls.append(name) or real(*given))
    clear_caches()
    market = skewed()
    before = total(market, "5Yx5Y ATM+200")
    market[-2][-2] += 0.2
    assert total(market, "5Yx5Y ATM+200") > before
    assert calls == ["fit_market", "fitted_coefficients", "fitted_coefficients"]


@pytest.mark.parametrize("name", CLEAN_CUBES)
def test_clean_cubes(name):
    data_path("cubes")
    errors = cube_errors(name)
    assert errors["fit"] < 0.1 and errors["strikes"] < 0.3 and errors["expiries"] < 3


@pytest.mark.parametrize("name", ALL_CUBES)
def test_no_butterfly_is_negative_and_parity_holds(name):
    market, offsets = cube(name), np.arange(-600, 601, 7.5)
    for terms in (("3M", "2Y"), ("4M", "7Y"), ("5Y", "10Y"), ("13Y", "4Y"), ("30Y", "30Y")):
        payers, receivers = (
            records(LMM_PRICE(market, trades(*([kind, *terms, f"ATM{o:+}"] for o in offsets), columns=COLUMNS[:4])))
            for kind in ("payer", "receiver")
        )
        calls, puts = (np.array([row["Price"] for row in rows]) for rows in (payers, receivers))
        assert np.diff(calls, 2).min() > -1e-15 and np.diff(calls).max() <= 0
        assert calls - puts == pytest.approx(-payers[0]["Annuity"] * offsets / 1e4, abs=1e-14)


def test_quantlibs_prices_on_a_real_cube():
    market = cube("usd-sofr-2024-03-19-normal")
    quoted = {row["Offset"]: row["Market"] / 1e4 for row in records(LMM_SMILE(market, "5Y", "10Y"))}
    rows = records(LMM_PRICE(market, "5Yx10Y receiver ATM-200; 5Yx10Y payer ATM+200"))
    for row, kind, offset in zip(rows, (ql.Option.Put, ql.Option.Call), (-200, 200)):
        theirs = ql.bachelierBlackFormula(kind, row["Strike"], row["Forward"], quoted[offset] * 5**0.5, row["Annuity"])
        assert row["Price"] == pytest.approx(theirs, rel=3e-4)


def test_a_rate_between_nodes_blends_the_logs_of_their_slopes():
    """A shifted lognormal law's log slope is its deviation times the score, so such laws blend into one."""
    deviations = {(1, 1): 0.1, (1, 4): 0.3, (4, 1): 0.5, (4, 4): 0.9}
    normal_vol = 0.01

    def time_value(deviation, expiry, offset):
        level = bachelier(0, 0, normal_vol**2 * expiry) / black(1, 1, deviation**2)
        return black(level, level + offset, deviation**2) - max(-offset, 0)

    def quote(expiry, tenor, score):
        offset = score * normal_vol * expiry**0.5
        value = time_value(deviations[expiry, tenor], expiry, offset)
        vol = ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, abs(offset), 0.0, expiry, value)
        return lmm.SmileQuote(lmm.Instrument(expiry, tenor), offset, vol)

    smile = [quote(*terms, score) for terms in deviations for score in (-0.9, -0.6, -0.3, 0.5, 1, 2, 3, 4)]
    quotes = [lmm.Quote(lmm.Instrument(*terms), normal_vol) for terms in (*deviations, (2, 2))]
    model = lmm.calibrate(lmm.Market(lmm.Curve.flat(0.03), quotes, lmm.VolType("normal"), smile=smile))
    for kind, offset in (("receiver", -0.01), ("payer", 0.015), ("payer", 0.04)):
        (row,) = model.price([lmm.Trade(kind, 2, 2, offset=offset)]).itertuples()
        assert row.Price / row.Annuity == pytest.approx(time_value(0.45, 2, offset), rel=2e-3)


def test_a_wrong_quote_far_from_the_money_leaves_the_near_ones_alone():
    offsets = [-100, -50, 50, 100, 200, 300, 450]
    vols = [shifted_vol(5, 5, offset) * (0.93 if offset > 400 else 1) for offset in offsets]
    market = small(Smile=[["Expiry", "Tenor", *offsets], ["5Y", "5Y", *vols]])
    rows = records(LMM_FIT(market, "output=smile"))
    assert [row["Model"] for row in rows[:-1]] == pytest.approx(vols[:-1], abs=0.2)


def assert_walk_is_even(rate, vols, seed):
    """`vols` are in bp, by offset. One wing's quote goes far enough to take the fit from close to stiff."""
    offset = np.random.default_rng(seed).choice([offset for offset in vols if 50 <= abs(offset) <= 200])
    market = lmm.Market(lmm.Curve.flat(0.03), [lmm.Quote(rate, vols[0] / 1e4)], lmm.VolType("normal"))
    book, prices = [lmm.Trade("payer", rate.expiry, rate.tenor, offset=by) for by in (-0.012, 0.007, 0.02)], []
    for step in np.arange(0, 6, 0.1):
        smile = [lmm.SmileQuote(rate, at / 1e4, (vol + step * (at == offset)) / 1e4) for at, vol in vols.items()]
        prices.append(lmm.calibrate(replace(market, smile=smile)).price(book).Price)
    steps = np.abs(np.diff(prices, axis=0))
    # Where a price turns round its steps pass through zero, and say nothing.
    assert (steps[1:-1] < 3 * np.maximum(np.maximum(steps[:-2], steps[2:]), 0.02 * steps.max())).all()


@pytest.mark.parametrize(("seed", "dirt"), [(0, 0), (1, 0), (2, 1.5), (3, 1.5)])
def test_prices_follow_a_wing_quote_with_no_jump(seed, dirt):
    noise = np.random.default_rng(seed).normal(size=len(OFFSETS) + 1)
    vols = {offset: shifted_vol(2, 5, offset) + dirt * by for offset, by in zip([0, *OFFSETS], noise)}
    assert_walk_is_even(lmm.Instrument(2, 5), vols, seed)


@pytest.mark.parametrize("name", ["usd-sofr-2024-03-19-normal", "usd-sofr-2024-12-31-normal"])
@pytest.mark.parametrize("expiry", [1, 5, 10])
def test_prices_follow_a_real_wing_quote_with_no_jump(name, expiry):
    vols = {row["Offset"]: row["Market"] for row in records(LMM_SMILE(cube(name), expiry, 5))}
    assert_walk_is_even(lmm.Instrument(expiry, 5), vols, seed=expiry)
