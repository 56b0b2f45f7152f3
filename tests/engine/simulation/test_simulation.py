import numpy as np
import pytest

import lmm_engine as lmm
from lmm_addin import LMM_MONTECARLO, LMM_PRICE
from lmm_engine.calibration.calibrate import fit_market
from lmm_engine.paper import experiment
from lmm_engine.simulation.curve import Observer
from lmm_engine.simulation.sampling import draws
from lmm_engine.simulation.timeline import Timeline
from lmm_engine.solvers.program import Block, Form, Frobenius, Linear, Program
from lmm_engine.solvers.solve import solve
from tests.support import message, paper, records, small, trades


def caplet_market(vol_type, vol, rate=0.05):
    return lmm.Market(
        lmm.Curve.flat(rate), [lmm.Quote(lmm.Instrument(expiry, 1, "caplet"), vol) for expiry in range(1, 10)], vol_type
    )


def bond_errors(fit, step, pairs):
    """Deflated bonds at 5Y, over their values today, less 1; and the standard errors."""
    (draw,) = draws((1,), pairs, 1, pairs)
    (state,) = Observer(Timeline(fit, fit.matrices, 10, 5.0, step), np.array([5.0])).curves(draw)
    values = state.bonds(np.arange(5.0, 11)).reshape(2, pairs, -1).mean(axis=0)
    return values.mean(axis=0) - 1, values.std(axis=0) / np.sqrt(pairs)


@pytest.mark.parametrize("model", ["stationary", "time-dependent"])
@pytest.mark.parametrize(
    ("vol_type", "vol"),
    [(lmm.VolType("black"), 0.3), (lmm.VolType("shifted", 0.03), 0.2), (lmm.VolType("normal"), 0.012)],
)
def test_bonds_and_caplets_are_repriced(vol_type, vol, model):
    market, settings = caplet_market(vol_type, vol), lmm.Settings(model=model)
    errors, standard = bond_errors(fit_market(market, settings), 0.25, 10_000)
    assert (np.abs(errors) < 3 * standard).all()
    book = [lmm.Trade("caplet", 1, 1), lmm.Trade("caplet", 9, 1), lmm.Trade("floorlet", 5, 1, offset=-0.01)]
    prices = lmm.calibrate(market, settings).monte_carlo(book)
    assert (prices["Difference"].abs() < 3 * prices["Standard error"]).all()
    assert (prices["Standard error"] < 0.02 * prices["Price"]).all()


def test_dates_within_one_step_have_a_brownian_motions_joint_law():
    fit, times = fit_market(caplet_market(lmm.VolType("normal"), 0.01), lmm.Settings()), np.array([1.1, 1.4, 1.8, 2.0])
    timeline, (draw,) = Timeline(fit, fit.matrices, 10, 2.0), draws((0,), 40_000, 1, 40_000)
    stride = list(timeline.run(draw))[-1]
    levels = [stride.state_at(moment, 10).variables[-1] for moment in timeline.moments(times)]
    variances = np.array([fit.layout.integral(fit.matrices, 0, time)[-1, -1] for time in times])
    assert len(timeline.steps) == 2
    assert np.cov(np.diff(levels, axis=0)) == pytest.approx(np.diag(np.diff(variances)), abs=1e-6)


def test_bias_falls_with_the_step():
    fit = fit_market(caplet_market(lmm.VolType("black"), 1.0, 0.25), lmm.Settings(model="stationary"))
    (coarse, standard), (fine, _) = (bond_errors(fit, step, 150_000) for step in (1, 0.125))
    assert np.abs(coarse / standard).max() > 5
    assert np.linalg.norm(fine) < np.linalg.norm(coarse) / 2


def test_a_spread_needs_its_convexity():
    spread = trades(["spread", "5Y", "10Y", "2Y"], columns=("Type", "Expiry", "Tenor", "Tenor 2"))
    (simulated,), (priced,) = (
        records(LMM_MONTECARLO(paper(), spread, "paths=40000")),
        records(LMM_PRICE(paper(), spread)),
    )
    without = priced["Annuity"] * priced["Vol"] / 1e4 * np.sqrt(5 / (2 * np.pi))
    assert abs(simulated["Difference"]) < 0.02 * simulated["Price"] < (simulated["Price"] - without) / 2


def test_the_standard_error_is_the_scatter_over_seeds():
    model = lmm.calibrate(caplet_market(lmm.VolType("black"), 0.3))
    book = [lmm.Trade("payer", 3, 4, notional=-2), lmm.Trade("floor", 1, 4), lmm.Trade("spread", 2, 5, tenor2=2)]
    runs = [model.monte_carlo(book, paths=2000, step=1, seed=seed) for seed in range(100)]
    scatter = np.std([run["Price"] for run in runs], axis=0, ddof=1)
    stated = np.sqrt(np.mean([run["Standard error"] ** 2 for run in runs], axis=0))
    assert stated == pytest.approx(scatter, rel=0.25)  # 100 runs give a deviation to 7%


def test_seeded_and_guarded():
    first, again, other = (
        records(LMM_MONTECARLO(small(), text, f"seed={seed}; paths=500"))
        for text, seed in (("2Yx2Y", 1), ("2y x 2y", 1), ("2Yx2Y", 2))
    )
    assert first == again != other
    assert "max seconds=" in message(LMM_MONTECARLO(paper(), "10Yx10Y", "paths=10000000; step=1W"))


def test_the_experiments_closed_forms_solve_the_papers_programs():
    vols, correlation = np.array([[0.13, 0.14, 0.11, 0.1, 0.065]]), np.array([0.6])
    loadings = np.hstack([np.eye(5), [[0.5], [0.5], [0], [0], [0]]]) / 0.1
    robust, hedged = (technique(vols, correlation)[0] for technique in (experiment.robust, experiment.super_hedging))
    blocks, quoted = [Block(0, 6, loadings)], np.diag(loadings.T @ robust @ loadings)
    assert solve(Program(blocks, Frobenius([np.zeros((5, 5))], np.full(1, 1e3)), quoted)).matrices[0] == pytest.approx(
        robust, abs=1e-6
    )
    greatest = Linear([Form(experiment.TARGET[:, None], np.full(1, -100.0))])
    assert solve(Program(blocks, greatest, quoted)).matrices[0] == pytest.approx(hedged, abs=1e-5)


def test_two_factor_fit_is_the_least_squares_one():
    from scipy.optimize import least_squares

    wanted = experiment.COVARIANCE / np.sqrt(np.outer(*[experiment.COVARIANCE.diagonal()] * 2))
    angles = least_squares(lambda own: (np.cos(own - own[:, None]) - wanted).ravel(), np.arange(5) * 0.4).x
    assert experiment.two_factor(np.ones((1, 5)), wanted[0, 1:2])[0] == pytest.approx(
        np.cos(angles - angles[:, None]), abs=2e-3
    )


def test_the_experiment():
    """The true hedge's deviation is Derman and Kamal's sqrt(pi / 4 n). The other two are from separate code."""
    rows = {row["Technique"]: row for row in experiment.hedging_experiment(experiment.Trial(paths=1500)).rows()}
    expected = {"true covariance": (0, np.sqrt(np.pi / 4 / 33)), "robust": (-0.28, 0.23), "super-hedging": (0.16, 0.14)}
    for name, figures in expected.items():
        assert (rows[name]["Mean P&L"], rows[name]["Deviation"]) == pytest.approx(figures, abs=0.02)
