"""With weights=corrected, the covariance reprices its quotes in the full model."""

import numpy as np
import pytest

import lmm_engine as lmm
from benchmarks.marks import simulation_errors
from tests.support import assert_delta_is_bumping, assert_vega_is_bumping, cube, real, small, trades

LONG = lmm.Instrument(10, 30)
MARKET = lmm.Market(lmm.Curve.flat(0.03), [lmm.Quote(LONG, 0.01)], lmm.VolType("normal"))


@pytest.mark.parametrize(("weights", "least", "most"), [("exact", 0.015, 0.05), ("corrected", 0, 0.005)])
def test_a_long_quote_in_the_simulation(weights, least, most):
    (row,) = lmm.calibrate(MARKET, lmm.Settings(weights=weights)).monte_carlo([lmm.Trade("payer", 10, 30)]).itertuples()
    assert least < abs(row.Difference / row.Formula) < most


def test_risk_is_close_to_retyping_though_the_correction_is_held():
    book = trades(["payer", "4Y", "4Y", 1e8, 0.04], columns=("Type", "Expiry", "Tenor", "Notional", "Strike"))
    assert_vega_is_bumping(small(), book, "weights=corrected", every=3)
    assert_delta_is_bumping(small(), book, "weights=corrected")


@pytest.mark.parametrize(
    ("read", "name", "most"),
    [
        (real, "eur-2016-09-30-normal", 0.005),
        (cube, "usd-sofr-2024-03-19-normal", 0.005),
        (real, "usd-2017-12-31-black", 0.01),
    ],
)
def test_every_whole_year_quote_of_a_real_market(read, name, most):
    assert np.abs(simulation_errors(read(name), "corrected")).max() < most
