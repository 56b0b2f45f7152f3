import cvxpy as cp
import numpy as np
import pytest

from lmm_addin import LMM_CALIBRATE, LMM_GAMMA, LMM_GAMMAHEDGE, LMM_PRICE, LMM_WORSTCASE
from lmm_engine.paper.experiment import COVARIANCE, TARGET
from tests.support import (
    annual_forwards,
    bachelier,
    black,
    body,
    loading,
    message,
    paper,
    paper_constraints,
    real,
    records,
    small,
    trades,
)

GAMMA = -100 * np.outer(TARGET, TARGET)


def risk(gamma, hedges, covariance, quantities):
    return np.abs(np.linalg.eigvals(covariance @ (gamma + np.diag(hedges * quantities)))).max()


def quantities(*arguments):
    return np.array([row["Quantity"] for row in records(LMM_GAMMAHEDGE(*arguments))])


def least_risk(gamma, hedges, root, limit=None):
    y, t = cp.Variable(len(gamma)), cp.Variable()
    scaled, identity = root.T @ (gamma + cp.diag(cp.multiply(hedges, y))) @ root, np.eye(root.shape[1])
    return cp.Problem(
        cp.Minimize(t), [scaled << t * identity, scaled >> -t * identity, *([cp.abs(y) <= limit] if limit else [])]
    ).solve(cp.CLARABEL)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_reference(solver):
    (row,) = records(LMM_GAMMAHEDGE(GAMMA, [30] * 5, COVARIANCE, f"output=risk; solver={solver}"))
    assert (row["Before"], row["After"]) == pytest.approx((0.5355, 0.120045), abs=5e-7)


@pytest.mark.parametrize("rank", [8, 5, 4])
@pytest.mark.parametrize(("size", "variance"), [(1, 1), (1e10, 1), (1, 1e-7), (1e10, 1e-7)])
def test_optimal_at_every_scale(rank, size, variance):
    generator = np.random.default_rng(rank)
    root, gamma, hedges = generator.normal(size=(8, rank)), generator.normal(size=(8, 8)), generator.uniform(0.5, 2, 8)
    gamma += gamma.T
    found = quantities(size * gamma, hedges, variance * root @ root.T) / size
    assert risk(gamma, hedges, root @ root.T, found) == pytest.approx(least_risk(gamma, hedges, root), rel=1e-4)


def test_limits_and_choice_of_hedges():
    root, hedges = np.linalg.cholesky(COVARIANCE), np.full(5, 30.0)
    limited = quantities(GAMMA, hedges, COVARIANCE, "limit=0.5")
    assert np.abs(limited).max() <= 0.5 and risk(GAMMA, hedges, COVARIANCE, limited) == pytest.approx(
        least_risk(GAMMA, hedges, root, 0.5), rel=1e-4
    )
    chosen = quantities(GAMMA, hedges[:, None], COVARIANCE, "hedges=3, 5")
    assert not chosen[[0, 1, 3]].any()
    assert risk(GAMMA, hedges, COVARIANCE, chosen) == pytest.approx(
        least_risk(GAMMA, hedges * [0, 0, 1, 0, 1], root), rel=1e-4
    )
    assert quantities(-6, 2, 0.01) == pytest.approx([3])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((GAMMA[:4], [30] * 5, COVARIANCE), "square"),
        ((GAMMA, [30] * 4, COVARIANCE), "same assets"),
        ((GAMMA, np.ones((5, 2)), COVARIANCE), "one row or one column"),
        ((np.triu(GAMMA), [30] * 5, COVARIANCE), "symmetric"),
        ((GAMMA, [30] * 5, COVARIANCE - 0.003 * np.eye(5)), "positive semidefinite"),
        (([[1, None], [0, 1]], [1, 1], np.eye(2)), "B1 of gamma"),
        (([[1, 0], [0, "x"]], [1, 1], np.eye(2)), "B2 of gamma"),
        (([[1, "x"], [0, 1]], [1, 1], np.eye(2)), "B1 of gamma"),
    ],
)
def test_bad_matrices(arguments, cause):
    assert cause in message(LMM_GAMMAHEDGE(*arguments))


