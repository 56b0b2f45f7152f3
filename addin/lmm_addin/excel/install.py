"""Placing the add-in where Excel loads it, and taking it away again."""

import os
import re
import sys
import tempfile
from pathlib import Path

from lmm_addin.atomic import write_whole
from lmm_addin.excel.vba import MODULE, Config, module
from lmm_addin.excel.xlam import build_addin, read_addin
from lmm_engine.errors import InputError

ADDIN_NAME, MANUAL_NAME = "lmm.xlam", "lmm.bas"
STORE_PYTHON = (
    "The Microsoft Store's Python writes to a private copy of that folder, which Excel never sees. "
    "Install Python from python.org, and install again with that."
)
_PRIVATE_COPY = re.compile(r"[\\/]Packages[\\/][^\\/]+[\\/]LocalCache[\\/]", re.IGNORECASE)


def on_windows() -> bool:
    return sys.platform == "win32"


def this_python() -> Config:
    """Return this Python, and never pythonw.exe: worker processes need a standard error, and xlwings' DLL hides the
    console.
    """
    interpreter = Path(sys.executable)
    if interpreter.name.lower() == "pythonw.exe":
        interpreter = interpreter.with_name("python.exe")
    folders = [Path(sys.prefix), interpreter.parent, interpreter.parent.parent]
    if on_windows() and os.environ.get("APPDATA"):
        folders.append(Path(os.environ["APPDATA"]) / "Python")  # pip install --user
    library = next((folder for folder in folders if any(folder.glob("xlwings*.dll"))), folders[0])
    return Config(str(interpreter), str(library))


def destinations(folder: Path | None) -> tuple[Path, Path]:
    """Return the add-in and the .bas file.

    Excel opens every file in its start folder, so the second never goes there.
    """
    if folder is None:
        if not on_windows() or not os.environ.get("APPDATA"):
            raise InputError("Excel runs Python functions only on Windows. To build the add-in here, add --to FOLDER.")
        folder = Path(os.environ["APPDATA"]) / "Microsoft" / "Excel" / "XLSTART"
    return folder / ADDIN_NAME, (folder.parent if folder.name.upper() == "XLSTART" else folder) / MANUAL_NAME


def is_ours(path: Path) -> bool:
    try:
        if path.suffix == ".bas":
            return path.read_bytes().startswith(f'Attribute VB_Name = "{MODULE}"'.encode())
        read_addin(path)
    except Exception:  # whatever cannot be read as ours is somebody else's
        return False
    return True


def is_private(file: Path) -> bool:
    return _PRIVATE_COPY.search(os.path.realpath(file)) is not None


def install(folder: Path | None = None, config: Config | None = None) -> tuple[Path, Path]:
    addin, manual = destinations(folder)
    for path in (addin, manual):
        if path.exists() and not is_ours(path):
            raise InputError(f"{path} exists and is not this add-in's. Move it away, and install again.")
    config = config or this_python()
    addin.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=addin.parent) as probe:  # only a new file shows where writes really go
        if is_private(Path(probe.name)):
            raise InputError(f"Cannot install in {addin.parent}. {STORE_PYTHON}")
    write_whole(addin, build_addin(config))
    write_whole(manual, module(config).encode("ascii"))
    return addin, manual


def uninstall(folder: Path | None = None) -> list[Path]:
    removed = [path for path in destinations(folder) if is_ours(path)]
    for path in removed:
        try:
            path.unlink()
        except OSError as error:
            raise InputError(f"Cannot remove {path}: {error.strerror}. Close Excel, and try again.") from None
    return removed
