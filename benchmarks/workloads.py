"""Work for release.py to time. It uses only the worksheet functions, so that every release can run it."""

import datetime as dt
import random
import sys
import time
from collections.abc import Callable
from typing import Any

import lmm_addin

Work = Callable[[], None]
TODAY = dt.date(2025, 3, 4)
SMALL_MARKET = [
    ["Settings"], ["Vol type", "normal"], ["Convention", "USD-SOFR"], ["Valuation date", TODAY], [],
    ["Curve"], ["Years", "Discount"], [1, 0.97], [30, 0.35], [],
    ["Swaptions"], ["Expiry", "1Y", "10Y"], ["1Y", 100, 95], ["10Y", 95, 90],
]  # fmt: skip


def _reading(expiry: Callable[[random.Random], Any]) -> Work:
    """The last row has a fault, so the call ends when the book has been read, and prices nothing."""
    draw = random.Random(0)
    rows: list[list[Any]] = [["Id", "Trader", "Type", "Expiry", "Tenor", "Strike", "Notional"]]
    for number in range(90_000):
        terms = [draw.choice(["payer", "receiver", "straddle"]), expiry(draw), f"{draw.randint(1, 10)}Y"]
        rows.append([f"T{number}", draw.choice("ABCDE") * 2, *terms, draw.uniform(0.02, 0.05), draw.uniform(-1e8, 1e8)])
    rows[-1][4] = "ten"
    lmm_addin.LMM_FIT(SMALL_MARKET)

    def work() -> None:
        assert "90001" in lmm_addin.LMM_SENSITIVITY(SMALL_MARKET, rows)[0][1]

    return work


def read_terms() -> Work:
    return _reading(lambda draw: f"{draw.randint(1, 120)}M")


def read_dates() -> Work:
    return _reading(lambda draw: TODAY + dt.timedelta(draw.randint(1, 3650)))


if __name__ == "__main__":
    prepared = globals()[sys.argv[1]]()
    start = time.perf_counter()
    prepared()
    print(time.perf_counter() - start)
