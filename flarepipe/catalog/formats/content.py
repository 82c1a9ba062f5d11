"""A file's bytes: unpacked, decoded, and cut into lines only as far as they are needed."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from itertools import islice
from typing import IO

from flarepipe._errors import InputError

MAX_BYTES = 256 * 2**20  # unpacked
MAX_LINES = 5_000_000
MAX_LINE = 100_000  # characters
PARSED_UNSEEN = 2**21  # bytes; more must show a class or a peak before a slow parser is given them

_OPENING = 2**16  # bytes that tell the format
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\xfd7zXZ": "lzma"}
# astropy writes each coordinate of sunpy's event_coord on two lines, in any format and without quotes.
_BROKEN_COORDINATE = re.compile(r"\) in (\w+|\([\w, ]+\))$")


@dataclass(frozen=True)
class Content:
    data: bytes

    @cached_property
    def encoding(self) -> str:
        """Every cell that matters is ASCII, so an unmarked code page need not be identified."""
        head = self.data[:200]
        if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
            return marked
        if 3 * head.count(0) > len(head):
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        try:
            self.data.decode()
        except UnicodeDecodeError:
            return "utf-8-sig" if head.startswith(codecs.BOM_UTF8) else "cp1252"
        return "utf-8-sig"

    @cached_property
    def opening(self) -> str:
        """The text's first part, without the blank space before it."""
        return self.data[:_OPENING].decode(self.encoding, "replace").lstrip("\ufeff \t\r\n")

    def text(self) -> str:
        return self.data.decode(self.encoding, "replace").strip("\ufeff\0\x1a")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, and without its end."""
        if self.data.count(b"\n") > MAX_LINES or self.data.count(b"\r") > MAX_LINES:
            raise InputError(f"it has more than {MAX_LINES:,} lines, which is the limit. Split it.")
        file = io.TextIOWrapper(io.BytesIO(self.data), self.encoding, "replace")
        lines = enumerate(iter(partial(file.readline, MAX_LINE), ""), 1)
        for number, line in lines:
            if "<SkyCoord" in line:
                while (
                    len(line) < MAX_LINE and _BROKEN_COORDINATE.search(line) and (rest := next(lines, None))
                ):
                    line = f"{line[:-1]} {rest[1]}"
            if len(line) >= MAX_LINE:
                raise InputError(
                    f"it is not a flare list: line {number} is longer than the limit of {MAX_LINE:,} "
                    "characters. Give a table with a line for each flare."
                )
            yield number, line.rstrip("\n").lstrip("\ufeff")

    @cached_property
    def first_lines(self) -> list[str]:
        return [line for _, line in islice(self.lines(), 1000)]


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"it holds more than {MAX_BYTES // 2**20} MB, which is the limit. Split it, or drop some columns."
        )


@contextmanager
def unless_damaged(what: str) -> Iterator[None]:
    """Another library reads the file in this block, and may raise anything at a broken one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"it is {what} that cannot be read ({str(error)[:200]}). Download it again, or save it as CSV."
        ) from error


def unpacked(data: bytes) -> bytes:
    """What a compressed file, or a zip archive of one file, holds. Its size is measured before it is kept."""
    if not data.startswith((b"PK\x03\x04", *_COMPRESSED)):
        return data
    with unless_damaged("a compressed file"):
        with _opened(data) as file:
            size = 0
            while block := file.read(2**20):
                check_bytes(size := size + len(block))
        with _opened(data) as file:
            return file.read()


def _opened(data: bytes) -> IO[bytes]:
    for magic, module in _COMPRESSED.items():
        if data.startswith(magic):
            return import_module(module).open(io.BytesIO(data))
    from zipfile import ZipFile

    archive = ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise InputError(
            f"it is a zip archive of {len(names):,} files. Unpack it and give the lists, "
            "or if it is a spreadsheet, save it as .xlsx or CSV."
        )
    return archive.open(names[0])
