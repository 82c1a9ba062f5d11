"""Narrow terminals, legacy encodings, threads and a lack of memory."""

import os
import subprocess
import sys

import pytest

from flarepipe._display import IN_WORDS, format_table
from tests.support import fails, succeeds

HEADER = ["model", *(f"score number {n}" for n in range(6)), "note"]
ROWS = [
    ["gpst+history+sharp+summary", *(f"0.{n}12 ± 0.034" for n in range(6)), "a few words that may wrap"],
    ["[bold]mean", *(f"-0.{n}00" for n in range(6)), ""],
]


@pytest.mark.parametrize("width", [45, 60, 80, 200])
def test_a_table_fits_and_breaks_no_name_or_number(monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    text = format_table(HEADER, ROWS, left=(0, 7))
    assert max(map(len, text.splitlines())) <= width
    for name, *numbers, _ in ROWS:
        for number in numbers:
            assert any(line.startswith(name) and number in line for line in text.splitlines())
    assert ("\n\n" in text) == (width < 200)


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("ascii", "lambda, sigma, R^2 +/- 1, e \\u65e5"), ("cp1252", "lambda, sigma, R² ± 1, é \\u65e5")],
)
def test_words_stand_for_what_an_encoding_lacks(encoding, shown):
    assert "λ, σ, R² ± 1, é 日".encode(encoding, IN_WORDS).decode(encoding) == shown


def test_commands_print_words_within_60_columns(fitted):
    terminal = {"env": os.environ | {"PYTHONIOENCODING": "ascii", "COLUMNS": "60"}}
    assert "lambda = " in succeeds("fit", "--workdir", fitted.root, **terminal).stdout
    flags = ("--datasets", 2, "--samples", 20, "--models", "mean", "--jobs", 1)
    table = succeeds("simulate", *flags, **terminal).stdout.split("\n\n")[1]
    assert "+/-" in table
    assert "?" not in table
    assert max(map(len, table.splitlines())) <= 60


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        (("import", "a.npz"), []),
        (("fit",), ["--memory"]),
        (("preprocess",), ["--jobs"]),
        (("evaluate",), ["--jobs", "--memory"]),
    ],
)
def test_out_of_memory_offers_only_the_commands_own_flags(monkeypatch, tmp_path, command, flags):
    def exhausted(*args):
        raise MemoryError

    monkeypatch.setattr("flarepipe.store.workdir.Workdir.__init__", exhausted)
    message = fails(*command, cwd=tmp_path)
    assert "out of memory" in message
    assert [word for word in message.split() if word.startswith("--")] == flags


def test_a_command_has_one_blas_thread_whatever_the_environment_says(tmp_path):
    code = (
        "import atexit, threadpoolctl; from flarepipe.cli import main; "
        "atexit.register(lambda: print({pool['num_threads'] for pool in threadpoolctl.threadpool_info()})); "
        "main()"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code, "status"], capture_output=True, text=True, cwd=tmp_path, env=environment
    )
    assert done.stdout.splitlines()[-1] == "{1}"
