import datetime as dt
import pickle
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import lmm_addin
from lmm_addin.hosting.declaration import FUNCTIONS, ORIGINS_MARK
from tests.addin.hosting.test_arbitrary_cells import GOOD
from tests.support import MATRIX, small, with_vol

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="replaces pywin32")
MISSING, NOT_AVAILABLE, SPILL = -2147352572, -2146826246, -2146826243


def cells(rows):
    """As COM delivers a range."""
    width = max(map(len, rows))
    return tuple((*row, *[None] * (width - len(row))) for row in rows)


def with_cell(value):
    return cells(with_vol(small(), "1Y", "2Y", lambda _: value))


EDGES = {
    "omitted": ("LMM_FIT", (cells(small()), MISSING)),
    "empty": ("LMM_FIT", (cells(small()), None)),
    "empty text": ("LMM_FIT", (cells(small()), "")),
    "column and row": ("LMM_BOUNDS", (cells(small()), (("1Y",), ("2Y",)), (("1Y", "2Y", "3Y"),), "output=model")),
    "array constant": ("LMM_BOUNDS", (cells(small()), (1.0, 2.0), (1.0, 2.0, 3.0), "output=model; header=no")),
    "error": ("LMM_FIT", (with_cell(NOT_AVAILABLE), None, f"{ORIGINS_MARK}My vols!D10*")),
    "newer error": ("LMM_FIT", (with_cell(SPILL), None)),
    "lone error": ("LMM_FIT", (cells(small()), NOT_AVAILABLE)),
    "currency": ("LMM_PRICE", (with_cell(Decimal("114.5")), "1Yx2Y", "columns=Vol; header=no")),
    "date": (
        "LMM_PRICE",
        (
            cells(small()),
            (("Type", "Expiry", "Tenor"), ("payer", dt.datetime(2026, 1, 1), "1Y")),
            (("valuation date", 45658.0),),
        ),
    ),
    "one row": ("LMM_PRICE", (cells(small()), "1Yx2Y", "columns=Vol, Status; header=no")),
    "one column": ("LMM_PRICE", (cells(small()), "1Yx2Y", "columns=Vol")),
    "long text": (
        "LMM_PRICE",
        (cells(small()), (("Id", "Type", "Expiry", "Tenor"), ("x" * 900, "payer", "90Y", "1Y")), "columns=Id, Price"),
    ),
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    calls = {
        name: (name, tuple(cells(GOOD[one.name]) for one in function.parameters))
        for name, function in FUNCTIONS.items()
    } | EDGES
    host = [sys.executable, str(Path(__file__).with_name("excel_host.py"))]
    done = subprocess.run(
        host, input=pickle.dumps(list(calls.values())), capture_output=True, cwd=tmp_path_factory.mktemp("host")
    )
    assert done.returncode == 0, done.stderr.decode()
    results, marks = pickle.loads(done.stdout)
    return dict(zip(calls, results)) | {"marks": marks}


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_every_function(answers, name):
    expected = getattr(lmm_addin, name)(*(GOOD[one.name] for one in FUNCTIONS[name].parameters))
    assert expected[0][0] != "#VALUE!" and [list(row) for row in answers[name]] == expected
    mark = answers["marks"][name]
    assert [(one["name"], one["doc"]) for one in mark["args"]] == [
        (one.name, one.help) for one in FUNCTIONS[name].parameters
    ]
    assert (mark["call_in_wizard"], mark["async_mode"], mark["volatile"], mark["ret"]["options"].get("expand")) == (
        True,
        None,
        False,
        None,
    )


def test_arguments_as_excel_passes_them(answers):
    assert answers["omitted"] == answers["empty"] == answers["empty text"] == lmm_addin.LMM_FIT(small())
    assert (
        [row[1:] for row in answers["column and row"][1:]]
        == answers["array constant"]
        == [pytest.approx(row[1:4]) for row in MATRIX[1:3]]
    )
    assert answers["date"] == lmm_addin.LMM_PRICE(small(), "1Yx1Y")


def test_error_cells_are_not_blanks(answers):
    assert "1Yx2Y (My vols!F23) holds the error #N/A" in answers["error"][1]
    assert "#SPILL!" in answers["newer error"][1] and "#N/A" in answers["lone error"][1]


def test_result_shapes_and_values(answers):
    vol = pytest.approx(MATRIX[1][2])
    assert (answers["currency"], answers["one row"], answers["one column"]) == (
        pytest.approx(114.5),
        [vol, "ok"],
        [["Vol"], [vol]],
    )
    assert (len(answers["long text"][1][0]), answers["long text"][1][1]) == (255, "#N/A")
