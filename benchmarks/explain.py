"""How much of a seasoned book's daily P&L the first day's risks leave unexplained, and the time of the smile's risk."""

import dataclasses
import datetime as dt
from itertools import pairwise

import numpy as np

import lmm_engine as lmm
from benchmarks.common import days, market, print_row, print_table, seconds
from lmm_addin import LMM_PRICE, LMM_SENSITIVITY
from lmm_engine.market.conventions import business_days

PAIRS, DATE = 40, dt.date
BOOK = [
    lmm.Trade("payer", DATE(2025, 9, 15), 5, 0.04, 2e8),
    lmm.Trade("receiver", DATE(2027, 3, 10), 7, 0.033, -1e8),
    lmm.Trade("straddle", DATE(2025, 4, 22), 2, 0.041, 1.5e8, settlement="par yield"),
    lmm.Trade("receiver", DATE(2026, 6, 8), 6, 0.036, 1e8, amortisation="linear"),
    lmm.Trade("payer swap", DATE(2023, 6, 12), 7, 0.035, 5e7),
    lmm.Trade("cap", DATE(2023, 8, 21), DATE(2028, 8, 21), 0.045, 1e8),
    lmm.Trade("floorlet", DATE(2026, 2, 10), 0.25, 0.035, -3e8),
    lmm.Trade("cms caplet", DATE(2026, 11, 5), 5, 0.04, 2e8),
    lmm.Trade("cms floor", DATE(2023, 11, 6), 5, 0.038, 1e8, end=DATE(2027, 11, 8)),
    lmm.Trade("spread", DATE(2026, 5, 12), 7, 0.002, 5e8, tenor2=2),
    lmm.Trade("spread cap", DATE(2025, 3, 3), 7, 0.003, -2e8, tenor2=2, end=DATE(2027, 3, 3)),
    lmm.Trade("receiver", DATE(2025, 7, 14), 7, 0.035, 1e8, exercise="bermudan"),
]


def with_fixings(day: lmm.Market) -> lmm.Calibration:
    """The history has no fixings. SOFR is taken as 5.3% until the first cut of 2024, and 4.7% after it."""
    convention = lmm.Convention("USD-SOFR", day.convention.valuation_date)
    past = business_days(convention, DATE(2023, 6, 1), convention.valuation_date)[:-1]
    fixings = [lmm.Fixing(date, 0.053 if date < DATE(2024, 9, 19) else 0.047) for date in past]
    dated = dataclasses.replace(day, convention=convention, caplet_fixing=None, fixings=fixings)
    return lmm.calibrate(dated, lmm.Settings(marks="quotes"))


def shares() -> list[float]:
    """The rms unexplained over the rms P&L: of the book, and of the book with the par swaps that hedge it each day."""
    pairs, found = list(pairwise(days("usd-sofr-2024-normal"))), []
    for pair in pairs[:: len(pairs) // PAIRS][:PAIRS]:
        before, after = map(with_fixings, pair)
        hedge = before.delta_hedge(BOOK).itertuples()
        swaps = [lmm.Trade(leg.Type, 0, _years(leg.Tenor), leg.Strike, leg.Notional) for leg in hedge if leg.Notional]
        summaries = (before.explain(after, book).attrs for book in (BOOK, [*BOOK, *swaps]))
        found.append([(summary["Unexplained"], summary["P&L"]) for summary in summaries])
    unexplained, whole = np.sqrt(np.mean(np.square(found), axis=0)).T
    return (unexplained / whole).tolist()


def _years(label: str) -> float:
    return float(label[:-1]) / {"Y": 1, "M": 12, "D": 365}[label[-1]]


def main() -> None:
    print_table(["Unexplained, as a share of the P&L, rms", "The book", "Delta-hedged"])
    print_row("`marks=quotes`", *(f"{share:.1%}" for share in shares()))
    cube, book = market("usd-sofr-2024-03-19-normal-smile", "cubes"), "3Yx7Y payer ATM+75; 5Yx10Y cms"
    smiles = len(LMM_SENSITIVITY(cube, book, "output=smile")) - 1
    ours, retyping = (
        seconds(lambda: LMM_SENSITIVITY(cube, book, "output=smile")),
        seconds(lambda: LMM_PRICE(cube, book)),
    )
    print(
        f"\nThe risk to {smiles} smiles takes {ours / retyping:.1f} pricings, where retyping them takes {2 * smiles}."
    )


if __name__ == "__main__":
    main()
