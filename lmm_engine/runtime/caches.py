"""Every cache of both packages is made here, so that `clear_caches` reaches them all."""

import functools
import math
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from lmm_engine.runtime.workload import Work, check_work, recording_work

Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])
_registry: "weakref.WeakSet[Any]" = weakref.WeakSet()
_registry_lock = threading.Lock()


@dataclass(frozen=True)
class _Entry(Generic[Value]):
    value: Value
    size: float
    work: tuple[Work, ...]


class Cache(Generic[Value]):
    """A cache that is bounded in entries and in their total `size`, and drops the least recently used first.

    The newest entry always stays.
    """

    def __init__(
        self, most_entries: int, most_size: float = math.inf, size: Callable[[Value], float] | None = None
    ) -> None:
        self._most_entries = most_entries
        self._most_size = most_size
        self._size = size
        self._entries: OrderedDict[Hashable, _Entry[Value]] = OrderedDict()
        self._total = 0.0
        self._lock = threading.Lock()
        _register(self)

    def __len__(self) -> int:
        return len(self._entries)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty."""
        return Cache, (self._most_entries, self._most_size, self._size)

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Two threads may compute the same entry. They get the same answer, and neither waits for the other."""
        if (known := self.find(key)) is not None:
            return known
        with recording_work() as work:
            value = compute()
        self.put(key, value, tuple(work))
        return value

    def find(self, key: Hashable) -> Value | None:
        """A time limit refuses a stored value just as it would refuse the work, so a warm cache changes no outcome."""
        with self._lock:
            entry = self._entries.get(key)
            if entry is None:
                return None
            self._entries.move_to_end(key)
        for work in entry.work:
            check_work(work.seconds, work.remedy)
        return entry.value

    def put(self, key: Hashable, value: Value, work: tuple[Work, ...] = ()) -> None:
        entry = _Entry(value=value, size=self._size(value) if self._size else 0.0, work=work)
        with self._lock:
            if self._entries.setdefault(key, entry) is entry:
                self._total += entry.size
            while len(self._entries) > 1 and (len(self._entries) > self._most_entries or self._total > self._most_size):
                _, oldest = self._entries.popitem(last=False)
                self._total -= oldest.size

    def cache_clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._total = 0.0


def memoised(most_entries: int) -> Callable[[Function], Function]:
    """Cache a small function of its arguments alone."""

    def decorate(function: Function) -> Function:
        cached = functools.lru_cache(maxsize=most_entries)(function)
        _register(cached)
        return cast(Function, cached)

    return decorate


def _register(cache: Any) -> None:
    with _registry_lock:
        _registry.add(cache)


def clear_caches() -> None:
    with _registry_lock:
        caches = list(_registry)
    for cache in caches:
        cache.cache_clear()
