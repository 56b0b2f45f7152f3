"""A second spreadsheet, with a profile of its own, calls the Python functions and runs the generated VBA."""

import datetime as dt
import io
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.sax.saxutils import escape

import openpyxl
import pytest
from openpyxl.utils.datetime import to_excel

from lmm_addin import LMM_DELTA, LMM_PRICE, LMM_SENSITIVITY
from lmm_addin.excel import vba
from lmm_addin.headless.package import Package
from lmm_addin.headless.recalc import recalculate
from lmm_addin.headless.sheet import SheetXml
from lmm_addin.hosting.declaration import FUNCTIONS
from lmm_addin.templates.catalogue import TEMPLATES, template_content
from lmm_addin.templates.made_up_desk import daily_blocks
from tests.addin.templates.test_templates import assert_same_values
from tests.support import CASES, records, stacked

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


def calculated_live(folder):
    code = BRIDGE + "".join(map(basic_function, FUNCTIONS.values()))
    run_macro(folder, "Module1.Recalculate", {"Module1": code}, LMM_IN=folder / "in.xlsx", LMM_OUT=folder / "out.xlsx")
    assert "LMM_" in (folder / "calls").read_text()


def test_the_desks_totals_take_in_trades_that_openpyxl_adds(tmp_path):
    """Saving fixes each spill's size, and Calc, like Excel, keeps to it."""
    book = openpyxl.load_workbook(io.BytesIO(template_content("desk")))
    book["Blotter"]["D13"], book["Ranges"]["B5"] = "european", "no"
    for name in ("Market", "Yesterday"):
        book.defined_names[name].attr_text = f"{name}!$A$4:$AZ$60"
    for number in range(5):
        book["Blotter"].append([f"N{number}", "Buy", "payer", None, f"{number + 1}Y", "5Y", None, 0.04, 1e8])
    book.save(tmp_path / "in.xlsx")
    calculated_live(tmp_path)
    market, blotter = stacked(daily_blocks()), list(book["Blotter"].iter_rows(4, values_only=True))
    desk = openpyxl.load_workbook(tmp_path / "out.xlsx", data_only=True)["Desk"]
    tables = LMM_PRICE(market, blotter), LMM_SENSITIVITY(market, blotter, "output=table"), LMM_DELTA(market, blotter)
    expected = [sum(row[name] for row in records(table)) for name, table in zip(("Price", "Vega", "Delta"), tables)]
    assert [desk[cell].value for cell in ("C5", "E5", "H5")] == pytest.approx(expected)
    assert desk["C6"].value == "23 trades priced" and "The tables lack some trades" in desk["P9"].value


@pytest.mark.parametrize("name", TEMPLATES)
def test_calc_agrees_with_recalc(tmp_path, name):
    ours, blank = Package(template_content(name)), Package(template_content(name))
    recalculate(ours)
    for part in blank.sheets().values():  # so that Calc cannot pass by keeping the stored values
        sheet = SheetXml(blank.tree(part))
        for place in sheet.formulas:
            sheet.clear_results(place)
        blank.store(part, sheet.finished())
    if name == "desk":  # Calc passes every blank cell of a name, which is slow
        blank.parts[blank.workbook] = re.sub(rb"(\$A\$4:\$\w+\$)\d{4}<", rb"\g<1>99<", blank.parts[blank.workbook])
    (tmp_path / "in.xlsx").write_bytes(blank.content())
    calculated_live(tmp_path)
    addresses = [("Notes", 10)]  # which Calc does not pass with a range
    assert_same_values(ours.content(), (tmp_path / "out.xlsx").read_bytes(), ignored=addresses)


