import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
import xlwings
from oletools.olevba import VBA_Parser
from pyopenvba import ExcelFile

from lmm_addin.cli import main
from lmm_addin.excel import doctor, install, policies
from lmm_addin.excel.vba import Config, literal
from lmm_addin.hosting.declaration import FUNCTIONS
from tests.support import ROOT

AWKWARD = Config('C:\\Users\\Zo\u00eb O\'Neil & "Co"\\\u5229\u7387\\pythonw.exe', "C:\\Program Files\\Python")
INTUNE = r"SOFTWARE\Policies\Microsoft\Windows Defender\Policy Manager"
POLICIES = r"Software\Policies\Microsoft\Office\16.0"
WIN32_RULE, OTHER_RULE = "92e97fa1-2edf-4476-bdd6-9dd0b4dddc7b", "be9ba2d9-53ea-4cdc-84e5-9b1eeee46550"
RESERVED = (
    "and as boolean byref byte byval call case const currency date decimal declare dim do double each else "
    "empty end enum "
    "error event exit false for function get global goto if in input integer is let like long loop me mod new next not "
    "nothing null on option optional or paramarray print private public rem resume return select set single "
    "static stop "
    "string sub then to true type typeof until variant wend while with write xor"
)


def macros(path):
    parser = VBA_Parser(str(path))
    found = {name: code for _, _, name, code in parser.extract_macros()}
    parser.close()
    return found


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return install.install(tmp_path_factory.mktemp("start"), AWKWARD)


def test_a_wrapper_for_every_function(built):
    modules = macros(built[0])
    assert sorted(Path(name).stem for name in modules) == ["LmmFunctions", "Sheet1", "ThisWorkbook"]
    for code in (modules["LmmFunctions.bas"], built[1].read_text("ascii")):
        for name, function in FUNCTIONS.items():
            head, call = re.search(rf"Public Function {name}\((.*)\) As Variant\s+(.*)", code).groups()
            assert head.split(", ") == [
                f"{'Optional ' * one.optional}{one.name} As Variant" for one in function.parameters
            ]
            assert re.findall(r"LmmGiven\((\w+)\)", call) == [one.name for one in function.parameters]
            assert all(literal(text) in code for text in (function.summary, *(one.help for one in function.parameters)))
        assert all(f"Public Sub {macro}()" in code for macro in ("LmmRestartPython", "LmmRelinkWorkbook", "Auto_Open"))
        assert max(map(len, code.splitlines())) < 1023 and f"xlwings64-{xlwings.__version__}.dll" in code


def test_names_and_descriptions_suit_vba():
    for function in FUNCTIONS.values():
        names = [one.name for one in function.parameters]
        assert not set(names) & set(RESERVED.split()) and len(function.name + ",".join(names)) < 255
        assert all(len(text) <= 255 for text in (function.summary, *(one.help for one in function.parameters)))


def test_awkward_paths_survive(built):
    with zipfile.ZipFile(built[0]) as archive:
        texts = list(ElementTree.fromstring(archive.read("xl/worksheets/sheet1.xml")).itertext())
    assert texts == ["Interpreter_Win", AWKWARD.interpreter, "Library folder", AWKWARD.library_folder]
    expression = re.search(r"LmmInterpreter = (.*?)\nEnd Function", built[1].read_text("ascii"), re.DOTALL)[1]
    pieces = re.findall(r'"((?:[^"]|"")*)"|ChrW\((\d+)\)', expression)
    assert "".join(chr(int(code)) if code else text.replace('""', '"') for text, code in pieces) == AWKWARD.interpreter


def test_no_workbook_has_a_say_in_which_python_runs(built):
    code = macros(built[0])["LmmFunctions.bas"]
    before_relink, after_relink = re.split(r"Public Sub LmmRelinkWorkbook.*?End Sub", code, flags=re.DOTALL)
    assert not re.search("ActiveWorkbook|prepare_sys_path|GetConfig|Environ", before_relink + after_relink)
    assert "-P -c " in code and "cmd.exe" not in code and ".Value2" in code and not re.search(r"\.Value\b", code)


def test_the_file_has_no_hidden_window_and_no_dead_reference(built):
    with zipfile.ZipFile(built[0]) as archive:
        assert b'visibility="hidden"' not in archive.read("xl/workbook.xml")
    with ExcelFile(built[0]) as addin:
        assert not any("forms" in str(reference).lower() for reference in addin.references())
    assert "WithEvents" in macros(built[0])["ThisWorkbook.cls"]


def test_xlwings_is_imported_in_one_place_which_disarms_its_exit_hook():
    importing = [
        path.name
        for path in (ROOT / "addin").rglob("*.py")
        if re.search(r"(?m)(^ *|\")(import|from) xlwings\b", path.read_text("utf-8"))
    ]
    assert importing == ["registration.py"]


def test_doctor_knows_a_released_add_in(tmp_path):
    shutil.copy(ROOT / "tests" / "release" / "v1" / "lmm.xlam", tmp_path)
    found, current, *_ = doctor.checks(tmp_path)
    assert found.passed and not current.passed and "lmm install" in current.remedy


