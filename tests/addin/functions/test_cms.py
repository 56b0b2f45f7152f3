"""CMS and spread options."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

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
    black,
    cube,
    data_path,
    loading,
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


def quantlibs_cms(expiry, tenor, rate, vol, strike):
    """The rate with its convexity, and a caplet's payoff, both paid a year after they fix."""
    today, years, calendar = ql.Date(15, 1, 2025), ql.SimpleDayCounter(), ql.NullCalendar()
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, years))
        year, currency = ql.Period("1Y"), ql.EURCurrency()
        floating = ql.IborIndex("", year, 0, currency, calendar, ql.Unadjusted, False, years, curve)
        index = ql.SwapIndex(
            "", ql.Period(tenor, ql.Years), 0, currency, calendar, year, ql.Unadjusted, years, floating
        )
        vols = ql.ConstantSwaptionVolatility(today, calendar, ql.Unadjusted, vol, years, ql.Normal)
        start = today + ql.Period(expiry, ql.Years)
        coupon = ql.CmsCoupon(start + year, 1.0, start, start + year, 0, index)
        capped = ql.CappedFlooredCmsCoupon(start + year, 1.0, start, start + year, 0, index, 1.0, 0.0, strike)
        for one in (coupon, capped):
            one.setPricer(ql.LinearTsrPricer(ql.SwaptionVolatilityStructureHandle(vols), ql.makeQuoteHandle(0.0)))
        return coupon.rate(), coupon.rate() - capped.rate()


def flat_model():
    market = lmm.Market(
        lmm.Curve([1], [math.exp(-0.03)]), [lmm.Quote(lmm.Instrument(5, 10), 0.01)], lmm.VolType("normal")
    )
    prices = lmm.calibrate(market).price([lmm.Trade("cms caplet", 5, 10, strike=0.04, pay_date=6)])
    return prices.Forward[0], prices.Price[0] / math.exp(-0.18)


def test_quantlibs_linear_model_with_its_own_slope(monkeypatch):
    """With no mean reversion, QuantLib takes each bond's log to move with its time after the fixing."""
    bonds, forward = np.exp(-0.03 * np.arange(6, 16)), math.expm1(0.03)
    mean_time = bonds @ np.arange(1, 11) / bonds.sum()
    slope = bonds.sum() * (mean_time - 1) / (10 * bonds[-1] + forward * bonds.sum() * mean_time)
    theirs = quantlibs_cms(5, 10, rate=0.03, vol=0.01, strike=0.04)
    assert flat_model()[0] - forward == pytest.approx(theirs[0] - forward, rel=0.03)
    monkeypatch.setattr(LinearTerminalRate, "slopes", lambda *_: np.array([slope]))
    assert flat_model() == pytest.approx(theirs, abs=2e-7)


def test_a_real_smile_raises_the_convexity_as_it_does_the_variance():
    market, book = cube("usd-sofr-2024-03-19-normal"), trades(["cms", "5Y", "10Y", None, "6Y"], columns=COLUMNS)
    flat, smiling = (records(LMM_PRICE(market, book, options))[0] for options in ("smile=none", ""))
    offsets = np.arange(-1000, 1001, 10)
    wings = "; ".join(f"5Yx10Y {'payer' if offset > 0 else 'receiver'} ATM{offset:+d}" for offset in offsets)
    variance = 2 * np.trapezoid([row["Price"] / row["Annuity"] for row in records(LMM_PRICE(market, wings))], dx=1e-3)
    ratio = (smiling["Forward"] - smiling["Strike"]) / (flat["Forward"] - flat["Strike"])
    assert ratio == pytest.approx(variance / (5 * (flat["Vol"] / 1e4) ** 2), rel=1e-3)


@pytest.mark.parametrize("strike", [0.02, 0.04, 0.06])
@pytest.mark.parametrize(("cms", "swaption"), [("cms caplet", "payer"), ("cms floorlet", "receiver")])
def test_cms_options_paid_on_a_swaps_dates_are_its_swaption(cms, swaption, strike):
    """Their convexities cancel, which nothing in the pricer imposes."""
    book = trades(*([cms, "3Y", "5Y", strike, f"{year}Y"] for year in range(4, 9)), columns=COLUMNS)
    prices = [row["Price"] / row["Annuity"] for row in records(LMM_PRICE(skewed(), book))]
    assert np.ptp(prices) > 0.01 * np.mean(prices)
    whole = total(skewed(), trades([swaption, "3Y", "5Y", strike, None], columns=COLUMNS))
    assert total(skewed(), book) == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize("strike", [-0.08, 0.02, 0.04, 0.06, 0.2])
def test_a_caplet_less_a_floorlet_is_the_payment(strike):
    rows = ([kind, "4Y", "5Y", f"{100 * strike}%", "5Y"] for kind in ("cms caplet", "cms floorlet", "cms"))
    caplet, floorlet, payment = records(LMM_PRICE(skewed(), trades(*rows, columns=COLUMNS)))
    assert min(caplet["Price"], floorlet["Price"]) >= 0
    assert caplet["Price"] - floorlet["Price"] == pytest.approx(0.84 * (payment["Forward"] - strike), abs=1e-15)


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
        (["cms cap", "3Y", "5Y", None, None], "Give the End"),
        (["cms payer", "3Y", "5Y", None, None], "cms floorlet"),
    ],
)
def test_cms_trades_that_cannot_be_priced(row, words):
    assert words in records(LMM_PRICE(small(), trades(row, columns=COLUMNS)))[0]["Status"]


