"""The fate of every flare of a fetch, and when the manifest may be replaced by it."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from flarepipe.catalog.flare import Flare
from flarepipe.store.manifest import (
    FetchSettings,
    LeftOut,
    Sample,
    read_entries,
    read_settings,
    write_manifest,
)

NOT_FETCHED = "not fetched yet"

Key = tuple[Flare, float | None]  # a flare and a lead

_SAVE_EVERY = 10.0  # seconds


class Ledger:
    def __init__(self, path: Path, settings: FetchSettings) -> None:
        self.settings = settings
        self.earlier: dict[Key, Sample | LeftOut] = {}  # of a fetch with the same settings
        self._path = path
        self._entries: dict[Key, Sample | LeftOut] = {}
        self._changed = False
        self._due = 0.0
        # Another fetch's manifest stands until this one has a sample to show.
        self._may_write = not path.exists()
        if path.exists():
            before = read_settings(path)
            if replace(before, synthetic=False, complete=True) == settings:
                self.earlier = {(entry.flare, entry.lead): entry for entry in read_entries(path)}
                self._may_write = not before.complete

    def __iter__(self) -> Iterator[Sample | LeftOut]:
        return iter(self._entries.values())

    def enter(self, entry: Sample | LeftOut) -> None:
        """What is known before any download."""
        self._entries[entry.flare, entry.lead] = entry

    def record(self, entry: Sample | LeftOut, synthetic: bool) -> None:
        """The outcome of a download. The manifest follows at intervals."""
        self.enter(entry)
        self._changed = True
        self._may_write |= isinstance(entry, Sample)
        if isinstance(entry, Sample) and time.monotonic() >= self._due:
            self.checkpoint(synthetic)

    def checkpoint(self, synthetic: bool) -> None:
        if self._changed and self._may_write:
            self._write(synthetic)

    def finish(self, synthetic: bool) -> None:
        if self._may_write or any(isinstance(entry, Sample) for entry in self):
            self._write(synthetic)

    def _write(self, synthetic: bool) -> None:
        started = time.monotonic()
        complete = not any(isinstance(entry, LeftOut) and entry.reason == NOT_FETCHED for entry in self)
        entries = sorted(
            self, key=lambda entry: (entry.flare.peak_time, entry.flare.name, -(entry.lead or 0))
        )
        write_manifest(self._path, replace(self.settings, synthetic=synthetic, complete=complete), entries)
        self._changed = False
        # A long manifest is written less often, so that writing stays a twentieth of the run at most.
        self._due = time.monotonic() + max(_SAVE_EVERY, 20 * (time.monotonic() - started))
