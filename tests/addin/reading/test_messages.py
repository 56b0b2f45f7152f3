import datetime as dt
import math

import pytest

from lmm_addin import LMM_FIT, LMM_MARKET, LMM_PRICE
from tests.support import (
    CURVE,
    MATRIX,
    message,
    small,
    trades,
)


def changed(market, row, column, value):
    market[row][column] = value
    return market


@pytest.mark.parametrize(
    ("market", "options", "expected"),
    [
        ([[None, None], ["", None]], None, ["empty", "Select"]),
        (changed(small(), 13, 2, "n/a"), None, ["C14", "'n/a'", "leave it blank"]),
        (changed(small(), 13, 2, "#DIV/0!"), None, ["1Yx2Y (C14", "#DIV/0!", "Give a number"]),
        (changed(small(), 13, 2, -2146826243), None, ["C14", "#SPILL!"]),
        (changed(small(), 13, 2, math.nan), None, ["C14", "#NUM!"]),
        (changed(small(), 13, 2, -5), None, ["1Yx2Y (C14", "not positive", "Correct it"]),
        (changed(small(), 13, 2, True), None, ["C14", "TRUE"]),
        (small(Quotes=[["Instrument", "Bid", "Ask"], ["4Yx4Y", 101, 99]]), None, ["4Yx4Y", "above its ask", "Correct"]),
        (small(Quotes=[["Instrument", "Bid", "Ask"], ["4Yx4Y", 101, None]]), None, ["4Yx4Y", "Give both"]),
        (small(Curve=[]), None, ["no Curve", "Add"]),
        (small(Swaptions=[]), None, ["no quotes", "Add"]),
        (small(Settings=[]), None, ["vol type", "Add"]),
        (small(), "modle=stationary", ["'modle'", "'model'"]),
        (small(), "model=stationery", ["'stationery'", "'stationary'"]),
        (small(), "stationary", ["key=value"]),
        (small(), "output=eror", ["'error'"]),
        (small(), "band=25", ["25%"]),
        (small(), "use=4Yx4Y", ["4Yx4Y", "does not quote"]),
        (small(), "vol type=shifted", ["need a shift"]),
        (small(), "objective=centre", ["spreads", "tolerance"]),
        (small(), "objective=confidence", ["Quote covariance"]),
        (small(Prior=[[None, "1Y", "2Y"], ["1Y", 1, 1.2], ["2Y", 1.2, 1]]), None, ["positive definite"]),
        (small(Curve=[["Years", "DF"], [10, 1.05]]), "vol type=black; vol unit=%", ["-0.487%", "normal vols", "0.49%"]),
        (
            small(Curve=[["Years", "DF"], [10, 1.05]]),
            "vol type=shifted; shift=0.2%; vol unit=%",
            ["1Yx", "shift of at least 0.49%"],
        ),
        (
            small(Settings=[["Vol type", "normal"]], Swaptions=[[None, "1Y"], ["1Y", 0.15]]),
            None,
            ["0.15", "?", "vol unit"],
        ),
        (small(Settings=[["Vol type", "black"]], Swaptions=[[None, "1Y"], ["1Y", 1.5]]), None, ["1.5", "vol unit"]),
        (
            small(Settings=[["Vol type", "black"], ["Vol unit", "%"]], Swaptions=[[None, "1Y"], ["1Y", 0.35]]),
            None,
            ["formatted as %"],
        ),
        (small(Swaptions=[[None, "10Y", "3650D"], ["1Y", 90, 91]]), None, ["1Yx10Y", "1Yx3650D"]),
        (changed(small(), 13, 0, "0M"), None, ["0Mx1Y", "in the past"]),
        (changed(small(), 13, 0, dt.date(2020, 1, 1)), "valuation date=2021-01-01", ["2020-01-01", "in the past"]),
        (changed(small(), 14, 0, "2Z"), None, ["A15", "'2Z'"]),
        (changed(small(), 12, 2, "2Z"), None, ["C13", "'2Z'"]),
        (changed(small(), 12, 0, "Tenor"), None, ["A13", "either way"]),
        (small(Caplts=[["Expiry", "Tenor", "Vol"], ["1Y", "1Y", 99]]), None, ["'Caplts'", "'Caplets'"]),
        (small(Caplets=[["Maturity", "Tenor", "Vol"], ["1Y", "3M", 99]]), None, ["under Caps"]),
        (small(Swaptions_bid=MATRIX), None, ["Swaptions ask"]),
        (
            small(Quotes=[["Expiry", "Tenor", "Strike", "Vol"], ["4Y", "4Y", 0.07, 99]]),
            None,
            ["Strike", "at-the-money"],
        ),
        (small() + small()[11:], None, ["two Swaptions"]),
        (small(Curve=[["Years", "Rate"], [1, 0.03]]), None, ["curve type"]),
        (small(Curve=[["Years", "Zero rate"], [1, 0.2], [5, 0.3]]), None, ["rate unit"]),
        (small(Curve=[["Years", "Discount"], [1, 97]]), None, ["97", "discount factor"]),
        (small(Curve=[["Years", "Discount"], [1, 0.97], ["12M", 0.96]]), None, ["A7", "A8"]),
        (small(Curve=[["Date", "Discount"], ["01/02/2026", 0.97]]), "valuation date=2025-01-01", ["date order"]),
    ],
)
def test_bad_input_names_its_cause_and_remedy(market, options, expected):
    text = message(LMM_FIT(market, options))
    assert all(part in text for part in expected), text


def test_a_failure_is_passed_on():
    failure = LMM_MARKET("vol type=blak", CURVE, MATRIX)
    assert "'black'" in message(failure)
    assert LMM_FIT(failure) == LMM_PRICE(small(), failure) == LMM_FIT(small(), failure) == failure


def test_limits():
    whole_columns = [row + [None] * (26 - len(row)) for row in small()] + [[None] * 26] * (2**20 - 20)
    assert LMM_FIT(whole_columns) == LMM_FIT(small())
    assert "2,000,000 cells" in message(LMM_FIT([*whole_columns, [None] * 25 + ["stray"]]))
    many = [["Expiry", "Tenor", "Vol"], *([f"{day}D", "1Y", 90] for day in range(1, 2100))]
    assert "2,000 quotes" in message(LMM_FIT(small(Quotes=many)))
    assert "limit is 400" in message(LMM_FIT(small(), "grid=1M; horizon=40Y"))
    assert "100,000 trades" in message(LMM_PRICE(small(), trades(*[["payer", "1Y", "1Y", 1]] * 100_001)))
