"""How long a caller will wait, and how it hears of progress. Both are set around a call, and change no result."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from lmm_engine.errors import TooSlowError

Item = TypeVar("Item")
Progress = Callable[[Iterable[Any], int], Iterable[Any]]  # wraps an iterable of known length, as tqdm does

_max_seconds: ContextVar[float | None] = ContextVar("max_seconds", default=None)
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def time_limit(seconds: float | None) -> Any:
    return _setting(_max_seconds, seconds)


def showing_progress(progress: Progress) -> Any:
    return _setting(_progress, progress)


def is_watched() -> bool:
    """Whether someone sees the progress, and so can decide to stop."""
    return _progress.get() is not None


def check_work(seconds: float, remedy: str) -> None:
    limit = _max_seconds.get()
    if limit is not None and seconds > limit:
        estimate = f"{seconds / 60:.0f} minutes" if seconds > 90 else f"{seconds:.2g} seconds"
        raise TooSlowError(
            f"This would take about {estimate}. {remedy}, "
            f"or allow it with the option max seconds={2 * seconds + 1:.0f}."
        )


def tracked(items: Iterable[Item], count: int) -> Iterable[Item]:
    progress = _progress.get()
    return progress(items, count) if progress else items
