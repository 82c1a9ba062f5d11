"""FITS files that the user already has, indexed by their headers.

The index holds only what each file is and when it was taken. A header is interpreted when a flare is near it.
"""

import gzip
import math
import re
import zlib
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import IO, NamedTuple

from flarepipe._errors import SampleError
from flarepipe.archive._calibration_tables import read_solarsoft_response
from flarepipe.archive.fits import (
    BoxFinder,
    CutShortError,
    Image,
    NoImageError,
    NotFitsError,
    RefusedError,
    read_layout,
)
from flarepipe.archive.harp_matching import Locator, Target
from flarepipe.archive.local._regions import Placed, place_in
from flarepipe.archive.local._rivals import UNREADABLE, choose
from flarepipe.archive.local._values import STRETCHED, is_bytes
from flarepipe.archive.local.containers import READ_ERRORS, Entry, contents, head_of, other_format
from flarepipe.archive.local.image import UserImage
from flarepipe.archive.local.kinds import Kind, UnusedError, kind_of
from flarepipe.archive.local.plain import Plain
from flarepipe.archive.local.tables import text_of
from flarepipe.archive.records import FrameError, Nearby, Record, preferred
from flarepipe.archive.source import Source, Table

DAMAGED = "damaged or unreadable"
SHARPS, OTHER_HMI = "SHARP", "HMI"  # keys of the index, beside AIA's wavelengths

_SAME_FRAME = 3.0  # seconds; a copy that has lost T_OBS is dated by the start of its exposure
_MOST_WARNINGS = 3  # of one kind


class _File(NamedTuple):
    entry: Entry
    kind: Kind


@dataclass(frozen=True, eq=False)
class _Found(Record):
    file: _File | None = None
    placed: Placed | None = None  # for HMI without a HARP number


