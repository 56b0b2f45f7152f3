import csv
import io
import os
import signal
import subprocess
import sys
import time

import openpyxl
import pytest

from lmm_addin import LMM_FIT
from lmm_addin.cells import files
from lmm_addin.cli import main
from lmm_addin.cli.output import csv_cell
from lmm_addin.headless.package import Package
from tests.support import CASES, data_path, paper, records, small, small_blocks, with_vol


def write_csv(path, rows, encoding="utf-8", separator=",", spell=str, ending="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(
        [["" if cell is None else spell(cell) for cell in row] for row in rows]
    )
    path.write_bytes(text.getvalue().encode(encoding))
    return path


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        code, printed = main(list(map(str, words))), capsys.readouterr()
        assert code == status, printed.err
        return printed.err if status else printed.out

    return run


def column(printed, name):
    return [float(row[name]) for row in csv.DictReader(io.StringIO(printed))]


def comma(cell):
    return str(cell).replace(".", ",")


@pytest.mark.parametrize(
    "saved",
    [
        {}, {"encoding": "utf-8-sig"}, {"encoding": "utf-16", "separator": "\t"}, {"encoding": "utf-16-le"},
        {"encoding": "cp1252", "separator": ";", "spell": comma, "ending": "\r\n"}, {"spell": comma}, {"ending": "\r"},
        {"spell": lambda cell: f" {cell} ".upper()},
    ],
)  # fmt: skip
def test_csv_as_people_save_it(run, tmp_path, saved):
    printed = run("fit", write_csv(tmp_path / "m.csv", [["March\u00e9 du jour"], [], *small()], **saved))
    assert column(printed, "Dual") == pytest.approx([row["Dual"] for row in records(LMM_FIT(small()))])


def test_workbooks_by_sheet_range_and_name(run, tmp_path):
    book = openpyxl.Workbook()
    book.active.title, sheet = "Notes", book.create_sheet("Bob's vols")
    for row in [[1, 2, 3], [], *small()]:
        sheet.append(row)
    book.defined_names["Today"] = openpyxl.workbook.defined_name.DefinedName(
        "Today", attr_text="'Bob''s vols'!$A$3:$Z$40"
    )
    book.save(tmp_path / "m.xlsx")
    expected = run("fit", write_csv(tmp_path / "m.csv", small()))
    assert (
        run("fit", "m.xlsx", "--sheet", "bob's vols", "--range", "A3:Z99")
        == run("fit", "m.xlsx", "--range", "today")
        == expected
    )
    assert (
        run(
            "fit",
            "m.xlsx",
            "--range",
            "'Bob''s vols'!A15:E19",
            "--curve",
            "m.csv",
            "--curve-range",
            "A6:B10",
            "--options",
            "vol type=normal",
        )
        == expected
    )
    assert "--sheet" in run("fit", "m.xlsx", status=1)
    sheet["C16"] = "=100+1"
    book.save(tmp_path / "m.xlsx")
    assert "Bob's vols!C16" in run("fit", "m.xlsx", "--range", "Today", status=1)


def test_tables(run, tmp_path, monkeypatch):
    path = write_csv(tmp_path / "m.csv", paper())
    assert column(run("bounds", path, "--expiries", "5Y", "--tenors", "3Y"), "Upper") == pytest.approx(
        [13.3708], abs=1e-3
    )
    assert column(run("calibrate", path), "1Y")[0] == pytest.approx(0.143**2)
    assert (
        min(
            column(
                run("check", write_csv(tmp_path / "bad.csv", with_vol(small(), "1Y", "2Y", lambda vol: 2 * vol))),
                "Weight",
            )
        )
        == -1
    )
    run("fit", path, "-o", "fit.csv")
    assert (tmp_path / "fit.csv").read_text() == run("fit", path)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert run("fit", path).splitlines()[1].split()[:6] == ["caplet", "1Y", "1Y", "0.06", "14.3", "14.3"]


