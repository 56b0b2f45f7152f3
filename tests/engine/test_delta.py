"""The adjoint of each product, alone, against moving the curves' quotes and calibrating again."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

import lmm_engine as lmm
from lmm_addin.templates.markets import synthetic_vol
from lmm_engine.api import analyse
from lmm_engine.market.curve_quotes import moved_curves
from lmm_engine.market.instruments import CorrelationQuote, SmileQuote
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import refitted
from lmm_engine.simulation.sampling import Sampling

TODAY, BLACK, NORMAL = dt.date(2025, 3, 4), lmm.VolType("black"), lmm.VolType("normal")
SOFR, EURIBOR = lmm.Convention("USD-SOFR", TODAY), lmm.Convention("EUR-EURIBOR", TODAY)
TERMS, RATES = [0.5, 1, 2, 3, 5, 7, 10], [0.03, 0.032, 0.035, 0.034, 0.037, 0.04, 0.041]
STEP = 2e-6
BOOK = [
    lmm.Trade("payer", 1.6, 3, 0.045),
    lmm.Trade("receiver", 2, 2, 0.03, start=3),
    lmm.Trade("straddle", 1.5, 4, 0.04, settlement="par yield"),
    lmm.Trade("payer", 2, 5, 0.035, amortisation="linear", premium=0.02, premium_date=2),
    lmm.Trade("receiver swap", -0.7, 6, 0.05),
    lmm.Trade("cap", dt.date(2025, 1, 15), 4, 0.033, period=0.5),
    lmm.Trade("cms floorlet", 2.5, 4, 0.035, pay_date=3),
    lmm.Trade("cms cap", -0.2, 3, 0.03, end=1.8, period=1),
    lmm.Trade("spread", 2.3, 5, 0.002, tenor2=1),
    lmm.Trade("receiver", 1.3, 4, 0.038, exercise="bermudan", period=0.5),
]


def market(vol_type=NORMAL, form="zero", convention=lmm.Plain(valuation_date=TODAY), discount=None, more=(), **extra):  # noqa: B008
    scale = 1e-4 if vol_type.normal else 2.6e-3
    quotes = [
        lmm.Quote(lmm.Instrument(expiry, tenor), scale * synthetic_vol(expiry, tenor))
        for expiry in (1, 2, 5)
        for tenor in (1, 2, 5)
    ]
    curve = lmm.build_curve(TERMS, RATES, form, convention=convention, discount=discount)
    return lmm.Market(curve, [*quotes, *more], vol_type, convention=convention, discount_curve=discount, **extra)


def cube(level):
    offsets = (-0.01, -0.005, 0.005, 0.01)
    return [SmileQuote(lmm.Instrument(2, 2), offset, level * (1 + 4 * offset + 500 * offset**2)) for offset in offsets]


def caps(level, strikes):
    return [
        lmm.CapQuote(years, 0.5, level * (1 + 0.02 * years + 200 * ((strike or 0.035) - 0.03) ** 2), strike=strike)
        for years in (2, 3, 5)
        for strike in strikes
    ]


OIS = lmm.build_curve([1, 4, 10], [0.025, 0.03, 0.033], "par", convention=EURIBOR)
SPREAD = lmm.Instrument(2, 5, "spread", tenor2=1)
MID_CURVE = lmm.Quote(lmm.Instrument(1, 2, start=2), 0.29)
CASES = {
    "normal": (market(), {}),
    "black, on forward rates": (market(BLACK, "forward"), {}),
    "SOFR par rates, with noise": (market(NORMAL, "par", SOFR), {"noise": "auto"}),
    "two curves, marked": (market(BLACK, "par", EURIBOR, OIS, [MID_CURVE]), {"marks": "quotes", "dynamics": NORMAL}),
    "shifted dynamics, marked": (market(NORMAL, "par"), {"marks": "quotes", "dynamics": lmm.VolType("shifted", 0.02)}),
    "bid and ask": (market(BLACK), {"tolerance": 0.002, "dynamics": NORMAL}),
    "frozen and stationary": (market(BLACK), {"weights": "frozen", "model": "stationary", "noise": "auto"}),
    "a smile": (market(BLACK, smile=cube(0.3)), {}),
    "a quoted correlation": (market(BLACK, more=[CorrelationQuote(SPREAD, correlation=0.9)]), {"marks": "quotes"}),
    "stripped caps": (market(BLACK, caps=caps(0.3, [None])), {"marks": "quotes"}),
    "caps by strike": (market(BLACK, caps=caps(0.3, [None, 0.02, 0.03, 0.04, 0.05])), {"noise": "auto"}),
}


@pytest.mark.parametrize("case", CASES)
def test_each_products_ladder_predicts_a_move_of_every_point(case):
    quoted, settings = CASES[case]
    analysis = analyse(quoted, lmm.Settings(**settings)).sampled(Sampling(paths=1000))
    fit, draw = analysis._fit, np.random.default_rng(0)
    moves = draw.normal(size=len(TERMS)), draw.normal(size=3 if quoted.discount_curve else 0)

    def moved(size):
        curve, discount = moved_curves(quoted.curve, quoted.discount_curve, *(size * move for move in moves))
        return refitted(fit, fit.quotes.on(replace(fit.market, curve=curve, discount_curve=discount)))

    ends = moved(STEP), moved(-STEP)
    for trade in BOOK:
        book = Book(fit, [trade], Sampling(paths=1000)).checked_whole()
        parts = np.array([row["Delta"] for row in analysis.delta([trade]).rows]) * np.concatenate(moves) * 1e4
        bumped = (book.value_on(ends[0]) - book.value_on(ends[1])) / (2 * STEP)
        share = 2e-3 if case == "caps by strike" else 1e-4  # a surface's fit is followed by Gauss and Newton's step
        assert parts.sum() == pytest.approx(bumped, abs=share * np.abs(parts).max()), trade
