"""What each reader of `import` takes, and what it gives."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from flarepipe._errors import InputError, check_choice
from flarepipe.catalog.labels import check_horizon
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Block, Failure

A_FLARE_LIST = "--flare-list hek to download one, or --catalog FILE"


@dataclass(frozen=True)
class ImportOptions:
    """The flags of `flarepipe import`."""

    catalogs: Sequence[Path] = ()
    flare_list: str | None = None
    flare_list_url: str | None = None
    flux_scale: str | None = None
    regions: Sequence[Path] = ()
    swpc_url: str | None = None
    columns: Sequence[str] = ()
    horizon: float | None = None
    flaring_only: bool = False
    size: int | None = None
    channel_axis: str | None = None
    y_is: str | None = None

    def __post_init__(self) -> None:
        if self.download and self.catalogs:
            raise InputError("--flare-list downloads a list in place of --catalog. Give one of the two.")
        if self.flux_scale and not (self.catalogs or self.download):
            raise InputError(f"--flux-scale converts the classes of a flare list. Give {A_FLARE_LIST}.")
        if self.swpc_url and self.regions:
            raise InputError("--swpc-url downloads regions in place of --regions. Give one of the two.")
        check_choice(self.channel_axis, ("first", "last"), "place of the channels", "--channel-axis")
        check_choice(self.y_is, ("label", "flux", "class"), "kind of y", "--y-is")
        if self.horizon is not None:
            check_horizon(self.horizon)

    @property
    def download(self) -> str | None:
        """The flare list to download."""
        return self.flare_list or ("hek" if self.flare_list_url else None)


@dataclass(frozen=True)
class Imported:
    path: Path
    images: Callable[[], Iterable[np.ndarray]]  # each call runs through x in float32 blocks of (n, H, W, C)
    channels: tuple[str, ...]
    y: np.ndarray | None  # None until a flare list gives the labels
    horizon: float | None  # hours, where the label is the largest flare in a window
    columns: dict[str, np.ndarray]  # `name` is always one
    provenance: Provenance  # what the input itself tells
    failures: list[Failure] = field(default_factory=list)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    rows: np.ndarray | None = None  # of `images` that are still samples; None for all

    def __len__(self) -> int:
        return len(self.columns["name"])

    def times(self) -> list[datetime]:
        if len(self) and "forecast_time" not in self.columns:
            raise InputError(
                f"{self.path} has no time, which a list of flares or regions needs. "
                "Add the moment of each sample's forecast."
            )
        return np.asarray(self.columns.get("forecast_time", ())).astype("datetime64[s]").tolist()

    def regions(self) -> list[list[int]]:
        cells = self.columns.get("noaa_ars", self.columns.get("noaa", np.zeros(len(self), int)))
        return [[int(noaa) for noaa in str(cell).split(",") if noaa] for cell in cells]

    def without(self, dropped: np.ndarray, reason: str, detail: str) -> Self:
        return replace(
            self,
            y=None if self.y is None else self.y[~dropped],
            columns={name: values[~dropped] for name, values in self.columns.items()},
            failures=self.failures
            + [Failure(str(name), reason, detail) for name in self.columns["name"][dropped]],
            covariates={kind: values[~dropped] for kind, values in self.covariates.items()},
            rows=self._rows()[~dropped],
        )

    def blocks(self) -> Iterator[Block]:
        assert self.y is not None
        rows, start = self._rows(), 0
        for x in self.images():
            part = slice(*np.searchsorted(rows, [start, start + len(x)]))
            if len(rows[part]):
                columns = {name: values[part] for name, values in self.columns.items()}
                yield Block(x[rows[part] - start], self.y[part], columns)
            start += len(x)

    def _rows(self) -> np.ndarray:
        return np.arange(len(self)) if self.rows is None else self.rows
