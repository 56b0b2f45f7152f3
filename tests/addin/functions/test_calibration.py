import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.stats import norm

import lmm_engine as lmm
from lmm_addin import LMM_BOUNDS, LMM_CALIBRATE, LMM_FACTORS, LMM_FIT, LMM_HISTORY, LMM_PRICE
from lmm_addin.cells.files import read_file
from lmm_addin.templates.markets import synthetic_history
from tests.support import (
    CONFLICTING,
    CONSISTENT,
    REAL,
    annual_forwards,
    body,
    data_path,
    items,
    loading,
    message,
    omegas,
    paper,
    paper_constraints,
    real,
    records,
    small,
    small_blocks,
    stacked,
    with_vol,
    years,
)  # fmt: skip


@pytest.mark.parametrize(
    "name", [*CONSISTENT, "eur-2020-09-30-shifted-caplets", "paper-2000-11-06", "paper-2000-11-06-printed-weights"]
)
def test_consistent_markets_are_repriced(name):
    for row in records(LMM_FIT(real(name))):
        assert row["Status"] == "ok" and row["Model"] == pytest.approx(row["Market"], rel=1e-6)


@pytest.mark.parametrize(("name", "most"), list(zip(CONFLICTING, (8, 35))))
def test_missed_quotes_are_few_and_marked(name, most):
    rows = records(LMM_FIT(real(name)))
    missed = [row for row in rows if abs(row["Model"] / row["Market"] - 1) > 5e-7]
    assert 0 < len(missed) <= most and missed == [row for row in rows if row["Status"] == "missed"]
    assert LMM_CALIBRATE(real(name))[0][0].startswith(f"missed {len(missed)} of {len(rows)} quotes")


def test_the_papers_covariance_meets_its_constraints():
    matrices, variances = paper_constraints()
    covariance = body(LMM_CALIBRATE(paper()))
    assert np.einsum("kij,ij->k", matrices, covariance) == pytest.approx(variances, rel=1e-9)
    vols = body(LMM_CALIBRATE(paper(), "output=vols"))[:, 0] / 100
    assert body(LMM_CALIBRATE(paper(), "output=correlation")) * np.outer(vols, vols) == pytest.approx(covariance)


def test_each_periods_covariance_adds_up_to_a_quote():
    weights, total = loading(annual_forwards(small()), 3, 2), 0.0
    for month in range(0, 36, 6):
        grid = LMM_CALIBRATE(small(), f"time={month}M")
        own = weights[[int(years(label)) for label in grid[0][1:]]]
        total += own @ body(grid) @ own / 2
    assert 1e4 * np.sqrt(total / 3) == pytest.approx(small_blocks()["Swaptions"][3][2])


@pytest.mark.parametrize(
    ("objective", "order", "expected"), [("frobenius", "fro", 0.151412), ("spectral", 2, 0.138542)]
)
def test_reference_norms(objective, order, expected):
    assert np.linalg.norm(body(LMM_CALIBRATE(paper(), f"objective={objective}")), order) == pytest.approx(
        expected, abs=5e-7
    )


def grid_block(labels, matrix):
    return [[None, *labels], *([label, *row] for label, row in zip(labels, np.asarray(matrix).tolist()))]


