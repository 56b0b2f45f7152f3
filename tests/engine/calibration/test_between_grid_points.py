"""Options whose swaps start between the forwards' fixings."""

from dataclasses import replace

import numpy as np
import pytest

import lmm_engine as lmm

CURVE = lmm.Curve([1, 30], [0.97, 0.4])
SHORT = (1 / 12, 0.25, 0.5)
LONG = (1, 2, 3, 5, 7, 10)


def market(expiries, vol=lambda expiry, tenor: 0.01):
    quotes = [
        lmm.Quote(lmm.Instrument(expiry, tenor), vol(expiry, tenor)) for expiry in expiries for tenor in (1, 2, 5, 10)
    ]
    return lmm.Market(CURVE, quotes, lmm.VolType("normal"))


def humped(expiry, tenor):
    return 0.009 + 0.002 * np.exp(-((expiry - 1.5) ** 2) / 9) - 0.0001 * tenor


@pytest.mark.parametrize("expiries", [SHORT + LONG, LONG])
def test_a_flat_matrix_stays_flat_at_every_month(expiries):
    months = range(round(12 * expiries[0]), 121)
    trades = [lmm.Trade("payer", month / 12, tenor) for month in months for tenor in (1, 2, 5)]
    prices = lmm.calibrate(market(expiries)).price(trades)
    assert np.abs(prices["Vol"] - 0.01).max() < 0.5e-4
    assert set(prices["Status"]) == {"ok"}


def test_quotes_are_repriced_and_the_vol_has_no_jump_at_them():
    model = lmm.calibrate(market((*SHORT, 1.5, *LONG), humped))
    for expiry in (0.25, 0.5, 1, 1.5, 2, 5):
        vols = model.price([lmm.Trade("payer", expiry + step, 2) for step in (-1e-5, 0, 1e-5)])["Vol"]
        assert vols[1] == pytest.approx(humped(expiry, 2), rel=1e-7)
        assert vols.tolist() == pytest.approx([vols[1]] * 3, rel=1e-5)


def test_vega_matches_bumping():
    base, trades = market(SHORT + LONG, humped), [lmm.Trade("payer", 2.5, 1), lmm.Trade("receiver", 0.4, 3, 0.03)]
    vegas = lmm.calibrate(base).vega(trades)["Vega"]

    def value(place, bump):
        quotes = [replace(quote, vol=quote.vol + bump * (index == place)) for index, quote in enumerate(base.quotes)]
        return lmm.calibrate(replace(base, quotes=quotes)).price(trades)["Price"].sum()

    for place in np.argsort(-np.abs(vegas))[:5]:
        assert vegas[place] == pytest.approx((value(place, 1e-6) - value(place, -1e-6)) * 50, rel=1e-3)


@pytest.mark.parametrize(
    ("trade", "where"),
    [
        (("payer", 0.5, 2), "shortest quoted expiry"),
        (("cap", 0, 1), "shortest quoted expiry"),
        (("caplet", 2, 0.25), "shortest quoted tenor"),
    ],
)
def test_the_short_end_is_called_extrapolated(trade, where):
    model, trades = lmm.calibrate(market(LONG)), [lmm.Trade(*trade)]
    for result in (model.price(trades), model.vega(trades), model.hedge(trades, band=0.25)):
        assert f"extrapolated below the {where}" in result["Status"][0]


def test_the_simulation_explains_its_dip():
    row = lmm.calibrate(market(LONG)).monte_carlo([lmm.Trade("payer", 2.5, 1), lmm.Trade("payer", 3, 1)])
    stated = float(row["Status"][0].split("%")[0].split()[-1]) / 100
    assert stated == pytest.approx(1 - row["Price"][0] / row["Formula"][0], abs=0.002)
    assert row["Status"][1] == "ok"
