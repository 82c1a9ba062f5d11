"""Stored lists of flares and regions, as JSON.

raw/flare-list.json is the list that `fetch` used, of every class, with the times that it covers.
raw/region-list.json has the reports of NOAA's regions that it used.
cache/flare-lists/ has one file for each month or year of a downloaded list.
"""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.region_list import ListedRegion, RegionList
from flarepipe.store.files import check_version, reading, with_times, write_whole
from flarepipe.store.workdir import Workdir

FLARES_VERSION = 1
REGIONS_VERSION = 1
CACHE_VERSION = 1


def write_kept(workdir: Workdir, listed: CoveredList) -> None:
    flares = [{k: v for k, v in vars(flare).items() if v is not None} for flare in listed.flares]
    optional = {"regions_until": listed.regions_until} if listed.regions_until else {}
    _write(workdir.kept_flares, FLARES_VERSION, spans=listed.spans, flares=flares, **optional)


def read_kept(workdir: Workdir) -> CoveredList | None:
    """None where no `fetch` has kept one."""
    path, parse = workdir.kept_flares, datetime.fromisoformat
    if not path.exists():
        return None
    with reading(path, "fetch"):
        content = _read(path, FLARES_VERSION)
        flares = [Flare(**with_times(fields)) for fields in content["flares"]]
        spans = [(parse(start), parse(end)) for start, end in content["spans"]]
        until = content.get("regions_until")
        return CoveredList(flares, spans, until and parse(until))


def write_kept_regions(workdir: Workdir, listed: RegionList) -> None:
    reports = {day.isoformat(): list(map(vars, report.values())) for day, report in listed.reports.items()}
    _write(workdir.kept_regions, REGIONS_VERSION, reports=reports)


def read_kept_regions(workdir: Workdir) -> RegionList | None:
    """None where no `fetch` has kept one."""
    path, reports = workdir.kept_regions, {}
    if not path.exists():
        return None
    with reading(path, "fetch"):
        for day, report in _read(path, REGIONS_VERSION)["reports"].items():
            reports[datetime.fromisoformat(day)] = {row["noaa"]: ListedRegion(**row) for row in report}
    return RegionList(reports)


@dataclass(frozen=True)
class CachedList:
    url: str
    downloaded: datetime  # UTC
    content: str  # a flare list, as `--catalog` would read it from a file


def cached_list_path(workdir: Workdir, name: str) -> Path:
    return workdir.cache / "flare-lists" / f"{name}.json"


def write_cached_list(path: Path, cached: CachedList) -> None:
    _write(path, CACHE_VERSION, **vars(cached))


def read_cached_list(path: Path) -> CachedList | None:
    """None when the file is absent or damaged: either way the list is downloaded again."""
    try:
        fields = _read(path, CACHE_VERSION)
        return CachedList(fields["url"], datetime.fromisoformat(fields["downloaded"]), str(fields["content"]))
    except (OSError, KeyError, TypeError, ValueError):
        return None


def _write(path: Path, version: int, **content: Any) -> None:
    write_whole(path, json.dumps({"format_version": version, **content}, default=datetime.isoformat).encode())


def _read(path: Path, version: int) -> dict[str, Any]:
    content = json.loads(path.read_bytes())
    check_version(path, content["format_version"], version)
    return content
