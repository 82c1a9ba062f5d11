"""Results on stdout; progress and warnings on stderr. Import it inside a command: rich is slow to load."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box, progress
from rich.console import Console
from rich.table import Table

from flarepipe.stages.shared.progress import Progress

_LOG_EVERY = 30.0  # seconds between lines of progress where stderr is a file


def console(stderr: bool = False) -> Console:
    """A console that prints users' text as it is."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Iterable[int] = (0,)) -> None:
    """Columns are right-aligned, but for those numbered in `left`."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    left = set(left)
    for index, title in enumerate(header):
        table.add_column(title, justify="left" if index in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console().print(table)


class TerminalProgress(Progress):
    def __init__(self) -> None:
        self._console = console(stderr=True)
        self._warned: set[str] = set()

    def note(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._console.print(f"Warning: {message}", style="yellow", soft_wrap=True)

    @contextmanager
    def task(self, title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
        if not self._console.is_terminal:
            yield self._logger(title, total)
            return
        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            *((progress.MofNCompleteColumn(), progress.TimeRemainingColumn()) if total else ()),
            progress.TimeElapsedColumn(),
        )
        with progress.Progress(*columns, console=self._console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=total)
            yield lambda: bar.advance(task)

    def _logger(self, title: str, total: int | None) -> Callable[[], None]:
        done, last = 0, time.monotonic()

        def advance() -> None:
            nonlocal done, last
            done += 1
            if time.monotonic() - last >= _LOG_EVERY:
                last = time.monotonic()
                self.note(f"{title}: {done}" + (f" of {total}" if total else ""))

        return advance
