"""What Windows' registry says of Excel, and of the policies that would block the add-in. None is worked around."""

import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

CHILD_PROCESS_RULE = "d4f940ab-401b-4efc-aadc-ad5f3c50688a"  # Defender: block Office from creating child processes
WIN32_RULE = "92e97fa1-2edf-4476-bdd6-9dd0b4dddc7b"  # and: block Win32 calls from Office macros
_DEFENDER_ROOTS = (r"SOFTWARE\Policies\Microsoft\Windows Defender", r"SOFTWARE\Microsoft\Windows Defender")
DEFENDER_KEYS = tuple(rf"{root}\Windows Defender Exploit Guard\ASR\Rules" for root in _DEFENDER_ROOTS)
INTUNE_KEYS = tuple(rf"{root}\Policy Manager" for root in _DEFENDER_ROOTS)
_BLOCKING_MODES = ("1", "6")  # block, and warn
EXCEL_KEY = r"SOFTWARE\Microsoft\Windows\CurrentVersion\App Paths\excel.exe"
OFFICE_KEY = r"SOFTWARE\Microsoft\Office\ClickToRun\Configuration"
_OFFICE_ROOTS = (r"Software\Policies\Microsoft\Cloud", r"Software\Policies\Microsoft", r"Software\Microsoft")
SECURITY_KEYS = tuple(rf"{root}\Office\16.0\Excel\Security" for root in _OFFICE_ROOTS)  # the one that wins first
COMMON_KEYS = tuple(rf"{root}\Office\16.0\Common" for root in _OFFICE_ROOTS)
_SIGNED_OR_NO_MACROS = ("3", "4")
_WITHOUT_EXCEL = re.compile(
    "Visio|Project|Access|Word|Outlook|PowerPoint|Publisher|OneNote|Skype|Language|Proofing", re.IGNORECASE
)
_MACHINE, _USER = "HKEY_LOCAL_MACHINE", "HKEY_CURRENT_USER"
_SEE = "see 'A note for IT' on the troubleshooting page."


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


def _values(keys: Iterable[str], name: str = "") -> list[str]:
    found = (registry_value(hive, key, name) for key in keys for hive in (_MACHINE, _USER))
    return [str(value) for value in found if value is not None]


def _first(keys: Iterable[str], name: str = "") -> str:
    return next(iter(_values(keys, name)), "")


def office_bits() -> str:
    return "32" if _first([OFFICE_KEY], "Platform") == "x86" else "64"


def excel_checks() -> Iterator[Check]:
    excel = _first([EXCEL_KEY])
    yield Check("Excel is installed", bool(excel), "Install Excel 2021 or Microsoft 365 for Windows.")
    yield Check(
        "Excel is not the Store edition",
        "windowsapps" not in excel.lower(),
        "It cannot start Python. Install Office from office.com.",
    )
    products = _first([OFFICE_KEY], "ProductReleaseIds").split(",")
    with_excel = " ".join(product for product in products if not _WITHOUT_EXCEL.match(product.strip()))
    spills = bool(re.search("365|202[1-9]", with_excel)) if with_excel else None
    yield Check("Excel can spill arrays", spills, "Results need Excel 2021 or Microsoft 365. Check File > Account.")


def policy_checks() -> Iterator[Check]:
    for subject, rule in (("Excel start Python", CHILD_PROCESS_RULE), ("macros call xlwings' DLL", WIN32_RULE)):
        remedy = f"Ask IT to exempt the add-in from rule {rule}: {_SEE}"
        yield Check(f"Defender lets {subject}", not _is_enforced(rule), remedy)
    yield Check(
        "VBA is switched on", "1" not in _values(COMMON_KEYS, "VBAOff"), f"Ask IT to lift the VBAOff policy: {_SEE}"
    )
    yield Check(
        "Excel runs unsigned macros",
        _first(SECURITY_KEYS, "VBAWarnings") not in _SIGNED_OR_NO_MACROS,
        f"VBAWarnings allows signed macros only, or none. Ask IT to sign lmm.xlam or to trust its folder: {_SEE}",
    )
    yield Check(
        "Excel loads unsigned add-ins",
        "1" not in (_first(SECURITY_KEYS, "RequireAddinSig"), _first(SECURITY_KEYS, "DisableAllAddins")),
        f"Ask IT to sign lmm.xlam, or to allow it in the Trust Center: {_SEE}",
    )


def _is_enforced(rule: str) -> bool:
    """Group policy has a value for each rule. Intune has one text, of rule=mode between bars."""
    from_intune = re.findall(rf"{rule}\}}?\s*=\s*(\d+)", "|".join(_values(INTUNE_KEYS, "ASRRules")), re.IGNORECASE)
    return any(mode in _BLOCKING_MODES for mode in (*_values(DEFENDER_KEYS, rule), *from_intune))
