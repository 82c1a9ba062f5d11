"""Users' files as streams of bytes, whether plain, gzipped or in a tar. Each is known by its content."""

import gzip
import os
import tarfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from flarepipe._errors import InputError
from flarepipe._fits import BLOCK

READ_ERRORS = (OSError, ValueError, EOFError, OverflowError, RecursionError, zlib.error, tarfile.TarError)

_MAX_MEMBERS = 50_000  # of a tar; JSOC exports some 30,000 records at most
_MAX_SMALL_MEMBERS = 5_000  # of less than a FITS block, which no export is full of
# Bytes of a tar's own headers, with their long names: for the whole, and more for each member.
_HEADER_BYTES, _HEADER_BYTES_EACH = 2**20, 3 * 2**10
_HASHED_WHOLE = 4 * 2**20  # bytes; a larger file is known by its size and date
_PICTURE = "a picture for display, which holds no physical values. Export the FITS file from JSOC"
_ARRAYS = "arrays without FITS headers. `flarepipe import` reads arrays from an .npz"
_FORMATS = {
    b"\0\0\0\x0cjP  ": ("JPEG 2000", _PICTURE),
    b"\xff\xd8\xff": ("JPEG", _PICTURE),
    b"\x89PNG": ("PNG", _PICTURE),
    b"PK\3\4": ("zip or .npz", "an archive. Unpack it, or give an .npz to `flarepipe import`"),
    b"BZh": ("bzip2", "compressed. Unpack it"),
    b"\xfd7zXZ": ("xz", "compressed. Unpack it"),
    b"\x1f\x9d": ("Unix compress", "compressed. Unpack it"),
    b"\x89HDF": ("HDF5 or netCDF", _ARRAYS),
    b"\x93NUMPY": ("NumPy", _ARRAYS),
    b"SR\0": ("IDL save file", "not read. Write each map as FITS, with SolarSoft's map2fits"),
    b"#ASDF": ("ASDF", "not read. Save each sunpy Map as FITS"),
    b"<": ("HTML or XML", "often the error page of a failed download. Download it again"),
    b"version https://git-lfs": ("Git LFS pointer", "a stand-in for the file. Run `git lfs pull`"),
}


@dataclass(frozen=True, eq=False)
class UserFile:
    """A file, or a member of a tar."""

    path: Path
    folder: Path  # that was searched
    member: tarfile.TarInfo | None = None

    def __str__(self) -> str:
        return f"{self.path}:{self.member.name}" if self.member else str(self.path)

    @property
    def names(self) -> list[str]:
        """Its own name, and then those of the folders that hold it, up to the one that was searched."""
        inner = self.member.name.split("/") if self.member else ()
        return [self.folder.name, *self.path.parts[len(self.folder.parts) :], *inner][::-1]

    @property
    def size(self) -> int:
        return self.member.size if self.member else self.path.stat().st_size

    @cached_property
    def identity(self) -> int:
        """A checksum that changes with the file."""
        if self.size > _HASHED_WHOLE:
            date = f"{self.member.mtime} {self.member.name}" if self.member else self.path.stat().st_mtime_ns
            return zlib.crc32(f"{self.size} {date}".encode())
        with self._stored() as file:
            return zlib.crc32(file.read())

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._stored() as file:
            yield _unzipped(file)

    @contextmanager
    def _stored(self) -> Iterator[IO[bytes]]:
        if not self.path.is_file():  # a pipe would block
            raise OSError(f"{self.path} is not a plain file")
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.member:
                tar = stack.enter_context(tarfile.open(fileobj=_unzipped(file), mode="r:"))
                file = tar.extractfile(self.member) or file
            yield file


def files_below(folders: Iterable[Path], avoid: Path) -> list[UserFile]:
    """Every file, once, through links too. The folder `avoid` is entered only when it is named."""
    files, seen = [], set()
    for folder in folders:
        if not folder.is_dir() or not os.access(folder, os.R_OK):
            raise InputError(
                f"{folder} is not a folder that can be read. Give --from a folder of FITS files."
            )
        for parent, children, names in os.walk(folder, followlinks=True):
            here = Path(parent).resolve()
            if here in seen or (here == avoid.resolve() and Path(parent) != folder):
                children.clear()
                continue
            seen.add(here)
            children.sort()
            files += [UserFile(Path(parent, name), folder) for name in sorted(names)]
    return files


def contents(user_file: UserFile) -> Iterator[tuple[UserFile, IO[bytes]]]:
    """The file itself, or each file of a tar, open at its start."""
    with user_file.open() as file:
        if head_of(file)[257:262] != b"ustar":
            yield user_file, file
            return
        limited: Any = _LimitedReads(file)
        with tarfile.open(fileobj=limited, mode="r:") as tar:
            small = 0
            for number, member in enumerate(tar):
                small += member.size < BLOCK
                if number == _MAX_MEMBERS or small > _MAX_SMALL_MEMBERS:
                    raise ValueError(
                        f"a tar is read up to {_MAX_MEMBERS:,} members, or {_MAX_SMALL_MEMBERS:,} that are "
                        "too small for an image; unpack it"
                    )
                limited.left += _HEADER_BYTES_EACH
                if member.isfile():
                    tar.fileobj = file  # the limit is for the tar's headers, and not for what it holds
                    inner: Any = tar.extractfile(member)
                    tar.fileobj = limited
                    yield UserFile(user_file.path, user_file.folder, member), _unzipped(inner)


class _LimitedReads:
    """A file that gives so many bytes and no more. tarfile reads a name of any length into memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self.left = _HEADER_BYTES
        self._read, self.seek, self.tell = file.read, file.seek, file.tell

    def read(self, size: int) -> bytes:
        self.left -= size
        if size < 0 or self.left < 0:
            raise ValueError(f"a name or header in it is over the limit of {_HEADER_BYTES // 2**20} MiB")
        return self._read(size)


def head_of(file: IO[bytes]) -> bytes:
    """The first bytes of a file that is at its start, where it stays."""
    return file.peek(512)[:512]  # type: ignore[attr-defined]


def _unzipped(file: IO[bytes]) -> Any:
    return gzip.GzipFile(fileobj=file) if head_of(file).startswith(b"\x1f\x8b") else file


def other_format(head: bytes) -> tuple[str, str]:
    """What a file that is not FITS is, and what to do about it."""
    for magic, (name, advice) in _FORMATS.items():
        if head.startswith(magic):
            return f"{name}, not FITS", f"It is {advice}."
    return "not FITS", "It is not a FITS file by its content, whatever its name."
