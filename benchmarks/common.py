"""Markets, clocks and tables that the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.files import read_file
from lmm_addin.cells.ranges import Argument
from lmm_addin.cli.backtest import sheet_of
from lmm_addin.hosting.desk import open_desk
from lmm_addin.hosting.spill import is_failure
from lmm_addin.options.parsing import read_options
from lmm_addin.reading.days import Days
from lmm_addin.templates.markets import synthetic_vol
from lmm_engine import Market
from lmm_engine.market.terms import term_label
from lmm_engine.model.fit import Fit
from lmm_engine.runtime.caches import clear_caches

Rows = list[list[Any]]
PAPER, QUOTES_108, QUOTES_196 = "paper-2000-11-06", "usd-2017-12-31-black", "eur-2016-09-30-normal"
MATRICES = (
    "usd-sofr-2025-01-31-normal",
    "eur-textbook-black",
    QUOTES_108,
    QUOTES_196,
    "eur-2012-11-14-black",
    "usd-2016-10-27-black",
)
HISTORIES = {"usd-sofr-2024-normal": "vol type=normal", "usd-2016-black": "vol type=black; fixed frequency=6M"}


def data_folder() -> Path:
    if "LMM_MARKET_DATA" not in os.environ:
        sys.exit("Set LMM_MARKET_DATA to the folder that holds markets/ and history/.")
    return Path(os.environ["LMM_MARKET_DATA"])


def market(name: str, folder: str = "markets") -> Rows:
    """As Excel would pass it: a rectangle of numbers, text and blanks."""
    rows = read_file(data_folder() / folder / f"{name}.csv").cells().rows
    return [
        [number.value if (number := values.number(cell)) and not number.unit else cell for cell in row] for row in rows
    ]


def synthetic_market(expiries: Sequence[float], tenors: Sequence[float], grid: str = "1Y") -> Rows:
    return [
        ["Settings"], ["Vol type", "normal"], ["Vol unit", "bp"], ["Grid", grid], [],
        ["Curve"], ["Years", "Zero rate"], [1, 0.03], [10, 0.036], [30, 0.038], [],
        ["Swaptions"], ["Expiry", *map(term_label, tenors)],
        *([term_label(expiry), *(synthetic_vol(expiry, tenor) for tenor in tenors)] for expiry in expiries),
    ]  # fmt: skip


def fit_of(cells: Rows, options: str = "") -> Fit:
    with open_desk("LMM_FIT", Argument("market", cells), Argument("options", options)) as desk:
        return desk.analysis._fit


def days(name: str) -> Iterator[Market]:
    """Of one of the histories."""
    history = Days([data_folder() / "history" / f"{name}-{part}.csv" for part in ("curves", "quotes")], None)
    options = read_options(Argument("options", HISTORIES[name]))
    return (sheet_of(day, options).market for day in history.each(history.dates))


def seconds(work: Callable[[], Any], repeats: int = 5, cold: bool = True) -> float:
    """The best of several runs, since noise on a shared machine only adds time."""
    best = float("inf")
    for _ in range(repeats):
        if cold:
            clear_caches()
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
        if isinstance(result, list) and is_failure(result):
            sys.exit(result[0][1])
    return best


def in_new_process(code: str) -> tuple[float, float, str]:
    """Seconds, peak resident megabytes, and what it printed. Linux only."""
    report = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    start = time.perf_counter()
    lines = subprocess.run(
        [sys.executable, "-c", code + report], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    return time.perf_counter() - start, int(lines[-1]) / 1024, "\n".join(lines[:-1])


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]] = ()) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print_row(*row)


def print_row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