@pytest.mark.parametrize("stationary", [True, False])
@pytest.mark.parametrize(
    "objective",
    ["entropy", "frobenius", "spectral", "linear", "centre", "centre-l1", "confidence", "confidence; level=1e-9"],
)
def test_each_objective_against_cvxpy(objective, stationary):
    """Three annual expiries on six forwards, in units of (100 bp)^2. One quote is too dear to be met at its mid."""
    blocks, tolerance = small_blocks((1, 2, 3), (1, 2, 3)), 9.0 if stationary else 18.0
    for (row, column), factor in ({(1, 2): 1.13} if stationary else {(1, 2): 1.09, (2, 1): 0.7, (1, 1): 0.9}).items():
        blocks["Swaptions"][row][column] *= factor
    terms = [(expiry, tenor) for expiry in (1, 2, 3) for tenor in (1, 2, 3)]
    vols, expiries = np.array([row[1:] for row in blocks["Swaptions"][1:]]).ravel() / 100, np.array(terms)[:, 0]
    prior = 1.1 * 0.8 ** np.abs(np.arange(6) - np.arange(6)[:, None])
    moves = 4 * 0.5 ** np.abs(np.arange(9) - np.arange(9)[:, None])
    blocks["Prior"] = grid_block([f"{time}Y" for time in range(6)], prior * 1e-4)
    blocks["Quote covariance"] = grid_block([f"{expiry}Yx{tenor}Y" for expiry, tenor in terms], moves)
    market = stacked(blocks)
    options = f"objective={objective}; tolerance={tolerance}; model={'stationary' if stationary else 'time-dependent'}"
    summary = items(LMM_CALIBRATE(market, f"{options}; output=summary"))

    variables = [cp.Variable((5 - year, 5 - year), PSD=True) for year in range(1 if stationary else 3)]
    anchors = [prior[1 : 6 - year, 1 : 6 - year] for year in range(len(variables))]
    rows = [omegas(loading(annual_forwards(market)[:6], *own), own[0], stationary, 3) for own in terms]
    model = cp.hstack(
        [sum(cp.trace(own[-x.shape[0] :, -x.shape[0] :] @ x) for own, x in zip(row, variables)) for row in rows]
    )
    bid, mid, ask = ((vols + side * tolerance / 100) ** 2 * expiries for side in (-1, 0, 1))
    inside, margin, margins = [model >= bid, model <= ask], cp.Variable(), cp.Variable(9, nonneg=True)
    trace = sum(cp.trace(np.linalg.inv(anchor) @ x) for anchor, x in zip(anchors, variables))
    scores = np.linalg.inv(sqrtm(moves * 1e-4 * np.outer(*[2 * vols * expiries] * 2))) @ (model - mid)
    goal, constraints, unit = {
        "entropy": (
            trace - sum(cp.log_det(x) + len(p) - np.linalg.slogdet(p)[1] for p, x in zip(anchors, variables)),
            inside,
            1,
        ),
        "frobenius": (cp.norm(cp.hstack([cp.vec(x - p, order="C") for p, x in zip(anchors, variables)])), inside, 1e-4),
        "spectral": (cp.max(cp.hstack([cp.sigma_max(x - p) for p, x in zip(anchors, variables)])), inside, 1e-4),
        "linear": (trace, inside, 1),
        "centre": (-margin, [model >= bid + margin, model <= ask - margin], -1e-4),
        "centre-l1": (-cp.sum(margins), [model >= bid + margins, model <= ask - margins], -1e-4),
        "confidence": (cp.norm_inf(scores), [], 1),
        "confidence; level=1e-9": (trace, [cp.norm_inf(scores) <= norm.isf(0.5e-9)], 1),
    }[objective]
    expected = cp.Problem(cp.Minimize(goal), constraints).solve(cp.CLARABEL) * unit
    assert abs(expected / unit) > 1e-2 and summary["Objective value"] == pytest.approx(expected, rel=1e-4)
    assert (
        max(summary["Duality gap"], summary["Primal residual"], summary["Dual residual"]) < 1e-6
        and summary["Rank"] >= 1
    )
    if objective == "confidence":
        assert summary["Confidence level"] == pytest.approx(2 * norm.sf(expected), rel=1e-4)


@pytest.mark.parametrize("objective", ["entropy", "frobenius", "linear"])
def test_dual_is_the_objectives_derivative(objective):
    market = paper(
        Prior=grid_block(
            [f"{time}Y" for time in range(1, 21)], 0.015 * 0.9 ** np.abs(np.arange(20) - np.arange(20)[:, None])
        )
    )
    options = f"objective={objective}"
    row = max(records(LMM_FIT(market, options)), key=lambda row: abs(row["Dual"]))
    bumped = (with_vol(market, row["Expiry"], row["Tenor"], lambda vol, by=by: vol + by) for by in (0.002, -0.002))
    up, down = (items(LMM_CALIBRATE(own, f"{options}; output=summary"))["Objective value"] for own in bumped)
    assert row["Dual"] == pytest.approx((up - down) / (8e-7 * row["Market"] * years(row["Expiry"])), rel=5e-3)


