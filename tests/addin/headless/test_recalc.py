import io
import re
import zipfile

import openpyxl
import pytest
import xlsxwriter

from lmm_addin import LMM_FIT
from lmm_addin.cli import main
from lmm_addin.excel.vba import xlwings_folder
from lmm_addin.headless.package import Package
from lmm_addin.headless.recalc import recalculate
from tests.support import CASES, MATRIX, data_path, small

NAME = "Bob's d\u00e9sk"
MARKET = "'Bob''s d\u00e9sk'!$A$1:$H$30"


def desk_book(path, build):
    """A workbook with the small market on one sheet, and whatever `build` puts on another."""
    with xlsxwriter.Workbook(path) as book:
        market, out = book.add_worksheet(NAME), book.add_worksheet("Out")
        for number, row in enumerate(small()):
            market.write_row(number, 0, row)
        book.define_name("Vols", f"={MARKET}")
        build(book, market, out)
    return path


def recalculated(path, status=0):
    target = path.with_stem("out")
    assert main(["recalc", str(path), "-o", str(target)]) == status
    return openpyxl.load_workbook(target, data_only=True)["Out"]


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_a_desks_own_formulas(tmp_path):
    def build(book, market, out):
        market.write_formula("B14", "=Out!Z1*2", None, 999)
        out.write("Z1", 55)
        out.write_formula("A1", f"=[1]!LMM_FIT({MARKET})")
        out.write_dynamic_array_formula("M1:M1", "=SUM(INDEX(ANCHORARRAY(A1),0,6))")
        out.write_formula("M2", '=\'C:\\Users\\a b\\lmm.xlam\'!lmm_price(Vols,"1Yx1Y","columns=Vol; header=no")')
        out.write_formula("M3", "=_xlfn.ANCHORARRAY(M2)+1")
        out.write_formula("M4", '=INDEX(LMM_PRICE(Vols,LMM_HEDGE(Vols,"short 1Yx1Y"),),2,4)')
        out.write_formula("M5", '=IFERROR(INDEX(LMM_FIT(Vols,"x=1"),1,1),"caught")')
        out.write_formula("M6", "=DATE(2025,1,31)+1")
        out.write_array_formula("M7:M8", "{=Z1*{1;2}}")
        out.write_formula("M9", "=Z1>1")

    source = desk_book(tmp_path / "in.xlsx", build)
    before, sheet = source.read_bytes(), recalculated(source)
    vols = [row[5] for row in LMM_FIT(small())[2:]]
    assert [cell.value for cell in sheet["F"]] == ["Market", 110, *vols]
    assert [cell.value for cell in sheet["M"][:9]] == pytest.approx(
        [110 + sum(vols), 110, 111, 110, "caught", 45689, 55, 110, True]
    )
    formula = openpyxl.load_workbook(tmp_path / "out.xlsx")["Out"]["A1"].value
    assert (formula.ref, formula.text) == ("A1:K17", f"=[1]!LMM_FIT({MARKET})") and source.read_bytes() == before


def test_a_plain_formula_becomes_a_spill_that_grows_and_shrinks(tmp_path):
    book = openpyxl.Workbook()
    for row in small():
        book.active.append(row)
    book.create_sheet("Out")["B2"] = "=LMM_FIT(Sheet!A:Z)"
    book.save(tmp_path / "in.xlsx")
    assert recalculated(tmp_path / "in.xlsx")["G18"].value == small()[16][4]
    saved = parts(tmp_path / "out.xlsx")
    assert (
        b'cm="1"' in saved["xl/worksheets/sheet2.xml"]
        and b"XLDAPR" in saved["xl/metadata.xml"]
        and b"metadata.xml" in saved["[Content_Types].xml"]
    )
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    book["Sheet"].delete_rows(17)
    book.save(tmp_path / "in.xlsx")
    sheet = recalculated(tmp_path / "in.xlsx")
    assert (sheet["G14"].value, sheet["G15"].value) == (small()[15][4], None)


