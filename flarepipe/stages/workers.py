"""Runs tasks in this process, in a pool of processes, or on a dask.distributed cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from flarepipe._errors import FlarepipeError, InputError, ServiceError
from flarepipe._threads import one_blas_thread

Task = TypeVar("Task")
Result = TypeVar("Result")

_START_SECONDS = 3.0  # about what a new process takes to start, and to import sunpy or scikit-learn
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600  # a batch queue may take minutes to start the first worker


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    count: int,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    often_quick: bool = False,
) -> Generator[tuple[Task, Result], None, None]:
    """Yield (task, function(task)) for the `count` tasks in any order, holding only a few at a time.

    Without `jobs`, or if they are `often_quick`, this process does the tasks until their pace shows that
    workers would save more time than they take to start. A `scheduler` gets them all.
    `function` must be importable, and paths in tasks absolute.
    """
    tasks, done = iter(tasks), 0
    working = -_START_SECONDS  # the first task here pays for the imports too
    size = min(jobs, count) if jobs and not often_quick else 1
    while done < count and size == 1 and not scheduler:
        task, started = next(tasks), time.monotonic()
        result = _call(function, task)
        working = max(0, working + time.monotonic() - started)
        done += 1
        yield task, result
        if working / done * (count - done) > 2 * _START_SECONDS:  # two would halve it
            size = min(jobs or _cores(), count - done)
    if done == count:
        return
    with _cluster(scheduler) if scheduler else _pool(size) as (executor, width):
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
        _stop(pool)
        own_end.close()
        workers_end.close()


def _stop(pool: Any) -> None:
    """Kill the workers, and leave nothing of which loky would complain when the program ends."""
    # loky fails to clean up if it is stopped before it has queued every task, which it does in order.
    with suppress(BrokenExecutor):
        last = pool.submit(int)
        while not (last.running() or last.done()):
            time.sleep(0.001)
    pool.shutdown(kill_workers=True)
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":  # it frees the pool's semaphores
            thread.join(timeout=1)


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
