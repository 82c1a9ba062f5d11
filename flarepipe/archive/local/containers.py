"""Users' files as streams of bytes, whether plain, gzipped or in a tar. Each is known by its content."""

import gzip
import os
import tarfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePath
from typing import IO, Any

from flarepipe._errors import InputError
from flarepipe.archive.fits import MAX_SIDE, Box, Layout, pixels_of

READ_ERRORS = (OSError, ValueError, EOFError, zlib.error, tarfile.TarError)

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
class Entry:
    """A file, or a member of a tar."""

    path: Path
    folder: Path  # that was searched
    member: tarfile.TarInfo | None = None

    def __str__(self) -> str:
        return f"{self.path}:{self.member.name}" if self.member else str(self.path)

    @property
    def names(self) -> list[str]:
        """Its own name, and then those of the folders that hold it, up to the one that was searched."""
        inner = PurePath(self.member.name).parts if self.member else ()
        return [self.folder.name, *self.path.relative_to(self.folder).parts, *inner][::-1]

    @cached_property
    def identity(self) -> int:
        """A checksum that changes with the file."""
        size = self.member.size if self.member else self.path.stat().st_size
        if size > _HASHED_WHOLE:
            date = f"{self.member.mtime} {self.member.name}" if self.member else self.path.stat().st_mtime_ns
            return zlib.crc32(f"{size} {date}".encode())
        with self._stored() as file:
            return zlib.crc32(file.read())

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._stored() as file:
            yield unzipped(file)

    def pixels(self, layout: Layout, box: Box) -> Any:
        if layout.end > 9 * MAX_SIDE**2:
            raise ValueError(f"it claims {layout.end} bytes")
        with self.open() as file:
            return pixels_of(file.read(layout.end), layout, box)

    @contextmanager
    def _stored(self) -> Iterator[IO[bytes]]:
        if not self.path.is_file():  # a pipe would block
            raise OSError(f"{self.path} is not a plain file")
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.member:
                tar = stack.enter_context(tarfile.open(fileobj=unzipped(file), mode="r:"))
                file = tar.extractfile(self.member) or file
            yield file


def files_below(folders: Iterable[Path], avoid: Path) -> list[Entry]:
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
            files += [Entry(Path(parent, name), folder) for name in sorted(names)]
    return files


def contents(entry: Entry) -> Iterator[tuple[Entry, IO[bytes]]]:
    """The file itself, or each file of a tar, open at its start."""
    with entry.open() as file:
        if head_of(file)[257:262] != b"ustar":
            yield entry, file
            return
        with tarfile.open(fileobj=file, mode="r:") as tar:
            for member in tar:
                if member.isfile() and (inner := tar.extractfile(member)):
                    yield Entry(entry.path, entry.folder, member), unzipped(inner)


def head_of(file: IO[bytes]) -> bytes:
    """The first bytes of a file that is at its start, where it stays."""
    return file.peek(512)[:512]  # type: ignore[attr-defined]


def unzipped(file: IO[bytes]) -> Any:
    return gzip.GzipFile(fileobj=file) if head_of(file).startswith(b"\x1f\x8b") else file


def other_format(head: bytes) -> tuple[str, str]:
    """What a file that is not FITS is, and what to do about it."""
    for magic, (name, advice) in _FORMATS.items():
        if head.startswith(magic):
            return f"{name}, not FITS", f"It is {advice}."
    return "not FITS", ""
