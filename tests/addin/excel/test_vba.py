"""The first run of the install page, and the opening of workbooks, in a VBA interpreter."""

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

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
        assert "Could not create process. Access is denied." in text
    assert run(excel, "Starts") == 1
    assert len(run(excel, "IsBroken = False", "LmmRestartPython", "LMM_HELP()")) == 1 + len(FUNCTIONS)


def test_the_wizard_calls_no_python(excel):
    error, text = run(excel, "IsInWizard = True", "LMM_HELP()")
    assert error == "#VALUE!" and "wizard" in text and not excel.server.calls


def test_escape_gives_a_message(addin):
    excel, _ = excel_with(addin, {"LmmPython = server.CallUDF": "Err.Raise 18: LmmPython = server.CallUDF"})
    assert "Stopped with Esc" in run(excel, "LMM_HELP()")[1]


BOOK = 'Workbooks("desk.xlsx")'
ENTERING = "target.Formula2 = target.Formula2"
NOTING = 'Entered = Entered & target.Address(False, False) & IIf(Application.Calculation = -4135, "", " live")'
AUTOMATIC, SEMIAUTOMATIC = -4105, 2


def opening(addin, tmp_path, formulas, *before, replacements=None):
    book = openpyxl.Workbook()
    for cell, formula in formulas.items():
        book.active[cell] = formula
    book.save(tmp_path / "desk.xlsx")
    excel, _ = excel_with(addin, {ENTERING: NOTING} if replacements is None else replacements)
    excel.open_workbook(tmp_path / "desk.xlsx")
    run(excel, *before, f"ThisWorkbook.lmmExcel_WorkbookOpen {BOOK}", "0")
    return excel


def state(excel):
    """The cells whose formulas were entered again, and what must be as it was."""
    return run(excel, f"Array(Entered, {BOOK}.Saved, Application.EnableEvents, Application.Calculation)")


def test_opening_a_workbook_enters_our_formulas_again_and_no_others(addin, tmp_path):
    formulas = {"A1": "=1+1", "B2": "=LMM_HELP()", "C9": '=INDEX("it\'s"&lmm_help(),1,1)', "D1": "LMM_HELP() is text"}
    assert state(opening(addin, tmp_path, formulas)) == ["B2C9", True, True, AUTOMATIC]


def test_a_foreign_workbook_is_not_touched(addin, tmp_path):
    foreign = ["=SUM(LMM_Calib!A1)+SUM(1)", "=MyLmm_Price(1)", "=LMM_PRICES(1)", '="LMM_HELP()"', "='LMM_FIT(2)'!A1"]
    watched = {"    LmmEnterAll book": '    Entered = "touched"'}
    formulas = {f"A{row}": formula for row, formula in enumerate(foreign, 1)}
    assert state(opening(addin, tmp_path, formulas, replacements=watched)) == ["", True, True, AUTOMATIC]


def test_a_workbook_that_is_linked_already_is_not_touched(addin, tmp_path):
    assert not state(opening(addin, tmp_path, {"A1": "=LMM_HELP()"}, "Links = Array(ThisWorkbook.FullName)"))[0]


@pytest.mark.parametrize(("error", "entered"), [(1004, "A1A2"), (18, "A1")])
def test_the_calculation_mode_is_restored_after_an_error_or_escape(addin, tmp_path, error, entered):
    formulas, failing = {"A1": "=LMM_HELP()", "A2": "=LMM_HELP()"}, {ENTERING: f"{NOTING}: Err.Raise {error}"}
    excel = opening(addin, tmp_path, formulas, f"Application.Calculation = {SEMIAUTOMATIC}", replacements=failing)
    assert state(excel) == [entered, True, True, SEMIAUTOMATIC]


def test_a_workbook_that_leaves_protected_view_is_relinked_once_it_is_active(addin, tmp_path):
    excel = opening(addin, tmp_path, {"B2": "=LMM_HELP()"}, "Views = 1")
    assert state(excel)[0] == ""
    assert run(excel, *[f"ThisWorkbook.lmmExcel_WorkbookActivate {BOOK}"] * 2, "Entered") == "B2"


def test_an_array_that_openpyxl_saved_becomes_a_plain_formula_again(addin, tmp_path):
    formulas = {"B2": ArrayFormula("B2:C3", "=LMM_HELP()"), "E2": ArrayFormula("E2:E3", "=ROW(A1:A2)")}
    excel, sheet = opening(addin, tmp_path, formulas, replacements={}), f"{BOOK}.Worksheets(1)"
    cells = [f'{sheet}.Range("{cell}")' for cell in ("B2", "E2")]
    assert [run(excel, f"{cell}.HasArray") for cell in cells] == [False, True]
    assert run(excel, f"{cells[0]}.Formula2") == "=LMM_HELP()"
