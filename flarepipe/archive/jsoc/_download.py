"""Images by HTTP: whole files, or only the needed rows of a Rice-compressed one."""

import io
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

import numpy as np

from flarepipe._fits import CutShortError, count
from flarepipe.archive.fits import Box, BoxFinder, Cutout, ImageHdu, NoImageError, decode, first_image
from flarepipe.archive.keywords import Header
from flarepipe.archive.records import OFFLINE, FrameError, TransientError
from flarepipe.archive.transport import (
    MAX_REPLY_BYTES,
    BadRequestError,
    NotFoundError,
    Probe,
    Reply,
    RequestError,
    Span,
    TooLargeError,
    Transport,
)

T = TypeVar("T")

_FIRST_READ = 2**16  # bytes; the headers and the 32 kB table of rows of a level-1 file
_CONTENT_RANGE = re.compile(r"bytes (\d{1,15})-(\d{1,15})/(\d{1,15})")
_KEPT_FILES, _KEPT_BYTES = 16, 128 * 2**20  # of whole files, which the regions on one disk share


class _WholeFileNeeded(Exception):
    """Rows cannot be read from this file or from this server."""


@contextmanager
def costing_one_frame() -> Iterator[None]:
    """Turn a failed request into its reason for leaving out a sample."""
    try:
        yield
    except NotFoundError as error:
        raise FrameError(OFFLINE, str(error)) from None
    except TooLargeError as error:
        raise FrameError("file is too large", str(error)) from None
    except RequestError as error:
        raise TransientError("download failed", str(error)) from None


class Downloader:
    """A reply counts only when it has decoded. Failures are RequestErrors."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._files: dict[str, bytes] = {}  # oldest first

    def whole(self, url: str, parse: Callable[[bytes], T], probe: Probe | None = None) -> T:
        if url in self._files:
            with suppress(ValueError):
                return parse(self._files[url])
        return self._transport.get(url, partial(self._parse_and_keep, url, parse), probe=probe)

    def image(
        self, url: str, queried: Header, find_box: BoxFinder | None, route: str, probe: Probe | None = None
    ) -> Cutout:
        return self.whole(url, lambda content: decode(content, queried, find_box, route), probe)

    def rows(self, url: str, queried: Header, find_box: BoxFinder, probe: Probe | None = None) -> Cutout:
        """The box by two Range requests; by the whole file, as route "whole", where that cannot be."""
        if url not in self._files:
            try:
                return self._by_range(url, queried, find_box, probe)
            except (_WholeFileNeeded, BadRequestError):
                self._transport.listener.log(f"Rows cannot be read from {url}, so the whole file is.")
        return self.image(url, queried, find_box, "whole", probe)

    def _parse_and_keep(self, url: str, parse: Callable[[bytes], T], reply: Reply) -> T:
        result = parse(reply.body)
        self._files[url] = reply.body
        while len(self._files) > _KEPT_FILES or sum(map(len, self._files.values())) > _KEPT_BYTES:
            del self._files[next(iter(self._files))]
        return result

    def _by_range(self, url: str, queried: Header, find_box: BoxFinder, probe: Probe | None) -> Cutout:
        def ask(span: Span, parse: Callable[[bytes, int], T]) -> T:
            def part(reply: Reply) -> T:
                if reply.status == 206:
                    return parse(reply.body, _file_size(reply, span))
                self._parse_and_keep(url, _parse_whole, reply)  # Range was ignored
                raise _WholeFileNeeded

            return self._transport.get(url, part, span=span, probe=probe)

        head, size, hdu = ask((0, _FIRST_READ), _parse_head)
        table_end = hdu.start + 8 * hdu.cards["NAXIS2"]
        if len(head) < table_end:
            head, size, hdu = ask((0, table_end), _parse_head)
        box = Box(*find_box(hdu.header(queried))).within(hdu.shape)
        start, stop = _span_of_rows(head, hdu, box.row0, box.row1)

        def assemble(part: bytes, size_now: int) -> Cutout:
            """The file with zeros in place of the rows that were not read."""
            if size_now != size:
                raise _WholeFileNeeded  # the file changed between the two requests
            content = head[:start].ljust(start, b"\0") + part + bytes(size - stop)
            return decode(content, queried, find_box, "rows")

        return ask((start, stop), assemble)


def _parse_whole(content: bytes) -> None:
    if first_image(io.BytesIO(content)).end > len(content):
        raise CutShortError("the reply was cut short")


def _file_size(reply: Reply, span: Span) -> int:
    """From a Content-Range that matches both the request and the body."""
    match = _CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", "").strip())
    if not match:
        raise _WholeFileNeeded
    first, last, size = map(int, match.groups())
    if (first, last + 1) != (span[0], min(span[1], size)) or size > MAX_REPLY_BYTES:
        raise _WholeFileNeeded
    if len(reply.body) != last + 1 - first:
        raise CutShortError("the reply was cut short")
    return size


def _parse_head(head: bytes, size: int) -> tuple[bytes, int, ImageHdu]:
    try:
        hdu = first_image(io.BytesIO(head))
    except (CutShortError, NoImageError):
        raise _WholeFileNeeded from None
    cards = hdu.cards
    in_rows = cards.get("ZCMPTYPE") == "RICE_1" and cards.get("ZTILE1", hdu.shape[1]) == hdu.shape[1]
    one_column = cards.get("NAXIS1") == 8 and re.match(r"1?PB", str(cards.get("TFORM1")))
    if not (in_rows and one_column and hdu.end <= size):
        raise _WholeFileNeeded
    return head, size, hdu


def _span_of_rows(head: bytes, hdu: ImageHdu, row0: int, row1: int) -> Span:
    """The table holds each tile's byte count and its offset in the heap."""
    cards, height = hdu.cards, max(1, count(hdu.cards, "ZTILE2", 1))
    table = np.frombuffer(head, ">i4", 2 * cards["NAXIS2"], hdu.start).reshape(-1, 2).astype(np.int64)
    counts, offsets = table[row0 // height : math.ceil(row1 / height)].T
    heap = cards.get("THEAP", table.size * 4)
    if counts.size == 0 or counts.min() <= 0 or offsets.min() < 0 or not isinstance(heap, int) or heap < 0:
        raise _WholeFileNeeded
    start, stop = (hdu.start + heap + int(at) for at in (offsets.min(), (offsets + counts).max()))
    if stop > hdu.end:
        raise _WholeFileNeeded
    return start, stop
