"""CMS and spread options."""

import datetime as dt
import math

import numpy as np
import pytest

import lmm_engine as lmm
from benchmarks.validation import formula_errors
from lmm_addin import (
    LMM_BOUNDS,
    LMM_FIT,
    LMM_HEDGE,
    LMM_MONTECARLO,
    LMM_PRICE,
    LMM_SCENARIO,
    LMM_SENSITIVITY,
    LMM_TRADES,
)
from lmm_engine.model.shapes import GRID
from lmm_engine.pricing.copula import Marginal, spread_calls
from lmm_engine.pricing.terminal_rate import LinearTerminalRate
from tests.support import (
    assert_delta_is_bumping,
    assert_vega_is_bumping,
    bachelier,
    cube,
    data_path,
    records,
    skewed,
    small,
    total,
    trades,
    with_vol,
)

COLUMNS = ("Type", "Expiry", "Tenor", "Strike", "Pay date")
SPREADS = [["Expiry", "Tenor", "Tenor 2", "Vol"], ["2Y", "5Y", "1Y", 58], ["5Y", "5Y", "2Y", 42]]
BOOK = trades(
    ["spread", "3Y", "5Y", 0.004, 1e8, "1Y"],
    ["cms floorlet", "4Y", "3Y", 0.03, 1e8, None],
    columns=("Type", "Expiry", "Tenor", "Strike", "Notional", "Tenor 2"),
)


def flat_model():
    market = lmm.Market(
        lmm.Curve([1], [math.exp(-0.03)]), [lmm.Quote(lmm.Instrument(5, 10), 0.01)], lmm.VolType("normal")
    )
    prices = lmm.calibrate(market).price([lmm.Trade("cms caplet", 5, 10, strike=0.04, pay_date=6)])
    return prices.Forward[0], prices.Price[0] / math.exp(-0.18)


def test_quantlibs_linear_model_with_its_own_slope(monkeypatch):
    """With no mean reversion, QuantLib takes each bond's log to move with its time after the fixing."""
    bonds, forward = np.exp(-0.03 * np.arange(6, 16)), 0.03045453
    mean_time = bonds @ np.arange(1, 11) / bonds.sum()
    slope = bonds.sum() * (mean_time - 1) / (10 * bonds[-1] + forward * bonds.sum() * mean_time)
    own_adjustment = flat_model()[0] - forward
    monkeypatch.setattr(LinearTerminalRate, "slopes", lambda *_: np.array([slope]))
    assert flat_model() == pytest.approx((0.03251813, 0.00563932), abs=2e-7)
    assert own_adjustment == pytest.approx(0.03251813 - forward, rel=0.03)


@pytest.mark.parametrize(("options", "adjustment"), [("smile=none", 18.070e-4), ("", 22.223e-4)])
def test_quantlibs_adjustment_on_a_real_cube(options, adjustment):
    book = trades(["cms", "5Y", "10Y", None, "6Y"], columns=COLUMNS)
    (row,) = records(LMM_PRICE(cube("usd-sofr-2024-03-19-normal"), book, options))
    assert row["Forward"] - row["Strike"] == pytest.approx(adjustment, rel=0.03)


@pytest.mark.parametrize("strike", [-0.08, 0.02, 0.04, 0.06, 0.2])
def test_a_caplet_less_a_floorlet_is_the_payment(strike):
    rows = ([kind, "4Y", "5Y", f"{100 * strike}%", "5Y"] for kind in ("cms caplet", "cms floorlet", "cms"))
    caplet, floorlet, payment = records(LMM_PRICE(skewed(), trades(*rows, columns=COLUMNS)))
    assert min(caplet["Price"], floorlet["Price"]) >= 0
    assert caplet["Price"] - floorlet["Price"] == pytest.approx(payment["Price"], abs=1e-15)
    assert payment["Price"] == pytest.approx(0.84 * (payment["Forward"] - strike), abs=1e-15)


def test_a_shorter_tail_gives_less_convexity():
    forwards = [records(LMM_PRICE(skewed(), "5Yx5Y cms", f"tail={tail}"))[0]["Forward"] for tail in ("2%", "10%")]
    assert forwards[0] < forwards[1]


def test_cms_prices_agree_with_the_simulation():
    book = trades(["cms caplet", "5Y", "5Y", 0.045, "7Y"], ["cms floorlet", "3Y", "5Y", 0.035, None], columns=COLUMNS)
    for row in records(LMM_MONTECARLO(small(), book)):
        assert abs(row["Difference"]) < 0.004 * row["Formula"]


