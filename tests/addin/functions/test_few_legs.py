"""Hedges of a few legs, by each method."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.common import fit_of
from lmm_addin import LMM_FIT, LMM_GAMMA, LMM_GAMMAHEDGE, LMM_HEDGE, LMM_PRICE, LMM_SENSITIVITY
from lmm_addin.templates.markets import desk_blocks, desk_trades
from lmm_engine import Instrument
from lmm_engine.model.loadings import underlyings_of
from tests.support import body, items, message, real, records, small, stacked, trades, years

BAND = 1.25**2


def greatest_excess(fit, target, legs):
    """Of the target's variance over the legs', across the band, and what the legs' variances are quoted at."""
    instruments = [target, *(Instrument(years(leg["Expiry"]), years(leg["Tenor"])) for leg in legs)]
    weights = np.array([1.0, *(-leg["Dual"] for leg in legs)])
    rates = underlyings_of(fit.forwards, instruments)[0]
    edges = np.unique([0.0, target.expiry, *fit.quotes.underlyings.times])
    total = 0.0
    for start, end in pairwise(edges):
        size = fit.layout.count - int(start + 1e-9)
        model = np.zeros((size, size))
        for segment in fit.layout.segments:
            overlap, shared = (
                min(segment.end, end) - max(segment.start, start),
                min(size, len(fit.matrices[segment.block])),
            )
            if overlap > 1e-9:
                model[-shared:, -shared:] += overlap * fit.matrices[segment.block][-shared:, -shared:]
        alive = weights * (rates.times > start + 1e-9)
        cost = sum((layer[-size:] * alive) @ layer[-size:].T for layer in rates.loadings)
        root = np.linalg.cholesky(model)
        spectrum = np.linalg.eigvalsh(root.T @ cost @ root)
        total += np.where(spectrum > 0, BAND * spectrum, spectrum / BAND).sum()
    return total, -weights[1:] @ fit.variances(rates)[1:]


@pytest.mark.parametrize(
    ("name", "expiry", "tenor"),
    [
        (None, "4Y", "2Y"),
        ("eur-2016-09-30-normal", "12Y", "10Y"),
        ("eur-2016-09-30-normal", "6Y", "4Y"),
        ("eur-2016-09-30-normal", "8Y", "12Y"),
        ("eur-2016-09-30-normal", "30M", "7Y"),
        ("usd-2017-12-31-black", "6Y", "4Y"),
        ("usd-2017-12-31-black", "8Y", "6Y"),
    ],
)
def test_four_legs_cover_the_worst_case_at_little_cost(name, expiry, tenor):
    market, position, options = real(name) if name else small(), f"short {expiry}x{tenor}", "band=25%; max legs=4"
    legs = records(LMM_HEDGE(market, position, options))
    summary = items(LMM_HEDGE(market, position, f"{options}; output=summary"))
    assert summary["Legs"] == len(legs) <= 4
    assert 1 - 1e-6 < summary["Bound"] / summary["Bound with every quote"] < 1.02
    bound = summary["Bound"] / (100 if "black" in (name or "") else 1e4)
    excess, paid = greatest_excess(fit_of(market), Instrument(years(expiry), years(tenor)), legs)
    assert excess + paid == pytest.approx(bound**2 * years(expiry), rel=1e-5)


@pytest.mark.parametrize("position", ["short 4Yx2Y", trades(["payer", "4Y", "2Y", -1], ["receiver", "18M", "4Y", 2])])
def test_more_legs_never_do_worse(position):
    limits = ["1", "2", "3", "5", "none"]
    summaries = [items(LMM_HEDGE(small(), position, f"band=25%; max legs={most}; output=summary")) for most in limits]
    values = [summary["Worst-case value"] for summary in summaries]
    assert (np.diff(values) > -1e-8).all() and values[0] < values[-1]
    assert {summary["Worst-case value with every quote"] for summary in summaries} == {values[-1]}


