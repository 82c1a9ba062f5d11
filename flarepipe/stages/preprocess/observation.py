"""From one observation's stored files to its tensor. `preprocess`, `predict` and `report` share it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._errors import SampleError
from flarepipe.imaging.align import AiaImage, Image, calibrated
from flarepipe.imaging.calibration import Correction, PointingTable, ResponseTable, Rows
from flarepipe.store.calibration import read_table
from flarepipe.store.files import reading
from flarepipe.store.manifest import Observation
from flarepipe.store.provenance import Preprocessing
from flarepipe.store.raw import read_image
from flarepipe.store.workdir import Workdir

T = TypeVar("T")


@dataclass(frozen=True)
class Recipe:
    """The settings that decide a tensor's values, given its files."""

    channels: tuple[str, ...]
    crop: int
    size: int

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of one sample."""
        return (self.size, self.size, len(self.channels)) if self.channels else (0, 0, 0)

    @property
    def aia_channels(self) -> tuple[str, ...]:
        return tuple(name for name in self.channels if name in AIA_WAVELENGTHS)


@dataclass(frozen=True)
class Calibration:
    """The tables that `fetch` cached; None where there is none."""

    pointing: PointingTable | None = None
    response: ResponseTable | None = None
    aia_corrected: bool = False  # the user says that the files are already corrected for degradation

    @classmethod
    def load(cls, workdir: Workdir, recipe: Recipe, aia_corrected: bool = False) -> "Calibration":
        if not recipe.aia_channels:
            return cls()
        pointing = _table(workdir.pointing_table, PointingTable)
        if aia_corrected:
            return cls(pointing, None, True)
        return cls(pointing, _table(workdir.response_table, ResponseTable))

    def of(self, observation: Observation, recipe: Recipe) -> dict[str, Correction]:
        """The correction of each AIA channel."""
        return {name: self.at(name, observation.frames[name].time) for name in recipe.aia_channels}

    def at(self, channel: str, time: datetime) -> Correction:
        wavelength = AIA_WAVELENGTHS[channel]
        pointing = self.pointing.at(wavelength, time) if self.pointing else None
        if self.aia_corrected or self.response is None:
            return Correction(pointing, 1.0 if self.aia_corrected else None, already=self.aia_corrected)
        factor, since = self.response.at(wavelength, time), self.response.frozen_from(wavelength)
        return Correction(pointing, factor, frozen=bool(factor and since and time >= since))

    def frozen_from(self, recipe: Recipe) -> datetime | None:
        """When the response table first stops following one of these channels."""
        if self.response is None:
            return None
        starts = (self.response.frozen_from(AIA_WAVELENGTHS[name]) for name in recipe.aia_channels)
        return min(filter(None, starts), default=None)


def beyond_correction(made: Preprocessing, time: datetime, frozen_from: datetime | None = None) -> str:
    """A warning if images of this time lie beyond the degradation correction of a model; else empty.

    Where the model does not say when its table ends, `frozen_from` does: that of the table at hand.
    """
    frozen_from = made.degradation_frozen_from or frozen_from
    if frozen_from is None or time < frozen_from or made.degradation in ("uncorrected", "no AIA"):
        return ""
    return (
        f"These images lie beyond the model's correction of AIA's degradation, which is frozen from "
        f"{frozen_from:%Y-%m-%d}. What has faded since is not corrected, so they may look too dim to it."
    )


def load_images(
    raw: Path, observation: Observation, corrections: dict[str, Correction]
) -> tuple[Image, dict[str, AiaImage]]:
    """The magnetogram, and the calibrated AIA channels that `corrections` names."""
    hmi = observation.frames["hmi"]
    magnetogram, aia = Image(*read_image(raw / hmi.path)), {}
    for name, correction in corrections.items():
        frame = observation.frames[name]
        try:
            image = Image(*read_image(raw / frame.path))
            aia[name] = calibrated(image, (frame.time - hmi.time).total_seconds(), correction)
        except SampleError as error:
            raise SampleError(error.reason, f"{name}: {error.detail}") from error
    return magnetogram, aia


def _table(path: Path, kind: Callable[[Rows], T]) -> T | None:
    rows = read_table(path)
    with reading(path, "fetch"):
        return kind(rows) if rows else None
