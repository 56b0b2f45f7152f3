"""The installed add-in's own command, through xlwings' real DLL and COM. Only Excel itself is missing."""

import subprocess
import sys
import time
import venv
from dataclasses import replace
from pathlib import Path

import pytest

import lmm_addin
from lmm_addin.excel import doctor, install
from lmm_addin.excel.host import Host
from lmm_addin.hosting.declaration import FUNCTIONS
from lmm_engine.errors import InputError
from tests.addin.excel.vba_host import command_of
from tests.addin.hosting.test_arbitrary_cells import GOOD
from tests.support import REFERENCE_BOUNDS, paper

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or Wine: see .ci/windows")
LONGEST_WAIT = 30  # in seconds. A Python that fails behind a shell keeps the DLL waiting for over 120.


def as_range(rows):
    width = max(map(len, rows))
    return [[float(cell) if type(cell) is int else cell for cell in row] + [None] * (width - len(row)) for row in rows]


def host_of(folder, config):
    return Host(config.library_folder, command_of(install.install(folder, config)[0]))


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    host = host_of(tmp_path_factory.mktemp("start"), install.this_python())
    host.start()
    yield host
    host.stop()


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_every_function(host, name):
    arguments = [GOOD[one.name] for one in FUNCTIONS[name].parameters]
    expected, answer = getattr(lmm_addin, name)(*arguments), host.call(name, list(map(as_range, arguments)))
    assert expected[0][0] != "#VALUE!" and len(answer) == len(expected)
    for row, expected_row in zip(answer, expected):
        assert list(row) == [pytest.approx(x, rel=1e-6, abs=1e-9) if isinstance(x, float) else x for x in expected_row]


def test_the_papers_bounds(host):
    _, row = host.call("LMM_BOUNDS", [as_range(paper()), "5Y", "3Y", None])
    assert (row[2], row[4]) == pytest.approx(REFERENCE_BOUNDS[5, 3], abs=1e-4)


def pythons():
    import win32api
    import win32process

    found = set()
    for process in win32process.EnumProcesses():
        try:
            handle = win32api.OpenProcess(0x0410, False, process)
            if "python" in win32process.GetModuleFileNameEx(handle, 0).lower():
                found.add(process)
        except win32api.error:
            continue
    return found


def test_a_long_grid_uses_worker_processes(host):
    """Workers that die are not waited for, and the grid runs on one core. These are still there afterwards."""
    before = pythons()
    terms = ",".join(f"{months}M" for months in range(7, 120, 5))
    grid = host.call(
        "LMM_BOUNDS",
        [as_range(paper()), terms, "1Y,2Y,3Y,4Y,5Y,6Y,7Y,8Y,9Y,10Y", "model=time-dependent; band=25%; output=width"],
    )
    assert len(grid) == 24 and len(pythons() - before) >= 4


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    venv.create(folder)
    return folder / "Scripts" / "python.exe"


@pytest.mark.parametrize("fault", ["moved", "without xlwings"])
def test_a_python_that_cannot_serve_fails_within_seconds(tmp_path, bare_python, fault):
    interpreter = tmp_path / "gone" / "python.exe" if fault == "moved" else bare_python
    config = replace(install.this_python(), interpreter=str(interpreter))
    host, started = host_of(tmp_path, config), time.monotonic()
    with pytest.raises(InputError, match="Python did not start"):
        host.start()
    assert time.monotonic() - started < LONGEST_WAIT
    failed = [check.subject for check in doctor.checks(tmp_path) if check.passed is False]
    assert any("over COM" in subject for subject in failed) and any("loads xlwings" in subject for subject in failed)


RECORDER = """
from xlwings import _xlwindows
_xlwindows.Apps.cleanup = staticmethod(lambda: print("would run taskkill"))
"""


@pytest.mark.parametrize(
    ("code", "reaches"),
    [
        ("import xlwings", True),
        (doctor._TRIAL, False),
        ("import xlwings, lmm_addin", False),
        ("import pythoncom, lmm_addin", False),
        ("from lmm_addin.excel import registration; registration.register_functions()", False),
    ],
)
def test_nothing_of_ours_reaches_taskkill_at_exit(tmp_path, code, reaches):
    """xlwings alone does, which shows that the recorder works."""
    with (tmp_path / "printed").open("w") as printed:
        command = [sys.executable, "-c", code + RECORDER]
        subprocess.run(command, stdin=subprocess.DEVNULL, stdout=printed, stderr=printed, check=True)
    assert ("taskkill" in (tmp_path / "printed").read_text()) == reaches


def test_the_add_in_starts_the_console_python():
    assert Path(install.this_python().interpreter).name == "python.exe"
