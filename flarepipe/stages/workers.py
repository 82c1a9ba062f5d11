"""Runs tasks in this process, in a pool of processes, or on a dask.distributed cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from importlib.metadata import version
from itertools import chain, islice
from typing import TypeVar

from threadpoolctl import threadpool_limits

from flarepipe._errors import FlarepipeError, InputError, ServiceError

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

    BLAS has one thread wherever a task runs, so the results do not depend on where that is.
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
    with threadpool_limits(1):
        return function(task)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _pool(size: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    try:
        with _deaf_children():
            for _ in range(size):  # a submission starts a worker
                pool.submit(int)
        yield pool, lambda: size
    except BrokenExecutor as error:
        raise FlarepipeError(
            "A worker process died, most likely for lack of memory. "
            "Nothing stored is lost. Run the command again with fewer --jobs."
        ) from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        # A worker that ends in the middle of a result leaves the pool reading for as long as this is open.
        pool._result_queue._writer.close()  # type: ignore[attr-defined]
        pool.shutdown(cancel_futures=True)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started in this block inherit an ignored Ctrl-C, so that only the parent answers it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _follow_parent() -> None:
    """End this worker when its parent ends, even by a kill."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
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
