"""The manual's examples are run, and give the results that it prints."""

import re

import openpyxl
import pytest
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table

from lmm_addin.cli import main
from lmm_addin.headless.package import Package
from tests.support import ROOT

FORMULA = re.compile(r"```\n(=LMM_[^\n]*)\n```\n\n((?:\|[^\n]*\n)+)")


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def python_examples(name):
    return re.findall(r"```python\n(.*?)```", page(name), re.DOTALL)


def typed(text, start):
    """The cells of the block that begins so, where two spaces part one cell from the next."""
    found = re.search(rf"```\n({start}.*?)```", text, re.DOTALL)
    rows = [re.split(r" {2,}", line) if line else [] for line in found[1].splitlines()] if found else []
    return [[float(cell) if re.fullmatch(r"[-+]?[\d.]+", cell) else cell for cell in row] for row in rows]


def results(text, formulas, path):
    """Each formula on a sheet of its own, in a workbook laid out as the page says."""
    book = openpyxl.Workbook()
    for row in typed(text, "Settings"):
        book.active.append(row)
    book.defined_names["Market"] = DefinedName("Market", attr_text="Sheet!$A$1:$H$60")
    later, retyped = book.create_sheet("Later"), {"2026-01-05": "2026-01-06", "3.75%": "3.8%", 114.6: 116.6}
    for row in typed(text, "Settings"):
        later.append([retyped.get(cell, cell) for cell in row])
    book.defined_names["Later"] = DefinedName("Later", attr_text="Later!$A$1:$H$60")
    if trades := typed(text, "Id"):
        blotter = book.create_sheet("Blotter")
        for row in trades:
            blotter.append(row)
        blotter.add_table(Table(displayName="Trades", ref=blotter.dimensions))
    for number, formula in enumerate(formulas):
        book.create_sheet(f"Result {number}")["A1"] = formula
    book.save(path)
    assert main(["recalc", str(path), "--in-place"]) == 0
    book = openpyxl.load_workbook(path, data_only=True)
    return [list(book[f"Result {number}"].values) for number in range(len(formulas))]


def as_printed(cell):
    """A number stands for all that round to it, and a simulated one may differ a little between machines."""
    if not re.fullmatch(r"-?[\d,.]+%?", cell):
        return cell or None
    unit, digits = (0.01 if cell.endswith("%") else 1), cell.rstrip("%").replace(",", "")
    last_digit = 10.0 ** -len(digits.partition(".")[2])
    return pytest.approx(float(digits) * unit, abs=0.6 * last_digit * unit, rel=1e-5)


def test_each_formula_of_the_tutorial_gives_the_result_shown(tmp_path):
    text = page("docs/tutorial.md")
    formulas, tables = zip(*FORMULA.findall(text))
    assert len(formulas) == text.count("=LMM_")
    for formula, table, found in zip(formulas, tables, results(text, formulas, tmp_path / "page.xlsx")):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        assert [list(row) for row in found] == [list(map(as_printed, row)) for row in (header, *rows)], formula


def test_the_tutorials_regression_test_passes_until_a_vol_moves(tmp_path, monkeypatch):
    (example,) = python_examples("docs/tutorial.md")
    monkeypatch.chdir(tmp_path)

    def run_here(words, check):
        assert words[0] == "lmm" and main(words[1:]) == 0

    monkeypatch.setattr("subprocess.run", run_here)
    assert main(["new", "desk"]) == 0
    exec(example, {})
    package = Package.open(tmp_path / "lmm-desk.xlsx")
    part = package.sheets()["Market"]
    package.parts[part] = re.sub(
        rb'(<c r="Q7"[^>]*><v>)[^<]*', rb"\g<1>96", package.parts[part]
    )  # 6Mx10Y, by about 1 bp
    (tmp_path / "lmm-desk.xlsx").write_bytes(package.content())
    with pytest.raises(AssertionError) as failure:
        exec(example, {})
    assert failure.traceback[-1].name == "<module>"


def test_the_python_examples_run():
    examples = python_examples("docs/python.md")
    assert len(examples) == 2
    for example in examples:
        exec(example, {})


def test_every_link_leads_to_a_page_and_a_heading():
    for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target, heading in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page(path)):
            linked = path.parent / target if target else path
            assert linked.exists(), (path.name, target)
            titles = re.findall(r"^#+ (.*)", page(linked), re.MULTILINE) if heading else []
            anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert not heading or heading in anchors, (path.name, heading)
