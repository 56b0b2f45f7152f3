"""lmm recalc against Excel: each workbook's stored values are removed, calculated again, and compared."""

import argparse
import re
from collections import Counter
from pathlib import Path

from benchmarks.common import data_folder, print_row, print_table
from lmm_addin.headless.calculator import calculate
from lmm_addin.headless.engine import CellError, Scalar
from lmm_addin.headless.package import Package
from lmm_addin.headless.workbook import Workbook

RIGHT, ERROR, WRONG = "Right", "An error in place of a value", "Wrong"
_SAME = 1e-6  # Excel stops its own iterations early, as in IRR and YIELD


def verdict(ours: Scalar, excels: Scalar) -> str:
    if isinstance(ours, CellError):
        return RIGHT if isinstance(excels, CellError) else ERROR
    if isinstance(ours, float) and isinstance(excels, float):
        return RIGHT if abs(ours - excels) <= _SAME * abs(excels) + 1e-12 else WRONG
    return RIGHT if type(ours) is type(excels) and ours == excels else WRONG


def compared(path: Path) -> list[tuple[str, str]]:
    """A verdict for each formula, the worst of its cells', with what to show of it."""
    workbook = Workbook(Package.open(path))
    stored = {formula: formula.stored for formula in workbook.formulas}
    for formula in workbook.formulas:
        formula.stored = None
    found = []
    for formula, outcome in calculate(workbook, keep_stored=False).outcomes.items():
        if outcome.is_volatile or (excels := stored[formula]) is None:
            continue
        verdicts = {verdict(*pair) for rows in zip(outcome.rows, excels) for pair in zip(*rows)}
        if (len(outcome.rows), len(outcome.rows[0])) != (len(excels), len(excels[0])):
            verdicts.add(ERROR if isinstance(outcome.rows[0][0], CellError) else WRONG)
        worst = next(name for name in (WRONG, ERROR, RIGHT) if name in verdicts)
        shown = f"{path.name} {formula.address} ={formula.text}: {outcome.refusal or outcome.rows}, not {excels}"
        found.append((worst, re.sub(r"CellError\(code='(.*?)'\)|_xlfn\.", lambda match: match[1] or "", shown)))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--list", action="store_true", help="each formula that is not right")
    paths = sorted((data_folder() / "excel-saved").glob("*.xlsx"))
    found = [one for path in paths for one in compared(path)]
    for name, shown in found if parser.parse_args().list else ():
        if name != RIGHT:
            print(f"{name[:5]}: {shown}")
    counts = Counter(name for name, _ in found)
    print_table(["Workbooks", "Formulas", RIGHT, ERROR, WRONG])
    print_row(len(paths), f"{len(found):,}", *(f"{counts[name] / len(found):.2%}" for name in (RIGHT, ERROR, WRONG)))


if __name__ == "__main__":
    main()