def test_a_book_from_two_files(run, tmp_path):
    market, book = CASES / "market.csv", CASES / "trades" / "buysell.csv"
    assert float(column(run("price", market, book), "Price")[0]) == pytest.approx(-2_423_495, abs=1)
    assert column(run("hedge", market, book), "Notional") == [1e8]
    assert column(run("trades", market, book), "Notional") == [-1e8]
    vega = run("vega", market, book, "--options", "output=table")
    assert sum(map(float, column(vega, "Vega"))) == pytest.approx(-2_423_495 / 102.7, rel=1e-5)
    assert "A2" in run("vega", market, CASES / "trades" / "strike-low.csv", status=1)
    assert "must not be an input" in run("price", market, book, "-o", book, status=1)
    pieces = [
        CASES / "markets" / "plain-vols.csv",
        write_csv(tmp_path / "b.csv", [["Instrument", "Sz"], ["5Yx1Y", 5]]),
    ]
    options = ["--options", "vol type=normal; rows=tenors; read=Sz as Notional; columns=Vol, Status"]
    priced = run("price", *pieces, "--curve", CASES / "markets" / "plain-curve.csv", *options)
    assert column(priced, "Vol") == [pytest.approx(104.1)] and priced.endswith(",ok\n")


def test_a_backtests_faults_name_the_file_line_and_column(run, tmp_path):
    curves, options = CASES / "backtest" / "curves.csv", ["--options", "vol type=normal", "--jobs", 1]
    blank = run("backtest", curves, CASES / "backtest" / "quotes-blank-date.csv", *options, status=1)
    assert "quotes-blank-date.csv, line 6, column Date" in blank
    failed = run("backtest", curves, CASES / "backtest" / "quotes-na.csv", *options, "-o", "refused", status=1)
    assert "1Yx1Y (quotes-na.csv, line 2, column Vol)" in failed
    assert "line 2, column Vol" in (tmp_path / "refused" / "backtest.csv").read_text()
    run("backtest", curves, CASES / "backtest" / "quotes-na.csv", *options, "--options", "missing=skip")
    assert "skipped 1 missing" in (tmp_path / "lmm-backtest" / "backtest.csv").read_text()


def test_faults_are_messages(run, tmp_path, monkeypatch):
    path = write_csv(tmp_path / "m.csv", with_vol(small(), "1Y", "2Y", lambda _: "oops"))
    assert "1Yx2Y (C14) holds 'oops'" in run("fit", path, status=1)
    assert "Cannot open" in run("fit", "absent.csv", status=1)
    assert "must not be an input" in run("fit", write_csv(path, small()), "-o", path, status=1)
    run("new")
    assert "already exists" in run("new", "-o", "lmm-paper.xlsx", status=1)
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 1000)
    assert "unpacks" in run("fit", "lmm-paper.xlsx", status=1) and "unpacks" in run(
        "recalc", "lmm-paper.xlsx", status=1
    )


def test_text_stays_text_in_a_csv():
    assert list(map(csv_cell, ["=1+1", "@SUM(A1)", "-x", "+1Y", "-1.5", -1.5, "5Y"])) == [
        "'=1+1",
        "'@SUM(A1)",
        "'-x",
        "'+1Y",
        "-1.5",
        -1.5,
        "5Y",
    ]


def test_demo_never_overwrites(run, tmp_path):
    (tmp_path / "lmm-paper.xlsx").write_text("mine")
    assert "13.3708" in run("demo")
    assert (tmp_path / "lmm-paper.xlsx").read_text() == "mine" and len(
        column(run("fit", "lmm-paper-2.xlsx"), "Model")
    ) == 28


