"""Swaptions whose notional or strike changes from period to period."""

from dataclasses import replace

import numpy as np
import pytest

import lmm_engine as lmm
from benchmarks.bermudan import SCHEDULED, hull_white_fit, scheduled_price
from benchmarks.common import fit_of
from lmm_engine.pricing.book import Book
from lmm_engine.simulation.sampling import Sampling
from tests.support import real, small


@pytest.mark.parametrize("trade", SCHEDULED.values(), ids=SCHEDULED)
def test_from_hull_whites_covariance(trade):
    book = Book(
        hull_white_fit(trade.expiry + trade.tenor), [trade, replace(trade, exercise="european")], Sampling(paths=60_000)
    )
    bermudan, european = book.prices()
    assert european == pytest.approx(scheduled_price(replace(trade, exercise="european")), rel=0.002)
    assert bermudan == pytest.approx(scheduled_price(trade), rel=0.004)


@pytest.mark.parametrize("marks", ["model", "quotes"])
@pytest.mark.parametrize("exercise", ["european", "bermudan"])
def test_a_flat_schedule_is_the_bullet(marks, exercise):
    model, bullet = (
        lmm.calibrate(fit_of(small()).market, lmm.Settings(marks=marks)),
        lmm.Trade("payer", 2, 4, 0.04, exercise=exercise),
    )
    book = [
        bullet,
        replace(bullet, strike=None, strikes=[0.04], notionals=[2, 2], notional=0.5),
        replace(bullet, notionals=[1, 1 - 1e-9]),
    ]
    assert np.ptp(model.price(book).Price) < 1e-9


def test_an_amortisers_bounds_and_its_three_legs():
    model, trade = (
        lmm.calibrate(fit_of(real("eur-2016-09-30-normal")).market),
        lmm.Trade("payer", 5, 15, notional=-1, amortisation="linear"),
    )
    (row,) = model.price([trade], band=0.25).itertuples()
    assert 1e4 * np.array([row.Lower, row.Vol, row.Upper]) == pytest.approx([62.91, 63.35, 63.68], abs=0.05)
    assert 1e4 * model.hedge([trade], band=0.25, max_legs=3).attrs["Bound"] == pytest.approx(64.26, abs=0.2)
