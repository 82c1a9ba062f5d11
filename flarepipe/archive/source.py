"""What JSOC and a user's folders have in common."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Protocol

from flarepipe.archive.fits import BoxFinder, Image
from flarepipe.archive.harp_matching import Locator, Target, patches_of
from flarepipe.archive.records import Nearby, Record

Table = list[dict[str, str]]  # rows of a JSOC series as text; a missing value is empty


class Cache(Protocol):
    """Replies kept between runs. One that is not `final` serves only the run that stored it."""

    def get(self, key: str) -> Any: ...

    def put(self, replies: Mapping[str, tuple[Any, bool]]) -> None: ...

    def expire(self, key: str) -> None: ...


class Source(Protocol):
    """Finds and reads images within a tolerance of a wanted time."""

    @abstractmethod
    def patches(self, wanted: datetime) -> Iterator[Nearby]:
        """The SHARPs of every HARP, within ever wider reaches of a time."""

    def patches_of(self, target: Target, locate: Locator) -> tuple[int, Iterator[Record]]:
        """The target's HARP, and its records in order of preference. Raises SampleError where it has none."""
        return patches_of(target, self.patches(target.wanted), locate)

    @abstractmethod
    def aia(self, wanted: datetime, wavelength: int, latest: datetime = datetime.max) -> Iterator[Record]:
        """AIA images in order of preference, or SampleError. Those after `latest` are of no use."""

    @abstractmethod
    def label(self, record: Record) -> str:
        """A word for file names, which tells this image from another source's of the same time."""

    @abstractmethod
    def read(self, record: Record, find_box: BoxFinder | None = None) -> Image:
        """The whole image, or the part that `find_box` asks for. Raises SampleError."""

    # Advance notice, with which a source can serve many calls by one request.

    def expect_patches(self, targets: Sequence[Target]) -> None:
        """`patches` will be called for these."""
        return

    def expect_aia(self, times: Sequence[datetime]) -> None:
        """`aia` will be called for these."""
        return

    def expect_reads(self, records: Sequence[Record]) -> None:
        """`read` will be called for these AIA images of one patch."""
        return
