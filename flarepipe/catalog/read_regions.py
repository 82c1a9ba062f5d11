"""Reads NOAA's list of regions: Solar Region Summaries, solar_regions.json, or a table."""

import csv
import json
import math
import re
import tarfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.catalog.cells import clean, number
from flarepipe.catalog.columns import FLARE_LIST
from flarepipe.catalog.files import FileContent, unless_damaged, unpacked
from flarepipe.catalog.region_list import ONE_DAY, ListedRegion, RegionList, midnight
from flarepipe.catalog.regions import parse_region
from flarepipe.catalog.schema import plain_name
from flarepipe.catalog.times import read_times

T = TypeVar("T")
Cells = Mapping[str, str]  # of one row, by role

MAX_BYTES = 32 * 2**20  # all of NOAA's reports since 1972 take 10 MB
MAX_ROWS = 200_000  # and have 130,000 rows

_COLUMNS = {  # plain names for each role, the best first
    "observed": ["observeddate"],
    "time": ["time", "datetime", "timestamp", "date", "day", "issued"],
    "noaa": [*FLARE_LIST.known["region"], "nmbr", "number"],
    "location": ["location", "position", "loc"],
    "lon": ["lon", "longitude", "long", "hgslon", "hgsx", "cmd"],
    "lat": ["lat", "latitude", "hgslat", "hgsy"],
    "area": ["area", "spotarea"],
    "spots": ["spots", "numberspots", "numberofsunspots", "numberofspots", "numspots", "nspots", "nn"],
    "mcintosh": ["mcintosh", "mcintoshclass", "spotclass", "z"],
    "hale": ["hale", "haleclass", "magclass", "magtype", "magneticclass"],
    "c": ["cflareprobability"],
    "m": ["mflareprobability"],
    "x": ["xflareprobability"],
}

_COMPASS = re.compile(r"([NS]) ?(\d\d?) ?([EW]) ?(\d{1,3})")
_MCINTOSH = re.compile(r"[ABCDEFH][XRSAHK][XOIC]")
_HALE = re.compile(r"A|B?GD?|BD?")
_ISSUED = re.compile(r":ISSUED: (\d{4} [A-Z]{3} \d\d?)\b")
_ISSUED_AT = re.compile(r"SRS NUMBER .* ON (\d\d?) ([A-Z]{3})[A-Z]* (\d{4})")
_SECTION = re.compile(r"(I|IA|II)\. ")
_SUMMARY_ROW = re.compile(
    r"(?P<noaa>\d{4,5}) (?P<location>\S+) \S+"
    r"(?: (?P<area>\d+) (?P<mcintosh>\S+) \S+ (?P<spots>\S+) ?(?P<hale>\S*))?.*"
)
_ISSUE_DELAY = timedelta(hours=1)  # a summary comes out within this of the midnight at which it holds


def read_region_list(path: Path) -> tuple[RegionList, list[str]]:
    """A file, a folder or a tar, and warnings of what could not be read. One bad file costs only itself."""
    lists, warnings, refusals = [], [], []
    for name, data in _files(path):
        try:
            listed, own = parse_region_list(data, name)
        except InputError as error:
            refusals.append(str(error))
        else:
            lists.append(listed)
            warnings += own
    if not lists:
        raise InputError(refusals[0] if refusals else f"{path} holds no file. Give --regions NOAA's list.")
    if refusals:
        warnings.insert(0, f"{path}: {counted(len(refusals), 'file')} left out. {refusals[0]}")
    return RegionList.joined(lists), warnings


def parse_region_list(data: bytes, name: str) -> tuple[RegionList, list[str]]:
    rows = _Rows()
    try:
        content = FileContent(unpacked(data))
        if len(content.data) > MAX_BYTES:
            raise InputError(f"it holds more than {MAX_BYTES // 2**20} MB, which is the limit. Split it.")
        if not content.opening:
            raise InputError("it is empty. Download or export it again.")
        if re.search(r"(?i)regions\s+with\s+sunspots|solar\s+region\s+summary\s+SRS", content.opening):
            _read_summaries(content, rows)
            listed = rows.region_list()
        else:
            _read_table(content, rows)
            listed = rows.region_list().with_spotless_days()
    except InputError as error:
        raise InputError(f"Cannot use the region list {name}: {error}") from None
    return listed, [f"{name}: {rows.describe_problems()}."] if rows.problems else []


