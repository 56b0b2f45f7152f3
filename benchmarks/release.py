"""Today's code beside the last release, each in a process of its own, from cells to cells with a cold cache."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_row, print_table

RELEASE = "41514be"
ROOT = Path(__file__).resolve().parents[1]
WORKS = {  # by the name of its function in workloads.py
    "desk_tick": "A tick of the desk book without its Bermudans",
    "desk_tick_marked": "The same, and ours with marks=quotes",
    "desk_delta": "Its LMM_DELTA, once vega has run",
    "desk_tick_bermudans": "A tick with the 20 Bermudans",
    "desk_banded_hedge": "A banded hedge of that book, beside the release's tick",
    "banded_grid": "A banded 10 by 10 grid, eur-2016",
    "banded_dozen_2017": "A dozen banded cells, usd-2017",
    "banded_dozen_2025": "A dozen banded cells, usd-sofr-2025",
    "banded_cells_2016": "Six banded cells, usd-2016",
    "banded_cells_2012": "Six banded cells, eur-2012",
    "four_legs": "band=25%; max legs=4",
    "caps_check": "LMM_CHECK on the caps market",
    "long_cap": "The first price of a 30Y cap, from a whole surface beside its ATM column",
    "desk_template": "The desk's workbook as each ships it, after one vol changes",
    "read_terms": "Reading 90,000 trades with terms",
    "read_dates": "Reading 90,000 trades with dates",
}


def timed(source: Path, work: str) -> dict[str, Any]:
    """A new process has a cold cache in every version."""
    path = os.pathsep.join([str(source), str(source / "addin")])
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "workloads.py"), work]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def difference(ours: list[float] | None, theirs: list[float] | None) -> str:
    """The largest, as a share of the release's largest number."""
    if not ours or not theirs or len(ours) != len(theirs):
        return ""
    return f"{np.abs(np.subtract(ours, theirs)).max() / np.abs(theirs).max():.1e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", default=list(WORKS), metavar="WORK", help=", ".join(WORKS))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    print_table(["Work", "Times that release's speed", "Detail", "Largest difference"])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for work in arguments.works:
            pairs = [(timed(ROOT, work), timed(Path(folder), work)) for _ in range(arguments.repeats)]
            ours, theirs = (min(runs, key=itemgetter("seconds")) for runs in zip(*pairs))
            detail = f"{ours['seconds']:.3g} s in {ours['megabytes']:.0f} MB, against {theirs['seconds']:.3g} s"
            ratio = f"{theirs['seconds'] / ours['seconds']:.3g}"
            print_row(WORKS[work], ratio, detail, difference(ours["numbers"], theirs["numbers"]))


if __name__ == "__main__":
    main()
