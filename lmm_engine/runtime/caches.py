"""Results by the content of their inputs, least recently used out first."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
_CACHES: list["Cache[Any]"] = []


class Cache(Generic[Value]):
    """Bounded both in entries and in their total `size`. The newest entry always stays."""

    def __init__(self, most_entries: int, most_size: float, size: Callable[[Value], float]) -> None:
        self._most_entries, self._most_size, self._size = most_entries, most_size, size
        self._entries: OrderedDict[Hashable, tuple[Value, float]] = OrderedDict()
        self._total = 0.0
        self._lock = threading.Lock()
        _CACHES.append(self)

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Two threads may compute the same entry. They get the same answer, and neither waits for the other."""
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key][0]
        value = compute()
        size = self._size(value)
        with self._lock:
            if key not in self._entries:
                self._entries[key] = value, size
                self._total += size
            while len(self._entries) > 1 and (len(self._entries) > self._most_entries or self._total > self._most_size):
                self._total -= self._entries.popitem(last=False)[1][1]
        return value

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._total = 0.0


def clear_caches() -> None:
    for cache in _CACHES:
        cache.clear()
