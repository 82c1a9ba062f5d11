"""Users' files as bytes and lines: found in folders and tars, unpacked and decoded, within stated limits."""

import codecs
import io
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import IO, TypeVar

from flarepipe._errors import InputError

MAX_BYTES = 256 * 2**20  # unpacked
MAX_LINES = 5_000_000
MAX_LINE = 100_000  # characters
MAX_FILES = 20_000  # in a folder or tar; a report a day for over 50 years
PARSED_UNSEEN = 2**21  # bytes; a larger file must show what is looked for before a slow parser is given it

_BLOCK = 2**20
_OPENING = 2**16  # bytes that tell the format
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\xfd7zXZ": "lzma"}
_ZIP = b"PK\x03\x04"
# astropy writes each coordinate of sunpy's event_coord on two lines, in any format and without quotes.
_BROKEN_COORDINATE = re.compile(r"\) in (\w+|\([\w, ]+\))$")

Line = tuple[int, str]
Result = TypeVar("Result")


@dataclass(frozen=True)
class FileContent:
    data: bytes

    @cached_property
    def encoding(self) -> str:
        """Every cell that matters is ASCII, so an unmarked code page need not be identified."""
        head = self.data[:200]
        if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
            return marked
        if 3 * head.count(0) > len(head):
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        blocks = iter(partial(io.BytesIO(self.data).read, _BLOCK), b"")
        is_utf8 = not any("\ufffd" in text for text in codecs.iterdecode(blocks, "utf-8", "replace"))
        return "utf-8" if is_utf8 or "\ufffd".encode() in self.data else "cp1252"

    @cached_property
    def opening(self) -> str:
        """The text's first part, without the blank space before it."""
        return self.data[:_OPENING].decode(self.encoding, "replace").lstrip("\ufeff \t\r\n")

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith(_ZIP) and b"xl/workbook.xml" in self.data

    def text(self) -> str:
        return self.data.decode(self.encoding, "replace").strip("\ufeff\0\x1a")

    def lines(self) -> Iterator[Line]:
        """Each line with its number, and without its end."""
        check_limit(max(self.data.count(b"\n"), self.data.count(b"\r")), MAX_LINES, "lines")
        file = io.TextIOWrapper(io.BytesIO(self.data), self.encoding, "replace")
        lines = enumerate(iter(partial(file.readline, MAX_LINE), ""), 1)
        for number, line in lines:
            while "<SkyCoord" in line and len(line) < MAX_LINE and _BROKEN_COORDINATE.search(line):
                _, rest = next(lines, (0, ""))
                line = f"{line[:-1]} {rest}"
            if len(line) >= MAX_LINE:
                raise InputError(
                    f"line {number} is longer than the limit of {MAX_LINE:,} characters. "
                    "Give a table with a line for each row."
                )
            yield number, line.rstrip("\n").lstrip("\ufeff")

    @cached_property
    def first_lines(self) -> list[str]:
        return [line for _, line in islice(self.lines(), 1000)]


def check_limit(count: int, limit: int, what: str, cure: str = "Split it.") -> None:
    if count > limit:
        raise InputError(f"it has more than {limit:,} {what}, which is the limit. {cure}")


def check_bytes(size: int) -> None:
    check_limit(math.ceil(size / 2**20), MAX_BYTES // 2**20, "MB", "Split it, or drop some columns.")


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


def read_files(
    source: Path | bytes, title: str, parse: Callable[[FileContent], Result]
) -> tuple[dict[str, Result], list[str]]:
    """Parse a file, or each file of a folder or tar. Gives the results by file name, and any warning.

    `title` names the source in errors, as in "the flare list a.csv". `parse` raises an InputError that
    begins like "it has no ...". Such a file of a folder or tar is left out, unless all of them are.
    """
    results, errors = {}, {}
    for name, content in _contents(source, ""):
        try:
            if isinstance(content, InputError):
                raise content
            results[name] = parse(content)
        except InputError as error:
            errors[name] = str(error)
    if list(errors) == [""]:
        raise InputError(f"Cannot use {title}: {errors['']}")
    causes = " ".join(f"{name}: {error}" for name, error in islice(errors.items(), 3))
    if not results:
        cause = f"none of its files can be used. {causes}" if errors else "it holds no file. Give another."
        raise InputError(f"Cannot use {title}: {cause}")
    left_out = f"{len(errors):,} of {len(errors) + len(results):,} files left out. {causes.rstrip('.')}"
    return results, [left_out] if errors else []


def _contents(source: Path | bytes, name: str) -> Iterator[tuple[str, FileContent | InputError]]:
    """Each file of the source by its name there, or why it cannot be had."""
    try:
        if isinstance(source, Path) and source.is_dir():
            for path in _files_in(source):
                yield from _contents(path, path.relative_to(source).as_posix())
            return
        data = _unpacked(source if isinstance(source, bytes) else _read(source))
        if data[257:262] != b"ustar":
            yield name, FileContent(data)
            return
        for member, place in sorted(_tar_members(data).items()):
            yield f"{name}/{member}".lstrip("/"), FileContent(data[place])
    except OSError as error:
        yield name, InputError(f"it cannot be read ({error.strerror}). Check the path.")
    except InputError as error:
        yield name, error


def _is_hidden(name: str) -> bool:
    return any(re.match(r"\.\w|__MACOSX|~\$", part) for part in name.split("/"))


def _files_in(folder: Path) -> list[Path]:
    paths = list(islice(folder.rglob("*"), MAX_FILES + 1))
    check_limit(len(paths), MAX_FILES, "files", "Give the folder that holds only the lists.")
    return sorted(p for p in paths if p.is_file() and not _is_hidden(p.relative_to(folder).as_posix()))


def _read(path: Path) -> bytes:
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)  # a pipe has no size


class _TarHeaders(io.BytesIO):
    """tarfile reads a member's name whole, however long its header says that it is."""

    def read(self, size: int | None = -1) -> bytes:
        check_limit(size or 0, MAX_LINE, "characters in the name of a file", "Pack it again.")
        return super().read(size)


def _tar_members(data: bytes) -> dict[str, slice]:
    import tarfile

    members = {}
    with unless_damaged("a tar archive"), tarfile.open(fileobj=_TarHeaders(data), mode="r:") as archive:
        for count, member in enumerate(archive, 1):
            check_limit(count, MAX_FILES, "files")
            if member.isfile() and not _is_hidden(member.name):
                members[member.name] = slice(member.offset_data, member.offset_data + member.size)
        # tarfile takes a broken header for the end.
        if data[archive.offset : archive.offset + 512] != bytes(512):
            raise EOFError("it is cut short")
    return members


def _unpacked(data: bytes) -> bytes:
    """What a compressed file, or a zip archive of one file, holds. Its size is measured before it is kept."""
    check_bytes(len(data))
    if FileContent(data).is_workbook or not data.startswith((_ZIP, *_COMPRESSED)):
        return data
    with unless_damaged("a compressed file"):
        with _opened(data) as file:
            size = 0
            while block := file.read(_BLOCK):
                size += len(block)
                check_bytes(size)
        with _opened(data) as file:
            return file.read(size)


def _opened(data: bytes) -> IO[bytes]:
    for magic, module in _COMPRESSED.items():
        if data.startswith(magic):
            return import_module(module).open(io.BytesIO(data))
    from zipfile import ZipFile

    archive = ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.endswith("/") and not _is_hidden(name)]
    if len(names) != 1:
        raise InputError(
            f"it is a zip archive of {len(names):,} files. Unpack it and give the folder, "
            "or if it is a spreadsheet, save it as .xlsx or CSV."
        )
    return archive.open(names[0])
