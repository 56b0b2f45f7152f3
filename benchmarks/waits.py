"""What a trader waits for, function by function, and how near the time guard's estimates come."""

from functools import partial

import lmm_addin as lmm
from benchmarks.common import QUOTES_108, QUOTES_196, market, print_row, print_table, seconds
from benchmarks.workloads import desk_book, desk_market, tick
from lmm_addin.templates.markets import desk_trades
from lmm_engine.runtime.caches import clear_caches
from lmm_engine.runtime.workload import recording_work

BOOK, BERMUDAN, YEARS = desk_trades(), "bermudan 1Yx9Y", list(range(1, 11))
CALLS = {
    "`LMM_FIT`": (lmm.LMM_FIT,),
    "`LMM_FIT`, `noise=auto`": (lmm.LMM_FIT, "noise=auto"),
    "`LMM_CHECK`, `output=suspects`": (lmm.LMM_CHECK, "output=suspects"),
    "`LMM_PRICE`": (lmm.LMM_PRICE, BOOK),
    "`LMM_SENSITIVITY`": (lmm.LMM_SENSITIVITY, BOOK),
    "`LMM_SCENARIO`": (lmm.LMM_SCENARIO, 0.1, BOOK),
    "`LMM_DELTA`": (lmm.LMM_DELTA, BOOK),
    "`LMM_HEDGE`, `method=vega; max legs=4`": (lmm.LMM_HEDGE, BOOK, "method=vega; max legs=4"),
    "`LMM_HEDGE`, `method=gamma`": (lmm.LMM_HEDGE, BOOK, "method=gamma"),
    "`LMM_HEDGE`, `band=25%`": (lmm.LMM_HEDGE, BOOK, "band=25%"),
    "`LMM_HEDGE`, `band=25%; max legs=4`": (lmm.LMM_HEDGE, BOOK, "band=25%; max legs=4"),
    "`LMM_BOUNDS`, one banded cell": (lmm.LMM_BOUNDS, 6, 4, "band=25%"),
    "`LMM_BOUNDS`, a banded 10 by 10 grid": (lmm.LMM_BOUNDS, YEARS, YEARS, "band=25%"),
    "`LMM_PRICE`, `bounds=yes; band=25%`": (lmm.LMM_PRICE, BOOK, "bounds=yes; band=25%"),
    "`LMM_MONTECARLO`": (lmm.LMM_MONTECARLO, BOOK),
    "`LMM_BERMUDAN`, 1Yx9Y": (lmm.LMM_BERMUDAN, BERMUDAN),
    "`LMM_SENSITIVITY`, that Bermudan": (lmm.LMM_SENSITIVITY, BERMUDAN),
    "`LMM_PRICE`, its range": (lmm.LMM_PRICE, BERMUDAN, "bounds=yes; band=25%"),
}


def desk_waits() -> None:
    """Each is timed after one rate ticks, on a sheet that has already been calculated."""
    plain, whole = desk_book(0), desk_book()
    works = {
        "A tick, without the Bermudans": partial(tick, book=plain),
        "The same, with `marks=quotes`": partial(tick, book=plain, options="marks=quotes"),
        "A tick, with them": partial(tick, book=whole),
        "`LMM_HEDGE`, `band=25%`, without them": partial(lmm.LMM_HEDGE, trades=plain, options="band=25%"),
    }
    print_table(["The desk book", "Seconds"])
    for name, work in works.items():
        clear_caches()
        work(desk_market())
        taken = min(seconds(partial(work, desk_market(move)), 1, cold=False) for move in (1e-5, 2e-5))
        print_row(name, f"{taken:.2g}")


def main() -> None:
    desk_waits()
    print_table(["Seconds, and the guard's estimate", "108 quotes", "196 quotes"])
    for name, (function, *arguments) in CALLS.items():
        cells = []
        for quotes in (QUOTES_108, QUOTES_196):
            with recording_work() as estimates:
                taken = seconds(partial(function, market(quotes), *arguments), 2)
            cells.append(f"{taken:.2g} ({max(work.seconds for work in estimates):.2g})")
        print_row(name, *cells)


if __name__ == "__main__":
    main()
