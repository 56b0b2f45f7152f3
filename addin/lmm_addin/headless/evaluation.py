"""A workbook in formualizer, with our functions registered."""

from collections.abc import Callable
from typing import Any

import formualizer

from lmm_addin.headless.sheet import Area, ErrorValue, Place, address
from lmm_addin.hosting.declaration import FUNCTIONS

_ERRORS = {
    "Null": "#NULL!", "Div": "#DIV/0!", "Value": "#VALUE!", "Ref": "#REF!", "Name": "#NAME?", "Num": "#NUM!",
    "Na": "#N/A", "Spill": "#SPILL!", "Calc": "#CALC!", "Circ": "#CIRCULAR!",
}  # fmt: skip
_RETURNED = {
    text: {"type": "Error", "kind": kind}
    for kind, text in _ERRORS.items()
    if kind in ("Value", "Na", "Num", "Ref", "Name", "Div")
}


class Evaluation:
    def __init__(self, content: bytes) -> None:
        settings = formualizer.EvaluationConfig()
        settings.enable_parallel = False  # our functions then run on this thread, where Ctrl-C reaches them
        self._book = formualizer.Workbook.from_bytes(content, config=formualizer.WorkbookConfig(eval_config=settings))
        self._book.set_temporal_egress("serial")
        self._interrupted = False
        for name, function in FUNCTIONS.items():
            self._book.register_function(name, self._hosted(function.call), max_args=len(function.parameters) + 1)

    def _hosted(self, call: Callable[..., list[list[Any]]]) -> Callable[..., Any]:
        def hosted(*arguments: Any) -> Any:
            try:
                spill = [[""]] if self._interrupted else call(*map(_argument, arguments))
            except KeyboardInterrupt:  # formualizer would turn it into one cell's error and carry on
                self._interrupted, spill = True, [[""]]
            return [[_RETURNED.get(cell, cell) for cell in row] for row in spill]

        return hosted

    def run(self) -> None:
        self._book.evaluate_all()
        if self._interrupted:
            raise KeyboardInterrupt

    def replace(self, sheet: str, place: Place, text: str) -> None:
        self._book.set_formula(sheet, *place, f"={text}")

    def value(self, sheet: str, place: Place) -> Any:
        value = self._book.get_value(sheet, *place)
        if isinstance(value, float) and not abs(value) < float("inf"):
            return ErrorValue("#NUM!")
        return ErrorValue(_error_text(value)) if isinstance(value, dict) else value

    def spill(self, sheet: str, place: Place) -> Area | None:
        quoted = sheet.replace("'", "''")
        role = self._book.inspect_cell(f"'{quoted}'!{address(place)}", include_values=False).cell.spill
        return None if role is None or role.extent is None else Area.of(str(role.extent))


def _error_text(value: dict[str, Any]) -> str:
    return _ERRORS.get(value.get("kind", ""), "#VALUE!")


def _argument(value: Any) -> Any:
    if isinstance(value, list):
        return [[_argument(cell) if isinstance(cell, dict) else cell for cell in row] for row in value]
    return _error_text(value).replace("#CIRCULAR!", "#REF!") if isinstance(value, dict) else value