def test_parts_without_results_are_kept_byte_for_byte(tmp_path):
    def build(book, market, out):
        book.add_vba_project(io.BytesIO(parts(xlwings_folder() / "quickstart.xlsm")["xl/vbaProject.bin"]), True)
        out.write_dynamic_array_formula("A1:A1", "=LMM_FIT(Vols)", book.add_format({"bold": True}))
        out.write_comment("N1", "checked")
        out.insert_textbox("N3", "a note")
        out.add_sparkline("N9", {"range": "F2:F17"})
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Out!$F$2:$F$17"})
        out.insert_chart("P1", chart)

    assert recalculated(desk_book(tmp_path / "in.xlsm", build))["A1"].font.bold
    before, after = parts(tmp_path / "in.xlsm"), parts(tmp_path / "out.xlsm")
    assert list(before) == list(after) and [name for name in before if before[name] != after[name]] == [
        "xl/worksheets/sheet2.xml"
    ]
    assert (
        before["xl/worksheets/sheet2.xml"].split(b"</sheetData>")[1]
        == after["xl/worksheets/sheet2.xml"].split(b"</sheetData>")[1]
    )


def test_problems_are_reported_by_cell_and_no_stale_value_stays(tmp_path, capsys):
    def build(book, market, out):
        out.write_formula("A1", "=LMM_FIT(Vols)", None, 7)
        out.write("C5", "mine")
        out.write_formula("A30", '=IFERROR(_xll.BDP("x"),1)', None, 7)
        out.write_formula("A31", "=A31+1", None, 7)
        out.write_formula("A32", "=[2]Other!A1", None, 7)
        out.write_formula("A33", "=LMM_FIT(Out!A40:B41)", None, 7)
        out.write_formula("A34", "=SUM(1,", None, 7)
        out.write_formula("M50", "=LMM_HELP()", None, 7)
        out.merge_range("N55:O55", None)
        out.write_row("A41", ["Curve", "=1/0"])

    sheet, printed = recalculated(desk_book(tmp_path / "in.xlsx", build), status=1), capsys.readouterr().err
    causes = {
        "A1": "cannot spill",
        "A30": "BDP",
        "A31": "circular",
        "A32": "another workbook",
        "A33": "Out!B41 holds the error #DIV/0!",
        "A34": "cannot be read",
        "M50": "merged",
    }
    for cell, cause in causes.items():
        assert sheet[cell].data_type == "e" and any(
            line.startswith(f"Out!{cell}: ") and cause in line for line in printed.splitlines()
        ), printed
    assert sheet["C5"].value == "mine" and sheet["B33"].value.startswith("#LMM:")


def test_users_text_stays_text(tmp_path):
    def build(book, market, out):
        out.write_row("A1", ["Id", "Type", "Expiry", "Tenor"])
        out.write_string("A2", '=HYPERLINK("x") <&>')
        out.write_row("B2", ["payer", "1Y", "1Y"])
        out.write_formula("F1", '=LMM_PRICE(Vols,A1:D2,"columns=Id")')

    recalculated(desk_book(tmp_path / "in.xlsx", build))
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx")["Out"]["F2"]
    assert (cell.value, cell.data_type) == ('=HYPERLINK("x") <&>', "s")


def values_of(path, sheet, cells):
    return [cell.value for row in openpyxl.load_workbook(path, data_only=True)[sheet][cells] for cell in row]


def formulas_of(path):
    """With each one's kind."""
    sheets = (data for name, data in parts(path).items() if name.startswith("xl/worksheets/sheet"))
    return [re.findall(rb"<f\b.*?</f>", data) for data in sheets]


