"""The declared functions, registered with xlwings, and the server that Excel starts."""

import atexit
import sys
from typing import Any

from lmm_addin.excel.vba import CATEGORY
from lmm_addin.hosting.declaration import FUNCTIONS


def load_xlwings() -> Any:
    """Import xlwings, in the only way that is safe here.

    At exit it would force every Excel with no workbook window to close.
    """
    try:
        import xlwings
    finally:
        if (on_windows := sys.modules.get("xlwings._xlwindows")) is not None:
            atexit.unregister(on_windows.cleanup)
    return xlwings


def serve(class_id: str) -> None:
    register_functions()
    load_xlwings().serve(class_id)


def register_functions() -> None:
    """The decorators mark each function in place. Off Windows they do nothing."""
    xlwings = load_xlwings()
    for function in FUNCTIONS.values():
        for parameter in function.parameters:
            # Without these, a column would arrive as a row, and an error cell as a blank.
            xlwings.arg(parameter.name, ndim=2, err_to_str=True, doc=parameter.help)(function.call)
        xlwings.func(category=CATEGORY)(function.call)
