"""The templates' markets: the paper's printed quotes, and a synthetic one of a desk's size."""

import datetime as dt
import itertools
from typing import Any

import numpy as np

from lmm_engine.market.terms import term_label

Rows = list[list[Any]]
PAPER_CREDIT = "A. d'Aspremont, Risk-Management Methods for the Libor Market Model Using Semidefinite Programming"
_PAPER_CAPLETS = (
    14.3,
    15.6,
    15.4,
    15.1,
    14.8,
    14.5,
    14.2,
    14,
    13.9,
    13.3,
    13,
    12.7,
    12.4,
    12.2,
    12,
    11.9,
    11.8,
    11.8,
    11.7,
    12,
)
_PAPER_SWAPTIONS = {
    (2, 2): 14.8,
    (2, 5): 12.4,
    (5, 2): 14,
    (5, 5): 11.7,
    (7, 5): 11,
    (10, 2): 12.2,
    (10, 5): 10,
    (10, 7): 9.6,
}
DESK_EXPIRIES = (0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20)
DESK_TENORS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20)


def paper_blocks() -> dict[str, Rows]:
    """The paper prints no curve. A flat 6% gives nearly all of its printed weights."""
    return {
        "Settings": [
            ["Vol type", "black"],
            ["Vol unit", "%"],
            ["Model", "stationary"],
            ["Weights", "exact"],
            ["Objective", "entropy"],
            ["Tolerance", 0],
        ],
        "Curve": [["Years", "Discount"], *([years, 1.06**-years] for years in (1, 2, 5, 10, 15, 21))],
        "Caplets": [
            ["Expiry", "Tenor", "Vol"],
            *([f"{expiry}Y", "1Y", vol] for expiry, vol in enumerate(_PAPER_CAPLETS, 1)),
        ],
        "Quotes": [
            ["Expiry", "Tenor", "Vol"],
            *([f"{expiry}Y", f"{tenor}Y", vol] for (expiry, tenor), vol in _PAPER_SWAPTIONS.items()),
        ],
    }


def synthetic_vol(expiry: float, tenor: float) -> float:
    """Return the vol in bp of an equally weighted basket of forwards, with a humped vol and a correlation that
    decays.
    """
    maturities = expiry + np.arange(tenor) + 0.5
    total = 0.0
    for time in (np.arange(24) + 0.5) * expiry / 24:
        left = maturities - time
        vols = ((18 + 34 * left) * np.exp(-0.42 * left) + 84 * np.exp(-0.004 * left)) * (
            0.92 + 0.08 * np.exp(-time / 6)
        )
        correlation = np.exp(-0.25 * np.abs(np.sqrt(left)[:, None] - np.sqrt(left)))
        total += vols @ correlation @ vols / len(vols) ** 2 / 24
    return round(float(np.sqrt(total)), 1)


def desk_blocks(mistype: bool = False) -> dict[str, Rows]:
    vols = [[term_label(expiry), *(synthetic_vol(expiry, tenor) for tenor in DESK_TENORS)] for expiry in DESK_EXPIRIES]
    if mistype:
        vols[DESK_EXPIRIES.index(3)][1 + DESK_TENORS.index(3)] = 161.5
    terms = (0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30, 40)
    return {
        "Settings": [
            ["Vol type", "normal"],
            ["Vol unit", "bp"],
            ["Fixed frequency", "1Y"],
            ["Model", "time-dependent"],
            ["Objective", "entropy"],
            ["Conflicts", "fit"],
            ["Tolerance", 0],
        ],
        "Curve": [
            ["Term", "Zero rate"],
            *([term_label(t), round(0.039 - 0.007 * float(np.exp(-t / 5)) - 5e-5 * t, 5)] for t in terms),
        ],
        "Swaptions": [["Expiry", *map(term_label, DESK_TENORS)], *vols],
    }


def desk_smile() -> Rows:
    """Return spreads in bp over the vols at the money: a skew and a curvature that both fade with the expiry."""
    offsets, rows = (-200, -100, -50, -25, 25, 50, 100, 200), []
    for expiry, tenor in itertools.product((0.25, 1, 2, 5, 10, 20), (1, 5, 10, 20)):
        vol, skew, bend = synthetic_vol(expiry, tenor), 0.04 + 0.03 / tenor, 0.16 / (expiry + 0.6)
        spreads = (np.sqrt(vol**2 + 2 * skew * vol * offset + bend * offset**2) - vol for offset in offsets)
        rows.append([term_label(expiry), term_label(tenor), *(round(float(spread), 2) for spread in spreads)])
    return [["Expiry", "Tenor", *offsets], *rows]


def desk_trades() -> Rows:
    return [
        ["Id", "Type", "Expiry", "Tenor", "Strike", "Notional", "Start", "Tenor 2"],
        ["T1", "payer", "6Y", "4Y", None, -100e6, None, None],
        ["T2", "receiver", "2Y", "12Y", "ATM-25", 50e6, None, None],
        ["T3", "straddle", "18M", "5Y", None, 75e6, None, None],
        ["T4", "payer", "1Y", "5Y", None, -150e6, "3Y", None],
        ["T5", "spread", "2Y", "10Y", None, -200e6, None, "2Y"],
        ["T6", "payer", "5Y", "5Y", 0.045, 80e6, None, None],
        ["T7", "caplet", "3Y", "1Y", None, -250e6, None, None],
    ]


def synthetic_history(weeks: int = 104) -> Rows:
    """Return weekly forward rates.

    The shocks come from sines, which unlike a random generator's stream can never change.
    """
    times, steps = np.arange(1, 11), np.arange(weeks)[:, None]
    shocks = np.sin((steps + 1.0) ** 2 * np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29]))
    root = np.linalg.cholesky(np.exp(-0.2 * np.abs(np.sqrt(times)[:, None] - np.sqrt(times))))
    rates = 0.036 + 0.0003 * times + np.cumsum(shocks @ root.T, axis=0) * 0.0015
    dates = [(dt.date(2024, 1, 5) + dt.timedelta(weeks=week)).isoformat() for week in range(weeks)]
    return [
        ["Date", *(f"{time}Y" for time in times)],
        *([date, *row] for date, row in zip(dates, rates.round(6).tolist())),
    ]
