import datetime as dt
import itertools

import pytest

from lmm_addin import LMM_CALIBRATE, LMM_MARKET, LMM_PRICE
from lmm_addin.cells import values
from lmm_addin.cells.files import read_file
from tests.support import (
    CURVE,
    data_path,
    items,
    message,
    records,
    stacked,
)


def desk_file(name, sheet=None, area=None):
    return read_file(data_path(f"desk-files/{name}"), sheet, area).value


def quoted(spill, title, expiry, tenor):
    header, *rows = spill[[row[0] for row in spill].index(title) + 1 :]
    rows = itertools.takewhile(lambda row: row[0] != "", rows)
    (row,) = (row for row in rows if values.term(row[0] or None) == expiry)
    return row[2] if title == "Caps" else row[[values.term(cell or None) for cell in header].index(tenor)]


@pytest.mark.parametrize(
    ("file", "kind", "title", "expected"),
    [
        (("swaptions-with-scratch-work.xlsx", None, "A1:P19"), "black", "Swaptions", (5, 5, 46.24)),
        (("caps-by-strike.xlsx",), "black", "Caps", (5, None, 48.96)),
        (("par-rates-and-long-cube.xlsx", "Swaption"), "black", "Swaptions", (5, 5, 26.6)),
        (("caps-vol-and-strike-rows.xlsx", "Quotes"), "black", "Caps", (5, None, 45.04)),
        (("long-cube-tenor-first.xlsx",), "black", "Swaptions", (10, 15, 0.2532)),
        (("numeric-labels.csv",), "black", "Swaptions", (5, 5, 0.2729)),
        (("stacked-blocks.csv",), "normal", "Swaptions", (2, 5, 62.36)),
    ],
)
def test_desk_files(file, kind, title, expected):
    vols = desk_file(*file)
    spill = LMM_MARKET(f"vol type={kind}", CURVE, *([None, vols] if title == "Caps" else [vols]))
    assert quoted(spill, title, *expected[:2]) == expected[2]
    assert items(LMM_CALIBRATE(spill, "output=summary"))["Rms relative error"] < 0.05


def test_desk_curves():
    options = "vol type=black; compounding=semiannual; curve day count=30/360"
    spill = LMM_MARKET(
        options,
        desk_file("curve-zero-rates-by-date.xlsx"),
        desk_file("swaptions-with-scratch-work.xlsx", None, "A1:P19"),
    )
    (factor,) = (row[1] for row in spill if row[0] == (dt.date(2026, 10, 30) - dt.date(2016, 10, 31)).days / 365)
    assert 200 * (factor ** (-1 / 20) - 1) == pytest.approx(1.727886, abs=1e-5)
    assert items(LMM_CALIBRATE(spill, "fixed frequency=6M; output=summary"))["Rms relative error"] < 0.025
    curves = {
        title: desk_file("par-rates-and-long-cube.xlsx", sheet, "A1:C12")
        for title, sheet in (("Curve", "IRS"), ("Discount curve", "OIS"))
    }
    spill = LMM_MARKET(
        "vol type=black; fixed frequency=6M", stacked(curves), desk_file("par-rates-and-long-cube.xlsx", "Swaption")
    )
    assert records(LMM_PRICE(spill, "1Dx10Y"))[0]["Forward"] == pytest.approx(
        next(row[2] for row in curves["Curve"] if row[0] == "10y"), abs=2e-5
    )


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (("matrix-without-labels.xlsx",), "no labels"), (("stacked-blocks.csv", None, "A19:P35"), "no labels"),
        (("caps-by-strike.xlsx",), "cap vols"), (("swaptions-with-scratch-work.xlsx",), "scratch work"),
    ],
)  # fmt: skip
def test_ambiguous_desk_files(file, cause):
    assert cause in message(LMM_MARKET("vol type=black", CURVE, desk_file(*file)))
