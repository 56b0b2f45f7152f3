"""Speed from cells to cells with a cold cache, beside Clarabel, SDPA and CSDP on one thread each."""

import argparse
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import peers
from benchmarks.common import (
    PAPER,
    QUOTES_108,
    QUOTES_196,
    fit_of,
    in_new_process,
    market,
    print_row,
    print_table,
    seconds,
    synthetic_market,
)
from lmm_addin import LMM_BOUNDS, LMM_FIT, LMM_SENSITIVITY
from lmm_addin.cli.charts import png
from lmm_engine import Instrument
from lmm_engine.solvers.solve import solve

BOUNDED = {PAPER: (5, 3), QUOTES_108: (5, 12), QUOTES_196: (5, 12)}
NAMES = {PAPER: "the paper's market", QUOTES_108: "108 quotes", QUOTES_196: "196 quotes"}
LARGEST = (
    [0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 18, 20, 23, 25, 30],
    [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30],
)


def compare(work: str, ours: float, theirs: float, peer: str, note: str = "") -> None:
    print_row(work, f"{theirs / ours:.3g} times the speed of {peer}", f"{ours:.3g} s against {theirs:.3g} s{note}")


def calibrations() -> None:
    for name in (QUOTES_108, QUOTES_196):
        cells = market(name)
        before = seconds(partial(LMM_FIT, cells), 30)
        theirs, value = peers.clarabel_calibration(fit_of(cells))
        ours = min(before, seconds(partial(LMM_FIT, cells), 30))  # on both sides of the peer, since the machine drifts
        note = "" if np.isfinite(value) else ", which failed"
        compare(f"Calibration, {NAMES[name]}", ours, theirs, "plain Clarabel", note)
        same = seconds(partial(LMM_FIT, cells, "objective=frobenius"), 2)
        compare("The same by Clarabel's objective, `frobenius`", same, theirs, "plain Clarabel", note)


def one_bound(name: str) -> None:
    cells, (expiry, tenor) = market(name), BOUNDED[name]
    fit = fit_of(cells)
    program = peers.bound_program(fit, Instrument(expiry, tenor), upper=True)
    text, optimum = peers.sdpa_text(program, fit.quotes.level), solve(program).value
    runs = {peer: peers.external(peer, text) for peer in ("SDPA", "CSDP")}
    note = "".join(
        f"; {peer}'s optimum is off by {abs(value / optimum - 1):.0e}"
        for peer, (_, value) in runs.items()
        if not abs(value / optimum - 1) < 1e-5
    )
    fastest = min(runs, key=runs.__getitem__)
    ours = seconds(lambda: LMM_BOUNDS(cells, expiry, tenor, "output=upper"), 20)
    compare(f"One bound, {NAMES[name]}", ours, runs[fastest][0], fastest, note)


def bounds_grid() -> None:
    cells, years = market(PAPER), list(range(1, 11))
    fit = fit_of(cells)
    programs = (
        peers.bound_program(fit, Instrument(expiry, tenor), side)
        for expiry in years
        for tenor in years
        for side in (False, True)
    )
    theirs = sum(peers.external("SDPA", peers.sdpa_text(program, fit.quotes.level), 2)[0] for program in programs)
    compare(
        "The paper's 10 by 10 grid of bounds",
        seconds(lambda: LMM_BOUNDS(cells, years, years)),
        theirs,
        "SDPA's 200 solves",
    )


def banded_bound() -> None:
    cells = market(QUOTES_108)
    fit = fit_of(cells)
    program = peers.bound_program(fit, Instrument(6, 4), upper=True, band=0.25)
    theirs, value = peers.clarabel_bound(program, fit.quotes.level)
    note = "" if abs(value / solve(program).value - 1) < 1e-5 else ", which missed the optimum"
    ours = seconds(lambda: LMM_BOUNDS(cells, 6, 4, "output=upper; band=25%"))
    compare("One banded bound, 108 quotes", ours, theirs, "plain Clarabel", note)


def within_a_calibration() -> None:
    cells = market(QUOTES_108)
    calibration = seconds(lambda: LMM_FIT(cells), 15)
    vega = seconds(lambda: LMM_SENSITIVITY(cells, "6Yx4Y"), 15) / calibration
    print_row("The whole vega grid, its calibration included", f"{vega:.2f} calibrations", "Bumping takes 108 more")
    repeat = seconds(lambda: LMM_FIT([list(row) for row in cells]), 50, cold=False) / calibration
    print_row("A repeated formula", f"{repeat:.1%} of a calibration", "108 quotes")


def memory() -> None:
    start = "from benchmarks.common import *; from lmm_addin import *\n"
    runs = (
        ("`LMM_FIT`, 108 quotes", f"assert len(LMM_FIT(market('{QUOTES_108}'))) == 109"),
        (
            "Fit, vega and a banded bound, 300 quotes on 120 forwards",
            f"cells = synthetic_market(*{LARGEST}, '6M')\n"
            "assert not any(map(is_failure, [LMM_FIT(cells), LMM_SENSITIVITY(cells, '11Yx4Y'), "
            "LMM_BOUNDS(cells, 11, 4, 'band=25%; output=upper')]))",
        ),
    )
    for work, code in runs:
        print_row(work, f"{in_new_process(start + code)[1]:.0f} MB", "The peak of the whole process")


def chart(path: Path) -> None:
    expiries, tenors = LARGEST
    figure = Figure((10, 4), layout="constrained")
    by_quotes, by_forwards = figure.subplots(1, 2, sharey=True)
    sweeps = (
        (
            by_quotes,
            "Quotes, on 60 forwards",
            [
                (len(expiries[::-step]) * 15, synthetic_market(sorted(expiries[::-step]), tenors))
                for step in (10, 5, 3, 2, 1)
            ],
        ),
        (
            by_forwards,
            "Forwards, with 60 quotes",
            [
                (20 * parts, synthetic_market([1, 2, 3, 5, 7, 10], range(1, 11), f"{1 / parts}"))
                for parts in (1, 2, 4, 6, 10)
            ],
        ),
    )
    for axes, label, markets in sweeps:
        for name, work in {
            "Calibration": LMM_FIT,
            "Vega grid": lambda cells: LMM_SENSITIVITY(cells, "4Yx4Y"),
            "One bound": lambda cells: LMM_BOUNDS(cells, 4, 4.5, "output=lower"),
            "One banded bound": lambda cells: LMM_BOUNDS(cells, 4, 4.5, "output=lower; band=25%"),
        }.items():
            times = [seconds(lambda work=work, cells=cells: work(cells), 2) for _, cells in markets]
            axes.plot([size for size, _ in markets], times, marker="o", label=name)
        axes.set(xlabel=label, yscale="log")
        axes.grid(alpha=0.3)
    by_quotes.set_ylabel("Seconds, from cells with a cold cache")
    by_quotes.legend()
    path.write_bytes(png(figure))
    print(f"\nWrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chart", type=Path, help="where to draw it, such as docs/images/speed.png")
    arguments = parser.parse_args()
    if not (shutil.which("sdpa") and shutil.which("csdp")):
        sys.exit("Install SDPA and CSDP: Debian's sdpa and coinor-csdp.")
    print_table(["Work", "Measured", "Detail"])
    calibrations()
    for name in BOUNDED:
        one_bound(name)
    bounds_grid()
    banded_bound()
    within_a_calibration()
    memory()
    if arguments.chart:
        chart(arguments.chart)


if __name__ == "__main__":
    main()
