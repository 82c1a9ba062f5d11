"""The flags of `fetch`, of which `predict` takes those that say where images come from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import Any

from flarepipe._channels import AIA_WAVELENGTHS, CHANNELS, SEGMENTS, parse_channels
from flarepipe._errors import InputError, check_choice
from flarepipe.catalog.classes import parse_classes
from flarepipe.catalog.labels import check_horizon
from flarepipe.catalog.selection import DAILY, SELECTIONS
from flarepipe.stages.flare_list.load import PAPER_END, PAPER_START, parse_window
from flarepipe.store.manifest import FetchSettings

ROUTES = ("rows", "cutout", "synoptic")

_MAX_TOLERANCE = 1440.0  # minutes
_MAX_LEAD = 14 * 1440.0  # minutes; a region crosses the disk in two weeks
_EVERY = (0.2, 24.0 * 366)  # hours; there is a SHARP every 12 minutes
_DAY = 24.0  # hours
_EVERY_CLASS = tuple("ABCMX")


@dataclass(frozen=True)
class FetchOptions(FetchSettings):
    """The settings that the manifest keeps, and the flags that it has no use for.

    Each field is the parameter of that name in cli/_fetch.py. It may be given as typed, and is then parsed
    and checked here.
    """

    columns: tuple[str, ...] = ()
    flare_list: str = "hek"
    flare_list_url: str | None = None
    flux_scale: str | None = None
    email: str | None = None
    jsoc_url: str | None = None
    regions: tuple[str, ...] = ()
    swpc_url: str | None = None
    wait: float = 60.0  # minutes
    dry_run: bool = False

    def __post_init__(self) -> None:
        start, end = self.window
        self._set(
            start=start.isoformat() if start else "",
            end=end.isoformat() if end else "",
            channels=CHANNELS if self.channels is None else _parsed(self.channels, _parse_channels),
            classes=_parsed(self.classes, parse_classes),
            leads=_parsed(self.leads, _parse_leads),
            segment={"br": "Br"}.get(self.segment.lower(), self.segment),
            catalogs=tuple(map(str, self.catalogs or ())),
            columns=tuple(self.columns or ()),
            folders=tuple(map(str, self.folders or ())),
            regions=tuple(map(str, self.regions or ())),
        )
        self._check_selection()
        self._check_images()
        self._check_source()

    @property
    def window(self) -> tuple[datetime | None, datetime | None]:
        """--start and --end; None is open."""
        return parse_window(self.start, self.end)

    @property
    def dates(self) -> tuple[datetime | None, datetime | None]:
        """The window, which for a downloaded list begins with SDO's data and by default is the paper's."""
        start, end = self.window
        if self.catalogs or start:
            return start, end
        return PAPER_START, end or PAPER_END

    @property
    def aia(self) -> dict[str, int]:
        """The wavelength of each AIA channel."""
        return {name: AIA_WAVELENGTHS[name] for name in self.channels if name in AIA_WAVELENGTHS}

    @property
    def may_download_regions(self) -> bool:
        """Whoever names one server, or their own files, is never sent to a default host for regions."""
        return not self.regions and bool(self.swpc_url or not (self.jsoc_url or self.folders))

    @property
    def settings(self) -> FetchSettings:
        """As the manifest keeps them."""
        values = {field.name: getattr(self, field.name) for field in fields(FetchSettings)}
        for name in ("catalogs", "folders"):
            values[name] = tuple(str(Path(path).resolve()) for path in values[name])
        values["route"] = "local" if self.folders else self.route
        return FetchSettings(**values)

    def _set(self, **values: Any) -> None:
        vars(self).update(values)  # the class is frozen

    def _check_selection(self) -> None:
        check_choice(self.select, SELECTIONS, "selection", "--select")
        if self.limit is not None and self.limit < 1:
            raise InputError(f"--limit is {self.limit}. Give a number from 1 up.")
        if self.select != DAILY:
            if self.every is not None or self.horizon is not None:
                raise InputError(
                    f"--every and --horizon are for --select daily, while --select {self.select} takes "
                    "a sample --lead minutes before each flare. Add --select daily, or drop them."
                )
            return
        if self.leads not in (FetchSettings.leads, (0.0,)):
            raise InputError(
                "--lead counts back from a flare, and --select daily takes regions whether they flare "
                "or not. Drop it, and give --every and --horizon in hours."
            )
        if self.classes not in (FetchSettings.classes, _EVERY_CLASS):
            raise InputError(
                "--classes chooses flares, and --select daily labels a region by its largest flare "
                "of any class. Drop it."
            )
        every, horizon = (_DAY if hours is None else hours for hours in (self.every, self.horizon))
        if not _EVERY[0] <= every <= _EVERY[1]:
            raise InputError(f"--every is {every:g}. Give hours from {_EVERY[0]:g} to {_EVERY[1]:g}.")
        check_horizon(horizon)
        self._set(every=every, horizon=horizon, leads=(0.0,), classes=_EVERY_CLASS)

    def _check_images(self) -> None:
        check_choice(self.segment, SEGMENTS, "segment", "--segment")
        if not 0 < self.tolerance <= _MAX_TOLERANCE:
            raise InputError(
                f"--tolerance is {self.tolerance:g}. Give minutes above 0, up to {_MAX_TOLERANCE:g}."
            )
        if not 0 <= self.max_longitude <= 180:
            raise InputError(f"--max-longitude is {self.max_longitude:g}. Give degrees from 0 to 180.")

    def _check_source(self) -> None:
        check_choice(self.route, ROUTES, "route", "--route")
        if self.folders and (self.jsoc_url or self.route != "rows"):
            raise InputError("--from reads local files, while --jsoc-url and --route are for JSOC. Drop one.")
        if self.aia_corrected and not self.folders:
            raise InputError(
                "--aia-corrected describes the files of --from, and JSOC's are not corrected. "
                "Drop it, or give --from."
            )
        if self.route == "cutout" and not self.email:
            raise InputError(
                "--route cutout needs an address that is registered with JSOC. "
                "Give --email, or use --route rows, which needs none."
            )
        if self.swpc_url is not None and not self.swpc_url.startswith(("http://", "https://")):
            raise InputError(f"--swpc-url {self.swpc_url!r} is not a web address. Start it with https://.")
        if not 0 <= self.wait < math.inf:
            raise InputError(f"--wait is {self.wait:g}. Give minutes from 0 up.")
        if self.jsoc_url is not None:
            from flarepipe.archive.jsoc.client import base_url

            base_url(self.jsoc_url)


def _parsed(value: Any, parse: Callable[[str], tuple[Any, ...]]) -> tuple[Any, ...]:
    return parse(value) if isinstance(value, str) else tuple(value)


def _parse_channels(text: str) -> tuple[str, ...]:
    return () if text.strip().lower() == "none" else parse_channels(text)


def _parse_leads(text: str) -> tuple[float, ...]:
    try:
        leads = sorted({float(f"{float(item):g}") + 0.0 for item in text.split(",")})
    except ValueError:
        leads = []
    if not leads or not all(0 <= lead <= _MAX_LEAD for lead in leads):
        raise InputError(f"--lead is {text!r}. Give minutes from 0 to {_MAX_LEAD:g}, as in 60 or 60,180,360.")
    return tuple(leads)
