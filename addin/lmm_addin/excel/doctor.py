"""Each link between a cell and the solver, checked in turn."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lmm_addin.excel.install import destinations, on_windows, this_python
from lmm_addin.excel.vba import Config, library_name, module
from lmm_addin.excel.xlam import read_addin

CHILD_PROCESS_RULE = "d4f940ab-401b-4efc-aadc-ad5f3c50688a"  # Defender: block Office from creating child processes
DEFENDER_KEYS = tuple(
    rf"SOFTWARE\{branch}Microsoft\Windows Defender\Windows Defender Exploit Guard\ASR\Rules"
    for branch in ("Policies\\", "")
)
EXCEL_KEY = r"SOFTWARE\Microsoft\Windows\CurrentVersion\App Paths\excel.exe"
OFFICE_KEY = r"SOFTWARE\Microsoft\Office\ClickToRun\Configuration"
SECURITY_KEYS = tuple(rf"Software\{branch}Microsoft\Office\16.0\Excel\Security" for branch in ("Policies\\", ""))
_PATIENCE = 180  # in seconds: a virus scanner can make the first import very slow
_TRIAL = (
    "import lmm_addin, lmm_addin.excel.registration as excel; excel.load_xlwings();"
    "sheet = lmm_addin.LMM_MARKET('vol type=black', [['Years', 'Discount'], [1, 0.95]], [['', '1Y'], ['1Y', 20]]);"
    "assert abs(lmm_addin.LMM_PRICE(sheet, '1Yx1Y')[1][3] - 20) < 1e-6"
)


@dataclass(frozen=True)
class Check:
    subject: str
    passed: bool | None  # None where it does not apply
    remedy: str


def registry_value(hive: str, key: str, name: str = "") -> Any:
    if sys.platform == "win32":
        import winreg

        try:
            with winreg.OpenKey(getattr(winreg, hive), key, 0, winreg.KEY_READ | winreg.KEY_WOW64_64KEY) as opened:
                return winreg.QueryValueEx(opened, name)[0]
        except OSError:
            pass
    return None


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
    yield _trial(config)
    if not on_windows():
        yield Check("Excel for Windows", None, "Cells cannot call Python on this system. Use lmm recalc.")
        return
    yield _chain(config)
    yield from _windows_checks(config)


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
    def machine(key: str, name: str = "") -> str:
        return str(registry_value("HKEY_LOCAL_MACHINE", key, name) or "")

    def policy(name: str) -> bool:
        return any(registry_value("HKEY_CURRENT_USER", key, name) == 1 for key in SECURITY_KEYS)

    bits = "32" if machine(OFFICE_KEY, "Platform") == "x86" else "64"
    library = Path(config.library_folder) / library_name(bits)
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
    excel = machine(EXCEL_KEY) or str(registry_value("HKEY_CURRENT_USER", EXCEL_KEY) or "")
    yield Check("Excel is installed", bool(excel), "Install Excel 2021 or Microsoft 365 for Windows.")
    yield Check(
        "Excel is not the Store edition",
        "windowsapps" not in excel.lower(),
        "It cannot start Python. Install Office from office.com.",
    )
    products = machine(OFFICE_KEY, "ProductReleaseIds")
    spills = bool(re.search("365|202[1-9]", products)) if products else None
    yield Check("Excel can spill arrays", spills, "Results need Excel 2021 or Microsoft 365. Check File > Account.")
    blocked = any(machine(key, CHILD_PROCESS_RULE) in ("1", "6") for key in DEFENDER_KEYS)
    yield Check(
        "Defender lets Excel start Python",
        not blocked,
        f"Ask IT to exempt the add-in from rule {CHILD_PROCESS_RULE}: see the troubleshooting page.",
    )
    refused = policy("RequireAddinSig") or policy("DisableAllAddins")
    yield Check(
        "Excel loads unsigned add-ins", not refused, "Ask IT to sign lmm.xlam, or to allow it in the Trust Center."
    )