@pytest.mark.parametrize("options", ["band=25%", "method=vega", "method=gamma"])
def test_only_the_named_hedges_are_traded_and_they_read_back(options):
    hedge = LMM_HEDGE(small(), "short 4Yx2Y", f"{options}; hedges=3Yx3Y, 5Yx2Y")
    legs = records(hedge)
    assert {(leg["Expiry"], leg["Tenor"]) for leg in legs} == {("3Y", "3Y"), ("5Y", "2Y")}
    assert [row["Price"] for row in records(LMM_PRICE(small(), hedge))] == pytest.approx(
        [leg["Premium"] for leg in legs]
    )


def test_a_long_hedge_names_max_legs():
    assert "max legs" in records(LMM_HEDGE(small(), "short 4Yx2Y", "method=vega"))[0]["Status"]


def test_an_unlimited_vega_hedge_leaves_no_vega_even_in_caps():
    caps = [["Maturity", "Tenor", "Vol"], ["3Y", "1Y", 112], ["7Y", "1Y", 111]]
    for own in (small(), small(Swaptions=[["Expiry", "5Y"], ["1Y", 107], ["3Y", 104]], Caps=caps)):
        position = trades(["payer", "4Y", "2Y", -1e8], ["cap", "0", "6Y", 1e8])
        hedge = LMM_HEDGE(own, position, "method=vega")
        held, bought = (body(LMM_SENSITIVITY(own, book)) for book in (position, hedge))
        assert np.abs(held + bought).max() < 1e-5 * np.abs(held).max()


def test_a_vega_hedge_has_the_least_variance_under_the_sheets_covariance():
    names = [f"{row['Expiry']}x{row['Tenor']}" for row in records(LMM_FIT(small()))]
    loadings = np.random.default_rng(0).normal(size=(16, 3)) + 2
    moves = loadings @ loadings.T + np.eye(16)
    order = np.random.default_rng(1).permutation(16)
    rows = ([names[place], *moves[place, order].tolist()] for place in order)
    market = small(Quote_covariance=[["Quote", *(names[place] for place in order)], *rows])
    position = trades(["payer", "4Y", "2Y", -1e8], ["payer", "18M", "4Y", 5e7])
    held = body(LMM_SENSITIVITY(market, position)).ravel()
    left = held + body(LMM_SENSITIVITY(market, LMM_HEDGE(market, position, "method=vega; max legs=1"))).ravel()
    best = held @ moves @ held - ((moves @ held) ** 2 / moves.diagonal()).max()
    assert left @ moves @ left == pytest.approx(best, rel=1e-4)


def test_one_short_option_is_hedged_by_buying_its_neighbours():
    legs = records(LMM_HEDGE(small(), "short 4Yx4Y", "method=vega; max legs=4; band=25%"))
    assert all(leg["Notional"] > 0 and leg["Expiry"] in ("3Y", "5Y") and leg["Tenor"] in ("3Y", "5Y") for leg in legs)
    assert legs[0]["Status"] == "method=vega does not use the option 'band'"
    summary = items(LMM_HEDGE(small(), "short 4Yx4Y", "method=vega; max legs=4; output=summary"))
    assert summary["Hedge vega"] == pytest.approx(-summary["Position vega"], rel=0.02)
    assert summary["Gross notional"] == pytest.approx(sum(leg["Notional"] for leg in legs))
    assert summary["Bound"] == summary["Gamma risk after"] == ""


