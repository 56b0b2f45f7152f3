"""An ordered map over many days, on local processes or a Dask cluster, that holds only a few days at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from lmm_engine.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int = -1, scheduler: str | None = None
) -> Iterator[Result]:
    """`scheduler` is a Dask scheduler's address. Without it, `jobs` local processes, or one for each core."""
    if scheduler is not None:
        yield from _on_cluster(function, items, scheduler)
        return
    from joblib import Parallel, delayed, parallel_config

    with parallel_config(backend="loky", inner_max_num_threads=1):
        yield from Parallel(n_jobs=jobs, return_as="generator", batch_size=1)(delayed(function)(item) for item in items)


def _on_cluster(function: Callable[[Item], Result], items: Iterable[Item], scheduler: str) -> Iterator[Result]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install the extra: pip install "lmm-addin[dask]" from the source.'
        ) from None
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
