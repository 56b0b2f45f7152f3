"""One call of a function: its options, its time limit, and the layout of its result."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.cells.values import word
from lmm_addin.hosting.declaration import FUNCTIONS, is_unhurried
from lmm_addin.hosting.spill import Spill, cell
from lmm_addin.options.parsing import Options, read_options
from lmm_engine.errors import InputError
from lmm_engine.notes import Status
from lmm_engine.reports.table import Matrix, Row
from lmm_engine.runtime.workload import time_limit


@dataclass(frozen=True, kw_only=True)
class Request:
    options: Options = field(default_factory=Options)
    output: str = ""

    def rows(self, header: Sequence[str], rows: Iterable[Row], extras: Iterable[str] = ()) -> Spill:
        """`extras` are the columns that the `columns` option may pick beside the header's."""
        names = self._picked([*extras, *header]) if self.options["columns"] else list(header)
        body = [[cell(row.get(name, "")) for name in names] for row in rows]
        return body if self.options["header"] == "no" else [[cell(name) for name in names], *body]

    def summary(self, figures: Row) -> Spill:
        return self.rows(("Item", "Value"), ({"Item": name, "Value": value} for name, value in figures.items()))

    def grid(self, corner: Status, down: Sequence[Any], across: Sequence[Any], body: Iterable[Iterable[Any]]) -> Spill:
        rows = [[cell(value) for value in row] for row in body]
        if self.options["header"] == "no":
            return rows
        return [[cell(corner), *map(cell, across)], *([cell(label), *row] for label, row in zip(down, rows))]

    def matrix(self, matrix: Matrix) -> Spill:
        return self.grid(matrix.status, matrix.down, matrix.across, matrix.values.tolist())

    def _picked(self, available: list[str]) -> list[str]:
        known = {word(name): name for name in available}
        for name in self.options["columns"]:
            if word(name) not in known:
                close = values.nearest(word(name), known)
                remedy = f"Did you mean '{known[close]}'?" if close else f"There are: {', '.join(known.values())}."
                raise InputError(f"Unknown column '{values.shown(name)}'. {remedy}")
        return [known[word(name)] for name in self.options["columns"]]


@contextmanager
def open_request(function: str, given: Argument, settings: Options | None = None) -> Iterator[Request]:
    """The call's own options win over the `settings` of its market."""
    options = read_options(given).over(settings or Options())
    limit = options.given.get("max seconds") if is_unhurried() else options["max seconds"]
    with time_limit(limit):
        yield Request(options=options, output=_chosen_output(function, options))


def _chosen_output(function: str, options: Options) -> str:
    outputs = list(FUNCTIONS[function].outputs)
    wanted = options["output"] or outputs[0]
    if wanted not in outputs:
        close = values.nearest(wanted, outputs)
        suggestion = f"Did you mean '{close}'? " if close else ""
        raise InputError(f"{function} has no output '{wanted}'. {suggestion}It gives: {', '.join(outputs)}.")
    return wanted
