"""A release's calls, run again and compared with the results that it gave.

`python -m tests.release.replay` lists the results that differ. With `--correct` and their names, it stores today's in
their place: do that only for a result that was wrong, in a commit that says why.
"""

import argparse
import contextlib
import json
import re
import tempfile

from tests.release.v1 import calls as first
from tests.release.v2 import calls as second

RELEASES = {"v1": first, "v2": second}
GROUPS = {f"{name}/{group}": run for name, calls in RELEASES.items() for group, run in calls.GROUPS.items()}
# What a solver spent, and how far inside its tolerance it stopped, are no results.
DIAGNOSTICS = ("Iterations", "Duality gap", "Primal residual", "Dual residual")
TOLERANCE = 1e-6  # of the largest number in the same column or row
# Multipliers, and whatever is made of them, converge as the square root of a program's value.
MULTIPLIER_TOLERANCE = 1e-3
MULTIPLIERS = re.compile(r"hedge|check|conflict|worst case covariance|basket", re.IGNORECASE)
ZERO = 1e-11


def run(group):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        results = GROUPS[group]()
    return {name: [[first.storable(cell) for cell in row] for row in rows] for name, rows in results.items()}


def results_file(group):
    release, name = group.split("/")
    return RELEASES[release].FOLDER / "results" / f"{name}.json"


def stored(group):
    return json.loads(results_file(group).read_text(encoding="utf-8"))


def store(group, results):
    """A row a line, so that a correction reads as a small diff."""
    entries = [f"{json.dumps(name)}: [\n" + ",\n".join(map(json.dumps, rows)) + "\n]" for name, rows in results.items()]
    results_file(group).write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")


def is_number(cell):
    return isinstance(cell, int | float)


def verdict(status):
    """A Status may be reworded, but it may not turn from ok, from a note or from a failure into another of those."""
    return status if status in ("ok", "") else "failure" if status.startswith("#LMM: ") else "note"


def difference(name, released, today):
    """Where today's result departs from the released one, or None."""
    header = released[0]
    if header[0] in ("Function", "Kind"):
        key = 0 if header[0] == "Function" else 1
        lost = {row[key] for row in released} - {row[key] for row in today}
        return f"lost {sorted(lost)}" if lost else None
    if header == ["Item", "Value"]:
        today = today[: len(released)]
    if list(map(len, today)) != list(map(len, released)):
        return f"{len(today)} rows like {today[0]}, not {len(released)} like {header}"
    for row, (old_row, new_row) in enumerate(zip(released, today)):
        for column, (old, new) in enumerate(zip(old_row, new_row)):
            if not agrees(name, released, row, column, new):
                return f"row {row + 1}, column {column + 1}: {new!r}, not {old!r}"
    return None


def agrees(name, released, row, column, new):
    old, header = released[row][column], released[0]
    is_summary = header == ["Item", "Value"]
    label = released[row][0] if is_summary and column else header[column] if row and column < len(header) else None
    if label in DIAGNOSTICS:
        return is_number(new)
    if is_number(old) and is_number(new):
        neighbours = [old] if is_summary else [line[column] for line in released if column < len(line)]
        if is_grid(released) or label in ("Lower", "Upper"):  # a bound is verified against the model's variance
            neighbours += released[row]
        size = max(abs(cell) for cell in neighbours if is_number(cell))
        loose = label == "Dual" or MULTIPLIERS.search(name)
        return abs(new - old) <= (MULTIPLIER_TOLERANCE if loose else TOLERANCE) * size + ZERO
    is_corner = (row, column) == (0, 0) and is_grid(released)
    if isinstance(new, str) and (label == "Status" or is_corner or str(old).startswith("#LMM: ")):
        return verdict(new) == verdict(old)
    return new == old


def is_grid(rows):
    return len(rows) > 1 and bool(re.match(r"\d+[DWMY]|Factor 1|Vol$|Gamma$", str(rows[0][1:2] and rows[0][1])))


def differences(group, today):
    found = {name: difference(name, rows, today[name]) for name, rows in stored(group).items()}
    return {name: fault for name, fault in found.items() if fault}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS))
    parser.add_argument("--correct", nargs="+", default=[], metavar="NAME")
    arguments = parser.parse_args()
    for group in arguments.groups:
        today = run(group)
        faults = differences(group, today)
        for name, fault in faults.items():
            print(f"{group}: {name}: {fault}")
        if corrected := {name: today[name] for name in faults if name in arguments.correct}:
            store(group, stored(group) | corrected)


if __name__ == "__main__":
    main()
