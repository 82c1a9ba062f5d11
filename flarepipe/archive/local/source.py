"""FITS files that the user already has, indexed by their headers."""

import gzip
import os
import re
import zlib
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from io import BufferedIOBase
from pathlib import Path

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._errors import InputError
from flarepipe.archive._calibration_tables import read_solarsoft_response
from flarepipe.archive.fits import MAX_SIDE, BoxFinder, Image, Layout, decode, read_layout
from flarepipe.archive.keywords import observed_at
from flarepipe.archive.records import FrameError, Nearby, Record, preferred
from flarepipe.archive.source import Source, Table

UNREADABLE = "unreadable file"

_SEGMENT = re.compile(
    r"(?<![a-z])(B[rtp]_err|B[rtp]|magnetogram|bitmap|Dopplergram|continuum|conf_disambig)(?![a-z])", re.I
)
_SCALES = {"Br": 0.01, "magnetogram": 0.1}  # the BSCALE with which JSOC stores each
_HASHED_WHOLE = 4 * 2**20  # bytes; a larger file is known by its size and date
_READ_ERRORS = (OSError, ValueError, EOFError, zlib.error)


def files_below(folders: Iterable[Path], avoid: Path) -> list[Path]:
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
            files += [Path(parent, name) for name in sorted(names)]
    return files


class LocalSource(Source):
    """Call `add` for each file, and then `close_index`."""

    def __init__(self, segment: str, tolerance: float, nrt: bool = False) -> None:
        self.skipped: dict[str, list[Path]] = defaultdict(list)  # by reason
        self.unnamed: list[Path] = []  # SHARPs taken for the segment though nothing says that they are
        self.response: Table = []
        self._segment, self._tolerance, self._nrt = segment, tolerance, nrt
        self._found: list[tuple[Record, bool, bool]] = []  # SHARPs; segment is named; near real time
        self._index: dict[int | None, list[Record]] = defaultdict(list)  # by wavelength; SHARPs under None

    def add(self, path: Path) -> None:
        try:
            if re.fullmatch(r"aia_V\d+.*_response_table\.txt", path.name):
                self.response += read_solarsoft_response(path.read_text(encoding="utf-8-sig"))
                return
            with _open(path) as file:
                layout = read_layout(file.read)
                if not isinstance(file, gzip.GzipFile) and path.stat().st_size < layout.end:
                    raise ValueError("it is cut short")
            reason = self._classify(path, layout)
        except _READ_ERRORS as error:
            reason = "not FITS" if "not a FITS" in str(error) else "damaged or unreadable"
        if reason:
            self.skipped[reason].append(path)

    def close_index(self) -> None:
        """Choose among the SHARPs, now that all are known."""
        mixed = len({nrt for _, _, nrt in self._found}) > 1
        slots = defaultdict(list)
        for record, named, nrt in self._found:
            if mixed and nrt != self._nrt:  # the two series number their HARPs differently
                self.skipped["near-real-time SHARP" if nrt else "definitive SHARP"].append(
                    Path(record.location)
                )
            else:
                slots[record.harp, record.time].append((record, named))
        for rivals in slots.values():
            unnamed = [record for record, named in rivals if not named]
            if len(unnamed) == len(rivals) and len(set(map(self.label, unnamed))) == 1:
                self.unnamed.append(Path(unnamed[0].location))
                self._index[None].append(unnamed[0])
                continue
            self._index[None] += [record for record, named in rivals if named]
            for record in unnamed:
                self.skipped["SHARP of an unknown segment"].append(Path(record.location))
        for records in self._index.values():
            records.sort(key=lambda record: record.time)

    def count(self, wavelength: int | None = None) -> int:
        """AIA images of a wavelength, or SHARPs."""
        return len(self._index[wavelength])

    def patches(self, wanted: datetime) -> Iterator[Nearby]:
        yield self._nearby(None, wanted)

    def aia(self, wanted: datetime, wavelength: int) -> Iterator[Record]:
        return preferred([self._nearby(wavelength, wanted)], wanted, f"AIA {wavelength} image")

    def label(self, record: Record) -> str:
        path = Path(record.location)
        try:
            status = path.stat()
            small = status.st_size <= _HASHED_WHOLE
            identity = path.read_bytes() if small else f"{status.st_size} {status.st_mtime_ns}".encode()
        except OSError as error:
            raise FrameError(UNREADABLE, f"{path}: {error.strerror}") from None
        return f"local-{zlib.crc32(identity):08x}"

    def read(self, record: Record, find_box: BoxFinder | None = None) -> Image:
        try:
            with _open(Path(record.location)) as file:
                end = read_layout(file.read).end
                if end > 9 * MAX_SIDE**2:
                    raise ValueError(f"it claims {end} bytes")
                file.seek(0)
                return decode(file.read(end), record.header, find_box, "local")
        except _READ_ERRORS as error:
            raise FrameError(UNREADABLE, f"{record.location}: {error}") from None

    def _nearby(self, key: int | None, wanted: datetime) -> Nearby:
        records, reach = self._index[key], timedelta(seconds=self._tolerance)
        first = bisect_left(records, wanted - reach, key=lambda record: record.time)
        last = bisect_right(records, wanted + reach, key=lambda record: record.time)
        return records[first:last], self._tolerance

    def _classify(self, path: Path, layout: Layout) -> str:
        """Index a file, or say why not."""
        header = layout.header
        time = observed_at(header)
        if time is None:
            return "no observation time in the header"
        if "HARPNUM" not in header:
            is_aia = "AIA" in f"{header.get('TELESCOP')} {header.get('INSTRUME')}".upper()
            if not is_aia or header.get("WAVELNTH") not in AIA_WAVELENGTHS.values():
                return "neither a SHARP nor an AIA channel"
            self._index[header["WAVELNTH"]].append(Record(header, time, str(path)))
            return ""
        if not header.get("CTYPE1", "").endswith("CEA"):
            return "SHARP not on the CEA grid"
        # Older exports name their segment nowhere but in the file's name.
        hints = " ".join([path.name, str(layout.cards.get("DRMS_ID", "")), header.get("SEGMENT", "")])
        names = _SEGMENT.findall(hints)
        scale = layout.cards.get("BSCALE", 1)
        if names and names[-1].lower() != self._segment.lower():
            return f"SHARP segment {names[-1]}"
        if not names and (scale not in (1, _SCALES[self._segment]) or layout.cards.get("BZERO", 0) != 0):
            return "SHARP of another segment"
        named = bool(names) or scale == _SCALES["magnetogram"]  # no other segment has that scale
        nrt = "_nrt" in hints or layout.cards.get("QLOOK") == 1
        self._found.append((Record(header | {"SEGMENT": self._segment}, time, str(path)), named, nrt))
        return ""


def _open(path: Path) -> BufferedIOBase:
    if not path.is_file():  # a pipe would block
        raise OSError(f"{path} is not a plain file")
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")
