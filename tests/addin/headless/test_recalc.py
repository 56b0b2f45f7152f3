import io
import zipfile

import openpyxl
import pytest
import xlsxwriter

from lmm_addin import LMM_FIT
from lmm_addin.cli import main
from lmm_addin.excel.vba import xlwings_folder
from tests.support import small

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
