"""Bounds from nearby quotes and in batches, against the same programs solved tightly by the general method."""

import numpy as np
import pytest

from benchmarks.common import fit_of
from lmm_addin import LMM_BOUNDS, LMM_CHECK
from lmm_addin.templates.markets import desk_blocks
from lmm_engine import Instrument
from lmm_engine.model.loadings import underlyings_of
from lmm_engine.risk import bounds, nearby
from lmm_engine.risk.extremes import Limits, extreme, split_layout
from lmm_engine.runtime.caches import clear_caches
from lmm_engine.runtime.workload import showing_progress
from tests.support import paper, real, records, small, stacked, with_vol


def tight(fit, instrument, limits):
    rate = underlyings_of(fit.forwards, [instrument])[0]
    layout = split_layout(fit, rate.times)
    costs = layout.forms(rate.loadings, rate.times, np.ones(1))
    return np.array(
        [extreme(fit, layout, costs, fit.variances(rate)[0], upper, limits).value for upper in (False, True)]
    )


@pytest.mark.parametrize(
    ("name", "options", "terms"),
    [
        (None, "", (6, 4)),
        (None, "", (6, 1)),
        (None, "", (2, 11)),
        (None, "tolerance=0.2", (1.5, 11)),
        ("usd-2017-12-31-black", "", (9, 9)),
        ("usd-2017-12-31-black", "noise=auto", (2.5, 2)),
        ("eur-2012-11-14-black", "", (2.5, 2)),
    ],
)
def test_nearby_quotes_give_the_tight_bound_or_a_little_wider(name, options, terms, monkeypatch):
    monkeypatch.setattr(bounds, "LONG_SECONDS", np.inf)
    fit = fit_of(real(name) if name else stacked(desk_blocks()), options)
    (bound,) = bounds.vol_bounds(fit, [Instrument(*terms)], Limits(0.25))
    margins = ([bound.lower_variance, bound.upper_variance] / tight(fit, Instrument(*terms), Limits(0.25)) - 1) * [
        -1,
        1,
    ]
    assert margins.min() > -1e-7 and margins.max() < 2e-3  # which is 0.1% of the vol
    _, rows = nearby.neighbourhood(fit, underlyings_of(fit.forwards, [Instrument(*terms)])[0])
    assert len(rows) < len(fit.quotes.mid)


def test_a_batch_agrees_with_the_general_method():
    fit, instruments = fit_of(paper()), [Instrument(expiry, tenor) for expiry in (1, 4, 9) for tenor in (3, 8)]
    for instrument, bound in zip(instruments, bounds.vol_bounds(fit, instruments, Limits())):
        assert [bound.lower_variance, bound.upper_variance] == pytest.approx(tight(fit, instrument, Limits()), rel=1e-6)


@pytest.mark.parametrize(("market", "options"), [(paper(), ""), (stacked(desk_blocks()), "band=25%")])
def test_a_cell_does_not_depend_on_its_grid(market, options):
    clear_caches()
    in_grid = records(LMM_BOUNDS(market, "18M, 6Y", "3Y, 4Y", options))[-1]
    clear_caches()
    (alone,) = records(LMM_BOUNDS(market, "6Y", "4Y", options))
    assert [alone["Lower"], alone["Upper"]] == pytest.approx([in_grid["Lower"], in_grid["Upper"]], rel=1e-10)


def test_a_check_that_is_short_of_time_names_some_conflicts_and_says_so():
    market = stacked(desk_blocks())
    for terms, vol in ((("3Y", "3Y"), 170), (("10Y", "5Y"), 190), (("1Y", "8Y"), 150), (("20Y", "2Y"), 160)):
        market = with_vol(market, *terms, lambda _, vol=vol: vol)
    every, some = (records(LMM_CHECK(market, options)) for options in ("", "max seconds=0.25"))
    assert some[-1]["Conflict"] < every[-1]["Conflict"] and "conflicts are shown" in some[0]["Status"]
    assert {row["Weight"] for row in some} < {row["Weight"] for row in every}


def test_a_long_solve_shows_its_iterations(monkeypatch):
    monkeypatch.setattr("lmm_engine.runtime.workload.LONG_SECONDS", 0.0)
    counts = []
    clear_caches()
    with showing_progress(lambda items, count: counts.append(count) or items):
        fit_of(small())
    assert counts == [None]