@pytest.mark.parametrize(("market", "formula", "unit"), [(paper(), black, 1e-2), (small(), bachelier, 1e-4)])
def test_gamma_is_second_differences_of_the_price(market, formula, unit):
    book = trades(["payer", "2Y", "3Y", -2, "ATM+30"], columns=("Type", "Expiry", "Tenor", "Notional", "Strike"))
    (row,), gamma = records(LMM_PRICE(market, book)), body(LMM_GAMMA(market, book))
    moves = 1e-5 * loading(annual_forwards(market), 2, 3)[1 : len(gamma) + 1]

    def price(move):
        return -2 * row["Annuity"] * formula(row["Forward"] + move, row["Strike"], 2 * (row["Vol"] * unit) ** 2)

    expected = [[(price(a + b) - price(a - b) - price(b - a) + price(-a - b)) / 4e-10 for a in moves] for b in moves]
    assert gamma == pytest.approx(np.array(expected), rel=1e-4, abs=1e-5)


def nested(market, book, options=None):
    return LMM_GAMMAHEDGE(
        *(LMM_GAMMA(market, book, f"output={output}") for output in ("gamma", "hedges", "covariance")), options
    )


def test_a_caplet_is_hedged_by_itself():
    hedge = {row["Asset"]: row["Quantity"] for row in records(nested(paper(), trades(["caplet", "4Y", "1Y", -7e6])))}
    assert hedge.pop("4Y") == pytest.approx(7e6) and max(map(abs, hedge.values())) < 1
    assert body(LMM_GAMMA(paper(), "5Yx3Y", "output=covariance")) == pytest.approx(
        0.06**2 * body(LMM_CALIBRATE(paper()))
    )


def test_a_real_book_is_hedged_in_one_formula():
    (row,) = records(nested(real("eur-2016-09-30-normal"), "short 5Yx10Y; 3Mx2Y", "output=risk"))
    assert row["After"] < row["Before"]


def test_worst_case_against_cvxpy():
    gamma = LMM_GAMMA(paper(), "short 5Yx3Y; 2Yx4Y")
    matrices, variances = paper_constraints()
    covariance = cp.Variable((20, 20), PSD=True)
    fits = [cp.trace(matrix @ covariance) / (100 * variance) == 1 for matrix, variance in zip(matrices, variances)]
    expected = [
        cp.Problem(goal(cp.trace(body(gamma) @ covariance)), fits).solve(cp.CLARABEL) * 0.06**2 / 200
        for goal in (cp.Minimize, cp.Maximize)
    ]
    (row,) = records(LMM_WORSTCASE(paper(), gamma))
    assert [row["Lower"], row["Upper"]] == pytest.approx(expected, rel=1e-4) and row["Lower"] < row["Model"] < row[
        "Upper"
    ]
    assert records(LMM_WORSTCASE(paper(), body(gamma))) == [row]
    attained = body(LMM_WORSTCASE(paper(), gamma, "output=covariance; side=upper"))
    assert np.vdot(attained, body(gamma)) / 2 == pytest.approx(row["Upper"], rel=1e-5)
    assert "20 forwards" in message(LMM_WORSTCASE(paper(), np.eye(3)))


def test_an_unbounded_worst_case_and_its_band():
    gamma = LMM_GAMMA(small(), "4Yx1Y")
    (free,), (banded,) = (
        records(LMM_WORSTCASE(small(), gamma, f"use=1Yx1Y, 5Yx5Y; band={band}")) for band in ("none", "25%")
    )
    assert free["Upper"] == "unbounded" and "band" in free["Status"]
    assert banded["Model"] / 1.25**2 <= banded["Lower"] < banded["Upper"] <= banded["Model"] * 1.25**2
