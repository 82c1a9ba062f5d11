"""From the cells of one row to a flare, by rules that all formats share."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from flarepipe.catalog.classes import class_of, flux_of_class
from flarepipe.catalog.flare import Flare, FluxScale
from flarepipe.catalog.formats.times import parse_date, parse_time
from flarepipe.catalog.scales import FLUX_SCALES, swpc_scale

_BLANK = re.compile(r"[-/?*. ]*|nan|nat|n/?a|#n/a|none|null|missing|unknown|-9999*(\.0*)?", re.IGNORECASE)
_REGION = re.compile(r"(?:NOAA)? ?(?:AR)? ?(\d{1,5}|\d{1,2}[,.' ]\d{3})(?:[.,]0{1,2})?", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"(\d)[.,](\d+)E\+?0?([34])", re.IGNORECASE)
_COMPASS = re.compile(r"([NS]) ?(\d{1,2}) ?([EW]) ?(\d{1,3})", re.IGNORECASE)
_PAIR = re.compile(r"[(\[] ?([-+\d.]+) ?[,; ] ?([-+\d.]+) ?[)\]]")

_DAY = timedelta(days=1)
_SLACK = timedelta(minutes=10)  # by which edited times may be out of order on one day
_LONGEST_RISE = timedelta(hours=12)
_REGION_10000 = datetime(2002, 6, 14)


@dataclass(frozen=True)
class Entry:
    """A row's cells as text; empty where the list has nothing."""

    line: int
    peak: str = ""
    start: str = ""
    end: str = ""
    date: str = ""  # of the start, for times of day that carry no date
    goes_class: str = ""
    flux: str = ""  # used when there is no class
    scale: str = ""
    satellite: str = ""
    region: str = ""
    position: str = ""  # N17E10, or (longitude, latitude)
    lon: str = ""
    lat: str = ""


@dataclass(frozen=True)
class Problem:
    line: int
    reason: str  # a short fixed phrase, to count by
    text: str = ""
    skipped: bool = True  # false when the flare was kept without the cell


class _BadCell(Exception):
    """Carries a reason and the cell's text."""


@dataclass
class FlareList:
    """What one list holds: each of its rows is a flare or a skipped problem."""

    kind: str
    flares: list[Flare] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, entry: Entry, date_order: str = "ymd") -> None:
        try:
            goes_class, flux = _size(entry)
            start, peak, end = _times(entry, date_order)
            scale = _scale(entry, peak)
        except _BadCell as error:
            self.problems.append(Problem(entry.line, *error.args))
            return
        noaa = lon = lat = None
        try:
            noaa = parse_region(entry.region, peak)
        except ValueError:
            self.problems.append(Problem(entry.line, "unreadable region", entry.region, skipped=False))
        try:
            lon, lat = _position(entry)
        except ValueError:
            text = f"{entry.position} {entry.lon} {entry.lat}".strip()
            self.problems.append(Problem(entry.line, "unreadable position", text, skipped=False))
        self.flares.append(Flare(peak, goes_class, flux, scale, noaa, lon, lat, start, end))

    def problem_counts(self, skipped: bool) -> str:
        """Each reason with its count and first case, or nothing."""
        problems = [problem for problem in self.problems if problem.skipped == skipped]
        first = {problem.reason: problem for problem in sorted(problems, key=lambda p: -p.line)}
        return "; ".join(
            f"{count:,} {reason} ({'first in ' if count > 1 else ''}line {first[reason].line}"
            + (f": {first[reason].text[:60]!r})" if first[reason].text else ")")
            for reason, count in Counter(problem.reason for problem in problems).most_common()
        )


def is_blank(text: str) -> bool:
    return _BLANK.fullmatch(text) is not None


def is_position(text: str) -> bool:
    return bool(_COMPASS.fullmatch(text) or _PAIR.fullmatch(text))


