import cvxpy as cp
import numpy as np
import pytest

from lmm_addin import LMM_BASKET, LMM_BOUNDS, LMM_CALIBRATE, LMM_FIT, LMM_PRICE
from lmm_engine.paper.experiment import COVARIANCE, TARGET
from lmm_engine.risk import bounds
from lmm_engine.risk.nearby import BANDED_GAP
from lmm_engine.runtime import parallel
from lmm_engine.runtime.caches import clear_caches
from lmm_engine.solvers import solve as solving
from lmm_engine.solvers.program import Linear
from tests.support import (
    REAL,
    REFERENCE_BOUNDS,
    annual_forwards,
    black,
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
    trades,
    with_vol,
    years,
)  # fmt: skip


def bound(market, expiry, tenor, options=None):
    return records(LMM_BOUNDS(market, expiry, tenor, options))[0]


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_reference_bounds(solver):
    for terms, expected in REFERENCE_BOUNDS.items():
        row = bound(paper(), *terms, f"solver={solver}")
        assert (row["Lower"], row["Upper"]) == pytest.approx(expected, abs=1e-3)


def test_a_grid_gives_the_bounds_of_its_cells():
    lower, upper, width = (
        body(LMM_BOUNDS(paper(), list(range(1, 11)), list(range(1, 11)), f"output={side}"))
        for side in ("lower", "upper", "width")
    )
    for (expiry, tenor), expected in REFERENCE_BOUNDS.items():
        if expiry <= 10:
            assert (lower[expiry - 1, tenor - 1], upper[expiry - 1, tenor - 1]) == pytest.approx(expected, abs=1e-3)
    assert width == pytest.approx(upper - lower, abs=1e-9)


@pytest.mark.parametrize("options", ["", "model=time-dependent", "band=25%", "min covariance=-1"])
def test_bounds_close_on_a_quote(options):
    for terms, vol in ((("5Y", "5Y"), 11.7), (("7Y", "1Y"), 14.2)):
        assert list(bound(paper(), *terms, options).values())[2:6] == pytest.approx([vol] * 4, rel=1e-6)


def test_a_tolerance_opens_them_and_use_keeps_the_market():
    row = bound(paper(), 5, 5, "tolerance=0.1")
    assert (row["Lower"], row["Upper"]) == pytest.approx((11.6, 11.8), abs=1e-4)
    row = bound(paper(), 5, 5, "use=caplets")
    assert row["Market"] == 11.7 and row["Lower"] < 11 and row["Upper"] > 12


def test_unbounded_names_the_remedy():
    row = bound(small(), "4Y", "1Y")
    assert row["Upper"] == "unbounded" and "band=25%" in row["Status"] and "model=stationary" in row["Status"]
    assert all(
        isinstance(bound(small(), "4Y", "1Y", remedy)["Upper"], float) for remedy in ("band=25%", "model=stationary")
    )
    row = bound(paper(), "15Y", "10Y")
    assert (row["Upper"], row["Model"]) == ("unbounded", "") and "horizon=25Y" in row["Status"]
    assert isinstance(bound(paper(), "15Y", "10Y", "horizon=25Y; band=25%")["Upper"], float)


def test_blocks_split_at_the_targets_expiry():
    """All of the 2Y caplet's variance may come in the first year, or none of it."""
    market = stacked({**small_blocks(), "Swaptions": [[None, "1Y"], ["2Y", 100]]})
    row = bound(market, "1Y", "1Y", "start=2Y")
    assert (row["Lower"], row["Upper"]) == pytest.approx((0, 100 * np.sqrt(2)), abs=1e-4)


