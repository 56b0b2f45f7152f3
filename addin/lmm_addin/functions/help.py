"""Help, from the declarations."""

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.declaration import FUNCTIONS, worksheet_function
from lmm_addin.hosting.request import Request
from lmm_addin.hosting.spill import Spill
from lmm_addin.options.parsing import option_name
from lmm_addin.options.vocabulary import OPTIONS, Option
from lmm_engine.errors import InputError


def option_values(option: Option) -> str:
    default = option.default.value if isinstance(option.default, values.Number) else option.default
    if default is None:
        return option.accepts
    return f"{option.accepts} (default {default if isinstance(default, str) else format(default, 'g')})"


@worksheet_function(
    optional=("name",), name='A function, an option, or "options". Leave it out for the list of functions.'
)
def LMM_HELP(name: Argument) -> Spill:
    """The functions, or one function's arguments and options."""
    if name.omitted:
        rows = [
            {"Function": key, "Usage": FUNCTIONS[key].signature, "Description": FUNCTIONS[key].summary}
            for key in sorted(FUNCTIONS)
        ]
        return Request().rows(("Function", "Usage", "Description"), rows)
    topic = next(name.cells().required("").filled())[2]
    key = "LMM_" + values.folded(topic).upper().lstrip("=").removeprefix("LMM_").rstrip("()")
    lines: list[tuple[str, str, str, str]] = []
    if key in FUNCTIONS:
        function = FUNCTIONS[key]
        lines.append(("function", key, function.signature, function.summary))
        lines += [
            ("argument", one.name, "optional" if one.optional else "required", one.help) for one in function.parameters
        ]
        lines += [("output", output, "", text) for output, text in function.outputs.items()]
        names = list(function.takes)
        if function.parameters[0].name in ("market", "before"):
            names += [option.name for option in OPTIONS.values() if option.group == "model"]
    elif option := option_name(topic):
        names = [option]
    elif key in ("LMM_OPTIONS", "LMM_SETTINGS"):
        names = list(OPTIONS)
    else:
        close = values.nearest(key, FUNCTIONS)
        raise InputError(
            f"There is no help on '{values.shown(topic)}'. "
            + (f"Did you mean {close}?" if close else "LMM_HELP() lists the functions.")
        )
    lines += [("option", shown, option_values(OPTIONS[shown]), OPTIONS[shown].help) for shown in names]
    header = ("Kind", "Name", "Values", "Description")
    return Request().rows(header, [dict(zip(header, line)) for line in lines])