def test_cms_trades_are_read_by_date_and_read_back():
    today, options = dt.date(2025, 1, 15), "convention=USD-SOFR; valuation date=2025-01-15"
    book = trades(
        ["CMS Caplet", "2Y", "5Y", 0.04, "3Y"],
        ["cms call", "2Y", "5Y", 0.04, today.replace(2028, 1, 18)],
        columns=COLUMNS,
    )
    by_term, by_date = (row["Price"] for row in records(LMM_PRICE(skewed(), book, options)))
    assert by_term == pytest.approx(by_date, rel=1e-12)
    assert total(skewed(), LMM_TRADES(skewed(), book, options), options) == pytest.approx(2 * by_term)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (["cms", "3Y", "5Y", None, "1Y"], "Pay date is before"),
        (["cms", "3Y", "5Y", None, "14Y"], "horizon=14Y"),
        (["cms cap", "3Y", "5Y", None, None], "cms caplet"),
        (["cms payer", "3Y", "5Y", None, None], "cms floorlet"),
    ],
)
def test_cms_trades_that_cannot_be_priced(row, words):
    assert words in records(LMM_PRICE(small(), trades(row, columns=COLUMNS)))[0]["Status"]


def test_the_copula_against_quantlib_and_bachelier():
    def lognormal(forward, vol):
        return Marginal.under_payment_measure(forward * np.expm1(vol * 5**0.5 * GRID - 2.5 * vol**2), 0.0, 1.0)

    calls = spread_calls(lognormal(0.03, 0.3), lognormal(0.025, 0.4), 0.9, np.zeros(1)).calls
    assert calls[0] == pytest.approx(0.00395503, rel=5e-4)
    strikes = np.array([-0.01, 0.0, 0.004, 0.02])
    calls = spread_calls(
        Marginal.under_payment_measure(0.02 * GRID, 0.0, 1.0),
        Marginal.under_payment_measure(0.025 * GRID, 0.0, 1.0),
        0.9,
        strikes,
    ).calls
    assert calls == pytest.approx([bachelier(0, strike, 0.02**2 + 0.025**2 - 0.0009) for strike in strikes], rel=1e-5)


@pytest.mark.parametrize(
    "name", ["eur-textbook-black", "usd-2017-12-31-black", "eur-2012-11-14-black", "usd-2016-10-27-black"]
)
def test_spread_options_agree_with_the_simulation(name):
    data_path("markets")
    cells = formula_errors(name, [lmm.Instrument(expiry, 10, "spread", tenor2=2) for expiry in (1, 5, 10)])
    assert max(abs(float(cell.split()[0])) for cell in cells) < 6


@pytest.mark.parametrize("quotes", [{}, {"Quotes": SPREADS}])
def test_lognormal_risk_is_that_of_bumping(quotes):
    assert_vega_is_bumping(small(**quotes), BOOK, "dynamics=lognormal", every=3)
    assert_delta_is_bumping(small(**quotes), BOOK, "dynamics=lognormal")


@pytest.mark.parametrize(
    ("market", "options"), [(skewed(Quotes=SPREADS), ""), (small(Quotes=SPREADS), "dynamics=lognormal")]
)
def test_a_quoted_spread_option_is_repriced_and_is_its_own_vega(market, options):
    rows = records(LMM_PRICE(market, "2Yx5Y-1Y; 5Yx5Y-2Y", options))
    assert [row["Vol"] for row in rows] == pytest.approx([58, 42], rel=1e-7)
    assert [row["Model"] for row in records(LMM_FIT(market, options))[-2:]] == pytest.approx([58, 42])
    (bound,) = records(LMM_BOUNDS(market, "2Y", "5Y", f"{options}; tenor 2=1Y"))
    assert [bound["Lower"], bound["Upper"]] == pytest.approx([58, 58])
    vegas = records(LMM_SENSITIVITY(market, "2Yx5Y-1Y", f"{options}; output=table"))
    assert vegas[-2]["Vega"] == pytest.approx(rows[0]["Vega"], rel=0.03)
    (moved,) = records(LMM_SCENARIO(market, 0.05, "2Yx5Y-1Y", options))
    assert moved["Change"] == pytest.approx(0.05 * sum(row["Vega"] for row in vegas), rel=0.002)


def test_a_spread_options_bounds_and_hedge_follow_the_copula():
    market, options = small(), "dynamics=lognormal"
    (priced,) = records(LMM_PRICE(market, "short 2Yx5Y-1Y", f"{options}; bounds=yes"))
    (bound,) = records(LMM_BOUNDS(market, "2Y", "5Y", f"{options}; tenor 2=1Y"))
    assert [bound[name] for name in ("Lower", "Model", "Upper")] == pytest.approx(
        [priced[n] for n in ("Lower", "Vol", "Upper")]
    )
    assert priced["Lower price"] < priced["Price"] < priced["Upper price"]
    legs = {(row["Expiry"], row["Tenor"]): row for row in records(LMM_HEDGE(market, "short 2Yx5Y-1Y", options))}
    assert "convexity is held" in legs["2Y", "1Y"]["Status"]  # which is worth up to 0.007 of a notional
    for terms in (("2Y", "1Y"), ("2Y", "5Y")):
        bumped = [with_vol(market, *terms, lambda vol, by=by: vol + by) for by in (0.05, -0.05)]
        worst = [
            records(LMM_PRICE(own, "short 2Yx5Y-1Y", f"{options}; bounds=yes"))[0]["Lower price"] for own in bumped
        ]
        prices = [total(own, "x".join(terms), options) for own in bumped]
        assert legs[terms]["Notional"] == pytest.approx(-(worst[0] - worst[1]) / (prices[0] - prices[1]), abs=0.01)
