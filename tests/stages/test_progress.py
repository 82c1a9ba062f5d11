"""The progress bar and the log file."""

import io

import pytest
from rich.console import Console

from flarepipe.cli import _terminal
from flarepipe.stages.progress import Logged
from tests.support import Heard


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_time_left_leaves_out_a_wait(clock, monkeypatch, capsys, tmp_path, is_terminal):
    screen = Console(file=io.StringIO(), force_terminal=is_terminal, force_interactive=is_terminal, width=100)
    monkeypatch.setattr(_terminal.TerminalProgress, "_console", screen)
    monkeypatch.setattr(_terminal, "time", clock)
    progress = Logged(_terminal.TerminalProgress(), tmp_path / "log")
    with progress.task("Fetching", 100) as advance:
        with progress.waiting(), progress.waiting():
            clock.sleep(3600)
        for _ in range(10):
            clock.sleep(40)
            progress.received(2_500_000)
            advance()
    shown = screen.file.getvalue() if is_terminal else capsys.readouterr().err
    assert "10 of 100, 25.0 MB, 1:00:00 left, 1:06:40 spent" in shown and "2.5 MB, 1:06:00 left" not in shown


def test_each_message_is_one_line_of_the_log_and_a_second_run_adds_to_it(tmp_path):
    for _ in range(2):
        progress = Logged(heard := Heard(), tmp_path / "log")
        progress.log("a\n\x1b[2Jb")
        progress.note("c")
        progress.warn("d")
        progress.warn("d")
    lines = [line.partition(" ")[2] for line in (tmp_path / "log").read_text().splitlines()]
    assert lines == ["a  [2Jb", "c", "Warning: d"] * 2
    assert (heard.notes, heard.warnings) == (["c"], ["d", "d"])


def test_a_log_that_cannot_be_written_stops_nothing(tmp_path):
    Logged(heard := Heard(), tmp_path).note("still said")
    assert heard.notes == ["still said"]