RATES_SHEET = """
SUMPRODUCT(B1:B6,EXP(-A1:A6*B1:B6)); SUMPRODUCT(ABS(B1:B6-0.03),SQRT(A1:A6)); SUMPRODUCT(LN(1+B1:B6)/A1:A6);
SUMPRODUCT((A1:A6>2)*(B1:B6<0.036)*B1:B6); SUMPRODUCT((1+B1:B6)^-A1:A6); SUMPRODUCT(MMULT(A1:B2,A3:B4));
INDEX(MINVERSE(A1:B2),2,1); VLOOKUP(4,A:B,2); VLOOKUP("5y",D1:E6,2,FALSE); HLOOKUP(0.5,A1:B6,3,FALSE);
LOOKUP(6,A1:A6,B1:B6); INDEX(B:B,MATCH(7,A:A,1)); MATCH("1*",D1:D6,0);
FORECAST(4,OFFSET(B1,MATCH(4,A1:A6)-1,0,2),OFFSET(A1,MATCH(4,A1:A6)-1,0,2)); SUMIFS(B1:B6,A1:A6,">=2",D1:D6,"*Y");
COUNTIF(C1:C6,">"&C3); AVERAGEIF(A1:A6,"<5",B1:B6); EDATE(C1,18); EOMONTH(C2,-3); WORKDAY(C1,-40,C2:C6);
NETWORKDAYS(C1,C4); WEEKDAY(C3,2); DAYS360(C1,C5); DAYS360(C1,C5,TRUE); YEARFRAC(C1,C5,0); YEARFRAC(C1,C5,1);
YEARFRAC(C1,C5,2); YEARFRAC(C1,C5,3); YEARFRAC(C1,C5,4); DATEDIF(C1,C6,"m"); DATEVALUE("2025-03-04");
DATE(YEAR(C1)+2,MONTH(C1)+13,DAY(C1)); TEXT(C2,"yyyy-mm-dd"); TEXT(B2,"0.000%");
VALUE(LEFT(D4,LEN(D4)-1))*IF(RIGHT(D4)="Y",12,1); SUBSTITUTE(D1,"M","m")&"x"&UPPER(D2); NORMSDIST(0.3);
NORMSINV(0.975); NORMDIST(0.3,0,1,FALSE); STDEV(B1:B6); CORREL(A1:A6,B1:B6); SLOPE(B1:B6,A1:A6);
PERCENTILE(B1:B6,0.3); MEDIAN(B1:B6); LARGE(B1:B6,2); RANK(B3,B1:B6); PRODUCT(A1:A6); SUMSQ(B1:B6); ROUND(-2.5,0);
MROUND(1234567,250000); MOD(-7,3); INT(-2.5); XNPV(0.04,E1:E6,C1:C6); XIRR(E1:E6,C1:C6); PMT(0.04,10,100);
RATE(10,-12,100); EFFECT(0.04,2); YIELD(C1,C6,0.04,98,100,2,0); DURATION(C1,C6,0.04,0.045,2,0); CHOOSE(2,A1,A2,A3);
IFERROR(1/0,-1)
"""


def test_calc_agrees_on_what_a_rates_sheet_uses(tmp_path):
    book = openpyxl.load_workbook(CASES / "workbooks" / "functions.xlsx")
    book["S"]["F4"] = book["S"]["F7"] = 0  # ACCRINT and PRICE, which are refused
    for row in (12, 13, 14):  # XLOOKUP and LET, which this LibreOffice may lack
        book["S"][f"F{row}"] = 0
    sheet, first = book.create_sheet("Rates"), dt.date(2025, 1, 31)
    curve = zip(
        (0.5, 1, 2, 3, 5, 10), (0.031, 0.029, 0.033, 0.035, 0.034, 0.038), ("6M", "1Y", "2Y", "3Y", "5Y", "10Y")
    )
    for place, (years, rate, label) in enumerate(curve):
        sheet.append([years, rate, first + dt.timedelta(round(365 * (years - 0.5))), label, 25 if place else -100])
    for row, formula in enumerate(RATES_SHEET.split(";"), 1):
        sheet[f"G{row}"] = f"={formula.strip()}"
    book.save(tmp_path / "in.xlsx")
    ours = Package((tmp_path / "in.xlsx").read_bytes())
    assert not recalculate(ours).problems
    run_macro(
        tmp_path, "Module1.Recalculate", {"Module1": BRIDGE}, LMM_IN=tmp_path / "in.xlsx", LMM_OUT=tmp_path / "out.xlsx"
    )
    mine, theirs = (
        openpyxl.load_workbook(file, data_only=True) for file in (io.BytesIO(ours.content()), tmp_path / "out.xlsx")
    )
    for name, column in (("S", "F"), ("Rates", "G")):
        found = [
            {cell.coordinate: as_number(cell.value) for cell in one[name][column] if cell.value is not None}
            for one in (mine, theirs)
        ]
        assert found[0] == {
            cell: pytest.approx(v, rel=1e-7) if isinstance(v, float) else v for cell, v in found[1].items()
        }


def as_number(value):
    return to_excel(value) if isinstance(value, dt.date) else value


def test_the_generated_wrappers_run_in_vba_mode(tmp_path):
    code = f"Option VBASupport 1\nOption Explicit\n{vba.constants()}{vba.wrappers()}{DRIVER}"
    run_macro(tmp_path, "Wrappers.Drive", {"Module1": BRIDGE, "Wrappers": code}, LMM_OUT=tmp_path / "out.txt")
    vol, unpriced, first, failure, broken = (tmp_path / "out.txt").read_text().splitlines()
    assert (vol, unpriced, first) == ("20", "error", "LMM_BASKET")
    assert failure.startswith("error #LMM: Unknown option 'x'") and broken.startswith(
        "error #LMM: Python did not answer"
    )
