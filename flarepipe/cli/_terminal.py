"""Progress and warnings, on stderr. rich is slow to load, and is imported on need."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING

from flarepipe.stages.progress import Progress

if TYPE_CHECKING:
    from rich.console import Console

_LOG_EVERY = 30.0  # seconds between lines of progress where stderr is a file
_STEPS_FOR_A_PACE = 10  # or a tenth of the task; the first steps bear the cost of starting


class _Meter:
    """How far one task has come. Its pace is the mean so far, leaving out the waits for a service."""

    def __init__(self, total: int | None) -> None:
        self.total = total
        self.done = self.bytes = 0
        self.idle = 0.0  # seconds
        self.is_waiting = False
        self._started = time.monotonic()

    def __str__(self) -> str:
        from rich import filesize

        parts = [f"{self.done:,} of {self.total:,}"] if self.total else []
        if self.bytes:
            parts.append(filesize.decimal(self.bytes))
        elapsed = time.monotonic() - self._started
        if self.is_waiting:
            parts.append("waiting")
        elif self.total and min(_STEPS_FOR_A_PACE, self.total / 10) <= self.done < self.total:
            left = (elapsed - self.idle) * (self.total / self.done - 1)
            parts.append(f"{timedelta(seconds=round(left))} left")
        return ", ".join([*parts, f"{timedelta(seconds=round(elapsed))} spent"])


class TerminalProgress(Progress):
    def __init__(self) -> None:
        self._meter = _Meter(None)  # of the task at work
        self._warned: set[str] = set()

    def note(self, message: str) -> None:
        self._say(message)

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._say(f"Warning: {message}", "yellow")

    def received(self, size: int) -> None:
        self._meter.bytes += size

    @contextmanager
    def waiting(self) -> Iterator[None]:
        meter, started = self._meter, time.monotonic()
        was_waiting, idle, meter.is_waiting = meter.is_waiting, meter.idle, True  # one wait may hold another
        try:
            yield
        finally:
            meter.is_waiting, meter.idle = was_waiting, idle + time.monotonic() - started

    @contextmanager
    def task(self, title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
        from rich import progress

        outer, meter, last_line = self._meter, _Meter(total), time.monotonic()
        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=None),
            progress.TextColumn("{task.fields[meter]}", markup=False),
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )
        task = bar.add_task(title, total=total, meter=meter)

        def advance() -> None:
            nonlocal last_line
            meter.done += 1
            bar.advance(task)
            if not self._console.is_terminal and time.monotonic() - last_line >= _LOG_EVERY:
                last_line = time.monotonic()
                self.note(f"{title}: {meter}")

        self._meter = meter
        try:
            with bar if self._console.is_terminal else nullcontext():
                yield advance
        finally:
            self._meter = outer

    @cached_property
    def _console(self) -> "Console":
        from rich.console import Console

        return Console(stderr=True, markup=False, highlight=False, emoji=False)  # users' text stays as it is

    def _say(self, message: str, style: str | None = None) -> None:
        if sys.stderr.isatty():
            self._console.print(message, style=style, soft_wrap=True)
        else:
            print(message, file=sys.stderr, flush=True)
