"""From one observation's stored files to its tensor. `preprocess`, `predict` and `report` share it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._errors import SampleError
from flarepipe.imaging.align import AiaImage, Image, calibrated
from flarepipe.imaging.calibration import Correction, PointingTable, ResponseTable, Rows
from flarepipe.stages.shared.offline import keep_astropy_offline
from flarepipe.store.calibration import read_table
from flarepipe.store.files import damaged
from flarepipe.store.manifest import Observation
from flarepipe.store.plain_fits import read_image
from flarepipe.store.workdir import Workdir

Table = TypeVar("Table")


@dataclass(frozen=True)
class Recipe:
    """The settings that decide a tensor's values, given its files."""

    channels: tuple[str, ...]
    crop: int
    size: int

    @property
    def aia_channels(self) -> tuple[str, ...]:
        return tuple(name for name in self.channels if name in AIA_WAVELENGTHS)


@dataclass(frozen=True)
class Calibration:
    """The tables that `fetch` cached; None where there is none."""

    pointing: PointingTable | None = None
    response: ResponseTable | None = None

    @classmethod
    def load(cls, workdir: Workdir, recipe: Recipe) -> "Calibration":
        if not recipe.aia_channels:
            return cls()
        if workdir.response_table.exists():  # only then is astropy needed, through aiapy
            keep_astropy_offline()
        return cls(
            _table(workdir.pointing_table, PointingTable), _table(workdir.response_table, ResponseTable)
        )

    def of(self, observation: Observation, recipe: Recipe) -> dict[str, Correction]:
        """The correction of each AIA channel."""
        corrections = {}
        for name in recipe.aia_channels:
            when = AIA_WAVELENGTHS[name], observation.frames[name].time
            corrections[name] = Correction(
                self.pointing.at(*when) if self.pointing else None,
                self.response.at(*when) if self.response else None,
            )
        return corrections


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


def _table(path: Path, kind: Callable[[Rows], Table]) -> Table | None:
    rows = read_table(path)
    try:
        return kind(rows) if rows else None
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, repr(error), "fetch") from error
