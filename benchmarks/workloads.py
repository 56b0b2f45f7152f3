"""Work for release.py to time. It uses only what every release has: the worksheet functions and the command."""

import atexit
import contextlib
import csv
import datetime as dt
import io
import json
import os
import random
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

import lmm_addin
from lmm_addin.cli import main

Work = Callable[[], Any]  # which returns the numbers that are compared between releases, if any
ROOT = Path(__file__).resolve().parents[1]
_MARKS = "" if lmm_addin.LMM_HELP("marks")[0][0] == "#VALUE!" else "marks=quotes"
TODAY, DESK_DAY = dt.date(2025, 3, 4), dt.date(2024, 3, 19)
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
    return lambda: _numbers(getattr(lmm_addin, function)(cells, *arguments))


def _numbers(spill: list[list[Any]], column: str | None = None) -> list[float]:
    assert len(spill) > 1, spill
    places = range(len(spill[0])) if column is None else [spill[0].index(column)]
    return [row[place] for row in spill[1:] for place in places if isinstance(row[place], float)]


def _bounds(name: str, expiries: list[Any], tenors: list[Any]) -> Work:
    """Each cell's lower bound, and then its upper one."""
    cells, rates = _market(name), [[expiry, tenor] for expiry in expiries for tenor in tenors]
    lmm_addin.LMM_BOUNDS(_market("usd-sofr-2025-01-31-normal"), "18M", "2Y", "band=25%")

    def work() -> list[float]:
        table = lmm_addin.LMM_BOUNDS(cells, expiries, tenors, "band=25%; output=table")
        assert len(table) == 1 + len(rates), table
        return [*_numbers(table, "Lower"), *_numbers(table, "Upper")]

    return work


def banded_grid() -> Work:
    return _bounds("eur-2016-09-30-normal", list(range(1, 11)), list(range(1, 11)))


def banded_dozen_2017() -> Work:
    return _bounds("usd-2017-12-31-black", ["18M", "42M", "6Y", "9Y"], ["4Y", "6Y", "12Y"])


def banded_dozen_2025() -> Work:
    return _bounds("usd-sofr-2025-01-31-normal", ["15M", "30M", "42M", "54M"], ["2Y", "3Y", "5Y"])


def banded_cells_2016() -> Work:
    return _bounds("usd-2016-10-27-black", ["30M", "78M"], ["3Y", "7Y", "12Y"])


def banded_cells_2012() -> Work:
    return _bounds("eur-2012-11-14-black", ["30M", "78M"], ["3Y", "7Y", "12Y"])


def four_legs() -> Work:
    from lmm_addin.templates.markets import desk_trades

    options = "band=25%; max legs=4; columns=Notional"
    return _call("LMM_HEDGE", "eur-2016-09-30-normal", desk_trades(), options)


def caps_check() -> Work:
    """The search alone. On a sheet, every formula shares the calibration before it."""
    work = _call("LMM_CHECK", "usd-2016-10-27-black-caps")
    lmm_addin.LMM_FIT(_market("usd-2016-10-27-black-caps"))
    return lambda: work() and None


def desk_market(tick: float = 0.0) -> list[list[Any]]:
    """The SOFR cube under its convention, with a par curve of 27 points, whose 10Y rate has moved by `tick`."""
    rows = _market("usd-sofr-2024-03-19-normal-smile", "cubes")
    titles = [row[0] for row in rows]
    years, discounts = np.array(
        [row[:2] for row in rows[titles.index("Years") + 1 : titles.index("Swaptions") - 1]], float
    ).T
    curve = []
    for months in (1, 2, 3, 4, 5, 6, 9, 12, 18, *range(24, 145, 12), 180, 240, 300, 360, 420, 480, 600):
        ends = np.arange(months, 0, -12)[::-1] / 12
        bonds = np.exp(np.interp(ends, [0, *years], [0, *np.log(discounts)]))
        rate = (1 - bonds[-1]) / (np.diff(ends, prepend=0) @ bonds) * 360 / 365
        curve.append([f"{months}M", round(float(rate), 6) + tick * (months == 120)])
    settings = [["Vol type", "normal"], ["Convention", "USD-SOFR"], ["Valuation date", DESK_DAY], ["Noise", "auto"]]
    return [
        ["Settings"],
        *settings,
        [],
        ["Curve"],
        ["Term", "Par rate"],
        *curve,
        [],
        *rows[titles.index("Swaptions") :],
    ]