@pytest.mark.parametrize(
    ("name", "sheet", "expected"),
    [
        ("table", "S", {"F1:F2": [150e6] * 2}),
        ("lowercase-sheet1", "sheet1", {"A1:A2": [200, 400]}),
        ("array-scalar", "S", {"E1:E3": [0.07] * 3, "F1:F1": [0.21]}),
        ("implicit-intersection", "S", {"C2:C2": [8]}),
        ("implicit-filled-down", "S", {"C1:C3": [3, 8, 15]}),
    ],
)
def test_cases_that_are_calculated(tmp_path, name, sheet, expected):
    source, target = CASES / "workbooks" / f"{name}.xlsx", tmp_path / "out.xlsx"
    assert main(["recalc", str(source), "-o", str(target)]) == 0
    for cells, values in expected.items():
        assert values_of(target, sheet, cells) == pytest.approx(values)
    if name == "table":
        assert values_of(target, "S", "F3:F5") == values_of(target, "S", "H3:H5") and values_of(target, "S", "F5:F5")[0]
    else:
        assert formulas_of(target) == formulas_of(source)


def test_functions_that_a_sheet_uses(tmp_path, capsys):
    """The values are LibreOffice's."""
    assert main(["recalc", str(CASES / "workbooks" / "functions.xlsx"), "-o", str(tmp_path / "out.xlsx")]) == 1
    assert [line.split(" is ")[0] for line in capsys.readouterr().err.splitlines()] == [
        "S!F4: cannot be evaluated: the function ACCRINT",
        "S!F7: cannot be evaluated: the function PRICE on Actual/360 or Actual/365",
    ]
    found = values_of(tmp_path / "out.xlsx", "S", "F1:F35")
    expected = {1: -39.86, 2: -83.48, 6: 0.0988, 19: 6.7, 25: 1, 26: 5, 27: 4, 30: 4}
    assert {row: found[row - 1] for row in expected} == pytest.approx(expected, rel=6e-4)


@pytest.mark.parametrize(
    ("name", "cells"), [("array-zeros", "A1:B1"), ("array-zeros", "A1:A3"), ("vendor-iferror", "A1:A3")]
)
def test_what_rests_on_a_vendors_function_is_an_error_or_is_kept(tmp_path, capsys, name, cells):
    source, target = CASES / "workbooks" / f"{name}.xlsx", tmp_path / "out.xlsx"
    assert main(["recalc", str(source), "-o", str(target)]) == 1
    assert set(values_of(target, "S", cells)) == {"#NAME?"} and "it rests on S!A1" in capsys.readouterr().err
    assert main(["recalc", str(source), "-o", str(target), "--keep-stored"]) == 0
    assert values_of(target, "S", cells) == values_of(source, "S", cells)


def test_a_fed_market_is_recalculated_on_its_last_values(tmp_path):
    def build(book, market, out):
        market.write_formula("B14", '=_xll.BDP("USSN011")*100', None, 111.5)
        out.write_formula("A1", '=LMM_PRICE(Vols,"1Yx1Y","columns=Vol; header=no")', None, 7)
        out.write_formula("A2", "=A1*2", None, 14)
        out.write_formula("A3", '=_xll.Publish("x")+A1', None, 7)
        out.write_formula("A4", "=NOW()", None, 45000)

    source, target = desk_book(tmp_path / "in.xlsx", build), tmp_path / "out.xlsx"
    assert main(["recalc", str(source), "-o", str(target), "--keep-stored"]) == 1
    assert values_of(target, "Out", "A1:A4") == pytest.approx([111.5, 223, "#NAME?", 45000])


def test_a_cell_that_should_not_have_moved_is_listed(tmp_path, capsys):
    def build(book, market, out):
        out.write_formula("A1", "=2*3", None, 5)
        out.write_formula("A2", "=2*3", None, 6)
        out.write_formula("A3", "=TODAY()+A2", None, 5)
        out.write_formula("A4", "=INDEX(LMM_FIT(Vols),2,6)", None, 5)
        out.write_formula("A5", "=IF(A2>9,A4,0)+A3*0", None, 5)

    recalculated(desk_book(tmp_path / "in.xlsx", build))
    assert capsys.readouterr().out.splitlines()[1:] == [
        "1 changed, though they depend on no LMM_ formula and on nothing volatile:",
        "Out!A1: changed from 5 to 6",
    ]


