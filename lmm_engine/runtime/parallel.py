"""An ordered map, on local processes or a Dask cluster, that holds only a few items at a time."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

from lmm_engine.errors import InputError
from lmm_engine.runtime.workload import LONG_SECONDS

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_WORKERS = 4  # each holds its own Python and numpy, on a desk's machine
_pool_in_use = threading.Lock()


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of a terminal. The caller alone handles it, and ends the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int = -1, scheduler: str | None = None
) -> Iterator[Result]:
    """`scheduler` is a Dask scheduler's address. Without it, `jobs` local processes, or one for each core."""
    if scheduler is not None:
        yield from _on_cluster(function, items, scheduler)
        return
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1, initializer=_ignore_interrupts):
        pool = Parallel(n_jobs=jobs, return_as="generator", batch_size=1, max_nbytes=None)
    yield from pool(delayed(function)(item) for item in items)


def on_all_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Whatever the workers do not finish is done here: a desk's security software may not let them start."""
    done = 0
    if _pool_in_use.acquire(blocking=False):
        try:
            for result in ordered_map(function, items, min(MOST_WORKERS, os.cpu_count() or 1)):
                yield result
                done += 1
        except (OSError, BrokenExecutor):
            pass
        finally:
            _pool_in_use.release()
    yield from map(function, items[done:])


def on_threads(function: Callable[[Item], Result], items: Sequence[Item], seconds: float) -> Iterator[Result]:
    """Map on threads, which suits work on large arrays, during which numpy lets other threads run."""
    workers = min(MOST_WORKERS, os.cpu_count() or 1, len(items))
    if seconds <= LONG_SECONDS or workers < 2:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        for first in range(0, len(items), workers):
            batch = items[first : first + workers]  # each in a copy of this context, which holds the deadline
            yield from (job.result() for job in [pool.submit(copy_context().run, function, item) for item in batch])


def _on_cluster(function: Callable[[Item], Result], items: Iterable[Item], scheduler: str) -> Iterator[Result]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. In a copy of the repository, run pip install ".[dask]".') from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Check the address, such as tcp://host:8786."
        ) from None
    with client:
        window = 2 * max(1, sum(client.nthreads().values()))
        running: deque[Any] = deque()
        for item in items:
            running.append(client.submit(function, item, pure=False))
            if len(running) > window:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
