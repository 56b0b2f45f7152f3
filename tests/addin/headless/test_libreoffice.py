"""A second spreadsheet, with a profile of its own, calls the Python functions and runs the generated VBA."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.sax.saxutils import escape

import pytest

from lmm_addin.excel import vba
from lmm_addin.headless.package import Package
from lmm_addin.headless.recalc import recalculate
from lmm_addin.headless.sheet import SheetXml
from lmm_addin.hosting.declaration import FUNCTIONS
from lmm_addin.templates.catalogue import TEMPLATES, template_content
from tests.addin.templates.test_templates import assert_same_values

SOFFICE = shutil.which("soffice")
pytestmark = pytest.mark.skipif(SOFFICE is None or sys.platform != "linux", reason="needs LibreOffice Calc on Linux")
BRIDGE = """
Function Bridge(functionName, given)
    provider = CreateUnoService("com.sun.star.script.provider.MasterScriptProviderFactory").createScriptProvider("")
    script = provider.getScript("vnd.sun.star.script:calc_script.py$call?language=Python&location=user")
    rows = script.invoke(Array(functionName, given), Array(), Array())
    Dim result(UBound(rows), UBound(rows(0)))
    For down = 0 To UBound(rows)
        row = rows(down)
        For across = 0 To UBound(row)
            result(down, across) = row(across)
        Next
    Next
    Bridge = result
End Function

Sub Recalculate
    Dim hidden(0) As New com.sun.star.beans.PropertyValue, saving(0) As New com.sun.star.beans.PropertyValue
    hidden(0).Name = "Hidden" : hidden(0).Value = True
    saving(0).Name = "FilterName" : saving(0).Value = "Calc MS Excel 2007 XML"
    book = StarDesktop.loadComponentFromURL(ConvertToURL(Environ("LMM_IN")), "_blank", 0, hidden())
    book.calculateAll()
    book.storeToURL(ConvertToURL(Environ("LMM_OUT")), saving())
    book.close(True)
End Sub
"""
DRIVER = """
Private Function LmmPython(ByVal functionName As String, contents As Variant) As Variant
    If VarType(contents(0)) = 8 Then
        If contents(0) = "broken" Then Err.Raise 1000, , "no server"
    End If
    LmmPython = Bridge(functionName, contents)
End Function

Private Function Shown(result As Variant, ByVal down As Long, ByVal across As Long) As String
    Dim found As Variant
    If LmmHasColumns(result) Then found = result(down, across) Else found = result(across)
    If IsError(found) Then Shown = "error" Else Shown = CStr(found)
End Function

Public Sub Drive()
    Dim market As Variant, channel As Integer
    channel = FreeFile
    Open Environ("LMM_OUT") For Output As #channel
    On Error GoTo failed
    market = LMM_MARKET("vol type=black", Array(Array("Years", "DF"), Array(1, 0.95)), _
        Array(Array("", "1Y"), Array("1Y", 20)))
    Print #channel, Shown(LMM_FIT(market), 1, 5)
    Print #channel, Shown(LMM_PRICE(market, "1Yx1Y; 9Yx1Y", "columns=Vol"), 2, 0)
    Print #channel, Shown(LMM_HELP(), 1, 0)
    Print #channel, Shown(LMM_FIT(market, "x=1"), 0, 0) & " " & Shown(LMM_FIT(market, "x=1"), 0, 1)
    Print #channel, Shown(LMM_HELP("broken"), 0, 0) & " " & Shown(LMM_HELP("broken"), 0, 1)
failed:
    If Err.Number <> 0 Then Print #channel, Err.Description & " in line " & Erl
    Close #channel
End Sub
"""


def run_macro(folder, name, modules, **paths):
    command = [SOFFICE, f"-env:UserInstallation={folder.as_uri()}", "--headless", "--norestore"]
    environment = {
        **os.environ,
        "PATH": "/usr/bin:/bin",
        "LMM_PYTHON": sys.executable,
        "LMM_CALLS": str(folder / "calls"),
        **{key: str(path) for key, path in paths.items()},
    }
    environment.pop("PYTHONPATH", None)
    subprocess.run([*command, "--terminate_after_init"], env=environment, check=True, timeout=120)
    scripts, library = folder / "user" / "Scripts" / "python", folder / "user" / "basic" / "Standard"
    scripts.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("calc_script.py"), scripts)
    for module, code in modules.items():
        head = (
            f'<script:module xmlns:script="http://openoffice.org/2000/script" script:name="{module}" '
            'script:language="StarBasic">'
        )
        (library / f"{module}.xba").write_text(f"{head}{escape(code)}</script:module>")
    listed = "".join(f'<library:element library:name="{module}"/>' for module in modules)
    (library / "script.xlb").write_text(re.sub("<library:element[^>]*>", listed, (library / "script.xlb").read_text()))
    with subprocess.Popen([*command, f"macro:///Standard.{name}"], env=environment, start_new_session=True) as office:
        try:
            office.wait(180)
        except subprocess.TimeoutExpired:  # an error in Basic waits on a dialog that nobody can see
            os.killpg(office.pid, signal.SIGKILL)
            raise


def basic_function(function):
    names = [one.name + "_" for one in function.parameters]
    blanks = "".join(f'    If IsMissing({name}) Then {name} = ""\n' for name in names)
    return (
        f"Function {function.name}({', '.join(f'Optional {name}' for name in names)})\n{blanks}    "
        f'{function.name} = Bridge("{function.name}", Array({", ".join(names)}))\nEnd Function\n'
    )


@pytest.mark.parametrize("name", TEMPLATES)
def test_calc_agrees_with_recalc(tmp_path, name):
    ours, blank = Package(template_content(name)), Package(template_content(name))
    recalculate(ours)
    for part in blank.sheets().values():  # so that Calc cannot pass by keeping the stored values
        sheet = SheetXml(blank.tree(part))
        for place in sheet.formulas:
            sheet.clear_results(place)
        blank.store(part, sheet.finished())
    (tmp_path / "in.xlsx").write_bytes(blank.content())
    code = BRIDGE + "".join(map(basic_function, FUNCTIONS.values()))
    run_macro(
        tmp_path, "Module1.Recalculate", {"Module1": code}, LMM_IN=tmp_path / "in.xlsx", LMM_OUT=tmp_path / "out.xlsx"
    )
    assert "LMM_" in (tmp_path / "calls").read_text()
    assert_same_values(ours.content(), (tmp_path / "out.xlsx").read_bytes())


def test_the_generated_wrappers_run_in_vba_mode(tmp_path):
    code = f"Option VBASupport 1\nOption Explicit\n{vba.constants()}{vba.wrappers()}{DRIVER}"
    run_macro(tmp_path, "Wrappers.Drive", {"Module1": BRIDGE, "Wrappers": code}, LMM_OUT=tmp_path / "out.txt")
    vol, unpriced, first, failure, broken = (tmp_path / "out.txt").read_text().splitlines()
    assert (vol, unpriced, first) == ("20", "error", "LMM_BASKET")
    assert failure.startswith("error #LMM: Unknown option 'x'") and broken.startswith(
        "error #LMM: Python did not answer"
    )