def test_the_copula_against_margrabe_and_bachelier():
    def marginal(moves):
        return Marginal.under_payment_measure(moves[None], np.zeros(1), 1.0)[0]

    def lognormal(forward, vol):
        return marginal(forward * np.expm1(vol * 5**0.5 * GRID - 2.5 * vol**2))

    calls = spread_calls(lognormal(0.03, 0.3), lognormal(0.025, 0.4), 0.9, np.array([-0.005])).calls
    assert calls[0] == pytest.approx(black(0.03, 0.025, 5 * (0.3**2 + 0.4**2 - 1.8 * 0.3 * 0.4)), rel=5e-4)
    strikes = np.array([-0.01, 0.0, 0.004, 0.02])
    calls = spread_calls(
        marginal(0.02 * GRID),
        marginal(0.025 * GRID),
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


def test_each_rate_of_a_spread_has_its_own_smile(monkeypatch):
    """One rate is shifted lognormal and the other normal, so the call is an integral of Bachelier's formula."""
    monkeypatch.setattr(LinearTerminalRate, "slopes", lambda self, *_: np.zeros(len(self.rates.times)))
    vol, deviation, expiry = 0.01, 0.5, 2
    level = bachelier(0, 0, vol**2 * expiry) / black(1, 1, deviation**2)
    long, short, smile = lmm.Instrument(expiry, 10), lmm.Instrument(expiry, 2), []
    for offset in (-0.015, -0.01, -0.005, 0.005, 0.01, 0.02, 0.04, 0.06):
        price = black(level, level + offset, deviation**2)
        skewed_vol = ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, offset, 0.0, expiry, price)
        smile += [lmm.SmileQuote(long, offset, skewed_vol), lmm.SmileQuote(short, offset, vol)]
    market = lmm.Market(lmm.Curve.flat(0.03), [lmm.Quote(long, vol), lmm.Quote(short, vol)], lmm.VolType("normal"))
    strikes = (-0.01, 0.0, 0.015)
    calls = [lmm.Trade("spread", expiry, 10, strike, tenor2=2) for strike in strikes]
    correlation = 1 - (lmm.calibrate(market).price(calls).Vol[0] / vol) ** 2 / 2
    scores, masses = np.polynomial.hermite_e.hermegauss(80)
    means = level * np.expm1(deviation * scores - deviation**2 / 2) - correlation * vol * expiry**0.5 * scores
    left = (1 - correlation**2) * vol**2 * expiry
    expected = [masses @ [bachelier(mean, strike, left) for mean in means] / masses.sum() for strike in strikes]
    priced = lmm.calibrate(replace(market, smile=smile)).price(calls)
    assert (priced.Price / priced.Annuity).tolist() == pytest.approx(expected, rel=5e-3)


def test_lognormal_rates_have_the_correlation_of_their_baskets_moments(monkeypatch):
    """Each rate is a basket of lognormal forwards. With no convexity, the option is Margrabe's."""
    monkeypatch.setattr(LinearTerminalRate, "slopes", lambda self, *_: np.zeros(len(self.rates.times)))
    quotes = [lmm.Quote(lmm.Instrument(5, tenor), vol) for tenor, vol in ((2, 0.2), (10, 0.135))]
    market = lmm.Market(lmm.Curve.flat(0.03), quotes, lmm.VolType("black"))
    model = lmm.calibrate(market, lmm.Settings(decorrelation=1.5))
    covariance = 5 * model.covariance().to_numpy()[-10:, -10:]
    weights = np.array([loading(np.full(15, 0.03), 5, tenor, 0)[5:] for tenor in (10, 2)])
    weights /= weights.sum(axis=1, keepdims=True)
    logs = np.log(weights @ np.exp(covariance) @ weights.T)
    correlation = logs[0, 1] / np.sqrt(logs[0, 0] * logs[1, 1])
    margrabe = black(0.03, 0.03, 5 * (0.2**2 + 0.135**2 - 2 * correlation * 0.2 * 0.135))
    (row,) = model.price([lmm.Trade("spread", 5, 10, tenor2=2)]).itertuples()
    assert row.Price / row.Annuity == pytest.approx(margrabe, rel=0.003)


def test_delta_passes_through_a_quoted_spreads_inversion():
    """The option is quoted, so its vol stays put, and it has the delta of Bachelier's formula on its own forward."""
    market, book = small(Quotes=SPREADS), trades(["spread", "5Y", "5Y", None, 1e8, "2Y"], columns=BOOK[0])
    assert_delta_is_bumping(market, book, "dynamics=lognormal", tolerance=2e-4)


def test_a_later_payment_is_discounted_on_the_discount_curve():
    market = small(Discount_curve=[["Years", "Discount"], [1, 0.975], [6, 0.85]])
    (row,) = records(LMM_PRICE(market, trades(["cms", "3Y", "5Y", 0.0, "6Y"], columns=COLUMNS)))
    assert row["Price"] == pytest.approx(0.85 * row["Forward"])


def test_a_cms_cap_has_the_value_of_quantlibs_coupons():
    """Only its time value rests on the convexity, whose slope is 2% above QuantLib's."""
    quotes = [lmm.Quote(lmm.Instrument(expiry, 10), 0.01) for expiry in (3, 4, 5)]
    model = lmm.calibrate(lmm.Market(lmm.Curve([1], [math.exp(-0.03)]), quotes, lmm.VolType("normal")))
    theirs = sum(math.exp(-0.03 * (year + 1)) * quantlibs_cms(year, 10, 0.03, 0.01, 0.04)[1] for year in (3, 4, 5))
    assert model.price([lmm.Trade("cms cap", 3, 10, 0.04, period=1, end=6)]).Price[0] == pytest.approx(theirs, rel=0.01)
