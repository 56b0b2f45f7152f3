"""Quotes priced from a known covariance, by formulas that share nothing with the engine."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmm_engine as lmm
from benchmarks import stress
from tests.support import loading, omegas, swap

SIZE, PERIODS = 9, 5
DYNAMICS = {
    "black": (lmm.VolType("black"), 0.0, 0.25),
    "shifted": (lmm.VolType("shifted", 0.02), 0.02, 0.15),
    "normal": (lmm.VolType("normal"), None, 0.009),
}


@pytest.mark.parametrize("stationary", [True, False])
@pytest.mark.parametrize("dynamics", DYNAMICS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_calibration_reprices_and_bounds_bracket_the_truth(stationary, dynamics, seed):
    generator, (vol_type, shift, level) = np.random.default_rng(seed), DYNAMICS[dynamics]
    forwards = 0.03 + np.cumsum(generator.uniform(-0.002, 0.004, SIZE))
    truth = []
    for _ in range(1 if stationary else PERIODS):  # a new one each year, so also between the quoted expiries
        size = SIZE - stationary
        noise = generator.normal(size=(size, 3))
        truth.append(level**2 * (0.6 + 0.25 * np.eye(size) + 0.05 * noise @ noise.T) * generator.uniform(0.7, 1.3))

    def vol(one):
        start, expiry = int(one.swap_start), int(one.expiry)
        weights = loading(forwards, start, int(one.tenor), shift)
        if one.kind == "spread":
            slopes = loading(forwards, start, int(one.tenor)) - loading(forwards, start, int(one.tenor2))
            weights = slopes * (1 if shift is None else forwards + shift)
        return np.sqrt(np.vdot(omegas(weights, expiry, stationary, PERIODS), truth) / expiry)

    quoted = [lmm.Instrument(expiry, tenor) for expiry in (1, 3, 5) for tenor in (1, 2, 4)] + [
        lmm.Instrument(2, 1, start=4)
    ]
    curve = lmm.Curve(range(1, SIZE + 1), 1 / np.cumprod(1 + forwards))
    market = lmm.Market(curve, [lmm.Quote(one, vol(one)) for one in quoted], vol_type)
    model = lmm.calibrate(market, lmm.Settings(model="stationary" if stationary else "time-dependent"))
    fit = model.fit()
    assert fit["Model"].tolist() == pytest.approx(fit["Market"].tolist(), rel=1e-6)
    assert fit["Forward"][0] == pytest.approx(swap(forwards, 1, 1)[0])
    targets = [
        lmm.Instrument(3, 3),
        lmm.Instrument(4, 2),
        lmm.Instrument(1, 2, start=3),
        lmm.Instrument(3, 4, "spread", tenor2=1),
    ]
    bounds = model.bounds(targets)
    for target, lower, upper in zip(targets, bounds["Lower"], bounds["Upper"]):
        assert lower * (1 - 1e-6) <= vol(target) <= upper * (1 + 1e-6)
    assert np.isfinite(bounds["Upper"][3])


@pytest.mark.parametrize("seed", range(40))
def test_stress_sample(seed):
    outcomes, margins = stress.run(seed, most_quotes=60)
    assert set(outcomes.values()) <= {"right", "no derivative"} and max(margins) < 1e-3


@pytest.mark.parametrize("seed", [496, 510, 855])
def test_vega_where_one_option_is_quoted_twice(seed):
    assert stress.run(seed)[0]["Vega"] == "right"
