"""The add-in's VBA, from the function declarations and the installed xlwings' DLL declarations."""

import importlib.util
import re
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from lmm_addin.cells.ranges import ERROR_CODES, MAX_CELLS
from lmm_addin.hosting.declaration import FUNCTIONS, ORIGINS_BAR, ORIGINS_MARK, Declaration
from lmm_addin.hosting.spill import TEXT_MARK
from lmm_engine.errors import InputError

MODULE = "LmmFunctions"
CONFIG_SHEET = "lmm.conf"
CATEGORY = "LMM"
# -P keeps the current folder, which may be a workbook's, off the import path. The DLL fills in $(CLSID).
PYTHON_ARGUMENTS = "-P -c \"from lmm_addin.excel.registration import serve; serve('$(CLSID)')\""


@dataclass(frozen=True)
class Config:
    interpreter: str
    library_folder: str  # where xlwings' DLLs are


def xlwings_folder() -> Path:
    found = importlib.util.find_spec("xlwings")
    if found is None or found.origin is None:
        raise InputError("xlwings is not installed in this Python. Install the add-in's package again.")
    return Path(found.origin).parent


def literal(text: str) -> str:
    """Return a VBA expression for any text, in ASCII, so that no code page can change it."""
    pieces = []
    for run in re.findall(r"[ -~]{1,200}|.", text, re.DOTALL):
        if " " <= run[0] <= "~":
            pieces.append('"' + run.replace('"', '""') + '"')
        else:
            units = run.encode("utf-16-be", "surrogatepass")
            pieces += [f"ChrW({int.from_bytes(units[at : at + 2])})" for at in range(0, len(units), 2)]
    lines = [" & ".join(pieces[at : at + 12]) for at in range(0, len(pieces), 12)]
    return " & _\n        ".join(lines) or '""'


def constants() -> str:
    return (
        f"Private Const ORIGINS_MARK As String = {literal(ORIGINS_MARK)}\n"
        f"Private Const ORIGINS_BAR As String = {literal(ORIGINS_BAR)}\n"
        f"Private Const MAX_CELLS As Double = {MAX_CELLS}\n"
        f"Private Const PYTHON_ARGUMENTS As String = {literal(PYTHON_ARGUMENTS)}\n"
        f"Private Const FUNCTION_NAMES As String = {literal('|'.join(['', *sorted(FUNCTIONS), '']))}\n"
        "Private Const REFUSED As Long = 1999\n"
        "Private Const ESCAPED As Long = 18\n"
        "Private lmmStartFailure As String ' Kept until Python is restarted, so that later calls fail at once.\n"
    )


def wrappers() -> str:
    """Return all the VBA but the call into Python."""
    cases = "".join(
        f"        Case {literal(text)}: LmmCell = CVErr({code})\n" for text, code in ERROR_CODES.items() if code <= 2042
    )
    cases += "".join(f"        Case {literal(TEXT_MARK + text)}: LmmCell = {literal(text)}\n" for text in ERROR_CODES)
    to_cell = (
        "Private Function LmmCell(ByVal content As Variant) As Variant\n"
        "    LmmCell = content\n"
        "    If VarType(content) <> 8 Then Exit Function\n"
        f"    Select Case content\n{cases}    End Select\nEnd Function\n"
    )
    ordered = [FUNCTIONS[name] for name in sorted(FUNCTIONS)]
    describe = (
        "Private Sub LmmDescribe()\n    On Error Resume Next\n" + "".join(map(_description, ordered)) + "End Sub\n"
    )
    return "\n".join([*map(_wrapper, ordered), _source("support.bas"), to_cell, describe])


def module(config: Config | None) -> str:
    """With no `config`, the paths are read from the add-in's own hidden sheet."""
    paths = {"LmmInterpreter": config and config.interpreter, "LmmLibraryFolder": config and config.library_folder}
    getters = [
        f"Private Function {name}() As String\n    {name} = "
        + (literal(path) if path else f"ThisWorkbook.Worksheets({literal(CONFIG_SHEET)}).Cells({row}, 2).Value2")
        + "\nEnd Function\n"
        for row, (name, path) in enumerate(paths.items(), 1)
    ]
    header = f'Attribute VB_Name = "{MODULE}"\nOption Explicit\n'
    parts = [
        header,
        _dll_declarations(),
        constants(),
        wrappers(),
        _source("server.bas"),
        _source("workbooks.bas"),
        *getters,
    ]
    return "\n".join(parts).replace("\n", "\r\n")


def workbook_module() -> str:
    """Return the code of the add-in's own ThisWorkbook, which alone can listen to Excel."""
    return _source("events.cls").replace("\n", "\r\n")


def start_command(config: Config) -> str:
    """Return the command that starts Python, as LmmCommand builds it."""
    return f'"{config.interpreter}" {PYTHON_ARGUMENTS}'


def _source(name: str) -> str:
    return files("lmm_addin.excel").joinpath(name).read_text(encoding="ascii")


def _dll_declarations() -> str:
    """Return the installed xlwings' declarations, so that the DLL named is always the one that came with it."""
    source = (xlwings_folder() / "xlwings_custom_addin.bas").read_text(encoding="latin-1")
    found = re.search(r"^#If VBA7 Then.*?^#End If\n", source, re.DOTALL | re.MULTILINE)
    if found is None or not all(name in found[0] for name in ("XLPyDLLName", "XLPyDLLActivateAuto", "LoadLibrary")):
        raise InputError(
            "This version of xlwings is laid out differently. Install the version that the add-in asks for."
        )
    private = re.sub(r"^(\s*)(?:Public )?(Declare|Const) ", r"\1Private \2 ", found[0], flags=re.MULTILINE)
    return (
        f"' These declarations are from xlwings, (c) Zoomer Analytics LLC, under the BSD 3-clause licence.\n{private}"
    )


def library_name(bits: str) -> str:
    return re.findall(rf"xlwings{bits}-[\w.]+\.dll", _dll_declarations())[0]


def _wrapper(function: Declaration) -> str:
    heads = ", ".join(f"{'Optional ' if one.optional else ''}{one.name} As Variant" for one in function.parameters)
    given = ", ".join(f"LmmGiven({one.name})" for one in function.parameters)
    return (
        f"Public Function {function.name}({heads}) As Variant\n"
        f"    {function.name} = LmmCall({literal(function.name)}, Array({given}))\nEnd Function\n"
    )


def _description(function: Declaration) -> str:
    arguments = ", _\n        ".join(literal(one.help) for one in function.parameters)
    return (
        f"    Application.MacroOptions Macro:={literal(function.name)}, Category:={literal(CATEGORY)}, _\n"
        f"        Description:={literal(function.summary)}, _\n        ArgumentDescriptions:=Array({arguments})\n"
    )
