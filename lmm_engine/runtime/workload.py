"""How long a caller will wait, and how it hears of progress. Each is set around a call, apart from the other."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from lmm_engine.errors import TooSlowError

Item = TypeVar("Item")
Progress = Callable[[Iterable[Any], int | None], Iterable[Any]]  # wraps an iterable and its length, as tqdm does
_GRACE = 0.3  # seconds, in which an estimate can refuse the work first, and say how long it would take
LONG_SECONDS = 2.0  # work beyond this shows its progress, and uses every core if it can be split


@dataclass(frozen=True)
class Work:
    """An estimate from sizes alone, and what a user can do to shorten it."""

    seconds: float
    remedy: str


_max_seconds: ContextVar[float | None] = ContextVar("max_seconds", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)
_ledger: ContextVar[list[Work] | None] = ContextVar("ledger", default=None)


@contextmanager
def setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Work is refused if its estimate is above the limit, and stopped if it runs past it."""
    with (
        setting(_max_seconds, seconds),
        setting(_deadline, math.inf if seconds is None else time.monotonic() + seconds + _GRACE),
    ):
        yield


def check_deadline() -> None:
    if time.monotonic() > _deadline.get():
        limit = allowed_seconds()
        raise TooSlowError(
            f"This would take more than {limit:g} seconds. Use fewer trades, quotes or curve points, "
            f"or allow it with the option max seconds={4 * limit + 1:.0f}."
        )


def watched(items: Iterable[Item]) -> Iterator[Item]:
    for item in items:
        check_deadline()
        yield item


def showing_progress(progress: Progress) -> AbstractContextManager[None]:
    return setting(_progress, progress)


@contextmanager
def recording_work() -> Iterator[list[Work]]:
    """Collect every estimate made inside, so that a cache can hold a later caller to its own limit."""
    outer = _ledger.get()
    recorded: list[Work] = []
    try:
        with setting(_ledger, recorded):
            yield recorded
    finally:
        if outer is not None:
            outer.extend(recorded)


def allowed_seconds() -> float:
    """Return the time limit, for work that can stop early.

    Whatever it then gives must be cached under how much it did.
    """
    limit = _max_seconds.get()
    return math.inf if limit is None else limit


def check_work(seconds: float, remedy: str) -> None:
    if (ledger := _ledger.get()) is not None:
        ledger.append(Work(seconds=seconds, remedy=remedy))
    limit = _max_seconds.get()
    if limit is not None and seconds > limit:
        estimate = f"{seconds / 60:.0f} minutes" if seconds > 90 else f"{seconds:.2g} seconds"
        raise TooSlowError(
            f"This would take about {estimate}. {remedy}, "
            f"or allow it with the option max seconds={2 * seconds + 1:.0f}."
        )


def tracked(items: Iterable[Item], count: int) -> Iterable[Item]:
    progress = _progress.get()
    return watched(progress(items, count) if progress else items)


def counted(items: Iterable[Item], seconds: float) -> Iterable[Item]:
    """Show the progress of one solve's iterations, whose number is not known. A short one shows nothing."""
    progress = _progress.get()
    return watched(progress(items, None) if progress and seconds > LONG_SECONDS else items)
