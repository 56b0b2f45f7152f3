"""How time and memory grow: with the sheet, the book, the history and a day's recalculations; and the import."""

import tempfile
import tracemalloc
import zipfile
from functools import partial
from pathlib import Path

from benchmarks.common import QUOTES_108, in_new_process, market, print_row, print_table, seconds
from benchmarks.workloads import desk_book, desk_market, tick
from lmm_addin import LMM_MARKET, LMM_PRICE, LMM_SENSITIVITY
from lmm_engine.runtime.caches import clear_caches

SMALL = (
    "from benchmarks.common import *; from lmm_addin import *; small = synthetic_market([1, 2, 3, 5], [1, 2, 3, 5])\n"
)


def reading() -> None:
    """A usual sheet has 190 quotes and 60 points on its curve."""
    figures = []
    for scale in (1, 10):
        curve = [["Years", "Zero rate"], *([(point + 1) / scale, 0.03] for point in range(60 * scale))]
        vols = [
            [None, *(f"{tenor}Y" for tenor in range(1, 11))],
            *([f"{week}W", *[90.5] * 10] for week in range(1, 19 * scale + 1)),
        ]

        def read(curve=curve, vols=vols):
            return LMM_MARKET("vol type=normal", curve, vols)

        time = seconds(read, 20)
        clear_caches()
        tracemalloc.start()
        read()
        figures.append((time, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    (time, memory), (longer, larger) = figures
    print_row(
        "Reading ten times a usual sheet", f"{longer / time:.1f} times the time, {larger / memory:.1f} times the memory"
    )


def limits() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(Path(folder) / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/worksheets/sheet1.xml", bytes(300 * 2**20))
        calls = {
            "cells": "LMM_FIT([[1.0] * 26 for _ in range(2**20)])",
            "quotes": "LMM_FIT([*small, [], ['Quotes'], ['Expiry', 'Tenor', 'Vol'], *([f'{d}D', '1Y', "
            "90] for d in range(1, 30000))])",
            "forwards": "LMM_FIT(small, 'grid=1M; horizon=150Y')",
            "trades": "LMM_PRICE(small, [['Type', 'Expiry', 'Tenor'], *(['payer', '1Y', "
            "'1Y'] for _ in range(200000))])",
        }
        codes = {name: f"assert is_failure({call})" for name, call in calls.items()}
        codes["unpacked size"] = (
            f"from lmm_addin.cli import main; assert main(['recalc', {folder!r} + '/large.xlsx']) == 1"
        )
        for name, code in codes.items():
            time, megabytes, _ = in_new_process(SMALL + code)
            print_row(
                f"Refusing past the limit on {name}",
                f"{megabytes:.0f} MB and {time:.1f} s, the process and its input included",
            )


def books() -> None:
    cells, times = market(QUOTES_108), []
    for count in (1000, 10_000):
        rows = (
            ["payer", f"{30 + place * 7919 % 7000}D", f"{1 + place % 19}Y", (-1) ** place] for place in range(count)
        )
        book = [["Type", "Expiry", "Tenor", "Notional"], *rows]
        assert not any("#N/A" in row for row in LMM_PRICE(cells, book))
        times.append(seconds(lambda book=book: LMM_PRICE(cells, book) and LMM_SENSITIVITY(cells, book), 3))
    print_row("10,000 trades priced, with their vega grid", f"{times[1] / times[0]:.1f} times 1,000 ({times[1]:.2f} s)")


def desk_books() -> None:
    """The memory is what a tick allocates at its peak, so the interpreter's own does not flatter the ratio."""
    figures, today, ticked = [], desk_market(), desk_market(1e-4)
    for book in (desk_book(0), desk_book(0, times=10), desk_book(0, strips=50)):
        clear_caches()
        tick(today, book)
        taken = seconds(partial(tick, ticked, book), 1, cold=False)
        clear_caches()
        tracemalloc.start()
        tick(today, book)
        figures.append((taken, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    (time, memory), *others = figures
    for name, (longer, larger) in zip(
        ("ten times the desk book", "the desk book and 50 five-year spread caps"), others
    ):
        print_row(f"A tick of {name}", f"{longer / time:.1f} times the time, {larger / memory:.1f} times the memory")


def imports() -> None:
    ours, needed = (
        min(in_new_process(code)[0] for _ in range(7))
        for code in ("import lmm_addin", "import numpy, scipy.linalg, scipy.special, threadpoolctl")
    )
    print_row("`import lmm_addin`", f"{ours / needed:.2f} times numpy, scipy and threadpoolctl ({ours:.2f} s)")


def recalculations() -> None:
    loop = "for step in range({}):\n    small[-1][-1] += 1e-4\n    assert not is_failure(LMM_PRICE(small, '4Yx4Y'))"
    early, late = (in_new_process(SMALL + loop.format(count))[1] for count in (2000, 10_000))
    print_row(
        "10,000 recalculations with a moving quote",
        f"{late / early:.2f} times the peak memory of 2,000 ({late:.0f} MB)",
    )


def histories() -> None:
    peaks = []
    for days in (200, 2000):
        with tempfile.TemporaryDirectory() as folder:
            curves, quotes = Path(folder) / "curves.csv", Path(folder) / "quotes.csv"
            dates = range(40000, 40000 + days)
            curves.write_text("Date,Years,Discount\n" + "".join(f"{date},10,0.7\n" for date in dates))
            lines = (
                f"{date},{expiry}Y,{tenor}Y,{100 - tenor}\n"
                for date in dates
                for expiry in range(1, 7)
                for tenor in range(1, 7)
            )
            quotes.write_text("Date,Expiry,Tenor,Vol\n" + "".join(lines))
            words = ["backtest", str(curves), str(quotes), "--options", "vol type=normal", "--jobs", "1", "-o", folder]
            peaks.append(in_new_process(f"from lmm_addin.cli import main; assert main({words}) == 0")[1])
    print_row("A backtest of 2,000 days", f"{peaks[1] / peaks[0]:.2f} times the peak memory of 200 ({peaks[1]:.0f} MB)")


if __name__ == "__main__":
    print_table(["Work", "Measured"])
    for part in (reading, limits, books, desk_books, imports, recalculations, histories):
        part()
