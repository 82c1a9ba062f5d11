"""Runs tasks in this process, in a pool of processes, or on a dask.distributed cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import chain, islice
from multiprocessing.connection import Connection
from typing import TypeVar

from flarepipe._errors import FlarepipeError, InputError, ServiceError
from flarepipe._threads import one_blas_thread

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600  # a batch queue may take minutes to start the first worker


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[Task, Result]]:
    """Yield (task, function(task)) in any order, holding only a few tasks at a time.

    `function` must be importable, and paths in tasks absolute.
    """
    tasks = iter(tasks)
    first = list(islice(tasks, jobs or _cores()))
    if not first:
        return
    tasks = chain(first, tasks)
    if scheduler is None and len(first) == 1:
        yield from ((task, _call(function, task)) for task in tasks)
        return
    with _cluster(scheduler) if scheduler else _pool(len(first)) as (executor, width):
        running: dict[Future[Result], Task] = {}
        while True:
            for task in islice(tasks, max(0, 2 * width() - len(running))):
                running[executor.submit(_call, function, task)] = task
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


def _call(function: Callable[[Task], Result], task: Task) -> Result:
    with one_blas_thread():  # a cluster's workers do not inherit the command's setting
        return function(task)


def _cores() -> int:
    """Those that this process may use, within a container's quota and Windows' limit of 61 workers."""
    from joblib import cpu_count

    return cpu_count()


@contextmanager
def _pool(size: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    # Unlike the standard library's pool, this one can stop at once, and keeps to Windows' limit.
    from joblib.externals.loky import ProcessPoolExecutor

    # Neither of these concerns the user: a worker that is renewed to free memory, and a lack of pgrep.
    warnings.filterwarnings("ignore", "A worker stopped while|Failed to kill subprocesses")
    workers_end, own_end = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(size, initializer=_follow_parent, initargs=(workers_end,))
    try:
        with _ctrl_c_ignored():
            pool.submit(int)  # the first submission starts the workers
        yield pool, lambda: size
    except BrokenExecutor as error:
        raise FlarepipeError(
            "A worker process died, most likely for lack of memory. "
            "Nothing stored is lost. Run the command again with fewer --jobs."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)
        own_end.close()
        workers_end.close()


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    """Processes started in this block inherit an ignored Ctrl-C, so that only the parent answers it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _follow_parent(pipe: Connection) -> None:
    """End this worker when the parent's end of the pipe closes, as it does even after a kill."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            pipe.recv()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError, get_address_host_port
    except ImportError:
        raise InputError(
            '--scheduler needs dask.distributed. Install the extra with `pip install ".[dask]"` in '
            "flarepipe's checkout, or use --jobs."
        ) from None
    # Dask logs tracebacks of what is told below, and gives each of these loggers a level of its own.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise InputError(f"--scheduler {address} is not an address. Give one like tcp://host:8786.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ServiceError(
            f"No Dask scheduler answers at {address}. Check the address that `dask scheduler` printed."
        ) from error
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        versions = client.run(version, "flarepipe", on_error="return")
        if set(map(str, versions.values())) != {version("flarepipe")}:
            raise ServiceError(
                f"Not every worker at {address} has this version of flarepipe. "
                "Start the workers from the environment that runs this command."
            )
        executor = client.get_executor(pure=False)
        yield executor, lambda: max(1, sum(client.nthreads().values()))
    except (KilledWorker, CancelledError, TimeoutError, CommClosedError, ConnectionError) as error:
        raise ServiceError(
            f"The Dask cluster at {address} has no working workers, or was lost ({type(error).__name__}). "
            "Nothing stored is lost. Repair the cluster and run the command again."
        ) from error
    finally:
        client.close()
