"""cache/flare-lists/: one JSON file for each month or year of a downloaded flare list."""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from flarepipe.store.files import atomic, check_version
from flarepipe.store.workdir import Workdir

FORMAT_VERSION = 1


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
        temporary.write_text(json.dumps({"format_version": FORMAT_VERSION, **fields}), encoding="utf-8")


def read_cached_list(path: Path) -> CachedList | None:
    """None when the file is absent or damaged: either way the list is downloaded again."""
    try:
        fields = json.loads(path.read_bytes())
        check_version(path, fields["format_version"], FORMAT_VERSION)
        return CachedList(fields["url"], datetime.fromisoformat(fields["downloaded"]), str(fields["content"]))
    except (OSError, KeyError, TypeError, ValueError):
        return None
