"""raw/manifest.jsonl: what `fetch` chose, what it stored, and what it left out.

One JSON object a line, so that it is read as a stream: a header, then samples and flares left out.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from flarepipe.catalog.flare import Flare
from flarepipe.store.files import atomic, check_version, damaged, missing

FORMAT_VERSION = 1


@dataclass(frozen=True)
class FetchSettings:
    channels: tuple[str, ...]
    segment: str  # "Br" or "magnetogram"
    leads: tuple[float, ...]  # minutes before the peak
    tolerance: float  # minutes
    select: str  # "paper" or "all"
    classes: tuple[str, ...]
    max_longitude: float
    route: str  # "rows", "cutout", "synoptic", or "local" for --from
    start: str = ""  # ISO dates; empty when open
    end: str = ""
    limit: int | None = None
    catalogs: tuple[str, ...] = ()
    folders: tuple[str, ...] = ()  # those of --from
    synthetic: bool = False  # some stored file carries the card SYNTHET = T
    complete: bool = True  # false while flares are still to be fetched


@dataclass(frozen=True)
class Frame:
    path: str  # below raw/, with forward slashes
    time: datetime  # T_OBS in UTC
    quality: int = 0
    route: str = "local"  # how this very file came, after any fallback


@dataclass(frozen=True)
class Observation:
    """One HARP at one time. `frames` holds "hmi" always, and each AIA channel that was asked for."""

    harp: int
    noaa_ars: tuple[int, ...]
    wanted_time: datetime
    longitude: float  # of the patch centre, Stonyhurst degrees
    frames: dict[str, Frame] = field(default_factory=dict)


@dataclass(frozen=True)
class Sample:
    flare: Flare
    lead: float
    observation: Observation

    @property
    def name(self) -> str:
        return f"{self.flare.name}_{self.lead:g}min"


@dataclass(frozen=True)
class LeftOut:
    flare: Flare
    reason: str  # a short fixed phrase, to count by
    detail: str = ""
    lead: float | None = None  # None when the flare was left out at every lead


def write_manifest(path: Path, settings: FetchSettings, entries: Iterable[Sample | LeftOut]) -> None:
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        print(_dump({"format_version": FORMAT_VERSION, "settings": asdict(settings)}), file=file)
        for entry in entries:
            print(_dump({"sample" if isinstance(entry, Sample) else "left_out": asdict(entry)}), file=file)
        print(_dump({"end": True}), file=file)


def read_settings(path: Path) -> FetchSettings:
    header = next(_lines(path))
    try:
        fields: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in header["settings"].items()
        }
        return FetchSettings(**fields)
    except (KeyError, TypeError, AttributeError) as error:
        raise damaged(path, repr(error), "fetch") from error


def read_entries(path: Path) -> Iterator[Sample | LeftOut]:
    """Every sample and every flare left out, in the order written."""
    lines = _lines(path)
    next(lines)
    for line in lines:
        try:
            if "end" in line:
                return
            yield _sample(line["sample"]) if "sample" in line else _left_out(line["left_out"])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise damaged(path, repr(error), "fetch") from error
    raise damaged(path, "it is cut short", "fetch")


def read_samples(path: Path) -> Iterator[Sample]:
    return (entry for entry in read_entries(path) if isinstance(entry, Sample))


def _dump(value: dict[str, Any]) -> str:
    return json.dumps(value, default=datetime.isoformat, separators=(",", ":"))


def _lines(path: Path) -> Iterator[dict[str, Any]]:
    if not path.exists():
        raise missing(path, "fetch")
    try:
        with path.open(encoding="utf-8") as file:
            header = json.loads(file.readline())
            check_version(path, header["format_version"], FORMAT_VERSION)
            yield header
            yield from map(json.loads, file)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise damaged(path, repr(error), "fetch") from error


def _with_times(fields: dict[str, Any]) -> dict[str, Any]:
    return {k: datetime.fromisoformat(v) if k.endswith("time") and v else v for k, v in fields.items()}


def _sample(fields: dict[str, Any]) -> Sample:
    seen = _with_times(fields["observation"])
    seen["noaa_ars"] = tuple(seen["noaa_ars"])
    seen["frames"] = {name: Frame(**_with_times(frame)) for name, frame in seen["frames"].items()}
    return Sample(Flare(**_with_times(fields["flare"])), fields["lead"], Observation(**seen))


def _left_out(fields: dict[str, Any]) -> LeftOut:
    return LeftOut(**{**fields, "flare": Flare(**_with_times(fields["flare"]))})
