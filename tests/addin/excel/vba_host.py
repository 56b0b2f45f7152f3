"""The built add-in's VBA in pyOpenVBA's interpreter, on real ranges. Only what that cannot run is replaced."""

import re

from pyopenvba import ExcelFile
from pyopenvba.apps.excel import ExcelApplication
from pyopenvba.interpreter._objects import VBAObject, method
from pyopenvba.interpreter._values import EMPTY, VBAArray, VBAErrorValue

from lmm_addin.cells.ranges import ERROR_CODES
from lmm_addin.excel.vba import MODULE
from lmm_addin.hosting.declaration import FUNCTIONS

ERROR_NAMES = {code: name for name, code in ERROR_CODES.items()}
DLL_CONSTANT = """
Private Const XLPyDLLName As String = "xlwings.dll"
Public Python, Starts As Long, IsBroken As Boolean, Links, Entered As String, IsInWizard As Boolean, Views As Long
"""
UNSUPPORTED = {
    "whole.Worksheet.Parent.Date1904": "False",
    "book.LinkSources(1)": "Links",
    'Not Application.CommandBars("Standard").Controls(1).Enabled': "IsInWizard",
    "Application.ProtectedViewWindows.Count": "Views",
    "Application.EnableCancelKey = 2": "",
    "Application.CalculateFull": "Application.Calculate",
}
DLL = """
Private Function LoadLibrary(ByVal path As String) As Long
    LoadLibrary = 1
End Function

Private Function XLPyDLLActivateAuto(ByRef result As Variant, ByVal config As String, ByVal mode As Long) As Long
    If mode <> 1 Then Exit Function
    Starts = Starts + 1
    If IsBroken Then XLPyDLLActivateAuto = 1
    If IsBroken Then result = "Could not create process." & vbCrLf & "Access is denied." Else Set result = Python
End Function

Public Sub UsePython(server)
    Set Python = server
End Sub
"""


def plain(value):
    """A VBA value as Python's, with an array as rows."""
    if isinstance(value, VBAArray):
        spans = [range(low, high + 1) for low, high in value.bounds]
        if len(spans) == 1:
            return [plain(value.items[value.offset([at])]) for at in spans[0]]
        return [[plain(value.items[value.offset([row, column])]) for column in spans[1]] for row in spans[0]]
    return None if value is EMPTY else ERROR_NAMES[value.number] if isinstance(value, VBAErrorValue) else value


class Server(VBAObject):
    def __init__(self):
        self.calls = []

    @method
    def CallUDF(self, Script, Name, Contents, Book, Caller):
        assert Book is EMPTY and Caller is EMPTY
        self.calls.append(plain(Contents))
        spill = FUNCTIONS[Name].call(*plain(Contents))
        result = VBAArray([(0, len(spill) - 1), (0, len(spill[0]) - 1)])
        for row, line in enumerate(spill):
            for column, cell in enumerate(line):
                result.items[result.offset([row, column])] = cell
        return result


def sources(addin):
    with ExcelFile(addin) as file:
        return file.get_module(MODULE), file.get_module("ThisWorkbook")


def excel_with(addin, replacements=None):
    """Excel with the add-in loaded, and the stand-in for its Python."""
    module, events = sources(addin)
    module = re.sub(r"#If VBA7 Then.*?\n#End If", DLL_CONSTANT, module, flags=re.DOTALL)
    for old, new in (UNSUPPORTED | (replacements or {})).items():
        assert old in module
        module = module.replace(old, new)
    excel, server = ExcelApplication.open(addin, with_vba=False), Server()
    excel.add_module(module + DLL, name=MODULE)
    # The interpreter has no WithEvents, so a test raises the event by calling its handler.
    events = events.replace("WithEvents ", "").replace("Private Sub", "Public Sub")
    excel.add_module(events, name="ThisWorkbook", kind="document")
    excel.run("UsePython", server)
    return excel, server


def command_of(addin):
    return excel_with(addin)[0].run("LmmCommand")


def run(excel, *statements):
    """The last is an expression, whose value is returned."""
    name = f"Step{len(excel.interpreter.modules)}"
    body = "\n".join([*statements[:-1], f"{name}Value = {statements[-1]}"])
    excel.add_module(f"Function {name}Value()\n{body}\nEnd Function", name=name)
    return plain(excel.interpreter.run(f"{name}Value"))
