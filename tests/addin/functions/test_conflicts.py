import numpy as np
import pytest

from benchmarks.common import fit_of
from benchmarks.stress import by_definition
from lmm_addin import LMM_CHECK, LMM_FIT
from lmm_engine.calibration import conflicts
from lmm_engine.solvers.program import Form, Linear, between
from lmm_engine.solvers.solve import solve
from tests.support import (
    CONFLICTING,
    annual_forwards,
    body,
    loading,
    message,
    omegas,
    paper,
    real,
    records,
    small,
    small_blocks,
    stacked,
    with_vol,
    years,
)


def assert_proves(market, legs, count=10):
    """No covariance gives the portfolio a negative variance in any year, and the quotes do."""
    forwards = annual_forwards(market)
    vols = {(row["Expiry"], row["Tenor"]): row["Market"] for row in records(LMM_FIT(market))}
    terms = [(int(years(leg["Expiry"])), int(years(leg["Tenor"]))) for leg in legs]
    total = sum(leg["Weight"] * omegas(loading(forwards, *own), own[0], False, count) for leg, own in zip(legs, terms))
    assert np.linalg.eigvalsh(total).min() > -1e-12
    assert sum(leg["Weight"] * vols[leg["Expiry"], leg["Tenor"]] ** 2 * own[0] for leg, own in zip(legs, terms)) < 0
    assert all(leg["Weight"] * leg["Notional"] > 0 for leg in legs)


def assert_consistent(market):
    """Some covariance meets every quote, even if it is too extreme for the default fit to choose."""
    quotes = fit_of(market).quotes
    ones, own = np.ones(len(quotes.mid)), quotes.underlyings
    traces = Linear([Form.of(np.eye(block.size) / quotes.level / 1e3) for block in quotes.blocks])
    matrices = solve(between(quotes.blocks, traces, ones, ones)).matrices
    assert by_definition(quotes.layout, matrices, own.loadings, own.times) == pytest.approx(quotes.mid, rel=1e-6)


def doubled(market, expiry, tenor):
    """The quotes named, having checked that they prove a conflict and sell the doubled one."""
    market = with_vol(market, expiry, tenor, lambda vol: 2 * vol)
    legs = records(LMM_CHECK(market))
    if legs[0]["Status"] == "ok":
        assert_consistent(market)
        return []
    assert_proves(market, legs)
    assert [leg["Weight"] < 0 for leg in legs if (leg["Expiry"], leg["Tenor"]) == (expiry, tenor)] == [True]
    return legs


def test_a_consistent_market():
    assert records(LMM_CHECK(paper())) == [
        dict.fromkeys(["Conflict", "Type", "Expiry", "Tenor", "Weight", "Notional"], "") | {"Status": "ok"}
    ]


def test_doubling_any_quote():
    market = stacked(small_blocks(range(1, 5), range(1, 5)))
    assert sum(bool(doubled(market, f"{expiry}Y", f"{tenor}Y")) for expiry in range(1, 5) for tenor in range(1, 5)) >= 8


@pytest.mark.parametrize("expiry", ["1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"])
def test_certificates_are_sparse_on_a_real_square(expiry):
    whole = real("eur-2016-09-30-normal")
    market = [
        row[:11] for row in whole if not (row and (row[0].endswith("M") or row[0] in ("15Y", "20Y", "25Y", "30Y")))
    ]
    for tenor in range(1, 11):
        assert len(doubled(market, expiry, f"{tenor}Y")) <= (8 if (expiry, tenor) == ("4Y", 3) else 12)


def test_separate_conflicts_are_each_listed():
    market = stacked(small_blocks(range(1, 9), (1, 2)))
    for expiry in ("1Y", "6Y"):
        market = with_vol(market, expiry, "2Y", lambda vol: 2 * vol)
    legs = records(LMM_CHECK(market))
    assert {leg["Expiry"] for leg in legs if leg["Weight"] < 0} == {"1Y", "6Y"}
    for number in (1, 2):
        assert_proves(market, [leg for leg in legs if leg["Conflict"] == number])
    assert np.count_nonzero(body(LMM_CHECK(market, "output=grid"))) == len(legs)


def test_conflicts_error_names_the_quotes_and_check_still_answers():
    market = with_vol(small(), "1Y", "2Y", lambda vol: 2 * vol)
    text = message(LMM_FIT(market, "conflicts=error"))
    assert "1Yx2Y (C14 of market)" in text and "conflicts=fit" in text
    assert records(LMM_CHECK(market, "conflicts=error"))[0]["Status"] == "too dear: sell"
    assert LMM_FIT(small(), "conflicts=error") == LMM_FIT(small())
    assert records(LMM_CHECK(market, "tolerance=60"))[0]["Status"] == "ok"


@pytest.mark.parametrize("name", CONFLICTING)
def test_real_conflicts_are_named(name):
    assert any(leg["Weight"] < 0 for leg in records(LMM_CHECK(real(name))))


def test_guides_never_outweigh_a_quote():
    market = with_vol(stacked(small_blocks((1, 2, 3, 4, 5, 7, 10), range(1, 6))), "7Y", "2Y", lambda vol: 1.5 * vol)
    assert {row["Status"] for prior in ("flat", "smooth") for row in records(LMM_FIT(market, f"prior={prior}"))} == {
        "ok"
    }


def test_a_large_market_has_its_near_and_its_wide_conflicts_found(monkeypatch):
    """A two-year rate's conflict lies within a window of forwards, and a seven-year rate's does not."""
    market = stacked(small_blocks(range(1, 10), range(1, 8)))
    for expiry, tenor in (("6Y", "2Y"), ("1Y", "7Y")):
        market = with_vol(market, expiry, tenor, lambda vol: 2 * vol)
    sizes, worst = [], conflicts._worst
    monkeypatch.setattr(conflicts, "_worst", lambda quotes, rows: sizes.append(len(rows)) or worst(quotes, rows))
    legs = records(LMM_CHECK(market))
    assert {(leg["Expiry"], leg["Tenor"]) for leg in legs if leg["Weight"] < 0} >= {("6Y", "2Y"), ("1Y", "7Y")}
    for number in (1, 2):
        assert_proves(market, [leg for leg in legs if leg["Conflict"] == number], count=16)
    assert sizes[0] < 10 < 50 < max(sizes) < 63
