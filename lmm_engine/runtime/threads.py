"""What is set for the whole process while the engine works. Its matrices are too small to gain from BLAS threads."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (loads the second BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_controller: Any = None
_limiter: Any = None
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is process-wide, so the first caller in sets it and the last one out restores it."""
    global _controller, _limiter, _users
    with _lock:
        if _users == 0:
            _controller = _controller or ThreadpoolController()
            _limiter = _controller.limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limiter.restore_original_limits()


@contextmanager
def no_collection() -> Iterator[None]:
    """Pause the garbage collector while a long list of records is built, which it would walk again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
