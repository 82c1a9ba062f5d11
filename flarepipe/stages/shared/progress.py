"""How a stage tells its caller what is going on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Says nothing; the command line overrides each method."""

    def note(self, message: str) -> None:
        """Something that the user may like to know."""

    def warn(self, message: str) -> None:
        """Something that changes how the result should be read."""

    @contextmanager
    def task(self, title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
        """Long work. Call what is yielded once for each of `total` steps."""
        yield lambda: None