def test_a_values_copy_has_every_result_and_no_formula(run, tmp_path):
    run("demo")
    run("recalc", "lmm-paper.xlsx", "--values", "-o", "copy.xlsx")
    stored = openpyxl.load_workbook(tmp_path / "lmm-paper.xlsx", data_only=True)
    for name in ("lmm-paper-values.xlsx", "copy.xlsx"):
        for sheet, original in zip(openpyxl.load_workbook(tmp_path / name), stored, strict=True):
            assert [[cell or None for cell in row] for row in sheet.values] == [
                [cell or None for cell in row] for row in original.values
            ]
            assert len(sheet._charts) == len(original._charts)
    before = (tmp_path / "lmm-paper.xlsx").read_bytes()
    for where in (["--in-place"], ["-o", "lmm-paper.xlsx"]):
        assert main(["recalc", "lmm-paper.xlsx", "--values", *where]) == 1
    assert (tmp_path / "lmm-paper.xlsx").read_bytes() == before


def test_a_values_copy_drops_excels_list_of_formulas_and_keeps_text_as_text(run, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = '=" =1+1"'
    book.save(tmp_path / "book.xlsx")
    package = Package.open(tmp_path / "book.xlsx")
    package.parts["xl/calcChain.xml"] = b"<calcChain/>"
    package._append("[Content_Types].xml", "Override", PartName="/xl/calcChain.xml", ContentType="chain")
    package._append(
        "xl/_rels/workbook.xml.rels", "Relationship", Id="chain", Type="a/calcChain", Target="calcChain.xml"
    )
    (tmp_path / "book.xlsx").write_bytes(package.content())
    run("recalc", "book.xlsx", "--values")
    parts = Package.open(tmp_path / "book-values.xlsx").parts
    assert not any("calcChain" in name or b"calcChain" in content for name, content in parts.items())
    cell = openpyxl.load_workbook(tmp_path / "book-values.xlsx").active["A1"]
    assert (cell.value, cell.data_type) == (" =1+1", "s")


def test_simulate(run, tmp_path):
    printed = run("simulate", "--paths", 50)
    assert printed == run("simulate", "--paths", 50) == (tmp_path / "lmm-simulation" / "hedging.csv").read_text()
    assert len(column(printed, "Mean s.e.")) == 4 and printed != run("simulate", "--paths", 50, "--seed", 1)
    assert (tmp_path / "lmm-simulation" / "hedging.png").read_bytes().startswith(b"\x89PNG")


def history(folder, days, bad_day=None):
    blocks, dates = (
        small_blocks(),
        [f"{2020 + day // 300}-{1 + day // 25 % 12:02}-{1 + day % 25:02}" for day in range(days)],
    )
    header, *matrix = blocks["Swaptions"]
    quotes = [
        [date, row[0], tenor, -1 if day == bad_day else vol + day / 100]
        for row in matrix
        for tenor, vol in zip(header[1:], row[1:])
        for day, date in enumerate(dates)
    ]
    curves = write_csv(
        folder / "curves.csv",
        [["Date", "Years", "Discount"], *([date, *row] for date in dates[::-1] for row in blocks["Curve"][1:])],
    )
    return [
        "backtest",
        curves,
        write_csv(folder / "quotes.csv", [["Date", "Expiry", "Tenor", "Vol"], *quotes]),
        "--options",
        "vol type=normal",
    ]


def table(folder):
    return (folder / "backtest.csv").read_text()


def test_backtest_records_a_bad_day_and_goes_on(run, tmp_path):
    words = history(tmp_path, 5, bad_day=2)
    run(*words, "-o", "out", "--jobs", 1, status=1)
    rows = list(csv.DictReader(io.StringIO(table(tmp_path / "out"))))
    assert "not positive" in rows[2]["Status"] and (tmp_path / "out" / "backtest.png").exists()
    assert [float(rows[day]["1Yx5Y"]) for day in (0, 1, 3, 4)] == pytest.approx(
        [small_blocks()["Swaptions"][1][4] + day / 100 for day in (0, 1, 3, 4)]
    )
    assert "other files or options" in run(*words, "-o", "out", "--options", "prior=flat", status=1)


def test_local_and_dask_runs_agree(run, tmp_path):
    distributed = pytest.importorskip("distributed")
    words = history(tmp_path, 12)
    run(*words, "-o", "local", "--jobs", 2)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        run(*words, "-o", "dask", "--scheduler", cluster.scheduler_address)
    assert table(tmp_path / "local") == table(tmp_path / "dask") and table(tmp_path / "dask").count("\n") == 13


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "jobs", "status"), [("SIGKILL", 1, -9), ("SIGINT", 1, 130), ("SIGINT", 2, 130)])
def test_a_stopped_backtest_resumes(run, tmp_path, name, jobs, status):
    words, written = history(tmp_path, 80), tmp_path / "broken" / "backtest.csv"
    command = [sys.executable, "-m", "lmm_addin", *map(str, words), "-o", "broken", "--jobs", str(jobs)]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (written.exists() and written.read_text().count("\n") > 3):
            time.sleep(0.005)
        os.killpg(process.pid, getattr(signal, name))  # as a terminal does
        complaint = process.communicate()[1]
    assert process.returncode == status and "Traceback" not in complaint, complaint
    written.write_text(written.read_text()[:-9])
    assert "kept from an earlier run" in run(*words, "-o", "broken", "--jobs", 1)
    run(*words, "-o", "whole", "--jobs", 1)
    assert table(tmp_path / "broken") == table(tmp_path / "whole")


