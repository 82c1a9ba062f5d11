"""Stored flare lists.

raw/flare-list.json is the list that `fetch` used, of every class, with the times that it covers.
cache/flare-lists/ has one JSON file for each month or year of a downloaded list.
"""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.store.files import atomic, check_version, reading
from flarepipe.store.workdir import Workdir

KEPT_VERSION = 1
CACHE_VERSION = 1


def write_kept(workdir: Workdir, listed: CoveredList) -> None:
    content = {
        "format_version": KEPT_VERSION,
        "spans": listed.spans,
        "flares": [{k: v for k, v in vars(flare).items() if v is not None} for flare in listed.flares],
    }
    if listed.regions_until:
        content["regions_until"] = listed.regions_until
    with atomic(workdir.kept_flares) as temporary:
        temporary.write_text(json.dumps(content, default=datetime.isoformat), encoding="utf-8")


def read_kept(workdir: Workdir) -> CoveredList | None:
    """None where no `fetch` has kept one."""
    path, parse = workdir.kept_flares, datetime.fromisoformat
    if not path.exists():
        return None
    with reading(path, "fetch"):
        content = json.loads(path.read_bytes())
        check_version(path, content["format_version"], KEPT_VERSION)
        flares = [
            Flare(**(fields | {key: parse(text) for key, text in fields.items() if key.endswith("time")}))
            for fields in content["flares"]
        ]
        spans = [(parse(start), parse(end)) for start, end in content["spans"]]
        until = content.get("regions_until")
        return CoveredList(flares, spans, until and parse(until))


@dataclass(frozen=True)
class CachedList:
    url: str
    downloaded: datetime  # UTC
    content: str  # a flare list, as `--catalog` would read it from a file


def cached_list_path(workdir: Workdir, name: str) -> Path:
    return workdir.cache / "flare-lists" / f"{name}.json"


def write_cached_list(path: Path, cached: CachedList) -> None:
    fields = {**vars(cached), "downloaded": cached.downloaded.isoformat(timespec="seconds")}
    with atomic(path) as temporary:
        temporary.write_text(json.dumps({"format_version": CACHE_VERSION, **fields}), encoding="utf-8")


def read_cached_list(path: Path) -> CachedList | None:
    """None when the file is absent or damaged: either way the list is downloaded again."""
    try:
        fields = json.loads(path.read_bytes())
        check_version(path, fields["format_version"], CACHE_VERSION)
        return CachedList(fields["url"], datetime.fromisoformat(fields["downloaded"]), str(fields["content"]))
    except (OSError, KeyError, TypeError, ValueError):
        return None