def test_both_solvers_give_one_entropy_fit():
    assert body(LMM_CALIBRATE(small(), "solver=clarabel")) == pytest.approx(body(LMM_CALIBRATE(small())), rel=2e-3)


def test_spreads_and_subsets():
    matrix = small_blocks()["Swaptions"]
    bids, asks = ([matrix[0], *([row[0], *(vol + side for vol in row[1:])] for row in matrix[1:])] for side in (-3, 3))
    market = stacked({**small_blocks(), "Swaptions bid": bids, "Swaptions ask": asks, "Swaptions": []})
    rows = records(LMM_FIT(market, "prior=flat"))
    assert (
        all(row["Bid"] - 1e-6 <= row["Model"] <= row["Ask"] + 1e-6 for row in rows)
        and max(abs(row["Error"]) for row in rows) > 2.9
    )
    assert max(abs(row["Error"]) for row in records(LMM_FIT(market, "quotes=mid"))) < 1e-6
    states = [row["Status"] for row in records(LMM_FIT(paper(), "use=caplets, 2Yx5Y, 5Yx5Y"))]
    assert (states.count("ok"), states.count("not used")) == (22, 6)


@pytest.mark.parametrize("dynamics", ["normal", "shifted; shift=2%"])
def test_other_dynamics_keep_the_quoted_prices(dynamics):
    assert records(LMM_PRICE(paper(), "5Yx5Y", f"dynamics={dynamics}"))[0] == pytest.approx(
        records(LMM_PRICE(paper(), "5Yx5Y"))[0]
    )
    assert body(LMM_CALIBRATE(paper(), f"dynamics={dynamics}"))[0, 0] < 0.6 * 0.143**2


def test_weights():
    assert body(LMM_CALIBRATE(paper(), "weights=frozen")) == pytest.approx(body(LMM_CALIBRATE(paper())), abs=1e-9)
    assert body(LMM_CALIBRATE(small(), "weights=frozen")) != pytest.approx(body(LMM_CALIBRATE(small())), rel=1e-4)
    market = paper(Quotes=[["Expiry", "Tenor", "Vol", "Weight 1", "Weight 2"], ["1Y", "2Y", 14, 0.7, 0.3]])
    assert np.array([0.7, 0.3]) @ body(LMM_CALIBRATE(market))[:2, :2] @ [0.7, 0.3] == pytest.approx(0.14**2)
    assert records(LMM_PRICE(market, "1Yx2Y"))[0]["Vol"] == pytest.approx(14)


def test_a_horizon_extrapolates_and_changes_no_fit():
    near, far = (records(LMM_PRICE(small(), "4Yx3Y; 5Yx10Y", options)) for options in (None, "horizon=15Y"))
    assert near[1]["Price"] == "#N/A" and "horizon=15Y" in near[1]["Status"] and "extrapolated" in far[1]["Status"]
    assert far[0]["Vol"] == pytest.approx(near[0]["Vol"], rel=1e-9)


def test_the_default_prior_beats_interpolation_between_expiries():
    whole = small_blocks(range(1, 8))
    thin = stacked(small_blocks((1, 3, 5, 7)))
    truth = np.array([row[1:] for row in whole["Swaptions"][1:]])
    errors = [
        np.abs(body(LMM_BOUNDS(thin, [2, 4, 6], [1, 2, 3, 5], f"output=model; prior={prior}")) - truth[1::2]).mean()
        for prior in ("smooth", "flat")
    ]
    assert errors[0] < np.abs((truth[:-2:2] + truth[2::2]) / 2 - truth[1::2]).mean() < errors[1]


@pytest.mark.parametrize("name", REAL)
def test_factors_beat_truncation(name):
    for count in (1, 3, 5):
        rows = records(LMM_FACTORS(real(name), count, "output=fit"))
        refitted, truncated = (
            sum((row[column] - row["Market"]) ** 2 for row in rows) for column in ("Model", "Truncated")
        )
        assert refitted <= truncated


