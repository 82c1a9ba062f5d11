"""One BLAS thread while images are aligned or a model works.

The matrices are too small to gain from more, and a sum split between threads rounds differently, which
would make a result depend on where it runs.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before the libraries are listed)
from threadpoolctl import OpenBLASController, ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_users = 0
_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the first thread in sets it and the last one out lifts it."""
    global _users
    with _lock:
        if not _users:
            with _from_this_thread():
                _limit.callback(_controller().limit(limits=1, user_api="blas").restore_original_limits)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                with _from_this_thread():
                    _limit.close()


@contextmanager
def _from_this_thread() -> Iterator[None]:
    """From version 3.8, threadpoolctl heeds only the thread that first set a limit, until that is cleared."""
    clear = getattr(OpenBLASController, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    try:
        yield
    finally:
        clear(force=True)
