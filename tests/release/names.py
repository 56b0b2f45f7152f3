"""Every public name, with its parameters, as a program or a workbook sees it.

`python -m tests.release.names` prints today's, as each release's names.json holds its own.
"""

import contextlib
import dataclasses
import datetime as dt
import inspect
import io
import json
import re

import numpy as np

import lmm_addin
import lmm_engine as lmm
from lmm_addin.cli import main

MADE_BY_CALIBRATE = "Calibration"  # its constructor takes objects that were never public


def parameters(function):
    """As they are written in a signature, with a * before those that go only by keyword."""
    written = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in written:
            written.append("*")
        written.append(parameter.name + ("" if parameter.default is parameter.empty else f"={parameter.default!r}"))
    return written


def members(owner, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    found = {f"{owner}.{name}": None for name in fields}
    for name in vars(kind):
        if name not in fields:
            found[f"{owner}.{name}"] = parameters(getattr(kind, name)) if callable(getattr(kind, name)) else None
    return {name: given for name, given in found.items() if "._" not in name}


def returned_objects():
    """What public functions return that is no frame, number or public class."""
    quote, one = lmm.Quote(lmm.Instrument(1, 1), 0.01), np.ones(1)
    market = lmm.Market(lmm.Curve.flat(0.03), [quote], lmm.VolType("normal"))
    convention = lmm.Convention("USD-SOFR", dt.date(2025, 3, 4))
    return {
        "gamma_hedge()": lmm.gamma_hedge(np.eye(1), one, np.eye(1)),
        "basket_bounds()": lmm.basket_bounds(np.eye(1), one, one),
        "Quote.labels()": quote.labels,
        "Market.rates()": market.rates([quote.instrument]),
        "VolType.call()": market.vol_type.call(one, one, one),
        "Convention.rules()": convention.rules,
        "Convention.legs()": convention.legs([quote.instrument])[0],
    }


def engine_names():
    found = {}
    for name in lmm.__all__:
        value = getattr(lmm, name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = None if is_error or name == MADE_BY_CALIBRATE else parameters(value)
        if inspect.isclass(value):
            found |= members(name, value)
    for name, value in returned_objects().items():
        found |= members(name, type(value))
    return found


def sheet_names():
    found = {}
    of_every_market = [row[:2] for row in lmm_addin.LMM_HELP("LMM_FIT") if row[0] == "option"]
    for name in lmm_addin.__all__:
        found[name] = parameters(getattr(lmm_addin, name))
        topics = [row[:2] for row in lmm_addin.LMM_HELP(name) if row[0] in ("output", "option")]
        found |= {f"{name} {kind} {word}": None for kind, word in topics if [kind, word] not in of_every_market}
    for _, option, accepted, _ in lmm_addin.LMM_HELP("options")[1:]:
        words = re.split(r"e\.g\.|\(default", accepted)[0].split(",")
        found |= {f"option {option}={word.strip()}": None for word in ["", *words]}
    return found


def usage(*words):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return printed.getvalue()


def command_names():
    commands = re.findall(r"^    (\w+)\b", usage(), re.MULTILINE)
    return {
        f"lmm {name} {flag}": None for name in commands for flag in re.findall(r"(?:\[|\| )(--?[\w-]+)", usage(name))
    }


def public_names():
    return engine_names() | sheet_names() | command_names()


def breaks(released, today):
    """Each reason why a call that the released parameters took could now fail, or mean something else."""
    if released is None or today is None:
        return [] if released == today else ["changed between an attribute and a call"]
    names = [written.partition("=")[0] for written in today]
    by_position = released[: released.index("*")] if "*" in released else released
    if names[: len(by_position)] != [written.partition("=")[0] for written in by_position]:
        return ["moved or renamed a parameter"]
    lost = [written for written in released if written not in (*today, *names, "*")]
    needed = [written for written in today if "=" not in written and written not in (*released, "*")]
    return [*(f"lost {written}" for written in lost), *(f"now needs {written}" for written in needed)]


if __name__ == "__main__":
    print(
        "{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(given)}" for name, given in public_names().items()) + "\n}"
    )