def region_number(text: str) -> int | None:
    """The number as written, in any of a spreadsheet's styles."""
    if match := _SCIENTIFIC.fullmatch(text):
        digits = match[1] + match[2]
        return (
            int(digits[: int(match[3]) + 1]) if len(digits) > int(match[3]) else None
        )  # else it was rounded
    match = _REGION.fullmatch(text)
    return int(re.sub(r"\D", "", match[1])) if match else None


def parse_region(text: str, when: datetime) -> int | None:
    """The full NOAA number. Many lists keep four digits of it, and write 0 for none."""
    if is_blank(text):
        return None
    number = region_number(text)
    if number is None:
        raise ValueError(text)
    wrapped = when >= _REGION_10000 and not (when.year == _REGION_10000.year and number > 9000)
    return number + 10000 if 0 < number < 10000 and wrapped else number or None


def _number(text: str) -> float:
    return float(re.sub(r" ?(°|deg(rees?)?)$", "", text).replace(",", "."))


def _size(entry: Entry) -> tuple[str, float]:
    # A bare letter says too little, but a flux column may stand beside it.
    by_flux = not is_blank(entry.flux) and (is_blank(entry.goes_class) or len(entry.goes_class) == 1)
    text = entry.flux if by_flux else entry.goes_class
    if is_blank(text):
        raise _BadCell("no GOES class")
    try:
        flux = _number(text) if by_flux else flux_of_class(text)
        if not 1e-9 <= flux < 1e-2:
            raise ValueError(text)
    except ValueError:
        raise _BadCell("unreadable peak flux" if by_flux else "unreadable GOES class", text) from None
    return class_of(flux), flux


def _times(entry: Entry, order: str) -> tuple[datetime | None, datetime, datetime | None]:
    def optional(text: str, day: datetime | None) -> datetime | None:
        try:
            return parse_time(text, order, day)
        except ValueError:
            return None

    if is_blank(entry.peak):
        raise _BadCell("no peak time")
    try:
        day = parse_date(entry.date or entry.start, order)
    except ValueError:
        day = None
    start, peak, end = (optional(text, day) for text in (entry.start, entry.peak, entry.end))
    if peak is None:
        raise _BadCell("unreadable peak time", f"{entry.date} {entry.peak}".strip())
    # Lists with one date a row, and tables made from them, give times after midnight the start's date.
    if end and end < (start or peak) - _SLACK:
        end += _DAY
    if start and peak < start - _SLACK:
        peak += _DAY
        if not start <= peak <= min(start + _LONGEST_RISE, end or datetime.max):
            raise _BadCell("peak before start", entry.peak)
    return start if start and start <= peak else None, peak, end if end and end >= peak else None


def _scale(entry: Entry, peak: datetime) -> FluxScale:
    for scale in FLUX_SCALES:
        if entry.scale.lower() == scale:
            return scale
    if not is_blank(entry.scale):
        raise _BadCell("unknown flux scale", entry.scale)
    satellite = re.fullmatch(r"G(?:OES|O)?[- ]?(\d{1,2})", entry.satellite, re.IGNORECASE)
    return swpc_scale(peak, int(satellite[1]) if satellite else None)


def _position(entry: Entry) -> tuple[float | None, float | None]:
    if not (is_blank(entry.lon) or is_blank(entry.lat)):
        try:
            lon, lat = _number(entry.lon), _number(entry.lat)
        except ValueError:
            if is_blank(entry.position):
                raise
            return _position(Entry(entry.line, position=entry.position))
    elif match := _COMPASS.fullmatch(entry.position.upper()):
        lon = float(int(match[4]) * (1 if match[3] == "W" else -1))
        lat = float(int(match[2]) * (1 if match[1] == "N" else -1))
    elif match := _PAIR.fullmatch(entry.position):
        lon, lat = float(match[1]), float(match[2])
    elif is_blank(entry.position):
        return None, None
    else:
        raise ValueError(entry.position)
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise ValueError(lon, lat)
    return (lon, lat) if lon or lat else (None, None)  # HEK writes (0, 0) for unknown
