"""Calls functions as Excel's Python would: through the real xlwings, with only pywin32 replaced.

It runs in a process of its own, since xlwings chooses its platform once, on import.
Calls come pickled on standard input.
"""

import datetime
import os
import pickle
import sys
import types
from unittest import mock


def load_xlwings():
    import matplotlib.pyplot  # noqa: F401  (these look at the platform too, so they load before it changes)
    import pandas  # noqa: F401

    names = [
        "pythoncom",
        "pywintypes",
        "win32api",
        "win32con",
        "win32event",
        "win32gui",
        "win32process",
        "win32timezone",
    ]
    names += [
        "win32com",
        *(f"win32com.{part}" for part in ("client", "server", "server.util", "server.policy", "server.dispatcher")),
    ]
    sys.modules.update({name: mock.MagicMock(name=name, __file__=name) for name in names})
    sys.modules["pywintypes"].TimeType = datetime.datetime
    sys.modules["win32com"].server.util.unwrap.side_effect = ValueError  # as for any plain value
    sys.modules["pywintypes"].com_error = type("com_error", (Exception,), {})
    for name in ("CDispatch", "CoClassBaseClass", "DispatchBaseClass"):
        setattr(sys.modules["win32com.client"], name, type(name, (), {}))
    import asyncio  # noqa: F401
    import ctypes

    with (
        mock.patch.object(sys, "platform", "win32"),
        mock.patch.multiple(
            ctypes, create=True, oledll=mock.MagicMock(), PyDLL=mock.MagicMock(), windll=mock.MagicMock()
        ),
        mock.patch.dict("os.environ", {"APPDATA": ".", "USERPROFILE": "."}),
    ):
        import xlwings
        import xlwings.com_server
    xlwings._xlwindows.Apps.cleanup = lambda: os._exit(99)  # where it would run taskkill, were its exit hook left
    return xlwings


def main():
    server = load_xlwings().com_server.XLPython()
    results = [
        server.CallUDF("lmm_addin", name, arguments, None, types.SimpleNamespace())
        for name, arguments in pickle.load(sys.stdin.buffer)
    ]
    import lmm_addin

    marks = {name: getattr(lmm_addin, name).__xlfunc__ for name in lmm_addin.__all__}
    pickle.dump((results, marks), sys.stdout.buffer)


if __name__ == "__main__":
    main()
