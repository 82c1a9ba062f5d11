"""Kills, Ctrl-C and a full disk leave what was stored whole."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.stages.workers import run_tasks
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Block, write_tensors
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import assert_same_contents, repeated, rewrite_manifest, start, wait_until
from tests.support import fails, succeeds

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

# Runs the command line, and dies by the signal at the last moment before a file would be replaced.
DIES_BEFORE_REPLACING = """
import signal, sys
from flarepipe.cli._app import main
number = getattr(signal, sys.argv.pop(1))
signal.signal(signal.SIGINT, signal.default_int_handler)
target = sys.argv.pop(1)
def watch(event, args):
    if event == "os.rename" and str(args[1]).endswith(target):
        signal.raise_signal(number)
sys.addaudithook(watch)
main()
"""


def stored(workdir):
    files = (
        path for path in workdir.root.rglob("[!.]*") if path.is_file() and path.parent != workdir.tensor_parts
    )
    return {path: path.read_bytes() for path in files}


@posix_only
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_parallel_preprocess_resumes_after_it_is_stopped(fitted, finished, tmp_path, stop):
    rewrite_manifest(fitted, lambda samples: repeated(samples, 9))
    clean = Workdir(shutil.copytree(fitted.root, tmp_path / "clean"))
    # A shell starts background jobs, a test run among them, deaf to Ctrl-C.
    hearing = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    process = start("preprocess", "--jobs", 2, "--workdir", fitted.root, **hearing)
    wait_until(lambda: list(fitted.tensor_parts.glob("*.h5")), process)
    if stop == "SIGINT":
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    else:
        process.kill()
    _, errors = process.communicate(timeout=60)  # which also waits for the workers to let go of the pipes
    assert process.returncode != 0
    assert "Traceback" not in errors
    assert_same_contents(fitted.tensors, finished.tensors)

    assert 0 < preprocess(fitted, Progress(), jobs=2).new < preprocess(clean, Progress(), jobs=1).new
    assert_same_contents(fitted.tensors, clean.tensors)


@posix_only
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.parametrize(
    ("target", "args"),
    [
        ("tensors.h5", ("preprocess", "--size", "20")),
        ("model.h5", ("fit", "--lambda", "2")),
        ("predictions.csv", ("evaluate", "--models", "mean", "--splits", "3", "--jobs", "1")),
    ],
)
def test_a_stop_while_writing_leaves_the_earlier_files(fitted, stop, target, args):
    if args[0] == "evaluate":
        succeeds("evaluate", "--models", "mean", "--splits", 2, "--jobs", 1, "--workdir", fitted.root)
    before = stored(fitted)
    args = (*args, "--workdir", fitted.root)
    done = subprocess.run(
        [sys.executable, "-c", DIES_BEFORE_REPLACING, stop, target, *args], capture_output=True, text=True
    )
    assert done.returncode in (130, -signal.SIGKILL)
    assert "Traceback" not in done.stderr
    assert stored(fitted) == before
    succeeds(*args)
    assert stored(fitted) != before
    assert not list(fitted.root.rglob("*.partial"))


@posix_only
@pytest.mark.parametrize("args", [("preprocess", "--size", "30"), ("fit",), ("evaluate",)])
def test_a_full_disk_loses_nothing(fitted, args):
    import resource

    before = stored(fitted)
    message = fails(
        *args,
        "--workdir",
        fitted.root,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5)),
    )
    assert "Cannot write" in message
    assert stored(fitted) == before
    assert not list(fitted.root.rglob("*.partial"))


def test_ctrl_c_inside_a_long_write_stops_it_at_the_next_block(tmp_path):
    given = []

    def blocks():
        for index in range(5):
            given.append(index)
            if index == 1:
                signal.raise_signal(signal.SIGINT)
            yield Block(np.ones((2, 3, 3, 1)), np.ones(2))

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_tensors(tmp_path / "tensors.h5", blocks(), ["a"], np.ones(1), Provenance())
    finally:
        signal.signal(signal.SIGINT, handler)
    assert given == [0, 1]
    assert not list(tmp_path.iterdir())


def test_a_stop_does_not_wait_for_the_rest_of_a_result():
    """The results are so large that a worker is nearly always in the middle of sending one."""
    script = """
import threading
from flarepipe.stages.workers import run_tasks
results = run_tasks(bytes, [30_000_000] * 50, 50, jobs=2)
next(results), next(results)
results.close()
assert threading.active_count() == 1
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_stop_just_after_a_submission_prints_nothing():
    script = """
import sys
from flarepipe.stages.workers import _pool
with _pool(2) as (pool, _):
    pool.submit(int).result()
    sys.setswitchinterval(60)  # so that the pool's own thread sees the task and the stop together
    for _ in range(4):
        pool.submit(int)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_worker_that_dies_gives_one_message():
    with pytest.raises(FlarepipeError, match="fewer --jobs"):
        list(run_tasks(os._exit, [1, 1, 1], 3, jobs=2))