def test_factors_tell_their_true_error():
    matrices, variances = paper_constraints()
    loadings, rows = body(LMM_FACTORS(paper(), 1)), records(LMM_FACTORS(paper(), 1, "output=fit"))
    ratios = np.sqrt(np.einsum("kij,ij->k", matrices, loadings @ loadings.T) / variances)
    assert [row["Model"] / row["Market"] for row in rows] == pytest.approx(ratios) and np.abs(ratios - 1).max() > 0.01
    assert LMM_FACTORS(paper(), 1)[0][0].startswith("missed")
    table, weights = records(LMM_FACTORS(small(), 2, "output=all")), loading(annual_forwards(small()), 5, 2)
    starts = sorted({row["From"] for row in table})
    total = sum(
        (end - start) * sum(row[factor] * weights[int(row["Forward"])] for row in table if row["From"] == start) ** 2
        for start, end in zip(starts, [*starts[1:], 5]) for factor in ("Factor 1", "Factor 2")
    )  # fmt: skip
    assert 1e4 * np.sqrt(total / 5) == pytest.approx(records(LMM_FACTORS(small(), 2, "output=fit"))[-3]["Model"])


def test_history_recovers_a_known_covariance():
    truth = 1e-4 * 0.7 ** np.abs(np.arange(4) - np.arange(4)[:, None])
    rates = 0.05 + np.cumsum(np.random.default_rng(3).multivariate_normal(np.zeros(4), truth / 252, 4000), axis=0)
    wide = [["1Y", "2Y", "3Y", "4Y"], *rates.tolist()]
    assert body(LMM_HISTORY(wide, "output=covariance; dynamics=normal; rate unit=decimal")) == pytest.approx(
        truth, abs=6e-6
    )
    discounts = 1 / np.cumprod(1 + np.hstack([rates[:300, :1], rates[:300]]), axis=1)
    long = [
        ["Date", "Years", "Discount"],
        *([45000 + day, year + 1, factor] for (day, year), factor in np.ndenumerate(discounts)),
    ]
    assert body(LMM_HISTORY(long)) == pytest.approx(body(LMM_HISTORY(wide[:301])))
    assert "dynamics" in message(LMM_HISTORY(wide, "output=covariance"))


def test_a_short_history_still_gives_a_usable_prior():
    prior = LMM_HISTORY(synthetic_history(10))
    assert np.linalg.eigvalsh(body(prior))[0] > 1e-4
    summary = items(LMM_CALIBRATE(small(Prior=prior), "output=summary"))
    assert (summary["Prior"], summary["Missed"]) == ("sheet", 0)


def test_real_history_as_a_prior():
    prior = LMM_HISTORY(read_file(data_path("history/usd-2016-black-curves.csv")).value)
    assert LMM_CALIBRATE([*real("usd-2017-12-31-black"), [], ["Prior"], *prior])[0][0] == "ok"


@pytest.mark.parametrize("objective", ["frobenius", "linear", "centre; tolerance=0.1"])
@pytest.mark.parametrize("name", CONFLICTING)
def test_other_objectives_on_conflicting_markets(name, objective):
    summary = items(LMM_CALIBRATE(real(name), f"objective={objective}; output=summary"))
    assert summary["Missed"] <= 35 and summary["Duality gap"] < 1e-6


def test_each_quote_takes_its_own_row_of_a_shuffled_quote_covariance():
    """At a level of 5%, the least trace lowers each caplet's variance by 1.96 of its own deviations."""
    deviations = {3: 0.002, 1: 0.004, 2: 0.001}
    caplets = {year: lmm.Instrument(year, 1, "caplet") for year in deviations}
    moves = lmm.QuoteCovariance(list(caplets.values()), np.diag(list(deviations.values())) ** 2)
    quotes = [lmm.Quote(caplet, 0.2) for caplet in caplets.values()]
    market = lmm.Market(lmm.Curve.flat(0.03), quotes, lmm.VolType("black"), quote_covariance=moves)
    fitted = lmm.calibrate(market, lmm.Settings(objective="confidence", level=0.05)).fit().Model
    assert fitted.tolist() == pytest.approx([(0.04 - 1.96 * 0.4 * deviations[year]) ** 0.5 for year in (1, 2, 3)], 1e-5)
