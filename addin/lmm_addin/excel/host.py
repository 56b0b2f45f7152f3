"""Excel's part of a worksheet call, on Windows: xlwings' DLL starts Python, and a function is called over COM."""

import ctypes
import sys
from pathlib import Path
from typing import Any

from lmm_addin.excel.vba import Config, library_name, start_command
from lmm_engine.errors import InputError

_START, _STOP = 1, -1
_TEXT = 8
_MARKET = [
    ["Settings", None], ["Vol type", "black"], [None, None], ["Curve", None], ["Years", "Discount"], [1.0, 0.95],
    [None, None], ["Swaptions", None], ["Expiry", "1Y"], ["1Y", 20.0],
]  # fmt: skip


class _Variant(ctypes.Structure):
    _fields_ = (("kind", ctypes.c_ushort), ("reserved", ctypes.c_ushort * 3), ("pointer", ctypes.c_void_p * 2))


def _load(path: Path) -> Any:
    if sys.platform == "win32":
        return ctypes.WinDLL(str(path))
    raise InputError("xlwings' DLL runs only on Windows.")


class Host:
    def __init__(self, library_folder: str, command: str) -> None:
        import pythoncom

        self._library = _load(Path(library_folder) / library_name("64" if sys.maxsize > 2**32 else "32"))
        self._com = pythoncom
        self._command = command
        self._server: Any = None

    def start(self) -> None:
        self._server = self._com.ObjectFromAddress(self._activate(_START), self._com.IID_IDispatch)

    def stop(self) -> None:
        self._server = None
        self._activate(_STOP)

    def _activate(self, mode: int) -> int:
        result = _Variant()
        if self._library.XLPyDLLActivateAuto(ctypes.byref(result), self._command.encode("mbcs"), mode):
            reason = ctypes.wstring_at(result.pointer[0]) if result.kind == _TEXT else "no reason given"
            raise InputError(f"Python did not start: {' '.join(reason.split())}")
        return result.pointer[0]

    def call(self, name: str, arguments: list[Any]) -> Any:
        """Each argument is a value, or rows of equal length, as VBA passes a range."""
        from win32com.client import VARIANT

        variant, array = self._com.VT_VARIANT, self._com.VT_ARRAY | self._com.VT_VARIANT
        contents = VARIANT(array, [VARIANT(array if isinstance(one, list) else variant, one) for one in arguments])
        nothing = VARIANT(self._com.VT_EMPTY, None)
        member = self._server.GetIDsOfNames("CallUDF")
        return self._server.Invoke(
            member, 0, self._com.DISPATCH_METHOD, True, "lmm_addin", name, contents, nothing, nothing
        )


def try_chain(config: Config) -> None:
    host = Host(config.library_folder, start_command(config))
    host.start()
    try:
        vol = host.call("LMM_PRICE", [_MARKET, "1Yx1Y", "columns=Vol; header=no"])
    finally:
        host.stop()
    if not isinstance(vol, float) or abs(vol - 20) > 1e-6:
        raise InputError(f"LMM_PRICE answered {vol!r} for a vol of 20.")


if __name__ == "__main__":
    try:
        try_chain(Config(*sys.argv[1:]))
    except Exception as error:  # lmm doctor shows the last line
        sys.exit(" ".join(str(error).split()))
