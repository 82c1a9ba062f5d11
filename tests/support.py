"""Running the command line as a user does, and hearing what a stage says."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from flarepipe.stages.shared.progress import Progress

ROOT = Path(__file__).resolve().parents[1]


class Heard(Progress):
    def __init__(self):
        self.notes, self.warnings = [], []

    def note(self, message):
        self.notes.append(message)

    def warn(self, message):
        self.warnings.append(message)


def unavailable(reason):
    """Skip the test, or fail it in CI, where nothing may be missing."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def command(*args):
    return [sys.executable, "-m", "flarepipe", *map(str, args)]


def _run(args, **options):
    done = subprocess.run(command(*args), capture_output=True, encoding="utf-8", timeout=600, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert "NETWORK GUARD" not in done.stderr, done.stderr
    return done


def succeeds(*args, **options):
    """Run `flarepipe ARGS`, which must end well, and return the finished process."""
    done = _run(args, **options)
    assert done.returncode == 0, done.stderr
    return done


def fails(*args, **options):
    """Run `flarepipe ARGS`, which must fail cleanly, and return its message."""
    done = _run(args, **options)
    assert done.returncode != 0, done.stdout
    return done.stderr
