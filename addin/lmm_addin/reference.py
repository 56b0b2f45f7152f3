"""The function reference, from the declarations. `python -m lmm_addin.reference` rewrites it in a checkout."""

from pathlib import Path

from lmm_addin.functions.help import option_values
from lmm_addin.hosting.declaration import FUNCTIONS, Declaration
from lmm_addin.options.vocabulary import OPTIONS

_INTRODUCTION = """# Function reference

Generated from the code. `LMM_HELP` gives the same in a cell, and [Results](results.md) explains the columns.
A function that takes a `market` also takes the market's and the model's options, and each table takes `columns` and
`header`. The first output listed is the default.
"""
_GROUPS = {"market": "The market", "model": "The model", "result": "Results", "function": "Single functions"}


def _section(function: Declaration) -> str:
    lines = [f"### `{function.signature}`", "", function.summary, "", "| | |", "|---|---|"]
    lines += [f"| `{one.name}` | {one.help} |" for one in function.parameters if one.name not in ("market", "options")]
    lines += [f"| `output={name}` | {text} |" for name, text in function.outputs.items()]
    if function.takes:
        lines.append(f"| Options | {', '.join(f'`{name}`' for name in function.takes)} |")
    return "\n".join(lines) + "\n"


def _options(group: str) -> str:
    rows = [f"| `{name}` | {option_values(one)} | {one.help} |" for name, one in OPTIONS.items() if one.group == group]
    return "\n".join([f"### {_GROUPS[group]}", "", "| Option | Values | Meaning |", "|---|---|---|", *rows]) + "\n"


def reference_page() -> str:
    functions = [_section(FUNCTIONS[name]) for name in sorted(FUNCTIONS)]
    return "\n".join([_INTRODUCTION, "## Functions\n", *functions, "## Options\n", *map(_options, _GROUPS)])


if __name__ == "__main__":
    (Path(__file__).resolve().parents[2] / "docs" / "reference.md").write_text(reference_page(), encoding="utf-8")
