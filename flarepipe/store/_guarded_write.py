"""A file for HDF5 to write to that never fails in its hands.

HDF5 flushes while objects are being freed, where an error is printed and forgotten, or crashes the
process. So a full disk and Ctrl-C are both held back here, and raised by `check` at a safe point.
"""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class Sink(io.FileIO):
    failure: BaseException | None = None

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = self.failure or error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def open_sink(path: Path) -> Iterator[Sink]:
    """Whatever was held back is raised at the end, in place of any error that it led to."""
    with Sink(path, "w+") as sink:

        def hold(*_: object) -> None:
            sink.failure = KeyboardInterrupt()

        in_main = threading.current_thread() is threading.main_thread()
        takes_over = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if takes_over:
            signal.signal(signal.SIGINT, hold)
        try:
            yield sink
        finally:
            if takes_over:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            sink.check()
