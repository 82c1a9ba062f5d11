"""How a stage tells its caller what is going on."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path

from flarepipe.archive.source import Listener


class Progress(Listener):
    """Says nothing; the command line overrides each method."""

    def task(self, title: str, total: int | None = None) -> AbstractContextManager[Callable[[], None]]:
        """Long work. Call what is yielded once for each of `total` steps."""
        return nullcontext(lambda: None)


class Collected(Progress):
    """Keeps the messages, for a caller that shows them in its own way."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def note(self, message: str) -> None:
        self.notes.append(message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)


class Logged(Progress):
    """Passes everything on, and adds each message to a file as one line that starts with the time in UTC."""

    def __init__(self, progress: Progress, path: Path) -> None:
        self._progress, self._path = progress, path
        self._warned: set[str] = set()

    def log(self, message: str) -> None:
        line = "".join(c if c.isprintable() else " " for c in message)
        # A log that cannot be written must not end a run; a full disk is reported by the next cutout.
        with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            print(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}Z {line}", file=file)

    def note(self, message: str) -> None:
        self.log(message)
        self._progress.note(message)

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self.log(f"Warning: {message}")
        self._progress.warn(message)

    def received(self, size: int) -> None:
        self._progress.received(size)

    def waiting(self) -> AbstractContextManager[None]:
        return self._progress.waiting()

    def task(self, title: str, total: int | None = None) -> AbstractContextManager[Callable[[], None]]:
        return self._progress.task(title, total)
