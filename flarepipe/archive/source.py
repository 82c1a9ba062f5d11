"""What JSOC and a user's folders have in common, and what they need from their caller."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:  # every command has a Listener, and few need NumPy for it
    from flarepipe.archive.fits import BoxFinder, Cutout
    from flarepipe.archive.records import Nearby, Record, Target


class Listener:
    """Hears what an archive has to tell. A subclass overrides what it wants to hear."""

    def note(self, message: str) -> None:
        """Something that the user may like to know."""

    def warn(self, message: str) -> None:
        """Something that changes how the result should be read."""

    def log(self, message: str) -> None:
        """A retry or a fallback: worth a line in a file, and none on the terminal."""

    def received(self, size: int) -> None:
        """So many more bytes have come."""

    def waiting(self) -> AbstractContextManager[None]:
        """Time in which no work is done, and which says nothing of the time left."""
        return nullcontext()


class Cache(Protocol):
    """Replies kept between runs. One that is not `final` serves only the run that stored it."""

    def get(self, key: str) -> Any: ...

    def put(self, replies: Mapping[str, tuple[Any, bool]]) -> None: ...

    def expire(self, key: str) -> None: ...


class Source(Protocol):
    """Finds and reads images within a tolerance of a wanted time. What it cannot give is a SampleError."""

    def patches(self, wanted: datetime) -> Iterator[Nearby]:
        """The SHARPs of every HARP, within ever wider reaches of a time."""

    def patches_of(self, target: Target) -> tuple[int, Iterator[Record]]:
        """The target's HARP, and its records in order of preference."""

    def aia(self, target: Target, wavelength: int) -> Iterator[Record]:
        """AIA images of the target's time, in order of preference."""

    def label(self, record: Record) -> str:
        """A word for file names, which tells this image from another source's of the same time."""

    def read(self, record: Record, find_box: BoxFinder | None = None) -> Cutout:
        """The whole image, or the part that `find_box` asks for."""

    def expect_patches(self, targets: Sequence[Target]) -> None:
        """Notice that these targets' patches will be asked for, so that one request can serve many."""
        return

    def expect_aia(self, targets: Sequence[Target]) -> None:
        """The same for their AIA images."""
        return

    def expect_reads(self, records: Sequence[Record]) -> None:
        """The same for the pixels of these AIA images, which are of one patch."""
        return