def desk_book(bermudans: int = 20, times: int = 1, strips: int = 0) -> list[list[Any]]:
    """Dated trades of both signs: 1,780 swaptions, 100 caps, 50 CMS and 50 spread options, so many times over."""
    draw, rows = random.Random(0), [["Id", "Type", "Exercise", "Expiry", "Tenor", "Tenor 2", "Strike", "Notional"]]

    def add(count: int, types: list[str], years: int, tenors: list[int], exercise: str = "european") -> None:
        for _ in range(count):
            kind, expiry = draw.choice(types), DESK_DAY + dt.timedelta(draw.randint(30, 365 * years))
            expiry += dt.timedelta(2 * (expiry.weekday() > 4))
            is_spread = "spread" in kind
            strike = draw.uniform(-0.003, 0.005) if is_spread else draw.uniform(0.025, 0.05)
            terms = [expiry, f"{draw.choice(tenors)}Y", "2Y" if is_spread else None, round(strike, 4)]
            rows.append([f"T{len(rows)}", kind, exercise, *terms, draw.choice([-1e6, 1e6]) * draw.randint(5, 200)])

    add(1780 * times, ["payer", "receiver", "straddle"], 15, [1, 2, 3, 5, 7, 10, 15, 20, 30])
    add(100 * times, ["cap", "floor"], 2, [2, 3, 5, 7, 10])
    add(50 * times, ["cms caplet", "cms floorlet"], 10, [2, 5, 10])
    add(50 * times, ["spread"], 10, [10, 30])
    add(bermudans, ["payer", "receiver"], 5, [5, 10, 15], "bermudan")
    if strips:
        add(strips, ["spread cap", "spread floor"], 2, [10, 30])
        ends = [row[3] + dt.timedelta(1826) if row[1] in ("spread cap", "spread floor") else None for row in rows[1:]]
        rows = [[*row, end] for row, end in zip(rows, ["End date", *ends])]
    return rows


def tick(market: list[list[Any]], book: list[list[Any]], options: str = "") -> list[float]:
    """The formulas of a desk's sheet. Returns the ladder."""
    _numbers(lmm_addin.LMM_PRICE(market, book, options))
    _numbers(lmm_addin.LMM_SENSITIVITY(market, book, options))
    ladder = _numbers(lmm_addin.LMM_DELTA(market, book, options), "Delta")
    _numbers(lmm_addin.LMM_HEDGE(market, book, f"{options}; method=vega; max legs=4"))
    return ladder


def _ticking(book: list[list[Any]], options: str = "") -> Work:
    options, ticked = f"max seconds=1000; {options}", desk_market(1e-4)
    tick(desk_market(), book, options)
    return lambda: tick(ticked, book, options)


def desk_tick() -> Work:
    return _ticking(desk_book(0))


def desk_tick_marked() -> Work:
    work = _ticking(desk_book(0), _MARKS)
    return lambda: work() and None


def desk_tick_bermudans() -> Work:
    return _ticking(desk_book())


def desk_delta() -> Work:
    market, book = desk_market(1e-4), desk_book(0)
    tick(desk_market(), book[:20])
    lmm_addin.LMM_SENSITIVITY(market, book)
    return lambda: _numbers(lmm_addin.LMM_DELTA(market, book), "Delta")


def desk_banded_hedge() -> Work:
    """A release that refuses it does a tick instead."""
    if not _MARKS:
        work = desk_tick()
        return lambda: work() and None
    market, book = desk_market(1e-4), desk_book(0)
    tick(desk_market(), book)
    return lambda: _numbers(lmm_addin.LMM_HEDGE(market, book, "band=25%")) and None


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
    """Each version recalculates the workbook that it ships."""
    from lmm_addin.templates.catalogue import template_path

    return _edited(template_path("desk"))


if __name__ == "__main__":
    os.cpu_count = lambda: 1  # so that every version works on one thread
    prepared = globals()[sys.argv[1]]()
    start = time.perf_counter()
    numbers = prepared()
    seconds = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, "numbers": numbers}))
