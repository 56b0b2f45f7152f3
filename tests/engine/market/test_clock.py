"""On a market that never moves, no roll of the calendar may move a vol."""

import datetime as dt

import numpy as np
import pytest

import lmm_engine as lmm
from benchmarks.marks import MONTH, flat_model, frozen_vols
from lmm_engine.market.conventions import CONVENTIONS
from tests.support import bachelier


@pytest.mark.parametrize("name", CONVENTIONS)
def test_a_dated_swaption_keeps_its_vol_over_the_holidays(name):
    vols = frozen_vols(name)
    assert np.abs(vols - 100).max() < 0.5
    assert np.abs(np.diff(vols, axis=0)).max() < 0.1


@pytest.mark.parametrize("name", ["EUR-EURIBOR", "USD-LIBOR"])
def test_a_caplets_vol_does_not_depend_on_its_number_of_days(name):
    start = dt.date(2026, 1, 15)
    book = [lmm.Trade("caplet", dt.date(2026, 1, 13), dt.date(2026, 4, day), start=start) for day in (10, 15, 20)]
    assert np.ptp(1e4 * flat_model(name, MONTH[0]).price(book).Vol) < 0.1  # ten days of interest are 0.08 bp


def test_the_paths_keep_the_true_time():
    """The month from this date has 34 days, and the model's clock gives it 30.4."""
    model = flat_model("USD-SOFR", dt.date(2025, 1, 15), grid=1 / 12, use=[lmm.Instrument(1 / 12, 1)], horizon=2)
    book = [lmm.Trade("payer", 1 / 12, 1), lmm.Trade("receiver", 1 / 12, 1)]
    expected = model.price(book).Annuity * bachelier(0, 0, 0.01**2 * 34 / 365)
    assert model.monte_carlo(book).Price.tolist() == pytest.approx(expected.tolist(), rel=0.003)


def test_a_bermudan_decays_evenly():
    trade = lmm.Trade("payer", dt.date(2025, 3, 3), dt.date(2030, 3, 5), 0.03, exercise="bermudan")
    days = [dt.date(2025, 1, day) for day in (13, 14, 15, 16, 17)]
    prices = [flat_model("USD-SOFR", today).price([trade]).Price[0] for today in days]
    decays, a_basis_point_of_vol = np.diff(prices), prices[0] / 100
    assert decays.max() < 0 and np.abs(decays - decays.mean()).max() < 0.05 * a_basis_point_of_vol