class _Rows:
    """Gathers regions from rows of text, and what was wrong with them."""

    def __init__(self) -> None:
        self.reports: dict[datetime, dict[int, ListedRegion]] = {}
        self.problems: dict[str, dict[int, str]] = defaultdict(dict)  # the text of each line, by its fault
        self.count = 0

    def add(self, line: int, time: datetime | None, cells: Cells) -> None:
        """`time` is that of the position. A row without one of the sunspots' roles does not know it."""

        def read(what: str, parse: Callable[[str], T], text: str) -> T | None:
            try:
                return parse(text)
            except ValueError:
                self.problems[what][line] = text
                return None

        self.count += 1
        if self.count > MAX_ROWS:
            raise InputError(f"it has more than {MAX_ROWS:,} rows, which is the limit. Split it.")
        if time is None:
            self.problems["date"][line] = cells.get("observed") or cells.get("time", "")
            return
        day = midnight(time - _ISSUE_DELAY) + ONE_DAY
        described = [role for role in _SUNSPOTS if role in cells]
        spotless = bool(described) and all(cells[role] in ("", "0") for role in described)
        place = cells.get("location") or f"{cells.get('lon', '')} {cells.get('lat', '')}".strip()
        if spotless and not (place and cells["noaa"]):  # SWPC has such rows, which say nothing
            self.reports.setdefault(day, {})
            return
        noaa = read("region number", lambda text: _noaa(text, time), cells["noaa"])
        position = read("position", lambda _: _position(cells), place)
        if noaa is None or position is None:
            return
        region = ListedRegion(noaa, *position, noaa_chances=_chances(cells))
        if not spotless:
            region = replace(region, area=math.nan, spots=math.nan, mcintosh=None, hale=None)
            for role, parse in _SUNSPOTS.items():
                if cells.get(role) and (value := read(role, parse, cells[role])) is not None:
                    region = replace(region, **{role: value})
        self.reports.setdefault(day, {}).setdefault(noaa, region.after(day - time))

    def region_list(self) -> RegionList:
        if 2 * len({line for lines in self.problems.values() for line in lines}) > self.count:
            raise InputError(f"most of its rows cannot be read: {self.describe_problems()}. {_FORMS}")
        if not self.reports:
            raise InputError(f"it lists no region. {_FORMS}")
        return RegionList(dict(sorted(self.reports.items())))

    def describe_problems(self) -> str:
        return "; ".join(
            f"unreadable {what} in {counted(len(lines), 'row')} "
            f"(line {min(lines)}: {lines[min(lines)][:40]!r})"
            for what, lines in self.problems.items()
        )


_FORMS = (
    "Give SWPC's solar_regions.json, Solar Region Summaries, or a table with the columns time, noaa, lon, "
    "lat, mcintosh, hale, area and spots."
)


def _read_summaries(content: FileContent, rows: _Rows) -> None:
    """One or more. Section I has the regions with spots, IA those without, and II those behind the limb."""
    day, section = None, ""
    for line, written in content.lines():
        text = " ".join(written.upper().split())
        if match := _ISSUED.match(text):
            day = _issue_date(match[1])
        elif day is None and (match := _ISSUED_AT.match(text)):
            day = _issue_date(" ".join(reversed(match.groups())))
        elif match := _SECTION.match(text):
            section = match[1]
            if section == "II":
                day = None
            elif day is None:
                raise InputError(f"the summary at line {line} has no date of issue. Download it again.")
            else:
                rows.reports.setdefault(day, {})
        elif section in ("I", "IA") and text[:1].isdigit():
            cells = match.groupdict("") if (match := _SUMMARY_ROW.fullmatch(text)) else {"noaa": text}
            if section == "IA":
                cells |= dict.fromkeys(_SUNSPOTS, "")
            elif not cells.get("area"):
                cells |= dict.fromkeys(_SUNSPOTS, "unreadable")
            rows.add(line, day, cells)
    if section != "II":
        raise InputError("the summary is cut short. Download it again.")


def _issue_date(text: str) -> datetime | None:
    try:
        return datetime.strptime(text, "%Y %b %d")
    except ValueError:
        return None


