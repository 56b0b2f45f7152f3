"""Each link between a cell and the solver, checked in turn."""

import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

from lmm_addin.excel.install import STORE_PYTHON, destinations, is_private, on_windows, this_python
from lmm_addin.excel.policies import Check, excel_checks, office_bits, policy_checks
from lmm_addin.excel.vba import Config, library_name, module
from lmm_addin.excel.xlam import read_addin

_NEWEST_PYTHON = (3, 14)  # for which cvxpy and clarabel have wheels
_PATIENCE = 180  # in seconds: a virus scanner can make the first import very slow
_TRIAL = (
    "import lmm_addin, lmm_addin.excel.registration as excel; excel.load_xlwings();"
    "sheet = lmm_addin.LMM_MARKET('vol type=black', [['Years', 'Discount'], [1, 0.95]], [['', '1Y'], ['1Y', 20]]);"
    "assert abs(lmm_addin.LMM_PRICE(sheet, '1Yx1Y')[1][3] - 20) < 1e-6"
)


def checks(folder: Path | None = None) -> Iterator[Check]:
    config = this_python()
    if folder is not None or on_windows():
        path = destinations(folder)[0]
        try:
            config, source = read_addin(path)
        except Exception:  # missing, damaged or somebody else's: the remedy is the same
            yield Check(f"The add-in is at {path}", False, "Run lmm install.")
        else:
            yield Check(f"The add-in is at {path}", True, "")
            current = source.split() == module(None).split()
            yield Check("It matches the installed functions and xlwings", current, "Close Excel and run lmm install.")
            yield Check(
                "It starts this Python", config == this_python(), f"It starts {config.interpreter}. Run lmm install."
            )
            yield Check("Excel can see its folder", not is_private(path), STORE_PYTHON)
    yield _python()
    yield _trial(config)
    if not on_windows():
        yield Check("Excel for Windows", None, "Cells cannot call Python on this system. Use lmm recalc.")
        return
    yield _chain(config)
    yield from _windows_checks(config)


def _python() -> Check:
    has_wheels = sys.version_info[:2] <= _NEWEST_PYTHON and sysconfig.get_platform() not in ("win-arm64", "win32")
    return Check(
        "Python is 3.11 to 3.14, and on Windows is x64",
        has_wheels,
        "The solvers have no wheels for this one. Install one of those from python.org, and install again.",
    )


def _trial(config: Config) -> Check:
    subject = "That Python loads xlwings and calibrates a market"
    return _run(subject, [config.interpreter, "-P", "-c", _TRIAL], "Install the package again, and run lmm install.")


def _chain(config: Config) -> Check:
    """Run the chain in a process of its own, which plays Excel's part and can be given up on."""
    subject = "xlwings' DLL starts that Python, and a function answers over COM"
    command = [sys.executable, "-P", "-m", "lmm_addin.excel.host", config.interpreter, config.library_folder]
    return _run(subject, command, "Run pip install --force-reinstall xlwings pywin32, then lmm install.")


def _run(subject: str, command: list[str], remedy: str) -> Check:
    with tempfile.TemporaryFile() as printed:  # a pipe would stay open in any process that the command leaves running
        try:
            done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=printed, stderr=printed, timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            return Check(subject, False, f"It gave no answer in {_PATIENCE} seconds. {remedy}")
        except OSError as error:
            return Check(subject, False, f"{command[0]} does not start ({error.strerror}). Run lmm install.")
        printed.seek(0)
        last_line = "".join(printed.read().decode(errors="replace").splitlines()[-1:])
    return Check(subject, done.returncode == 0, f"{last_line} {remedy}".strip())


def _windows_checks(config: Config) -> Iterator[Check]:
    library = Path(config.library_folder) / library_name(office_bits())
    yield Check(
        f"{library.name} is in {library.parent}",
        library.exists(),
        "Run pip install --force-reinstall xlwings, then lmm install.",
    )
    paths = config.interpreter + config.library_folder
    plain = (
        "%" not in paths and paths.encode("mbcs" if sys.platform == "win32" else "cp1252", "replace").count(b"?") == 0
    )
    yield Check(
        "Excel can pass on Python's path",
        plain,
        "Install Python in a folder with no % and only this Windows' own letters.",
    )
    yield from excel_checks()
    yield from policy_checks()