def test_uninstall_removes_only_its_own(tmp_path, capsys):
    start = tmp_path / "XLSTART"
    assert main(["install", "--to", str(start)]) == main(["install", "--to", str(start)]) == 0
    assert [path.name for path in start.iterdir()] == ["lmm.xlam"]
    (start / "personal.xlsb").write_text("mine")
    assert main(["uninstall", "--to", str(start)]) == 0
    assert [path.name for path in tmp_path.rglob("*.*")] == ["personal.xlsb"]
    (start / "lmm.xlam").write_text("somebody else's")
    assert main(["install", "--to", str(start)]) == 1 and "not this add-in's" in capsys.readouterr().err
    assert main(["uninstall", "--to", str(start)]) == 0 and (start / "lmm.xlam").read_text() == "somebody else's"


def test_doctor_on_the_add_in(tmp_path, capsys, monkeypatch):
    assert main(["doctor", "--to", str(tmp_path)]) == 1 and "Run lmm install" in capsys.readouterr().out
    install.install(tmp_path)
    assert [check.passed for check in doctor.checks(tmp_path)][:6] == [True] * 6
    install.install(tmp_path, replace(install.this_python(), interpreter=str(tmp_path / "gone")))
    monkeypatch.delitem(FUNCTIONS, "LMM_HELP")
    assert [check.passed for check in doctor.checks(tmp_path)][:6] == [True, False, False, True, True, False]


@pytest.mark.parametrize(
    ("change", "subject"),
    [
        ({}, None),
        ({(policies.OFFICE_KEY, "Platform"): "x86"}, "xlwings32"),
        ({(policies.EXCEL_KEY, ""): None}, "Excel is installed"),
        ({(policies.EXCEL_KEY, ""): "C:\\Program Files\\WindowsApps\\EXCEL.exe"}, "Store"),
        ({(policies.OFFICE_KEY, "ProductReleaseIds"): "ProPlus2019Volume"}, "spill"),
        ({(policies.DEFENDER_KEYS[0], policies.CHILD_PROCESS_RULE): "1"}, "Defender"),
        ({(policies.SECURITY_KEYS[1], "RequireAddinSig"): 1}, "unsigned"),
        ({(policies.OFFICE_KEY, "ProductReleaseIds"): "ProPlus2019Volume,VisioPro2021Volume"}, "spill"),
        ({(policies.OFFICE_KEY, "ProductReleaseIds"): "VisioPro2019Volume,ProPlus2021Volume"}, None),
        ({(INTUNE, "ASRRules"): f"{OTHER_RULE}=1|D4F940AB-401B-4EFC-AADC-AD5F3C50688A=1"}, "start Python"),
        ({(INTUNE, "ASRRules"): f"{OTHER_RULE}=1|{WIN32_RULE}=2"}, None),  # which only audits
        ({(INTUNE, "ASRRules"): f"{WIN32_RULE}=6|{OTHER_RULE}=0"}, "DLL"),
        ({(policies.DEFENDER_KEYS[1], WIN32_RULE): 1}, "DLL"),
        ({(rf"{POLICIES}\Excel\Security", "VBAWarnings"): 3}, "unsigned macros"),
        ({(rf"{POLICIES}\Excel\Security", "VBAWarnings"): 2, (policies.SECURITY_KEYS[-1], "VBAWarnings"): 4}, None),
        ({(rf"{POLICIES}\Common", "VBAOff"): 1}, "VBA is"),
        ({"interpreter": "C:\\100%\\pythonw.exe"}, "path"),
    ],
)
def test_doctor_on_windows(tmp_path, monkeypatch, change, subject):
    registry = {
        (policies.EXCEL_KEY, ""): "C:\\Office\\EXCEL.EXE",
        (policies.OFFICE_KEY, "ProductReleaseIds"): "O365ProPlusRetail",
    } | change
    monkeypatch.setattr(policies, "registry_value", lambda hive, key, name="": registry.get((key, name)))
    (tmp_path / f"xlwings64-{xlwings.__version__}.dll").touch()
    failed = [
        check
        for check in doctor._windows_checks(Config(change.get("interpreter", "C:\\pythonw.exe"), str(tmp_path)))
        if not check.passed
    ]
    assert [subject in check.subject and bool(check.remedy) for check in failed] == [True] * bool(subject)


def test_the_stores_python_is_refused(tmp_path, capsys):
    private = tmp_path / "Packages" / "PythonSoftwareFoundation.Python.3.12" / "LocalCache" / "Roaming"
    private.mkdir(parents=True)
    (tmp_path / "Roaming").symlink_to(private)
    assert main(["install", "--to", str(tmp_path / "Roaming")]) == 1
    assert "python.org" in capsys.readouterr().err and not list(private.iterdir())


@pytest.mark.parametrize(("version", "platform"), [((3, 15, 0), "win-amd64"), ((3, 12, 0), "win-arm64")])
def test_doctor_knows_a_python_with_no_wheels(monkeypatch, version, platform):
    assert doctor._python().passed
    monkeypatch.setattr(doctor, "sys", SimpleNamespace(version_info=version))
    monkeypatch.setattr(doctor, "sysconfig", SimpleNamespace(get_platform=lambda: platform))
    assert not doctor._python().passed