def test_a_quoted_straddle_is_its_own_gamma_hedge():
    (leg,) = records(LMM_HEDGE(small(), "short 2Yx3Y straddle", "method=gamma; legs=straddle"))
    assert (leg["Type"], leg["Expiry"], leg["Tenor"]) == ("straddle", "2Y", "3Y")
    assert leg["Notional"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("terms", ["2Mx9Y", "12Yx10Y", "6Yx4Y", "30Mx7Y"])
def test_a_few_legs_remove_an_unquoted_straddles_gamma(terms):
    summary = items(LMM_HEDGE(real("eur-2016-09-30-normal"), f"short {terms} straddle", "method=gamma; output=summary"))
    assert summary["Legs"] <= 5 and summary["Gamma risk after"] < 0.03 * summary["Gamma risk before"]


@pytest.mark.parametrize("position", ["short 18Mx4Y straddle", "4Yx2Y straddle"])
def test_the_gamma_hedge_solves_the_same_program_as_cvxpy(position):
    market = small()
    names = [f"{row['Expiry']}x{row['Tenor']}" for row in records(LMM_FIT(market))]
    root = np.linalg.cholesky(body(LMM_GAMMA(market, position, "output=covariance")))
    held, *calls = (root.T @ body(LMM_GAMMA(market, trade)) @ root for trade in [position, *names])
    own, *vegas = (abs(records(LMM_PRICE(market, trade))[0]["Vega"]) for trade in [position, *names])
    before, sizes = np.linalg.norm(held, 2), cp.Variable(len(names))
    risk = cp.sigma_max((held + sum(size * call for size, call in zip(sizes, calls))) / before)
    cost = risk + 0.02 * cp.abs(sizes) @ np.array(vegas) / own
    least = cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    dropped = np.count_nonzero(np.abs(sizes.value) > 1e-5)
    legs = {
        f"{leg['Expiry']}x{leg['Tenor']}": leg["Notional"]
        for leg in records(LMM_HEDGE(market, position, "method=gamma"))
    }
    sizes.value = np.array([legs.get(name, 0.0) for name in names])
    summary = items(LMM_HEDGE(market, position, "method=gamma; output=summary"))
    assert [summary["Gamma risk before"], summary["Gamma risk after"]] == pytest.approx([before, before * risk.value])
    assert least - 1e-6 < cost.value < least + 1e-5 + 0.002 * (dropped - len(legs))
    sizes_on = cp.Problem(
        cp.Minimize(cost), [sizes[place] == 0 for place, name in enumerate(names) if name not in legs]
    )
    assert float(cost.value) == pytest.approx(sizes_on.solve("CLARABEL"), abs=1e-5)


def test_a_gamma_hedge_with_much_vega_says_so():
    assert "times the position's vega" in records(LMM_HEDGE(small(), "short 1Mx3Y", "method=gamma"))[0]["Status"]


def test_no_caplet_of_a_gamma_hedge_is_dust():
    market, book = stacked(desk_blocks()), desk_trades()
    inputs = [LMM_GAMMA(market, book, f"output={name}") for name in ("gamma", "hedges", "covariance")]
    sizes = np.abs([row["Quantity"] for row in records(LMM_GAMMAHEDGE(*inputs, "limit=5e8"))])
    assert sizes[sizes > 0].min() > 1e4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("max legs=0", "1 or more"),
        ("max legs=2.5", "max legs"),
        ("hedges=7Yx7Y", "does not quote"),
        ("model=stationary; use=1Yx1Y, 5Yx2Y, 3Yx3Y, 2Yx5Y, 5Yx5Y; hedges=1Yx1Y", "cannot bound"),
        ("method=delta", "bound, vega, gamma"),
    ],
)
def test_impossible_requests(options, words):
    assert words in message(LMM_HEDGE(small(), "short 4Yx2Y", options))


def test_hedges_that_limit_nothing_are_refused():
    spill = LMM_HEDGE(real("eur-2016-09-30-normal"), "short 12Yx10Y", "band=25%; hedges=1Yx1Y")
    assert "None of the quotes in 'hedges'" in message(spill)


def test_buckets_share_each_vega_linearly():
    grid = body(LMM_SENSITIVITY(small(), "4Yx4Y"))
    spill = LMM_SENSITIVITY(small(), "4Yx4Y", "output=buckets; expiry buckets=1Y, 5Y; tenor buckets=2Y")
    far = np.array([0, 0.25, 0.5, 1]) @ grid.sum(axis=1)
    assert body(spill).ravel() == pytest.approx([grid.sum() - far, far])
    assert body(LMM_SENSITIVITY(small(), "4Yx4Y", "output=buckets")).sum() == pytest.approx(grid.sum())


def test_a_spread_options_vol_is_no_stand_in_for_a_swaptions():
    """Were the two to move as one, the spread option on the same terms would be a perfect hedge."""
    market = small(Quotes=[["Expiry", "Tenor", "Tenor 2", "Vol"], ["2Y", "5Y", "1Y", 58]])
    options = "method=vega; max legs=1; hedges=spreads, 3Yx3Y"
    (leg,) = records(LMM_HEDGE(market, "short 2Yx5Y", options))
    assert (leg["Type"], leg["Expiry"]) == ("payer", "3Y")
