"""FITS files that the user already has, indexed by their headers.

The index holds only what each file is and when it was taken. A header is interpreted when a flare is near it.
"""

import re
import zlib
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import IO

from flarepipe._errors import SampleError
from flarepipe.archive.calibration_tables import RESPONSE_KEYS, Rows, rows_of_file
from flarepipe.archive.fits import BoxFinder, Cutout
from flarepipe.archive.harp_matching import patches_of
from flarepipe.archive.local._duplicates import UNREADABLE, choose
from flarepipe.archive.local._regions import Placed, place_in
from flarepipe.archive.local._values import STRETCHED, is_bytes
from flarepipe.archive.local.containers import READ_ERRORS, UserFile, contents
from flarepipe.archive.local.conversion import Conversion
from flarepipe.archive.local.image import UserImage
from flarepipe.archive.local.kinds import ImageKind, UnusedError
from flarepipe.archive.records import FrameError, Nearby, Record, Target, preferred
from flarepipe.archive.source import Source

DAMAGED = "damaged or unreadable"
SHARPS, OTHER_HMI = "SHARP", "HMI"  # keys of the index, beside AIA's wavelengths

_SAME_FRAME = 3.0  # seconds; a copy that has lost T_OBS is dated by the start of its exposure
_MOST_NAMED = 10  # files that are at fault in one way


@dataclass
class SkippedFiles:
    """Those that were skipped for one reason."""

    cure: str
    count: int = 0
    examples: dict[Path, str] = field(default_factory=dict)  # one for each file or tar


