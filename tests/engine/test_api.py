import datetime as dt
import pickle
import subprocess
import sys

import numpy as np
import pytest

import lmm_engine as lmm
from tests.support import black, swap

VOLS = {(1, 1): 0.22, (2, 1): 0.21, (3, 1): 0.2, (1, 3): 0.19, (2, 2): 0.195}


@pytest.fixture(scope="module")
def model():
    quotes = [lmm.Quote(lmm.Instrument(*terms), vol) for terms, vol in VOLS.items()]
    return lmm.calibrate(
        lmm.Market(lmm.Curve.flat(0.04), quotes, lmm.VolType("black")), lmm.Settings(model="stationary")
    )


def test_frames(model):
    assert model.fit()["Model"].tolist() == pytest.approx([VOLS[terms] for terms in sorted(VOLS)])
    assert model.covariance().loc["1Y", "1Y"] == pytest.approx(0.22**2)
    assert model.conflicts()["Status"].tolist() == ["ok"] and model.summary()["Missed"] == 0
    bounds = model.bounds([lmm.Instrument(1, 2), lmm.Instrument(3, 3)])
    assert bounds["Lower"][0] < bounds["Model"][0] < bounds["Upper"][0] and bounds["Upper"][1] == np.inf
    assert model.factors(2).shape == (3, 2)


def test_trades(model):
    book = [lmm.Trade("payer", 2, 2, notional=-3)]
    price = -3 * swap(np.full(5, 0.04), 2, 2)[1] * black(0.04, 0.04, 0.195**2 * 2)
    assert model.price(book)["Price"][0] == pytest.approx(price)
    hedge = model.hedge(book)
    assert hedge["Notional"].tolist() == pytest.approx([3]) and hedge.attrs["Cash"] == pytest.approx(0, abs=1e-12)
    assert model.vega(book)["Vega"].sum() == pytest.approx(model.price(book)["Vega"][0])
    assert model.scenario(1e-4, book)["Change"][0] == pytest.approx(model.price(book)["Vega"][0] / 100, rel=1e-3)
    assert model.monte_carlo(book)["Price"][0] == pytest.approx(price, rel=0.01)
    gamma, hedges, covariance = model.gamma(book)
    hedged = lmm.gamma_hedge(gamma, hedges, covariance)
    lower, upper = model.worst_case(gamma)
    assert hedged.after < hedged.before and lower < np.vdot(gamma, covariance) / 2 < upper


@pytest.mark.parametrize(
    "make",
    [
        lambda: lmm.Settings(model="static"),
        lambda: lmm.Settings(tolerance=-1),
        lambda: lmm.Curve([2, 1], [0.9, 0.95]),
        lambda: lmm.Instrument(0, 5),
        lambda: lmm.Instrument(2, 5, start=1),
        lambda: lmm.Quote(lmm.Instrument(1, 1), float("nan")),
        lambda: lmm.Trade("bermudan", 1, 1),
        lambda: lmm.VolType("black", 0.02),
        lambda: lmm.Plain(0),
        lambda: lmm.Plain(1, -0.5),
        lambda: lmm.Plain(float("nan")),
        lambda: lmm.Convention("USD-SOFR", dt.date(2025, 1, 15), fixed_months=-6),
    ],
)
def test_bad_input(make):
    with pytest.raises(lmm.InputError):
        make()


def mixed_market(**more):
    quotes = [lmm.Quote(lmm.Instrument(2, 2), 0.2), lmm.Quote(lmm.Instrument(1, 1, "caplet"), 0.22)]
    return lmm.Market(lmm.Curve.flat(0.04), quotes, lmm.VolType("black"), **more)


@pytest.mark.parametrize("use", ["swaption", lmm.Instrument(2, 2)])
def test_use_takes_one_name_as_well_as_a_list(use):
    assert lmm.calibrate(mixed_market(), lmm.Settings(use=use)).fit()["Status"].tolist() == ["not used", "ok"]


def test_with_no_valuation_date_the_term_stands_for_its_expiry_date():
    date = dt.date(2026, 1, 1)
    trade, instrument = lmm.Trade("payer", 2, 2, expiry_date=date), lmm.Instrument(2, 2, expiry_date=date)
    model = lmm.calibrate(mixed_market())
    price = swap(np.full(5, 0.04), 2, 2)[1] * black(0.04, 0.04, 0.2**2 * 2)
    assert model.price([trade])["Price"][0] == pytest.approx(price)
    assert model.monte_carlo([trade])["Formula"][0] == pytest.approx(price)
    assert model.hedge([trade])["Notional"].tolist() == pytest.approx([-1])
    assert model.bounds([instrument])["Upper"][0] == pytest.approx(0.2)
    for ask in (model.vega, model.delta, model.vega_buckets, lambda book: model.gamma(book)[0]):
        assert ask([trade]).equals(ask([lmm.Trade("payer", 2, 2)]))


def test_a_date_alone_needs_a_valuation_date():
    date = dt.date(2027, 1, 1)
    undated = lmm.calibrate(mixed_market())
    for ask in (undated.price, undated.vega, undated.hedge, undated.monte_carlo):
        with pytest.raises(lmm.InputError, match="valuation date"):
            ask([lmm.Trade("payer", date, 2)])
    dated = lmm.calibrate(mixed_market(convention=lmm.Plain(valuation_date=dt.date(2025, 1, 1))))
    trade, instrument = lmm.Trade("payer", 1, 2, expiry_date=date), lmm.Instrument(1, 2, expiry_date=date)
    assert (dated.price([trade])["Vol"][0], dated.bounds([instrument])["Upper"][0]) == pytest.approx((0.2, 0.2))


def test_a_convention_dates_an_instrument():
    sofr, rate = lmm.Convention("USD-SOFR", dt.date(2025, 3, 4)), lmm.Instrument(1, 5)
    assert sofr.dated(rate, dt.date(2027, 3, 4)) == lmm.Instrument(2, 5)
    halfway = dt.date(2025, 11, 19)  # from 4 November to 4 December
    assert sofr.dated(rate, halfway) == lmm.Instrument(8.5 / 12, 5, expiry_date=halfway)


def test_a_spreads_second_rate():
    market = lmm.Market(lmm.Curve([1, 2, 3], [0.97, 0.93, 0.88]), mixed_market().quotes, lmm.VolType("black"))
    rates = market.second_rates([lmm.Instrument(1, 2, "spread", tenor2=1)])
    assert (rates.forwards[0], rates.annuities[0]) == pytest.approx((0.97 / 0.93 - 1, 0.93))


def test_a_calibration_can_be_sent_to_another_process(model):
    book = [lmm.Trade("payer", 2, 2)]
    assert model.vega(book).equals(pickle.loads(pickle.dumps(model)).vega(book))


def test_a_first_fit_loads_nothing_heavy():
    code = (
        "import sys, lmm_engine; assert 'lmm_addin' not in sys.modules\n"
        "from lmm_addin import *; from lmm_addin.templates.markets import paper_blocks\n"
        "market = [row for title, rows in paper_blocks().items() for row in ([title], *rows, [])]\n"
        "assert len(LMM_FIT(market)) == 29 and len(LMM_BOUNDS(market, 5, 3)) == 2\n"
        "print(*(set(sys.modules) & {'cvxpy', 'pandas', 'QuantLib', 'xlwings', 'matplotlib', 'openpyxl'}), end='')"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == ""
