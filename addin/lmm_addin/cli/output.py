"""Results on a terminal, or as CSV."""

import csv
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from lmm_addin.cells import values


def csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@") and not values.number(value)
    return f"'{value}" if risky else value


def write_csv(rows: Iterable[Sequence[Any]], file: TextIO) -> None:
    csv.writer(file, lineterminator="\n").writerows([csv_cell(value) for value in row] for row in rows)


def as_text(rows: Sequence[Sequence[Any]]) -> str:
    texts = [[_text(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts)]
    numeric = [any(not isinstance(value, str) for value in column) for column in zip(*rows)]
    lines = (
        "  ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in zip(row, widths, numeric))
        for row in texts
    )
    return "\n".join(line.rstrip() for line in lines)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


def show(rows: Sequence[Sequence[Any]]) -> None:
    if sys.stdout.isatty():
        print(as_text(rows))
    else:
        write_csv(rows, sys.stdout)


def progress_bar(items: Iterable[Any], count: int | None, delay: float = 1.0) -> Iterable[Any]:
    """Show progress on standard error, for work that lasts."""
    from tqdm import tqdm

    return tqdm(iter(items), total=count, delay=delay, leave=False, mininterval=0.2 if sys.stderr.isatty() else 10)
