"""The declared functions, registered with xlwings."""

import xlwings

from lmm_addin.excel.vba import CATEGORY
from lmm_addin.hosting.declaration import FUNCTIONS


def register_functions() -> None:
    """The decorators mark each function in place. Off Windows they do nothing."""
    for function in FUNCTIONS.values():
        for parameter in function.parameters:
            # Without these, a column would arrive as a row, and an error cell as a blank.
            xlwings.arg(parameter.name, ndim=2, err_to_str=True, doc=parameter.help)(function.call)
        xlwings.func(category=CATEGORY)(function.call)
