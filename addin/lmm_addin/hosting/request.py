"""One call of a function: its options, its time limit, and the layout of its result."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.cells.values import word
from lmm_addin.hosting.declaration import FUNCTIONS, is_unhurried
from lmm_addin.hosting.spill import Spill, cell
from lmm_addin.options.parsing import Options, read_options
from lmm_engine.errors import InputError
from lmm_engine.notes import Status, Wording
from lmm_engine.reports.table import Matrix, Row
from lmm_engine.runtime.workload import time_limit


class _Call(Wording):
    UNUSED_OPTION = "{function} does not use the option '{name}'"


@dataclass(frozen=True, kw_only=True)
class Request:
    options: Options = field(default_factory=Options)
    output: str = ""
    in_call: tuple[str, ...] = ()  # the options that the call itself gave a value
    notes: Status = field(default_factory=Status)  # on how the inputs were read, which every Status passes on

    def without(self, names: Iterable[str], user: str) -> Self:
        """Return the request, with a note of each of these options that the call gave and `user` does not take."""
        unused = (_Call.UNUSED_OPTION(name=name, function=user) for name in names if name in self.in_call)
        return replace(self, notes=self.notes.plus(unused))

    def picks(self, column: str) -> bool:
        return word(column) in map(word, self.options["columns"] or ())

    def rows(self, header: Sequence[str], rows: Iterable[Row], extras: Iterable[str] = ()) -> Spill:
        """`extras` are the columns that the `columns` option may pick beside the header's."""
        names = self._picked([*extras, *header]) if self.options["columns"] else list(header)
        if self.notes:
            rows = (row | {"Status": self._noted(row["Status"])} if "Status" in row else row for row in rows)
        body = [[cell(row.get(name, "")) for name in names] for row in rows]
        return body if self.options["header"] == "no" else [[cell(name) for name in names], *body]

    def summary(self, figures: Row) -> Spill:
        figures = figures | {"Status": self._noted(figures["Status"])}
        return self.rows(("Item", "Value"), ({"Item": name, "Value": value} for name, value in figures.items()))

    def grid(self, corner: Status, down: Sequence[Any], across: Sequence[Any], body: Iterable[Iterable[Any]]) -> Spill:
        rows = [[cell(value) for value in row] for row in body]
        if self.options["header"] == "no":
            return rows
        return [
            [cell(self._noted(corner)), *map(cell, across)],
            *([cell(label), *row] for label, row in zip(down, rows)),
        ]

    def matrix(self, matrix: Matrix) -> Spill:
        return self.grid(matrix.status, matrix.down, matrix.across, matrix.values.tolist())

    def _noted(self, status: Status | str) -> Status | str:
        """Text is a failure or a blank, and stays as it is."""
        return self.notes.plus(status) if isinstance(status, Status) else status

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
    declaration, in_call = FUNCTIONS[function], read_options(given)
    unused = [name for name in in_call.given if not declaration.uses(name)]
    if declaration.has("trades"):
        in_call = in_call.with_read_for_trades()
    options = in_call.over(settings or Options())
    notes = Status(_Call.UNUSED_OPTION(name=name, function=function) for name in unused)
    limit = options.given.get("max seconds") if is_unhurried() else options["max seconds"]
    with time_limit(limit):
        valued = tuple(name for name, value in in_call.given.items() if value is not None)
        yield Request(options=options, output=_chosen_output(function, options), in_call=valued, notes=notes)


def _chosen_output(function: str, options: Options) -> str:
    outputs = list(FUNCTIONS[function].outputs)
    wanted = options["output"] or outputs[0]
    if wanted not in outputs:
        close = values.nearest(wanted, outputs)
        suggestion = f"Did you mean '{close}'? " if close else ""
        raise InputError(f"{function} has no output '{wanted}'. {suggestion}It gives: {', '.join(outputs)}.")
    return wanted
