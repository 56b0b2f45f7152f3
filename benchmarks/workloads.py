"""Work for release.py to time. It uses only what every release has: the worksheet functions and the command."""

import atexit
import contextlib
import csv
import datetime as dt
import io
import os
import random
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import openpyxl

import lmm_addin
from lmm_addin.cli import main

Work = Callable[[], None]
ROOT = Path(__file__).resolve().parents[1]
_MARKS = "" if lmm_addin.LMM_HELP("marks")[0][0] == "#VALUE!" else "marks=quotes"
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


def _market(name: str, folder: str = "markets") -> list[list[str]]:
    with open(Path(os.environ["LMM_MARKET_DATA"]) / folder / f"{name}.csv", newline="") as file:
        return list(csv.reader(file))


def _call(function: str, name: str, *arguments: Any) -> Work:
    return _timed(function, _market(name), *arguments)


def _timed(function: str, cells: list[list[Any]], *arguments: Any) -> Work:
    lmm_addin.LMM_BOUNDS(_market("usd-sofr-2025-01-31-normal"), "18M", "2Y", "band=25%")  # which imports all it needs

    def work() -> None:
        assert len(getattr(lmm_addin, function)(cells, *arguments)) > 1

    return work


def banded_grid() -> Work:
    years = list(range(1, 11))
    return _call("LMM_BOUNDS", "eur-2016-09-30-normal", years, years, "band=25%")


def banded_cell_2012() -> Work:
    return _call("LMM_BOUNDS", "eur-2012-11-14-black", "30M", "7Y", "band=25%")


def banded_cell_2017() -> Work:
    return _call("LMM_BOUNDS", "usd-2017-12-31-black", "6Y", "4Y", "band=25%")


def long_cap() -> Work:
    """A release with no `marks` reads the surface's ATM column alone."""
    cells = _market("usd-2016-10-27-black-caps-by-strike", "cap-surfaces")
    return _timed("LMM_PRICE", cells, "0x30Y cap", _MARKS)


def _edited(template: Path) -> Work:
    """A recalculation with one vol moved, after another that has warmed whatever does not rest on it."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    for name, change in (("before", 0.1), ("after", 0.2)):
        book = openpyxl.load_workbook(template)
        book["Market"]["J10"].value += change
        book.save(folder / f"{name}.xlsx")

    def recalculate(name: str) -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(["recalc", str(folder / f"{name}.xlsx"), "--in-place"]) == 0

    recalculate("before")
    return lambda: recalculate("after")


def desk_template() -> Work:
    return _edited(ROOT / "tests" / "release" / "v2" / "workbooks" / "desk.xlsx")


if __name__ == "__main__":
    os.cpu_count = lambda: 1  # so that every version works on one thread
    prepared = globals()[sys.argv[1]]()
    start = time.perf_counter()
    prepared()
    print(time.perf_counter() - start)