@pytest.mark.parametrize("limit", ["band=25%", "band=10%", "min covariance=0.00009"])
def test_limits_against_cvxpy(limit):
    market, options = stacked(small_blocks((1, 3), (1, 2, 3))), f"prior=flat; {limit}"
    forwards, variables, constraints = annual_forwards(market)[:6], [], []
    for year in range(3):
        centre = 1e4 * body(LMM_CALIBRATE(market, f"prior=flat; time={year}"))
        variables.append(cp.Variable(centre.shape, PSD=True))
        ratio = (1 + float(limit[5:7]) / 100) ** 2 if "band" in limit else None
        constraints += (
            [variables[-1] >> centre / ratio, variables[-1] << centre * ratio] if ratio else [variables[-1] >= 0.9]
        )

    def variance(expiry, tenor, start):
        own = omegas(loading(forwards, start, tenor), expiry, False, 3)
        return (
            sum(cp.trace(matrix[year + 1 :, year + 1 :] @ x) for year, (matrix, x) in enumerate(zip(own, variables)))
            / expiry
        )

    for row in records(LMM_FIT(market)):
        constraints.append(
            variance(*(int(years(row[name])) for name in ("Expiry", "Tenor", "Expiry"))) == (row["Market"] / 100) ** 2
        )
    start = 2 if "band" in limit else 3
    expected = [
        100 * np.sqrt(cp.Problem(goal(variance(2, 2, start)), constraints).solve(cp.CLARABEL))
        for goal in (cp.Minimize, cp.Maximize)
    ]
    row = bound(market, 2, 2, f"{options}; start={start}")
    wider = np.array([1 - row["Lower"] / expected[0], row["Upper"] / expected[1] - 1])
    assert -1e-5 < wider.min() <= wider.max() < (BANDED_GAP / 2 if "band" in limit else 1e-4)


def test_a_floor_that_cannot_hold():
    assert "min covariance" in message(LMM_BOUNDS(paper(), 5, 3, "min covariance=0.02"))


def test_bounds_widen_with_the_band():
    rows = [bound(small(), "4Y", "4Y", f"band={band}%") for band in (10, 25, 50)]
    assert (
        rows[2]["Lower"]
        < rows[1]["Lower"]
        < rows[0]["Lower"]
        < rows[0]["Model"]
        < rows[0]["Upper"]
        < rows[1]["Upper"]
        < rows[2]["Upper"]
    )


@pytest.mark.parametrize("name", REAL)
def test_real_bounds_bracket_the_model(name):
    quotes = records(LMM_FIT(real(name)))
    last, longest = (int(max(years(row[column]) for row in quotes)) for column in ("Expiry", "Tenor"))
    terms = [(2, 1), (last - 1, 1)] if not longest else [(2, longest - 1), (last - 1, longest - 2)]
    missed = [(row["Expiry"], row["Tenor"]) for row in quotes if row["Status"] == "missed"][:1]
    for own in terms + missed:
        free, banded = bound(real(name), *own), bound(real(name), *own, "band=25%")
        slack = BANDED_GAP / 2 * banded["Model"]
        assert free["Lower"] - slack <= banded["Lower"] <= banded["Model"] <= banded["Upper"]
        assert free["Lower"] <= free["Model"] and (
            free["Upper"] == "unbounded" or free["Upper"] >= max(free["Model"], banded["Upper"] - slack)
        )


@pytest.mark.parametrize("kind", ["start=5Y", "tenor 2=2Y"])
def test_mid_curve_and_spread_options(kind):
    ours, theirs = (bound(paper(), "2Y", "5Y", f"{kind}; solver={solver}") for solver in ("auto", "clarabel"))
    assert (ours["Lower"], ours["Upper"]) == pytest.approx((theirs["Lower"], theirs["Upper"]), rel=1e-4)
    header = ["Type", "Expiry", "Tenor", "Vol", kind.split("=")[0]]
    quoted = paper(
        Swaptions=[header, ["swaption" if "start" in kind else "spread", "2Y", "5Y", ours["Model"], kind.split("=")[1]]]
    )
    before, after = (bound(market, "2Y", "4Y", kind) for market in (paper(), quoted))
    assert after["Upper"] - after["Lower"] < 0.99 * (before["Upper"] - before["Lower"])
    assert bound(quoted, "2Y", "5Y", kind)["Upper"] == pytest.approx(ours["Model"])


