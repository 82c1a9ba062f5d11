"""Running the command line as a user does, and hearing what a stage says."""

import io
import os
import subprocess
import sys
import warnings
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pytest

from flarepipe.cli import main
from flarepipe.stages import workers
from flarepipe.stages.progress import Progress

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


def _in_this_process(args, cwd):
    """As `python -m flarepipe` would end, without the seconds that its imports take, and on one core."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with ExitStack() as stack:
        for change in (
            chdir(cwd or Path.cwd()),
            redirect_stdout(out),
            redirect_stderr(err),
            warnings.catch_warnings(),
            patch.object(sys, "argv", ["flarepipe", *map(str, args)]),
            patch.object(sys, "unraisablehook"),
            patch.object(warnings, "formatwarning"),
            patch.object(workers, "_cores", lambda: 1),
        ):
            stack.enter_context(change)
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", hidden)
        warnings.showwarning = lambda *shown: err.write(warnings.formatwarning(*shown[:4]))
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    if isinstance(code, str):
        code = bool(err.write(f"{code}\n"))
    return subprocess.CompletedProcess(args, int(code), out.getvalue(), err.getvalue())


def _run(args, cwd=None, process=False, **options):
    if process or options:
        done = subprocess.run(
            command(*args), capture_output=True, encoding="utf-8", timeout=600, cwd=cwd, **options
        )
    else:
        done = _in_this_process(args, cwd)
    assert "Traceback" not in done.stderr, done.stderr
    assert "NETWORK GUARD" not in done.stderr, done.stderr
    return done


def succeeds(*args, **options):
    """Run `flarepipe ARGS`, which must end well, and return its output and exit code.

    It gets a process of its own with `process=True`, or with an option of `subprocess.run` other than `cwd`.
    """
    done = _run(args, **options)
    assert done.returncode == 0, done.stderr
    return done


def fails(*args, **options):
    """Run `flarepipe ARGS`, which must fail cleanly, and return its message."""
    done = _run(args, **options)
    assert done.returncode != 0, done.stdout
    return done.stderr
