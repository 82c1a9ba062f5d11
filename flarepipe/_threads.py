"""One BLAS thread for every command, and for the Python interface while it computes.

The matrices are too small to gain from more, and a sum split between threads rounds differently, which
would make a result depend on where it runs. On a busy machine more threads are also many times slower.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


def use_one_thread() -> None:
    """For a command's process and its workers. Call it before NumPy is loaded."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before the libraries are listed)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a while in a user's own process. The limit is the whole process's, so the first thread in sets it
    and the last one out lifts it.
    """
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
    from threadpoolctl import OpenBLASController

    clear = getattr(OpenBLASController, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    try:
        yield
    finally:
        clear(force=True)