def test_price_bounds():
    book = trades(["payer", "5Y", "3Y", 2], ["payer", "5Y", "3Y", -2], ["payer", "6M", "2Y", -1])
    long, short, open_ended = records(LMM_PRICE(paper(), book, "bounds=yes"))
    expected = [2 * long["Annuity"] * black(0.06, 0.06, 5 * (vol / 100) ** 2) for vol in REFERENCE_BOUNDS[5, 3]]
    assert [long["Lower price"], long["Upper price"]] == pytest.approx(expected, rel=1e-5)
    assert [-short["Upper price"], -short["Lower price"]] == pytest.approx(expected, rel=1e-5)
    assert open_ended["Upper"] == open_ended["Lower price"] == "unbounded" and "band" in open_ended["Status"]


def test_an_unverified_answer_is_never_a_number(monkeypatch):
    candidates = solving._candidates

    def spoiled(program, cones, solver):
        for name, candidate in candidates(program, cones, solver):
            if isinstance(program.objective, Linear):
                candidate.y[:] *= 1.01
            yield name, candidate

    monkeypatch.setattr(solving, "_candidates", spoiled)
    row = bound(with_vol(small(), "1Y", "1Y", lambda vol: vol + 0.123), "1Y", "4Y")
    assert row["Upper"] == "#N/A" and "verification" in row["Status"]


WEIGHTS = np.vstack([np.eye(5), [1, 1, 0, 0, 0]])
BASKET_VOLS = 100 * np.sqrt(np.diag(WEIGHTS @ COVARIANCE @ WEIGHTS.T)) / WEIGHTS.sum(axis=1)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_basket_reference(solver):
    (row,) = records(LMM_BASKET(WEIGHTS, BASKET_VOLS, TARGET, f"solver={solver}"))
    assert (row["Lower"], row["Upper"]) == pytest.approx((0.9, 8.7), abs=1e-4)


def test_basket_hedge_is_the_bounds_derivative():
    def price(vol):
        return black(1, 1, 2 * (vol / 100) ** 2)

    for place, leg in enumerate(records(LMM_BASKET(WEIGHTS, BASKET_VOLS, TARGET, "output=hedge; maturity=2Y"))):
        up, down = (BASKET_VOLS + by * np.eye(6)[place] for by in (0.01, -0.01))
        high, low = (price(records(LMM_BASKET(WEIGHTS, vols, TARGET))[0]["Upper"]) for vols in (up, down))
        assert leg["Notional"] == pytest.approx(
            (high - low) / (price(up[place]) - price(down[place])) / WEIGHTS[place].sum(), abs=1e-3
        )


def test_basket_faults():
    assert records(LMM_BASKET(WEIGHTS[:2], BASKET_VOLS[:2], TARGET))[0]["Upper"] == "unbounded"
    assert "conflict" in message(LMM_BASKET(WEIGHTS, [*BASKET_VOLS[:5], 20], TARGET))
    assert "6 by 5" in message(LMM_BASKET(WEIGHTS, BASKET_VOLS[:4], TARGET))


@pytest.mark.parametrize("blocked", [False, True])
def test_a_long_grid_on_other_processes(monkeypatch, blocked):
    def refuse(*_):
        raise PermissionError

    expected = body(LMM_BOUNDS(small(), [1, 4], [4, 6], "band=25%; output=width"))
    monkeypatch.setattr(bounds, "LONG_SECONDS", 0)
    if blocked:
        monkeypatch.setattr(parallel, "ordered_map", refuse)
    clear_caches()
    assert body(LMM_BOUNDS(small(), [1, 4], [4, 6], "band=25%; output=width")) == pytest.approx(expected, rel=1e-6)


def test_a_band_around_a_low_rank_says_so():
    assert "falsely narrow" in bound(paper(), 5, 3, "objective=frobenius; band=25%")["Status"]
