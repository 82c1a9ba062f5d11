"""Images by HTTP: whole files, or only the needed rows of a Rice-compressed one."""

import re
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from flarepipe.archive.fits import (
    BoxFinder,
    CutShortError,
    Image,
    Layout,
    clipped,
    decode,
    layout_of,
    merged,
)
from flarepipe.archive.keywords import Header
from flarepipe.archive.records import OFFLINE, FrameError, PassingError
from flarepipe.archive.transport import (
    MAX_REPLY_BYTES,
    NotFoundError,
    Probe,
    RefusedError,
    Reply,
    RequestError,
    Span,
    TooLargeError,
    Transport,
)

T = TypeVar("T")

DOWNLOAD_FAILED = "download failed"
TOO_LARGE = "file is too large"

FIRST_READ = 2**16  # bytes; the headers and the 32 kB table of rows of a level-1 file
_KEPT_BYTES = 128 * 2**20  # of whole files, since regions on the disk together share them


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
        raise FrameError(TOO_LARGE, str(error)) from None
    except RequestError as error:
        raise PassingError(DOWNLOAD_FAILED, str(error)) from None


class Downloader:
    """A reply counts only when it has decoded. Failures are RequestErrors."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._files: OrderedDict[str, bytes] = OrderedDict()

    def whole(self, url: str, parse: Callable[[bytes], T], probe: Probe | None = None) -> T:
        if url in self._files:
            try:
                return parse(self._files[url])
            except ValueError:
                del self._files[url]
        return self._transport.get(
            url, lambda reply: self._parse_and_keep(url, reply.body, parse), probe=probe
        )

    def image(
        self, url: str, queried: Header, find_box: BoxFinder | None, route: str, probe: Probe | None = None
    ) -> Image:
        return self.whole(url, lambda content: decode(content, queried, find_box, route), probe)

    def rows(self, url: str, queried: Header, find_box: BoxFinder, probe: Probe | None = None) -> Image:
        """The box by two Range requests; by the whole file, as route "whole", where that cannot be."""
        if url not in self._files:
            try:
                return self._by_range(url, queried, find_box, probe)
            except (_WholeFileNeeded, RefusedError):
                self._transport.listener.log(f"Rows cannot be read from {url}, so the whole file is.")
        return self.image(url, queried, find_box, "whole", probe)

    def _parse_and_keep(self, url: str, content: bytes, parse: Callable[[bytes], T]) -> T:
        result = parse(content)
        self._files[url] = content
        while len(self._files) > 16 or sum(map(len, self._files.values())) > _KEPT_BYTES:
            self._files.popitem(last=False)
        return result

    def _by_range(self, url: str, queried: Header, find_box: BoxFinder, probe: Probe | None) -> Image:
        def ask(span: Span, parse: Callable[[bytes, int], T]) -> T | Image:
            def whole_or_part(reply: Reply) -> T | Image:
                if reply.status == 206:
                    return parse(reply.body, _file_size(reply, span))
                self._transport.listener.log(f"Range was ignored for {url}, so the whole file came.")
                return self._parse_and_keep(url, reply.body, lambda c: decode(c, queried, find_box, "whole"))

            return self._transport.get(url, whole_or_part, span=span, probe=probe)

        first = ask((0, FIRST_READ), _parse_head)
        if not isinstance(first, Image) and len(first[0]) < min(_table_end(first[2]), first[1]):
            first = ask((0, _table_end(first[2])), _parse_head)
        if isinstance(first, Image):
            return first
        head, size, layout = first
        start, stop = _span_of_rows(
            head, layout, *clipped(find_box(merged(layout, queried)), layout.shape)[:2]
        )

        def assemble(part: bytes, size_now: int) -> Image:
            if size_now != size:
                raise _WholeFileNeeded  # the file changed between the two requests
            content = b"".join((head[:start].ljust(start, b"\0"), part, bytes(size - stop)))
            return decode(content, queried, find_box, "rows")

        return ask((start, stop), assemble)


def _file_size(reply: Reply, span: Span) -> int:
    """From a Content-Range that matches both the request and the body."""
    match = re.fullmatch(
        r"bytes (\d{1,15})-(\d{1,15})/(\d{1,15})", reply.headers.get("Content-Range", "").strip()
    )
    if not match:
        raise _WholeFileNeeded
    first, last, size = map(int, match.groups())
    if (first, last + 1) != (span[0], min(span[1], size)) or size > MAX_REPLY_BYTES:
        raise _WholeFileNeeded
    if len(reply.body) != last + 1 - first:
        raise CutShortError("the reply was cut short")
    return size


def _parse_head(head: bytes, size: int) -> tuple[bytes, int, Layout]:
    try:
        layout = layout_of(head)
    except CutShortError:
        raise _WholeFileNeeded from None
    cards = layout.cards
    in_rows = cards.get("ZCMPTYPE") == "RICE_1" and cards.get("ZTILE1", layout.shape[1]) == layout.shape[1]
    one_column = cards.get("NAXIS1") == 8 and re.match(r"1?PB", str(cards.get("TFORM1")))
    if not (in_rows and one_column and layout.end <= size):
        raise _WholeFileNeeded
    return head, size, layout


def _table_end(layout: Layout) -> int:
    return layout.start + 8 * layout.cards["NAXIS2"]


def _span_of_rows(head: bytes, layout: Layout, row0: int, row1: int) -> Span:
    """The table holds each tile's byte count and its offset in the heap."""
    cards, height = layout.cards, max(1, layout.cards.count("ZTILE2", 1))
    table = np.frombuffer(head, ">i4", 2 * cards["NAXIS2"], layout.start).reshape(-1, 2).astype(np.int64)
    counts, offsets = table[row0 // height : -(-row1 // height)].T
    heap = cards.get("THEAP", table.size * 4)
    if counts.size == 0 or counts.min() <= 0 or offsets.min() < 0 or not isinstance(heap, int) or heap < 0:
        raise _WholeFileNeeded
    start, stop = (layout.start + heap + int(at) for at in (offsets.min(), (offsets + counts).max()))
    if stop > layout.end:
        raise _WholeFileNeeded
    return start, stop
