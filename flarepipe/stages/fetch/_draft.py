"""The fate of every sample of a fetch, and when the manifest and the kept lists may be replaced."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, TypeVar

from flarepipe.archive.records import Target
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.region_list import RegionList
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.store.lists import write_kept, write_kept_regions
from flarepipe.store.manifest import (
    DailySample,
    Entry,
    FetchSettings,
    FlareSample,
    LeftOut,
    Observation,
    Stored,
    read_entries,
    read_settings,
    write_manifest,
)
from flarepipe.store.workdir import Workdir

T = TypeVar("T")

NOT_FETCHED = "not fetched yet"
OVER_LIMIT = "beyond --limit"

Key = tuple[Flare, float | None] | tuple[datetime | None, int | None]  # flare and lead, or time and HARP

_SAVE_EVERY = 10.0  # seconds


@dataclass(frozen=True)
class FetchJob:
    """A sample to fetch, or whose stand-in frames are to be replaced."""

    pending: LeftOut  # its entry until then
    target: Target
    shape: tuple[int, int]  # of the patch
    sample: Callable[[Observation], Stored]
    largest: Flare | None = None  # the label of a daily sample

    @property
    def key(self) -> Key:
        return key_of(self.pending)


def key_of(entry: Entry) -> Key:
    if isinstance(entry, DailySample):
        return entry.observation.wanted_time, entry.observation.harp
    if isinstance(entry, FlareSample):
        return entry.flare, entry.lead
    return (entry.flare, entry.lead) if entry.flare else (entry.forecast_time, entry.harp)


def spread(items: Sequence[T]) -> list[T]:
    """Reordered so that the first n lie evenly over the list, whatever n: in bit-reversed order."""
    digits = len(items).bit_length()
    order = sorted(range(len(items)), key=lambda n: f"{n:0{digits}b}"[::-1])
    return [items[n] for n in order]


def chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


class DraftManifest:
    def __init__(
        self, workdir: Workdir, fetcher: CutoutFetcher, listed: CoveredList, regions: RegionList | None
    ) -> None:
        """`listed` and `regions` are kept beside the manifest."""
        settings = fetcher.options.settings
        # Another fetch's manifest, and its lists, stand until this one has a sample to show.
        self._may_write = not workdir.manifest.exists()
        earlier: list[Entry] = []  # of a fetch with the same settings
        if workdir.manifest.exists():
            before = read_settings(workdir.manifest)
            if replace(before, synthetic=False, complete=True) == settings:
                earlier, self._may_write = list(read_entries(workdir.manifest)), not before.complete
        self.stored: dict[Key, Stored] = {  # by the earlier run, with every file whole
            key_of(entry): entry
            for entry in earlier
            if not isinstance(entry, LeftOut) and fetcher.is_stored(entry.observation)
        }
        self._failed = {key_of(e): e for e in earlier if isinstance(e, LeftOut) and e.reason != NOT_FETCHED}
        self.workdir, self._settings, self._fetcher = workdir, settings, fetcher
        self.listed, self._regions, self._has_written = listed, regions, False
        self._entries: dict[Key, Entry] = {}
        self._jobs: list[FetchJob] = []
        self._changed = False
        self._due = 0.0  # when the manifest is next written
        self.replaced = 0  # stand-in frames that have given way to the first choice
        self.after_peak = [one for one in earlier if isinstance(one, FlareSample) and one.is_after_peak]
        for sample in self.after_peak:
            self.revoke(key_of(sample))

    @property
    def settings(self) -> FetchSettings:
        return replace(self._settings, synthetic=self._fetcher.synthetic)

    @property
    def samples(self) -> list[Stored]:
        return [entry for entry in self._entries.values() if not isinstance(entry, LeftOut)]

    @property
    def left_out(self) -> list[LeftOut]:
        return [entry for entry in self._entries.values() if isinstance(entry, LeftOut)]

    @property
    def jobs(self) -> list[FetchJob]:
        """Those that failed before come last, so that bad files cannot stop every rerun at one place."""
        return sorted(self._jobs, key=lambda job: job.key in self._failed)

    def enter(self, entry: Entry) -> None:
        """What is known before any download."""
        self._entries[key_of(entry)] = entry

    def is_final(self, key: Key) -> bool:
        """Whether a sample is stored with its keywords and the first choice of every frame."""
        if key not in self.stored or self._settings.folders:  # own files may have changed, and cost little
            return False
        seen = self.stored[key].observation
        return bool(seen.sharp) and not any(frame.stand_in for frame in seen.frames.values())

    def want(self, job: FetchJob) -> None:
        """Enter a sample, and queue it unless it is final."""
        before = self.stored.get(job.key)
        self.enter(job.sample(before.observation) if before else self._failed.get(job.key, job.pending))
        if not self.is_final(job.key):
            self._jobs.append(job)

    def revoke(self, key: Key) -> None:
        """A sample of the earlier run has turned out wrong, so its manifest must not stand."""
        if self.stored.pop(key, None):
            self._may_write = self._changed = True

    def record(self, entry: Entry) -> None:
        """The outcome of a download. The manifest follows at intervals."""
        self.enter(entry)
        self._changed = True
        if not isinstance(entry, LeftOut):
            self._may_write = True
            if time.monotonic() >= self._due:
                self.checkpoint()

    def checkpoint(self) -> None:
        if self._changed and self._may_write:
            self._write()

    def finish(self) -> None:
        if self._may_write or self.samples:
            self._write()

    def _write(self) -> None:
        started = time.monotonic()
        if not self._has_written:
            write_kept(self.workdir, self.listed)
            if self._regions:
                write_kept_regions(self.workdir, self._regions)
        entries = [self._entries[key] for key in sorted(self._entries, key=_in_time)]
        complete = all(entry.reason != NOT_FETCHED for entry in self.left_out)
        write_manifest(self.workdir.manifest, replace(self.settings, complete=complete), entries)
        self._changed, self._has_written = False, True
        # A long manifest is written less often, so that writing stays a twentieth of the run at most.
        self._due = time.monotonic() + max(_SAVE_EVERY, 20 * (time.monotonic() - started))


def _in_time(key: Key) -> tuple[Any, ...]:
    what, number = key[0], key[1] or 0
    return (what.peak_time, what.name, -number) if isinstance(what, Flare) else (what, "", number)
