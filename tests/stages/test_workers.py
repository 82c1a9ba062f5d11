"""Workers are started only where they save time. The clock and the pool are stand-ins."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from flarepipe.stages import workers


@contextmanager
def threads(size):
    with ThreadPoolExecutor(size) as pool:
        yield pool, lambda: size


@pytest.mark.parametrize(
    ("seconds", "jobs", "done_here"),
    [
        ([0.2] * 20, None, 20),
        ([2.5] + [0.2] * 19, None, 20),  # the first task imports
        ([2.5] + [1] * 19, None, 2),
        ([60] * 20, None, 1),
        ([60] * 2, None, 2),  # one worker would save nothing
        ([60] * 20, 1, 20),
        ([0.2] * 20, 2, 0),
        ([], 2, 0),
    ],
)
def test_only_a_long_job_goes_to_workers(clock, monkeypatch, seconds, jobs, done_here):
    def work(task):
        clock.sleep(seconds[task])
        return threading.get_ident()

    monkeypatch.setattr(workers, "time", clock)
    monkeypatch.setattr(workers, "_cores", lambda: 2)
    monkeypatch.setattr(workers, "_pool", threads)
    done = list(workers.run_tasks(work, range(len(seconds)), len(seconds), jobs=jobs))
    assert sorted(task for task, _ in done) == list(range(len(seconds)))
    assert [where for _, where in done].count(threading.get_ident()) == done_here
    if jobs == 2:
        done = list(workers.run_tasks(work, range(len(seconds)), len(seconds), jobs=2, often_quick=True))
        assert [where for _, where in done] == [threading.get_ident()] * len(seconds)
