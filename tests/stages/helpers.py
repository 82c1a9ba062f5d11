import json
import subprocess
import sys
import time
from dataclasses import replace

import h5py
import numpy as np

from flarepipe.store.manifest import read_samples, read_settings, write_manifest

REAL_FLAGS = ("--select", "all", "--classes", "B,C,M,X", "--segment", "magnetogram", "--tolerance", "35")


def contents(path):
    """Every dataset of an HDF5 file, read with h5py alone."""
    found = {}

    def visit(name, item):
        if isinstance(item, h5py.Dataset) and name != "fingerprints":
            found[name] = item.asstr()[()] if h5py.check_string_dtype(item.dtype) else item[()]

    with h5py.File(path) as file:
        file.visititems(visit)
    return found


def attributes(path):
    with h5py.File(path) as file:
        return dict(file.attrs)


def assert_same_contents(path, other):
    ours, theirs = contents(path), contents(other)
    assert ours.keys() == theirs.keys()
    for name in ours:
        np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)


def rewrite_manifest(workdir, change):
    """Replace the samples with `change(samples)`."""
    settings, samples = read_settings(workdir.manifest), list(read_samples(workdir.manifest))
    write_manifest(workdir.manifest, settings, change(samples))


def repeated(samples, times):
    """The same files under more leads: a long run with no more disk."""
    return [replace(sample, lead=60.0 + extra) for sample in samples for extra in range(times)]


def start(*args, **options):
    """The command in a new process. `preprocess` stores each sample at once, so that a stop comes early."""
    code = (
        "from flarepipe._threads import use_one_thread; use_one_thread(); "
        "from flarepipe.stages.preprocess import stage; stage._PART_BYTES = 1; "
        "from flarepipe.cli import main; main()"
    )
    line = [sys.executable, "-c", code, *map(str, args)]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, process):
    """Wait for something that the running process should bring about."""
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None, f"it ended first: {process.communicate()}"
        assert time.monotonic() < deadline
        time.sleep(0.002)


def as_json(done):
    return json.loads(done.stdout)
