"""A worksheet function is declared once. Its registration in every host, its help and its reference come from that."""

import inspect
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmm_addin.cells.ranges import Argument, PassedOnError
from lmm_addin.hosting.spill import TEXT_MARK, Spill, Verbatim, failure
from lmm_addin.options.vocabulary import OPTIONS
from lmm_engine.errors import LmmError
from lmm_engine.runtime.caches import Cache
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import setting

# A host that knows where its arguments are adds one more: this, then each address, separated by the bar.
ORIGINS_MARK, ORIGINS_BAR = "@cells:", "*"
INTERNAL_FAULT = "A fault in the add-in"
COMMON_ARGUMENTS = {
    "market": "The market sheet: one range of titled blocks, or the spill of LMM_MARKET.",
    "trades": 'A blotter, or any table with Type, Expiry and Tenor; or text such as "short 5Yx3Y".',
    "options": 'Text such as "model=stationary; tolerance=0.25", or a range of keys and values.',
}
_EVERYWHERE = ("output", "columns", "header", "max seconds")
_RESULTS: Cache[Spill] = Cache(most_entries=512, most_size=3e6, size=lambda spill: len(spill) * len(spill[0]))
_unhurried = ContextVar("unhurried", default=False)


def unhurried() -> AbstractContextManager[None]:
    """Lift the default time limit, for a host whose user can stop a call.

    Inside it, work is refused only where `max seconds` is given.
    """
    return setting(_unhurried, True)


def is_unhurried() -> bool:
    return _unhurried.get()


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    help: str
    optional: bool


@dataclass(frozen=True, kw_only=True)
class Declaration:
    name: str
    summary: str
    parameters: tuple[Parameter, ...]
    outputs: dict[str, str]  # what each value of `output` gives, the default first
    takes: tuple[str, ...]  # the options that it takes beside the market's and the model's
    call: Callable[..., Spill]

    def has(self, parameter: str) -> bool:
        return any(one.name == parameter for one in self.parameters)

    def uses(self, option: str) -> bool:
        describes_market = OPTIONS[option].group in ("market", "model") and (self.has("market") or self.has("before"))
        return describes_market or option in (*self.takes, *_EVERYWHERE)

    @property
    def signature(self) -> str:
        return f"{self.name}({', '.join(f'[{one.name}]' if one.optional else one.name for one in self.parameters)})"


FUNCTIONS: dict[str, Declaration] = {}


def worksheet_function(
    outputs: dict[str, str] | None = None,
    takes: tuple[str, ...] = (),
    optional: tuple[str, ...] = ("options",),
    **helps: str,
) -> Callable[[Callable[..., Spill]], Callable[..., Spill]]:
    """The body gets an Argument for each parameter. What callers get takes plain values, and never raises."""

    def declare(body: Callable[..., Spill]) -> Callable[..., Spill]:
        names = list(inspect.signature(body).parameters)
        signature = inspect.Signature(
            [
                inspect.Parameter(
                    name,
                    inspect.Parameter.POSITIONAL_OR_KEYWORD,
                    default=None if name in optional else inspect.Parameter.empty,
                )
                for name in names
            ]
        )

        def call(*given: Any, **named: Any) -> Spill:
            given, origins = _split_origins(given)
            bound = signature.bind_partial(*given, **named).arguments
            arguments = [
                Argument(name, bound.get(name), origin) for name, origin in zip(names, [*origins, *[""] * len(names)])
            ]
            mark = TEXT_MARK if origins else ""
            return [
                [f"{mark}{one}" if type(one) is Verbatim else one for one in row] for row in _guarded(body, arguments)
            ]

        call.__name__ = call.__qualname__ = body.__name__
        call.__doc__, call.__module__, call.__annotations__ = body.__doc__, "lmm_addin", {}  # xlwings trips on hints
        call.__dict__["__signature__"] = signature
        parameters = tuple(
            Parameter(name=name, help=helps.get(name) or COMMON_ARGUMENTS[name], optional=name in optional)
            for name in names
        )
        FUNCTIONS[body.__name__] = Declaration(
            name=body.__name__,
            summary=inspect.getdoc(body) or "",
            parameters=parameters,
            outputs=outputs or {},
            takes=takes,
            call=call,
        )
        return call

    return declare


def _split_origins(given: tuple[Any, ...]) -> tuple[tuple[Any, ...], list[str]]:
    last = given[-1] if given else None
    while isinstance(last, list | tuple) and len(last) == 1:
        last = last[0]
    if isinstance(last, str) and last.startswith(ORIGINS_MARK):
        return given[:-1], last.removeprefix(ORIGINS_MARK).split(ORIGINS_BAR)
    return given, []


def _guarded(body: Callable[..., Spill], arguments: list[Argument]) -> Spill:
    def compute() -> Spill:
        with one_blas_thread(), np.errstate(all="ignore"):  # nothing that is not finite gets into a spill
            return body(*arguments)

    try:
        key = body.__name__, is_unhurried(), *(argument.key for argument in arguments)
        return _RESULTS.get(key, compute)
    except PassedOnError as error:
        return failure(str(error), error.error)
    except LmmError as error:
        return failure(str(error))
    except MemoryError:
        return failure("There is not enough memory for this. Use a longer grid, or fewer quotes or trades.")
    except Exception as error:
        logging.getLogger("lmm_addin").debug("%s failed", body.__name__, exc_info=True)
        return failure(
            f"{INTERNAL_FAULT} ({type(error).__name__}: {str(error)[:100]}). Please report it, with the sheet."
        )