def _read_table(content: FileContent, rows: _Rows) -> None:
    header, lines, body = _table(content)
    names = list(map(plain_name, header))
    columns = {
        role: next(names.index(name) for name in known if name in names)
        for role, known in _COLUMNS.items()
        if not set(known).isdisjoint(names)
    }
    from_swpc = "observed" in columns
    needed = [
        "noaa",
        *(_SUNSPOTS if from_swpc else ["time"]),
        *([] if "location" in columns else ["lon", "lat"]),
    ]
    if lacking := [role for role in needed if role not in columns]:
        raise InputError(f"no column gives {', '.join(lacking)}. {_FORMS}")
    table = [{role: clean(row[i]) if i < len(row) else "" for role, i in columns.items()} for row in body]
    written = [cells["observed" if from_swpc else "time"] for cells in table]
    [times], _ = read_times([written], lines)
    for line, cells, time in zip(lines, table, times, strict=True):
        # SWPC's positions hold at the end of the day that it names.
        rows.add(line, time + ONE_DAY if time and from_swpc else time, cells)


def _table(content: FileContent) -> tuple[list[str], list[int], Sequence[Sequence[str]]]:
    with unless_damaged("a table"):
        if content.opening[0] in "[{":
            records = json.loads(content.text())
            header = list(dict.fromkeys(name for record in records for name in record))
            body = [[str(record.get(name)) for name in header] for record in records]
        else:
            header, *body = filter(None, csv.reader(content.text().splitlines()))
    return header, list(range(2, len(body) + 2)), body


def _files(path: Path) -> Iterator[tuple[str, bytes]]:
    try:
        if path.is_dir():
            yield from ((str(file), file.read_bytes()) for file in sorted(path.rglob("*")) if file.is_file())
        elif tarfile.is_tarfile(path):
            with unless_damaged("a tar"), tarfile.open(path) as tar:
                yield from ((member.name, file.read()) for member in tar if (file := tar.extractfile(member)))
        else:
            yield str(path), path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the region list {path}: {error.strerror}. Check the path.") from error


def _noaa(text: str, time: datetime) -> int:
    noaa = 10000 if text == "0000" else parse_region(text, time)
    if noaa is None:
        raise ValueError(text)
    return noaa


def _position(cells: Cells) -> tuple[float, float]:
    """From 100° west SWPC's `location` overflows, as in N17W0*. Its `longitude` is positive to the east."""
    if match := _COMPASS.fullmatch(cells.get("location", "").upper()):
        lon, lat = float(match[4]), float(match[2])
        return lon if match[3] == "W" else -lon, lat if match[1] == "N" else -lat
    lon, lat = number(cells.get("lon", "")), number(cells.get("lat", ""))
    if not (abs(lon) <= 130 and abs(lat) <= 90):  # regions are dropped soon after they pass the limb
        raise ValueError(cells)
    return -lon if "observed" in cells else lon, lat


def _amount(text: str) -> float:
    value = number(re.sub(r"(?<=\d)[,.' ](?=\d{3}$)", "", text))  # both are whole numbers
    if not 0 <= value < 1e5:
        raise ValueError(text)
    return value


def _mcintosh(text: str) -> str:
    if not _MCINTOSH.fullmatch(text.upper()):
        raise ValueError(text)
    return text.upper()


def _hale(text: str) -> str:
    """BGD, from that, Beta-Gamma-Delta or βγδ."""
    initials = text.lower()
    for word, letter in zip(("alpha", "beta", "gamma", "delta"), "αβγδ", strict=True):
        initials = initials.replace(word, word[0]).replace(letter, word[0])
    initials = re.sub(r"[-_ /]", "", initials).upper()
    if not _HALE.fullmatch(initials):
        raise ValueError(text)
    return initials


_SUNSPOTS: dict[str, Callable[[str], Any]] = {
    "area": _amount,
    "spots": _amount,
    "mcintosh": _mcintosh,
    "hale": _hale,
}


def _chances(cells: Cells) -> list[float] | None:
    try:
        chances = [number(cells.get(letter, "")) / 100 for letter in "cmx"]
    except ValueError:
        return None
    return chances if all(0 <= chance <= 1 for chance in chances) else None