def test_cells_that_a_new_spill_reaches_are_read_after_it(tmp_path):
    def build(book, market, out):
        out.write_formula("A1", "=COUNT(H:H)")
        out.write_dynamic_array_formula("A2:A2", "=H3:H4*2")
        out.write_formula("B1", "=A3")
        out.write_formula("C1", "=LMM_FIT(Vols)")
        for row in range(30, 3000):
            out.write_formula(row, 0, f"=A{row + 2}+1")

    sheet, vols = recalculated(desk_book(tmp_path / "in.xlsx", build)), [row[5] for row in LMM_FIT(small())]
    assert [sheet[cell].value for cell in ("A1", "B1", "A31")] == pytest.approx([16, 2 * vols[3], 2970])


@pytest.mark.parametrize(
    ("command", "name", "cause"),
    [
        ("recalc", "strict", "Strict Open XML"),
        ("fit", "strict", "Save As"),
        ("recalc", "limit-whole-sheet", "more than 2,000,000 cells"),
        ("fit", "limit-stray-cell", "XFD1048576"),
    ],
)
def test_cases_that_are_refused(tmp_path, capsys, command, name, cause):
    output = tmp_path / ("out.xlsx" if command == "recalc" else "out.csv")
    assert main([command, str(CASES / "workbooks" / f"{name}.xlsx"), "-o", str(output)]) == 1
    assert cause in capsys.readouterr().err


def test_workbooks_that_excel_saved():
    paths = sorted(data_path("excel-saved").glob("*.xlsx"))
    from benchmarks.excel_saved import RIGHT, WRONG, compared

    verdicts = [verdict for path in paths for verdict, _ in compared(path)]
    assert verdicts.count(WRONG) < 0.005 * len(verdicts) and verdicts.count(RIGHT) > 0.7 * len(verdicts)
    for path in paths:
        package = Package.open(path)
        recalculate(package, keep_stored=True)
        assert package.parts == parts(path)


def broken_sheet(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in parts(io.BytesIO(content)).items():
            archive.writestr(name, data[:300] if name.endswith("sheet2.xml") else data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: content[:900], "damaged"),
        (broken_sheet, "damaged"),
        (lambda _: b"\xd0\xcf\x11\xe0" + bytes(600), "encrypted"),
        (None, "locked"),
    ],
)
def test_a_file_that_cannot_be_used_is_left_alone(tmp_path, capsys, spoil, cause):
    path = desk_book(tmp_path / "in.xlsx", lambda book, market, out: out.write_formula("A1", "=LMM_FIT(Vols)"))
    if spoil:
        path.write_bytes(spoil(path.read_bytes()))
    else:
        (tmp_path / "~$in.xlsx").touch()
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert main(["recalc", str(path), "--in-place"]) == 1 and cause in capsys.readouterr().err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_the_input_is_overwritten_only_when_asked(tmp_path):
    path = desk_book(tmp_path / "in.xlsx", lambda book, market, out: out.write_formula("A1", "=LMM_FIT(Vols)"))
    before = path.read_bytes()
    assert main(["recalc", str(path)]) == 0 and path.read_bytes() == before
    assert (
        main(["recalc", str(path), "--in-place"]) == 0
        and path.read_bytes() == (tmp_path / "in-recalculated.xlsx").read_bytes()
    )


def test_a_formula_that_reads_where_a_later_spill_grows_is_calculated_again(tmp_path):
    def build(book, market, out):
        out.write_dynamic_array_formula("A1:A1", "=SUM(H2:H40)")
        out.write_dynamic_array_formula("C1:C1", "=LMM_FIT(Vols)")

    sheet = recalculated(desk_book(tmp_path / "in.xlsx", build))
    assert sheet["A1"].value == pytest.approx(sum(sum(row[1:]) for row in MATRIX[1:]))