@dataclass(frozen=True, eq=False)
class _FileRecord(Record):
    file: UserFile = field(kw_only=True)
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
        self.skipped: dict[str, SkippedFiles] = {}  # by reason
        self.unnamed: list[UserFile] = []  # taken for the segment though nothing says that they are
        self.response: Rows = []
        self._segment, self._tolerance, self._warn = segment, tolerance, warn
        self._nrt, self._aia_corrected = nrt, aia_corrected
        self._kinds: dict[UserFile, ImageKind] = {}
        self._index: dict[int | str, list[UserFile]] = defaultdict(list)  # each in order of time
        self._refused: Counter[int | str] = Counter()
        self._claims: dict[str, set[str]] = {}
        self._warned: dict[str, set[str]] = defaultdict(set)
        self._image = lru_cache(maxsize=256)(partial(UserImage.of_file, segment=segment))
        self._record = lru_cache(maxsize=2**14)(self._interpreted)

    def add(self, file: UserFile) -> None:
        """Index a file, or each file of a tar."""
        try:
            for inner, stream in contents(file):
                self._add(inner, stream)
        except READ_ERRORS as error:
            self._skip(file, DAMAGED, cause=f" ({error})")

    def close_index(self) -> None:
        """Choose among the SHARPs, now that all are known."""
        both_series = len({kind.nrt for kind in self._kinds.values() if kind.harp}) > 1
        for file, kind in sorted(self._kinds.items(), key=lambda item: item[1].time):
            if kind.harp and both_series and kind.nrt != self._nrt:  # they number their HARPs differently
                self._skip(file, "near-real-time SHARP" if kind.nrt else "definitive SHARP")
            else:
                self._index[_key(kind)].append(file)
        magnetograms = {file: self._kinds[file] for file in self._index[SHARPS] + self._index[OTHER_HMI]}
        named = {(kind.harp, kind.time) for kind in magnetograms.values() if kind.segment}
        self.unnamed = [file for file, kind in magnetograms.items() if (kind.harp, kind.time) not in named]

    def count(self, key: int | str) -> int:
        """The usable files of an AIA wavelength, of SHARPS or of OTHER_HMI."""
        return len(self._index[key]) - self._refused[key]

    def patches(self, wanted: datetime) -> Iterator[Nearby]:
        kinds = {file: self._kinds[file] for file in self._near(SHARPS, wanted, self._tolerance)}
        on_cea = {kind.harp for kind in kinds.values() if kind.on_cea}  # JSOC's own patch is better than ours
        files = [file for file, kind in kinds.items() if kind.on_cea or kind.harp not in on_cea]
        yield Nearby(map(self._record, files), wanted, self._tolerance)

    def patches_of(self, target: Target) -> tuple[int, Iterator[Record]]:
        """A SHARP where there is one, else a patch made of other HMI files, under minus its NOAA number."""
        try:
            return patches_of(target, self.patches(target.wanted))
        except SampleError:
            files = self._near(OTHER_HMI, target.wanted, self._tolerance)
            if target.harp is not None or not files:
                raise
        files.sort(key=lambda file: (self._time(file) > target.latest, abs(self._time(file) - target.wanted)))
        records = [
            _FileRecord(header, self._time(file), str(file), file=file, placed=placed)
            for file, (placed, header) in place_in(target, files, self._image, self._claims).items()
        ]
        nearby = Nearby(records, target.wanted, self._tolerance)
        return records[0].header["HARPNUM"], preferred([nearby], target, "HMI magnetogram")

    def aia(self, target: Target, wavelength: int) -> Iterator[Record]:
        records = map(self._record, self._near(wavelength, target.wanted, self._tolerance))
        return preferred([Nearby(records, target.wanted, self._tolerance)], target, f"AIA {wavelength} image")

    def label(self, record: Record) -> str:
        """It changes with any file that has a say in the image, and with the place that is cut out."""
        assert isinstance(record, _FileRecord)
        try:
            checksum, *others = sorted({file.identity for file in self._duplicates(record.file)})
        except READ_ERRORS as error:
            raise FrameError(UNREADABLE, f"{record.location}: {error}") from None
        more: list[object] = [*others, self._aia_corrected] if others else []
        if record.placed:
            more.append(record.placed)
        if more:
            checksum = zlib.crc32(repr(more).encode(), checksum)
        return f"local-{checksum:08x}"

    def read(self, record: Record, find_box: BoxFinder | None = None) -> Cutout:
        assert isinstance(record, _FileRecord)
        convert = record.placed.conversion if record.placed else Conversion
        duplicates = []
        for file in self._duplicates(record.file):
            try:
                duplicates.append(convert(self._image(file)))
            except READ_ERRORS as error:
                if file is record.file:
                    raise FrameError(UNREADABLE, f"{record.location}: {error}") from None
        try:
            return choose(duplicates, find_box, self._aia_corrected and record.harp is None).annotated()
        except FrameError as error:  # a neighbour in time may stand in, and then nothing else would tell
            self._warn_of(error.reason, f"{error.detail}.")
            raise

    def _add(self, file: UserFile, stream: IO[bytes]) -> None:
        try:
            if re.fullmatch(r"aia_V\d+.*_response_table\.txt", file.names[0]):
                self.response += rows_of_file(stream, RESPONSE_KEYS)
                return
            image = UserImage.of_stream(file, stream, self._segment)
        except UnusedError as error:
            self._skip(file, error.reason, error.cure)
        except READ_ERRORS as error:
            self._skip(file, DAMAGED, cause=f" ({error})")
        else:
            self._kinds[file] = image.kind
            if is_bytes(image.cards):  # it stays in the index, to be named for each flare that it costs
                self._refused[_key(image.kind)] += 1
                self._skip(file, STRETCHED, "Export the FITS file from JSOC.")

    def _skip(self, file: UserFile, reason: str, cure: str = "", cause: str = "") -> None:
        skipped = self.skipped.setdefault(reason, SkippedFiles(cure))
        skipped.count += 1
        if not skipped.examples or (cause and len(skipped.examples) < _MOST_NAMED):
            skipped.examples[file.path] = f"{file}{cause}"

    def _warn_of(self, kind: str, message: str) -> None:
        if message not in self._warned[kind] and len(self._warned[kind]) < _MOST_NAMED:
            self._warned[kind].add(message)
            self._warn(message)

    def _time(self, file: UserFile) -> datetime:
        return self._kinds[file].time

    def _near(self, key: int | str, time: datetime, seconds: float) -> list[UserFile]:
        files, reach = self._index[key], timedelta(seconds=seconds)
        first = bisect_left(files, time - reach, key=self._time)
        return files[first : bisect_right(files, time + reach, key=self._time)]

    def _duplicates(self, file: UserFile) -> list[UserFile]:
        """The files that claim to be the same frame, this one among them."""
        own = self._kinds[file]
        kinds = {other: self._kinds[other] for other in self._near(_key(own), own.time, _SAME_FRAME)}
        if not own.harp:
            return list(kinds)
        return [other for other, kind in kinds.items() if (kind.harp, kind.on_cea) == (own.harp, own.on_cea)]

    def _interpreted(self, file: UserFile) -> Record:
        kind = self._kinds[file]
        try:
            header = Conversion(self._image(file)).header
        except READ_ERRORS as error:
            self._warn_of(UNREADABLE, f"{file} is not used: {error}.")
            header = {"HARPNUM": kind.harp} if kind.harp else {}
        return _FileRecord(header, kind.time, str(file), file=file)


def _key(kind: ImageKind) -> int | str:
    return kind.wavelength or (SHARPS if kind.harp else OTHER_HMI)
