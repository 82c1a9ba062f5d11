"""What an archive tells whoever waits for it."""

from contextlib import AbstractContextManager, nullcontext


class Listener:
    """Hears nothing; a subclass overrides what it wants to hear."""

    def note(self, message: str) -> None:
        """Something that the user may like to know."""

    def log(self, message: str) -> None:
        """A retry or a fallback: worth a line in a file, and none on the terminal."""

    def received(self, size: int) -> None:
        """So many more bytes have come."""

    def waiting(self) -> AbstractContextManager[None]:
        """Time in which no work is done, and which says nothing of the time left."""
        return nullcontext()
