"""The first run of the install page, and the opening of workbooks, in a VBA interpreter."""

import openpyxl
import pytest

from lmm_addin.excel import install
from lmm_addin.excel.vba import Config, start_command
from lmm_addin.hosting.declaration import FUNCTIONS
from lmm_addin.templates.catalogue import template_content
from tests.addin.excel.vba_host import command_of, excel_with, run
from tests.support import REFERENCE_BOUNDS

CONFIG = Config("C:\\Desk Tools\\env\\Scripts\\python.exe", "C:\\Desk Tools\\env")
MARKET = 'Workbooks("paper.xlsx").Names("Market").RefersToRange'
SHEET = 'Workbooks("paper.xlsx").Worksheets("Market")'


@pytest.fixture(scope="module")
def addin(tmp_path_factory):
    return install.install(tmp_path_factory.mktemp("start"), CONFIG)[0]


@pytest.fixture
def excel(addin, tmp_path):
    excel, excel.server = excel_with(addin)
    (tmp_path / "paper.xlsx").write_bytes(template_content("paper"))
    excel.open_workbook(tmp_path / "paper.xlsx")
    return excel


def test_the_command_starts_python_itself(addin):
    assert command_of(addin) == start_command(CONFIG)
    assert start_command(CONFIG).startswith('"C:\\Desk Tools\\env\\Scripts\\python.exe" -P -c "')


def test_the_first_run(excel):
    assert len(run(excel, "LMM_HELP()")) == 1 + len(FUNCTIONS)
    _, bounds = run(excel, f'LMM_BOUNDS({MARKET}, "5Y", "3Y")')
    assert (bounds[2], bounds[4]) == pytest.approx(REFERENCE_BOUNDS[5, 3], abs=1e-4)
    assert run(excel, f'{SHEET}.Range("I6").Value2') == 14.3
    covariance = run(excel, f'{SHEET}.Range("I6").Value2 = 15', f"LMM_CALIBRATE({MARKET})")
    assert covariance[1][1] == pytest.approx(0.0225)
    for formula in (f"LMM_FIT({MARKET})", f'LMM_HEDGE({MARKET}, "short 5Yx3Y")'):
        ((_, text),) = run(excel, f'{SHEET}.Range("I6").Value2 = "x"', formula)
        assert text.startswith("#LMM: ") and "Market!I6" in text
        assert run(excel, f"Dim result: result = {formula}", "IsError(result(0, 0))") is True


def test_whole_columns_are_cut_down_to_what_is_in_use(excel):
    assert run(excel, f"LMM_FIT({MARKET}.EntireColumn)") == run(excel, f"LMM_FIT({MARKET})")
    assert len(excel.server.calls[0][0]) < 200


def test_several_areas_are_refused(excel):
    error, text = run(excel, f'LMM_FIT({SHEET}.Range("A1:C5,E1:F9"))')
    assert error == "#VALUE!" and "several areas" in text and not excel.server.calls


def test_a_sheet_that_hides_its_formulas_is_read(excel):
    steps = [f'{SHEET}.Range("I6").Formula = "=14.3"', f"{MARKET}.FormulaHidden = True", f"{SHEET}.Protect"]
    assert run(excel, *steps, f"LMM_CALIBRATE({MARKET})")[1][1] == pytest.approx(0.143**2)


def test_a_python_that_does_not_start_is_tried_once_until_a_restart(excel):
    for _ in range(3):
        error, text = run(excel, "IsBroken = True", "LMM_HELP()")
        assert error == "#VALUE!" and "Python did not start" in text and CONFIG.interpreter in text
    assert run(excel, "Starts") == 1
    assert len(run(excel, "IsBroken = False", "LmmRestartPython", "LMM_HELP()")) == 1 + len(FUNCTIONS)


def opened(addin, tmp_path, formulas, links="Empty"):
    """The cells whose formulas are entered again as a workbook opens, and whether it then counts as saved."""
    book = openpyxl.Workbook()
    for cell, formula in formulas.items():
        book.active[cell] = formula
    book.save(tmp_path / "desk.xlsx")
    excel, _ = excel_with(
        addin, {"target.Formula2 = target.Formula2": "Entered = Entered & target.Address(False, False)"}
    )
    run(excel, "ThisWorkbook.Workbook_Open", f"Links = {links}", "0")
    opening = f'ThisWorkbook.lmmExcel_WorkbookOpen Workbooks.Open("{tmp_path / "desk.xlsx"}")'
    saved = run(excel, opening, 'Workbooks("desk.xlsx").Saved')
    return run(excel, "Entered"), saved, run(excel, "Application.EnableEvents")


def test_opening_a_workbook_enters_our_formulas_again_and_no_others(addin, tmp_path):
    formulas = {"A1": "=1+1", "B2": "=LMM_HELP()", "C9": "=INDEX(lmm_help(),1,1)", "D1": "LMM_HELP() is text"}
    assert opened(addin, tmp_path, formulas) == ("B2C9", True, True)


def test_a_workbook_that_needs_nothing_is_not_touched(addin, tmp_path):
    assert opened(addin, tmp_path, {"A1": "=1+1", "D1": "LMM_HELP() is text"}) == ("", True, True)
    assert opened(addin, tmp_path, {"A1": "=LMM_HELP()"}, "Array(ThisWorkbook.FullName)") == ("", True, True)
