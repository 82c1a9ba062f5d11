"""A real dask.distributed scheduler and two worker processes on loopback."""

import shutil
import socket
import subprocess
import sys

import pytest

from flarepipe import FlarepipeError
from flarepipe.stages import workers
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import assert_same_contents, repeated, rewrite_manifest, start, wait_until
from tests.support import fails, succeeds, unavailable

try:
    import distributed
except ImportError:
    distributed = None


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """The address, a client, and the processes by name."""
    if distributed is None:
        unavailable("the dask extra is not installed")
    # For this long Dask would keep asking a killed worker for its last result.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "3s")
    port, local = free_port(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    address = f"tcp://127.0.0.1:{port}"

    def launch(module, *args):
        line = [sys.executable, "-m", f"distributed.cli.{module}", *local, *args]
        return subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    scheduler = launch("dask_scheduler", "--port", str(port))
    workers = {
        name: launch("dask_worker", address, "--name", name, "--nthreads", "1", "--no-nanny") for name in "ab"
    }
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, workers | {"scheduler": scheduler}
    finally:
        for process in (*workers.values(), scheduler):
            process.kill()
            process.wait()


def run_and_kill_a_worker(cluster, *args):
    """Kill a worker that has finished a task of this command and holds another."""
    address, client, workers = cluster

    def is_midway(dask_worker):
        return (
            dask_worker.name == "a"
            and dask_worker.state.executed_count >= 1
            and dask_worker.state.executing_count >= 1
        )

    process = start(*args, "--scheduler", address)
    wait_until(lambda: any(client.run(is_midway).values()), process)
    workers["a"].kill()
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    assert "NETWORK GUARD" not in errors
    return output


def test_preprocess_on_a_cluster_that_loses_a_worker_equals_the_local_run(cluster, fetched, tmp_path):
    rewrite_manifest(fetched, lambda samples: repeated(samples, 6))
    local = Workdir(shutil.copytree(fetched.root, tmp_path / "local"))
    run_and_kill_a_worker(cluster, "preprocess", "--workdir", fetched.root)
    preprocess(local, Progress(), jobs=1)
    assert_same_contents(fetched.tensors, local.tensors)


def test_evaluate_on_a_cluster_that_loses_a_worker_equals_the_local_run(cluster, fitted, tmp_path):
    local = shutil.copytree(fitted.root, tmp_path / "local")
    flags = ("evaluate", "--splits", 3, "--latent", "1x1", "--lambda", 1, "--json", "--workdir")
    assert run_and_kill_a_worker(cluster, *flags, fitted.root) == succeeds(*flags, local, "--jobs", 1).stdout


def test_an_address_with_no_scheduler_is_named(fetched, monkeypatch):
    if distributed is None:
        unavailable("the dask extra is not installed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # bound, so that the port is this test's, and not listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(FlarepipeError, match="No Dask scheduler answers"):
            preprocess(fetched, Progress(), scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_the_extra_the_cure_is_named(fetched, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(FlarepipeError, match=r"\[dask\]"):
        preprocess(fetched, Progress(), scheduler="tcp://127.0.0.1:8786")


@pytest.mark.parametrize("address", ["127.0.0.1", "udp://127.0.0.1:1"])
def test_a_malformed_address_is_named(fetched, address):
    if distributed is None:
        unavailable("the dask extra is not installed")
    assert "is not an address" in fails("preprocess", "--scheduler", address, "--workdir", fetched.root)


def test_a_lost_scheduler_ends_the_run_with_a_message_and_keeps_its_work(cluster, fetched):
    address, client, processes = cluster
    rewrite_manifest(fetched, lambda samples: repeated(samples, 40))
    process = start("preprocess", "--scheduler", address, "--workdir", fetched.root)
    wait_until(lambda: list(fetched.tensor_parts.glob("*.h5")), process)
    client.close()
    processes["scheduler"].kill()
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "was lost" in errors
    assert "Traceback" not in errors, errors
    assert list(fetched.tensor_parts.glob("*.h5"))
