"""raw/manifest.jsonl: what `fetch` chose, what it stored, and what it left out.

One JSON object a line, so that it is read as a stream: a header, then samples and what was left out.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from flarepipe._channels import CHANNELS
from flarepipe.catalog.flare import Flare
from flarepipe.evaluation.questions import ChanceQuestion, Question, SizeQuestion
from flarepipe.store.files import atomic, check_version, damaged, missing, reading, with_times

FORMAT_VERSION = 3  # from 3, samples may have no images


@dataclass(frozen=True)
class FetchSettings:
    """The flags that decide which samples there are. Where an older manifest lacks one, its default holds."""

    channels: tuple[str, ...] = CHANNELS
    segment: str = "Br"  # or "magnetogram"
    leads: tuple[float, ...] = (60.0,)  # minutes before the peak
    tolerance: float = 24.0  # minutes
    select: str = "paper"  # or "all", or "daily"
    classes: tuple[str, ...] = ("B", "M", "X")
    max_longitude: float = 60.0
    route: str = "rows"  # or "cutout", "synoptic", or "local" for --from
    start: str = ""  # ISO dates; empty when open
    end: str = ""
    limit: int | None = None
    catalogs: tuple[str, ...] = ()
    folders: tuple[str, ...] = ()  # those of --from
    every: float | None = None  # hours between daily samples; None for samples of flares
    horizon: float | None = None  # hours that a daily sample's label covers
    aia_corrected: bool = False  # the user says that the AIA files are corrected for degradation
    synthetic: bool = False  # some stored file carries the card SYNTHET = T
    complete: bool = True  # false while samples are still to be fetched

    @property
    def question(self) -> Question:
        return SizeQuestion() if self.horizon is None else ChanceQuestion(self.horizon)


@dataclass(frozen=True)
class Frame:
    path: str  # below raw/, with forward slashes; empty where only the record's keywords were fetched
    time: datetime  # T_OBS in UTC
    quality: int = 0
    route: str = "local"  # how this very file came, after any fallback
    stand_in: str = ""  # why it is not the first choice; empty if it is


@dataclass(frozen=True)
class Observation:
    """One HARP at one time. `frames` holds "hmi" always, and each AIA channel that was asked for."""

    harp: int
    noaa_ars: tuple[int, ...]  # those that the patch lists, or else those placed in it by position
    wanted_time: datetime  # the time of the forecast
    longitude: float  # of the patch centre, Stonyhurst degrees
    frames: dict[str, Frame] = field(default_factory=dict)
    sharp: dict[str, float] = field(default_factory=dict)  # space-weather keywords with a value
    placed_by: str = ""  # what tied the patch to its region, if no number did


@dataclass(frozen=True)
class FlareSample:
    """A region `lead` minutes before one of its flares."""

    flare: Flare
    lead: float
    observation: Observation

    @property
    def name(self) -> str:
        return f"{self.flare.name}_{self.lead:g}min"

    @property
    def is_after_peak(self) -> bool:
        """Whether a frame shows the flare past its peak. Versions 1 and 2 may hold such samples."""
        return any(frame.time > self.flare.peak_time for frame in self.observation.frames.values())


@dataclass(frozen=True)
class DailySample:
    """A region at a fixed time, flaring or not. No frame is later than `observation.wanted_time`."""

    largest: Flare | None  # of the region within the horizon; None if it stayed quiet
    observation: Observation

    @property
    def name(self) -> str:
        return daily_name(self.observation.wanted_time, self.observation.harp)


@dataclass(frozen=True)
class LeftOut:
    """A flare, or else a HARP at a forecast time, or else every HARP at that time."""

    flare: Flare | None
    reason: str  # a short fixed phrase, to count by
    detail: str = ""
    lead: float | None = None  # None when the flare was left out at every lead
    forecast_time: datetime | None = None
    harp: int | None = None

    @property
    def name(self) -> str:
        """That of the sample, had it been stored."""
        if self.flare:
            return self.flare.name + ("" if self.lead is None else f"_{self.lead:g}min")
        return daily_name(self.forecast_time, self.harp)


Stored = FlareSample | DailySample
Entry = Stored | LeftOut

_KINDS = {FlareSample: "sample", DailySample: "daily", LeftOut: "left_out"}


def daily_name(time: datetime | None, harp: int | None) -> str:
    return f"{time:%Y%m%dT%H%M%S}" + ("" if harp is None else f"_harp{harp}")


def write_manifest(path: Path, settings: FetchSettings, entries: Iterable[Entry]) -> None:
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        print(_dump({"format_version": FORMAT_VERSION, "settings": settings}), file=file)
        for entry in entries:
            print(_dump({_KINDS[type(entry)]: entry}), file=file)
        print(_dump({"end": True}), file=file)


def read_settings(path: Path) -> FetchSettings:
    header = next(_lines(path))
    with reading(path, "fetch"):
        fields: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in header["settings"].items()
        }
        return FetchSettings(**fields)


def read_entries(path: Path) -> Iterator[Entry]:
    """Every sample and all that was left out, in the order written."""
    lines = _lines(path)
    header = next(lines)
    for line in lines:
        with reading(path, "fetch"):
            if "end" in line:
                return
            yield _entry(line, header["settings"]["route"])
    raise damaged(path, "it is cut short", "fetch")


def read_samples(path: Path) -> Iterator[Stored]:
    """All of one kind, which `FetchSettings.select` tells."""
    return (entry for entry in read_entries(path) if not isinstance(entry, LeftOut))


def _dump(value: dict[str, Any]) -> str:
    def plain(item: Any) -> Any:
        return item.isoformat() if isinstance(item, datetime) else vars(item)

    return json.dumps(value, default=plain, separators=(",", ":"))


def _lines(path: Path) -> Iterator[dict[str, Any]]:
    if not path.exists():
        raise missing(path, "fetch")
    with reading(path, "fetch"), path.open(encoding="utf-8") as file:
        header = json.loads(file.readline())
        check_version(path, header["format_version"], FORMAT_VERSION)
        yield header
        yield from map(json.loads, file)


def _entry(line: dict[str, Any], route: str) -> Entry:
    if fields := line.get("sample"):
        flare = Flare(**with_times(fields["flare"]))
        return FlareSample(flare, fields["lead"], _observation(fields["observation"], route))
    if fields := line.get("daily"):
        return DailySample(_flare(fields["largest"]), _observation(fields["observation"], route))
    fields = with_times(line["left_out"])
    if not (fields["flare"] or fields["forecast_time"]):
        raise ValueError("something is left out that has neither a flare nor a time")
    return LeftOut(_flare(fields.pop("flare")), **fields)


def _flare(fields: dict[str, Any] | None) -> Flare | None:
    return None if fields is None else Flare(**with_times(fields))


def _observation(fields: dict[str, Any], route: str) -> Observation:
    for frame in fields["frames"].values():
        if frame.get("route") == "synoptic" != route:  # version 1 did not say that these are stand-ins
            frame.setdefault("stand_in", "synoptic image")
    fields["frames"] = {name: Frame(**with_times(frame)) for name, frame in fields["frames"].items()}
    fields["noaa_ars"] = tuple(fields["noaa_ars"])
    return Observation(**with_times(fields))
