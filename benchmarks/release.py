"""Today's code beside the first release, each in a process of its own, from cells to cells with a cold cache."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import print_row, print_table

RELEASE = "663997d"
ROOT = Path(__file__).resolve().parents[1]
# By the name of its function in workloads.py: what it is, and how many times the release's speed it should have.
TARGETS = {
    "read_terms": ("Reading 90,000 trades with terms", 1 / 1.5),
    "read_dates": ("Reading 90,000 trades with dates", 1 / 1.5),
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
    parser.add_argument("works", nargs="*", default=list(TARGETS), metavar="WORK", help=", ".join(TARGETS))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    print_table(["Work", "Target", "Measured", "Verdict", "Detail"])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for work in arguments.works:
            pairs = [(timed(ROOT, work), timed(Path(folder), work)) for _ in range(arguments.repeats)]
            ours, theirs = map(min, zip(*pairs))
            name, target = TARGETS[work]
            verdict = "met" if theirs / ours >= target else "missed"
            detail = f"{ours:.3g} s against {theirs:.3g} s"
            print_row(name, f"{target:.2g} times the release's speed", f"{theirs / ours:.2f} times", verdict, detail)


if __name__ == "__main__":
    main()