@pytest.mark.parametrize(
    ("name", "options", "days"),
    [("usd-sofr-2024-normal", "vol type=normal", 246), ("usd-2016-black", "vol type=black; fixed frequency=6M", 253)],
)
def test_real_histories_have_no_failed_day(run, name, options, days):
    paths = [data_path(f"history/{name}-{part}.csv") for part in ("quotes", "curves")]
    assert f"{days} days, 0 failed" in run("backtest", *paths, "--options", options)


def test_a_backtest_explains_each_day_as_the_function_does(run, tmp_path):
    write_csv(tmp_path / "book.csv", [["Type", "Expiry", "Tenor", "Notional"], ["straddle", "18M", "2Y", 1e8]])
    words = (*history(tmp_path, 5, bad_day=2), "--trades", "book.csv", "--jobs", "1")
    run(*words, status=1)
    whole = (tmp_path / "lmm-backtest" / "backtest.csv").read_text()
    first, second, bad, fourth, fifth = csv.DictReader(whole.splitlines())
    assert first["P&L"] == bad["P&L"] == "" and (tmp_path / "lmm-backtest" / "pnl.png").exists()
    for earlier, later in ((second, fourth), (fourth, fifth)):  # the same trade lives on, over the bad day too
        assert float(later["Before"]) == pytest.approx(float(earlier["After"])) and float(later["Time"]) < 0
    (tmp_path / "lmm-backtest" / "backtest.csv").write_text("".join(whole.splitlines(keepends=True)[:4]))
    run(*words, status=1)
    assert (tmp_path / "lmm-backtest" / "backtest.csv").read_text() == whole
    run(*words[:-4], status=1)
    assert (tmp_path / "lmm-backtest" / "backtest.csv").read_text() == whole


def test_explain_stress_and_reserve_from_files(run, tmp_path):
    write_csv(tmp_path / "before.csv", small())
    write_csv(tmp_path / "after.csv", with_vol(small(), "2Y", "2Y", lambda vol: vol + 1))
    write_csv(tmp_path / "book.csv", [["Type", "Expiry", "Tenor", "Notional"], ["payer", "2Y", "2Y", 1e8]])
    (vega,) = column(run("price", "before.csv", "book.csv"), "Vega")
    assert column(run("explain", "before.csv", "after.csv", "book.csv"), "Vol")[0] == pytest.approx(vega)
    stressed = run("stress", "before.csv", "book.csv", "--curve-shifts=0", "--vol-shifts=-1,1")
    assert float(stressed.split(",")[-1]) == pytest.approx(vega)
    assert column(run("reserve", "before.csv", "book.csv"), "Reserve")[0] == 0
