"""Today's code beside the last release, each in a process of its own, from cells to cells with a cold cache."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import print_row, print_table

RELEASE = "41514be"
ROOT = Path(__file__).resolve().parents[1]
WORKS = {  # by the name of its function in workloads.py
    "banded_grid": "A banded 10 by 10 grid, eur-2016",
    "banded_cell_2012": "One banded cell, 30Mx7Y on eur-2012",
    "banded_cell_2017": "One banded cell, 6Yx4Y on usd-2017",
    "long_cap": "The first price of a 30Y cap, from a whole surface beside its ATM column",
    "desk_template": "That release's desk workbook, after one vol changes",
    "read_terms": "Reading 90,000 trades with terms",
    "read_dates": "Reading 90,000 trades with dates",
}


def timed(source: Path, work: str) -> float:
    """A new process has a cold cache in every version."""
    path = os.pathsep.join([str(source), str(source / "addin")])
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "workloads.py"), work]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return float(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", default=list(WORKS), metavar="WORK", help=", ".join(WORKS))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    print_table(["Work", "Times that release's speed", "Detail"])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for work in arguments.works:
            pairs = [(timed(ROOT, work), timed(Path(folder), work)) for _ in range(arguments.repeats)]
            ours, theirs = map(min, zip(*pairs))
            print_row(WORKS[work], f"{theirs / ours:.1f}", f"{ours:.3g} s against {theirs:.3g} s")


if __name__ == "__main__":
    main()
