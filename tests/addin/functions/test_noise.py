"""Noisy quotes, and the suspects among them."""

import numpy as np
import pytest

from benchmarks.validation import band_row, spread_vols
from lmm_addin import LMM_BOUNDS, LMM_CALIBRATE, LMM_CHECK, LMM_FIT, LMM_PRICE, LMM_SENSITIVITY
from lmm_addin.templates.markets import desk_blocks
from tests.support import (
    CONSISTENT,
    assert_vega_is_bumping,
    data_path,
    items,
    message,
    real,
    records,
    small,
    stacked,
    with_vol,
)

DESK = stacked(desk_blocks())


def jagged():
    return with_vol(with_vol(small(), "2Y", "2Y", lambda vol: vol - 14), "3Y", "3Y", lambda vol: vol + 3)


@pytest.mark.parametrize("options", ["noise=1", "noise=0.3; tolerance=0.5", "noise=1; model=stationary"])
def test_vega_is_the_derivative_of_a_noisy_fit(options):
    assert_vega_is_bumping(jagged(), "4Yx4Y", options)


@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_a_fit_that_gives_up_on_a_wild_quote_agrees_with_clarabel(factor):
    market = with_vol(small(), "2Y", "2Y", lambda vol: factor * vol)
    ours, theirs = (records(LMM_FIT(market, f"noise=0.2; solver={solver}")) for solver in ("auto", "clarabel"))
    assert any(row["Status"].startswith("missed") for row in ours)
    assert [row["Model"] for row in ours] == pytest.approx([row["Model"] for row in theirs], abs=0.005)


def test_an_estimated_noise_is_held_for_vega_and_says_so():
    assert "noise is held" in LMM_SENSITIVITY(small(), "4Yx4Y", "noise=auto")[0][0]
    assert LMM_SENSITIVITY(small(), "4Yx4Y", "noise=1")[0][0] == "ok"


def test_a_quoted_option_has_bounds_as_wide_as_its_noise():
    (row,) = records(LMM_BOUNDS(small(), "2Y", "3Y", "noise=1; band=25%"))
    assert [row["Lower"], row["Upper"]] == pytest.approx([row["Model"] - 2, row["Model"] + 2], abs=0.05)


def test_an_implausible_correlation_is_named_where_it_matters():
    statuses = [records(LMM_PRICE(jagged(), trade))[0]["Status"] for trade in ("2Yx5Y-1Y spread", "5Yx5Y")]
    assert "implausible correlation" in statuses[0] and "noise=auto" in statuses[0] and statuses[1] == "ok"
    assert "implausible" not in records(LMM_PRICE(jagged(), "2Yx5Y-1Y spread", "noise=3"))[0]["Status"]


@pytest.mark.parametrize(
    ("options", "words"), [("noise=0", "above 0"), ("noise=-1", "above 0"), ("noise=1; objective=linear", "entropy")]
)
def test_a_noise_that_cannot_apply(options, words):
    assert words in message(LMM_FIT(small(), options))


def test_a_mistyped_quote_is_the_suspect_and_its_right_value_is_expected():
    assert [row["Status"] for row in records(LMM_CHECK(DESK, "output=suspects"))] == ["ok"]
    (first, *_) = records(LMM_CHECK(with_vol(DESK, "5Y", "7Y", lambda vol: 0.96 * vol), "output=suspects"))
    assert (first["Expiry"], first["Tenor"], first["Status"]) == ("5Y", "7Y", "lower than the other quotes imply")
    assert first["Expected"] == pytest.approx(first["Market"] / 0.96, rel=0.005)


@pytest.mark.parametrize("name", CONSISTENT)
def test_real_matrices(name):
    market, generator = real(name), np.random.default_rng(3)
    quotes = records(LMM_FIT(market))
    assert items(LMM_CALIBRATE(market, "noise=auto; output=summary"))["Rms relative error"] < 0.008
    assert sum(row["Status"] != "ok" for row in records(LMM_CHECK(market, "output=suspects"))) < 0.05 * len(quotes)
    found = 0
    for place, factor in zip(generator.choice(len(quotes), 10), generator.choice([0.95, 1.05], 10)):
        terms = quotes[place]["Expiry"], quotes[place]["Tenor"]
        planted = with_vol(market, *terms, lambda vol, factor=factor: vol * factor)
        first = records(LMM_CHECK(planted, "output=suspects"))[0]
        found += (first["Expiry"], first["Tenor"]) == terms
    assert found >= 9


def test_a_band_covers_the_left_out_quotes_of_a_jagged_market():
    data_path("markets")
    (cell,) = band_row("usd-2016-10-27-black", [("auto", 0.25)])[1:]
    assert int(cell.split()[1]) >= 14


@pytest.mark.parametrize(("name", "limit"), [("usd-2016-black", 2.0), ("usd-sofr-2024-normal", 0.55)])
def test_a_spread_option_is_steady_from_day_to_day(name, limit):
    data_path("history")
    assert np.abs(np.diff(spread_vols(name, "noise=auto"))).mean() < limit
