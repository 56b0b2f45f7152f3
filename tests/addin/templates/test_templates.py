import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from lmm_addin.cli import main
from lmm_addin.hosting.declaration import FUNCTIONS
from lmm_addin.templates.catalogue import TEMPLATES, template_content
from lmm_addin.templates.workbooks import build
from tests.support import REFERENCE_BOUNDS, paper_constraints, records


def spill(book, name):
    rows = [row for row in book[name].iter_rows(min_row=4, min_col=4, values_only=True) if row[0] is not None]
    return [list(row[: len([cell for cell in rows[0] if cell is not None])]) for row in rows]


def plotted(series):
    return [float(point.v) for point in series.val.numRef.numCache.pt]


def assert_same_values(one, other, ignored=()):
    """Multipliers and hedges converge more slowly than values, so cells are compared against their column's size."""
    one, other = (openpyxl.load_workbook(io.BytesIO(content), data_only=True) for content in (one, other))
    assert one.sheetnames == other.sheetnames
    for sheet in one:
        for column in sheet.iter_cols():
            size = max((abs(cell.value) for cell in column if isinstance(cell.value, int | float)), default=0)
            for cell in column if (sheet.title, column[0].column) not in ignored else ():
                found = other[sheet.title][cell.coordinate].value
                expected = (
                    pytest.approx(cell.value, abs=1e-4 * size + 1e-9)
                    if isinstance(cell.value, int | float)
                    else cell.value or None
                )
                assert (None if found == "" else found) == expected, f"{sheet.title}!{cell.coordinate}"


def without_values(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: re.sub(rb"<(c:)?v>[^<]*</(c:)?v>", b"", archive.read(name)) for name in archive.namelist()}


@pytest.mark.parametrize("name", TEMPLATES)
def test_built_templates_are_in_step_with_the_code(name):
    built = build(name)
    assert without_values(built) == without_values(template_content(name)), "run python -m lmm_addin.templates"
    assert_same_values(built, template_content(name))


def test_every_function_is_in_a_template_as_a_true_spill():
    sheets = b"".join(part for name in TEMPLATES for part in without_values(template_content(name)).values())
    formulas = re.findall(rb'<c [^>]*cm="1"[^>]*><f t="array" ref="[A-Z]+\d+:[A-Z]+\d+">([^<]*)', sheets)
    assert set(re.findall(r"LMM_\w+", b" ".join(formulas).decode())) == set(FUNCTIONS)


@pytest.mark.parametrize("name", TEMPLATES)
def test_no_long_sentence_is_repeated_down_a_column(name):
    for sheet in openpyxl.load_workbook(io.BytesIO(template_content(name)), data_only=True):
        for column in sheet.iter_cols(values_only=True):
            sentences = [cell for cell in column if isinstance(cell, str) and len(cell) > 30]
            assert max(map(sentences.count, sentences), default=0) <= 2, sheet.title


def edited(tmp_path, name, edit, status=0):
    book = openpyxl.load_workbook(io.BytesIO(template_content(name)))
    edit(book)
    book.save(tmp_path / "copy.xlsx")
    assert main(["recalc", str(tmp_path / "copy.xlsx"), "--in-place"]) == status
    return openpyxl.load_workbook(tmp_path / "copy.xlsx", data_only=True)


def test_the_papers_template_stored_and_recalculated(tmp_path):
    matrices, variances = paper_constraints()
    for book in (
        openpyxl.load_workbook(io.BytesIO(template_content("paper")), data_only=True),
        edited(tmp_path, "paper", lambda _: None),
    ):
        bounds = {(row["Expiry"], row["Tenor"]): (row["Lower"], row["Upper"]) for row in records(spill(book, "Bounds"))}
        for (expiry, tenor), expected in list(REFERENCE_BOUNDS.items())[:-1]:
            assert bounds[f"{expiry}Y", f"{tenor}Y"] == pytest.approx(expected, abs=1e-3)
        covariance = np.array([row[1:] for row in spill(book, "Covariance")[1:]])
        assert np.einsum("kij,ij->k", matrices, covariance) == pytest.approx(variances)
        assert (book["Basket"]["D5"].value, book["Basket"]["E5"].value) == pytest.approx((0.9, 8.7), abs=1e-4)


def test_changing_a_vol_changes_the_results(tmp_path):
    book = edited(tmp_path, "paper", lambda book: book["Market"].cell(6, 9, 15.0))
    assert book["Covariance"]["E5"].value == pytest.approx(0.15**2) and book["Bounds"]["H5"].value == pytest.approx(15)


def test_spills_have_room_for_a_larger_matrix(tmp_path):
    def enlarge(book):
        sheet = book["Inputs"]
        sheet.cell(10, 10, 109.5)
        for row in range(5, 18):
            sheet.cell(row, 20, "30Y" if row == 5 else 0.9 * sheet.cell(row, 19).value)
        for column in range(7, 21):
            sheet.cell(18, column, "30Y" if column == 7 else 0.93 * sheet.cell(17, column).value)

    book = edited(tmp_path, "calibration", enlarge)
    assert len(spill(book, "Fit")) == 1 + 13 * 13 and len(spill(book, "Covariance")) == 1 + 49
    market, model = book["Fit"]._charts[0].series
    assert plotted(model) == pytest.approx([row["Model"] for row in records(spill(book, "Fit"))])
    assert [point.v for point in market.cat.strRef.strCache.pt][-1] == "30Y"
