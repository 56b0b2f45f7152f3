"""The delta ladder, against bumping each input and recalibrating, and against QuantLib."""

import datetime as dt
import math

import numpy as np
import pytest
import QuantLib as ql

from lmm_addin import LMM_DELTA, LMM_PRICE
from tests.support import MATRIX, assert_delta_is_bumping, real, records, small, small_blocks, stacked, trades

TERMS = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
BOOK = trades(
    ["payer", "4Y", "4Y", -1e8, None, None],
    ["receiver", "18M", "3Y", 5e7, "ATM-50", None],
    ["cap", "0", "4Y", 7e7, 0.04, None],
    ["spread", "2Y", "5Y", 2e8, None, "2Y"],
    columns=("Type", "Expiry", "Tenor", "Notional", "Strike", "Tenor 2"),
)
BLACK = [MATRIX[0], *([row[0], *(vol / 3.6 for vol in row[1:])] for row in MATRIX[1:])]


def curve(header, level=0.03):
    return [["Term", header], *([term, level + 0.001 * place] for place, term in enumerate(TERMS))]


@pytest.mark.parametrize(
    ("blocks", "options"),
    [
        ({}, ""),
        ({"Curve": curve("Zero rate")}, "compounding=annual; noise=1"),
        ({"Curve": curve("Forward")}, "dynamics=lognormal; tolerance=0.3"),
        ({"Curve": curve("Par rate")}, "convention=USD-SOFR; valuation date=2025-01-15"),
        ({"Curve": curve("Par rate"), "Discount curve": curve("Par rate", 0.025)}, ""),
        ({"Discount curve": curve("Zero rate", 0.025), "Swaptions": BLACK}, "vol type=black; vol unit=%"),
        ({}, "objective=frobenius; prior=smooth"),
        ({"Swaptions": [["Expiry", "5Y"], ["1Y", 107], ["5Y", 99]], "Caps": [["Maturity", "Vol"], ["5Y", 112]]}, ""),
    ],
)
def test_the_ladder_is_that_of_bumping(blocks, options):
    assert_delta_is_bumping(stacked(small_blocks() | blocks), BOOK, options)


def test_the_ladder_on_a_real_market():
    assert_delta_is_bumping(real("usd-2017-12-31-black"), BOOK)


def test_a_quoted_swaption_has_quantlibs_ladder():
    today, rates = dt.date(2025, 1, 15), np.array([row[1] for row in curve("Par rate")[1:]])
    options = f"convention=USD-SOFR; valuation date={today}"
    market = small(Curve=curve("Par rate"))
    strike = records(LMM_PRICE(market, "2Yx5Y", options))[0]["Strike"]

    def price(par_rates):
        helpers = [ql.OISRateHelper(2, ql.Period(term), rate, ql.Sofr()) for term, rate in zip(TERMS, par_rates)]
        handle = ql.YieldTermStructureHandle(
            ql.PiecewiseLogLinearDiscount(0, ql.NullCalendar(), helpers, ql.Actual365Fixed())
        )
        calendar = ql.Sofr().fixingCalendar()
        expiry = calendar.advance(ql.Date.from_date(today), ql.Period("2Y"), ql.ModifiedFollowing)
        swap = ql.MakeOIS(ql.Period("5Y"), ql.Sofr(handle), strike, effectiveDate=calendar.advance(expiry, 2, ql.Days))
        option = ql.Swaption(swap, ql.EuropeanExercise(expiry))
        option.setPricingEngine(ql.BachelierSwaptionEngine(handle, ql.makeQuoteHandle(MATRIX[2][4] / 1e4)))
        return option.NPV()

    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
        theirs = [(price(rates + step) - price(rates - step)) / 2 for step in 1e-4 * np.eye(len(rates))]
    ladder = records(LMM_DELTA(market, "2Yx5Y", options))
    assert [(row["Curve"], row["Term"], row["Status"]) for row in ladder] == [("Curve", term, "ok") for term in TERMS]
    assert [row["Delta"] for row in ladder] == pytest.approx(theirs, abs=1e-3 * max(map(math.fabs, theirs)))


def test_the_ladder_of_a_fit_that_rests_on_bids_and_asks():
    """Under lognormal dynamics the curve moves a normal bid's variance and its ask's by different shares."""
    rough = [["Expiry", "1Y", "5Y"], ["1Y", 220, 120], ["2Y", 130, 190], ["5Y", 260, 110]]
    book = trades(["straddle", "5Y", "1Y", 1e8, None], columns=BOOK[0][:5])
    assert_delta_is_bumping(small(Swaptions=rough), book, "dynamics=lognormal; tolerance=25", tolerance=2e-4)