class LocalSource(Source):
    """Call `add` for each file, and then `close_index`."""

    def __init__(
        self,
        segment: str,
        tolerance: float,
        warn: Callable[[str], None],
        *,
        nrt: bool = False,
        aia_corrected: bool = False,
    ) -> None:
        self.skipped: dict[str, list[Entry]] = defaultdict(list)  # by reason
        self.cures: dict[str, str] = {}  # for each of those reasons
        self.unnamed: list[Entry] = []  # taken for the segment though nothing says that they are
        self.response: Table = []
        self._segment, self._tolerance, self._warn = segment, tolerance, warn
        self._nrt, self._aia_corrected = nrt, aia_corrected
        self._index: dict[int | str, list[_File]] = defaultdict(list)
        self._refused: Counter[int | str] = Counter()
        self._claims: dict[str, set[str]] = {}
        self._warned: dict[str, set[str]] = defaultdict(set)
        self._image = lru_cache(maxsize=256)(lambda entry: UserImage.of_file(entry, segment))
        self._record = lru_cache(maxsize=2**14)(self._interpreted)

    def add(self, entry: Entry) -> None:
        """Index a file, or each file of a tar."""
        try:
            for inner, file in contents(entry):
                self._add(inner, file)
        except READ_ERRORS:
            self._skip(entry, DAMAGED)

    def close_index(self) -> None:
        """Choose among the SHARPs, now that all are known."""
        sharps = self._index[SHARPS]
        if len({file.kind.nrt for file in sharps}) > 1:  # the two series number their HARPs differently
            self._index[SHARPS] = [file for file in sharps if file.kind.nrt == self._nrt]
            for entry, kind in sharps:
                if kind.nrt != self._nrt:
                    self._skip(entry, "near-real-time SHARP" if kind.nrt else "definitive SHARP")
        magnetograms = self._index[SHARPS] + self._index[OTHER_HMI]
        named = {(kind.harp, kind.time) for _, kind in magnetograms if kind.segment}
        self.unnamed = [entry for entry, kind in magnetograms if (kind.harp, kind.time) not in named]
        for files in self._index.values():
            files.sort(key=lambda file: file.kind.time)

    def count(self, key: int | str) -> int:
        """The usable files of an AIA wavelength, of SHARPS or of OTHER_HMI."""
        return len(self._index[key]) - self._refused[key]

    def patches(self, wanted: datetime) -> Iterator[Nearby]:
        files = self._near(SHARPS, wanted, self._tolerance)
        on_cea = {kind.harp for _, kind in files if kind.on_cea}  # JSOC's own patch is better than ours
        yield [self._record(f) for f in files if f.kind.on_cea or f.kind.harp not in on_cea], self._tolerance

    def patches_of(self, target: Target, locate: Locator) -> tuple[int, Iterator[Record]]:
        """A SHARP where there is one, else a patch made of other HMI files, under minus its NOAA number."""
        try:
            return super().patches_of(target, locate)
        except SampleError:
            files = self._near(OTHER_HMI, target.wanted, self._tolerance)
            if target.harp is not None or not files:
                raise
        files.sort(key=lambda file: abs(file.kind.time - target.wanted))
        found = place_in(target, files, lambda file: self._image(file.entry), self._claims)
        records: list[Record] = [
            _Found(header, file.kind.time, str(file.entry), file=file, placed=placed)
            for file, placed, header in found
        ]
        nearby = records, self._tolerance
        return records[0].header["HARPNUM"], preferred([nearby], target.wanted, "HMI magnetogram")

    def aia(self, wanted: datetime, wavelength: int, latest: datetime = datetime.max) -> Iterator[Record]:
        records: list[Record] = [self._record(f) for f in self._near(wavelength, wanted, self._tolerance)]
        return preferred([(records, self._tolerance)], wanted, f"AIA {wavelength} image")

    def label(self, record: Record) -> str:
        """It changes with any file that has a say in the image, and with the place that is cut out."""
        assert isinstance(record, _Found)
        files = self._rivals(record)
        try:
            first, *rest = sorted({file.entry.identity for file in files})
        except READ_ERRORS as error:
            raise FrameError(UNREADABLE, f"{record.location}: {error}") from None
        more: list[object] = [*rest, self._aia_corrected] if rest else []
        more += [record.placed] if record.placed else []
        return f"local-{zlib.crc32(repr(more).encode(), first) if more else first:08x}"

    def read(self, record: Record, find_box: BoxFinder | None = None) -> Image:
        assert isinstance(record, _Found)
        rivals = []
        for file in self._rivals(record):
            try:
                rivals.append(self._plain(file, record.placed))
            except READ_ERRORS as error:
                if file == record.file:
                    raise FrameError(UNREADABLE, f"{record.location}: {error}") from None
        try:
            return choose(rivals, find_box, self._aia_corrected and record.harp is None).image
        except RefusedError as error:  # a neighbour in time may stand in, and then nothing else would tell
            self._warn_of(error.reason, f"{error.detail}.")
            raise

    def _add(self, entry: Entry, file: IO[bytes]) -> None:
        try:
            head = head_of(file)
            if re.fullmatch(r"aia_V\d+.*_response_table\.txt", entry.names[0]):
                self.response += read_solarsoft_response(text_of(file.read()))
                return
            layout = read_layout(file.read, math.inf)
            size = entry.member.size if entry.member else entry.path.stat().st_size
            if not isinstance(file, gzip.GzipFile) and size < layout.end:
                raise ValueError("it is cut short")
            kind = kind_of(layout.cards, layout.shape, entry.names, self._segment)
        except UnusedError as error:
            self._skip(entry, error.reason, error.cure)
        except NotFitsError:
            self._skip(entry, *other_format(head))
        except NoImageError as error:
            self._skip(entry, f"FITS with {error}", "Give one image a file.")
        except READ_ERRORS as error:
            ends_well = isinstance(error, CutShortError) and error.between_hdus
            self._skip(entry, "FITS with no two-dimensional image" if ends_well else DAMAGED)
        else:
            key = kind.wavelength or (SHARPS if kind.harp else OTHER_HMI)
            self._index[key].append(_File(entry, kind))
            if is_bytes(layout.cards):  # it stays in the index, to be named for each flare that it costs
                self._refused[key] += 1
                self._skip(entry, STRETCHED, "Export the FITS file from JSOC.")

    def _skip(self, entry: Entry, reason: str, cure: str = "") -> None:
        self.skipped[reason].append(entry)
        self.cures.setdefault(reason, cure)

    def _warn_of(self, kind: str, message: str) -> None:
        if message not in self._warned[kind] and len(self._warned[kind]) < _MOST_WARNINGS:
            self._warned[kind].add(message)
            self._warn(message)

    def _near(self, key: int | str, time: datetime, seconds: float) -> list[_File]:
        files, reach = self._index[key], timedelta(seconds=seconds)
        first = bisect_left(files, time - reach, key=lambda file: file.kind.time)
        return files[first : bisect_right(files, time + reach, key=lambda file: file.kind.time)]

    def _rivals(self, record: _Found) -> list[_File]:
        """The files that claim to be this frame, its own among them."""
        assert record.file
        own = record.file.kind
        files = self._near(own.wavelength or (SHARPS if own.harp else OTHER_HMI), own.time, _SAME_FRAME)
        return [f for f in files if not own.harp or (f.kind.harp, f.kind.on_cea) == (own.harp, own.on_cea)]

    def _plain(self, file: _File, placed: Placed | None = None) -> Plain:
        image = self._image(file.entry)
        plain = placed.plain(image) if placed else Plain(image)
        if not file.kind.wavelength:
            plain.header["SEGMENT"] = self._segment
            if not file.kind.segment:
                plain.assumed.append(f"its segment is not named, and is taken for {self._segment}")
        return plain

    def _interpreted(self, file: _File) -> Record:
        try:
            header = self._plain(file).header
        except READ_ERRORS as error:
            self._warn_of(UNREADABLE, f"{file.entry} is not used: {error}.")
            header = {"HARPNUM": file.kind.harp} if file.kind.harp else {}
        return _Found(header, file.kind.time, str(file.entry), file=file)
