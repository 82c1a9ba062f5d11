"""From a magnetogram and its AIA images to one centred, turned and shrunk tensor.

Each AIA channel is interpolated once, at the window's own points: the mapping from window to
detector is so smooth that it is worked out on a coarse grid, to a few thousandths of a pixel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flarepipe._errors import SampleError
from flarepipe._threads import one_blas_thread
from flarepipe.imaging._resample import inside, knots, sample, shrink
from flarepipe.imaging.calibration import Correction, is_registered, repointed
from flarepipe.imaging.geometry import Header, Patch, number
from flarepipe.imaging.pil import pil_weights
from flarepipe.imaging.window import Window, find_window


@dataclass(frozen=True)
class Image:
    data: np.ndarray
    header: Header

    def __post_init__(self) -> None:
        if self.data.ndim != 2 or min(self.data.shape) < 2:
            raise SampleError("unusable image", f"its shape is {self.data.shape}")

    @property
    def is_sharp(self) -> bool:
        """False for a patch that flarepipe made from another kind of magnetogram."""
        return self.header.get("FP_SHARP") is not False

    @property
    def converted(self) -> list[str]:
        """What was done to a user's file to give it JSOC's form."""
        return [text for key, text in self.header.items() if key.startswith("FP_DID")]

    @property
    def assumed(self) -> list[str]:
        """What its header left open."""
        return [text for key, text in self.header.items() if key.startswith("FP_ASM")]


@dataclass(frozen=True)
class AiaImage(Image):
    seconds: float  # after the magnetogram
    gain: float  # from the file's DN to corrected DN/s
    pointing: str  # "updated", "level 1.5" or "uncorrected"


@dataclass(frozen=True)
class Aligned:
    x: np.ndarray  # (size, size, C) float32: DN/s, gauss, PIL weight
    window: Window  # its angle runs to 360, since it includes the half turn
    guide: str  # the channel that set the window
    coverage: float  # the least share, over the AIA channels, of the window's part of the patch with data


def calibrated(image: Image, seconds: float, correction: Correction) -> AiaImage:
    """Apply pointing, exposure and degradation: DN / (EXPTIME x degradation). No pixel is touched yet.

    A rate, which has BUNIT = 'DN/s', is not divided by the exposure again.
    """
    exposure = 1.0 if image.header.get("BUNIT") == "DN/s" else number(image.header, "EXPTIME")
    if exposure <= 0:
        raise SampleError("unusable header", f"EXPTIME is {exposure:g}")
    header = repointed(image.header, correction.pointing)
    pointing = "updated"
    if header is None:
        pointing = "level 1.5" if is_registered(image.header) else "uncorrected"
    gain = 1 / (exposure * (correction.degradation or 1.0))
    sign = None if correction.already else image.header.get("FP_CORR")
    assumed = {"FP_ASM0": f"{sign}, so it may be already corrected for degradation"} if sign else {}
    return AiaImage(image.data, {**(header or image.header), **assumed}, seconds, gain, pointing)


@one_blas_thread()
def align(
    magnetogram: Image, aia: Mapping[str, AiaImage], channels: Sequence[str], crop: int, size: int
) -> Aligned:
    patch = Patch(magnetogram.header)
    field = np.nan_to_num(magnetogram.data.astype(np.float32), copy=False, posinf=0, neginf=0)
    pil = pil_weights(field)
    guide, window = _choose_window(patch, field, pil, aia)

    offsets = np.arange(crop, dtype=np.float32) - (crop - 1) / 2
    rows, cols = window.on_patch(offsets[:, None], offsets[None, :])
    on_patch = inside(field.shape, rows, cols)
    planes = {"hmi": sample(field, rows, cols), "pil": sample(pil, rows, cols)}

    places, spread = knots(crop)
    coarse = window.on_patch(places[:, None] - (crop - 1) / 2, places[None, :] - (crop - 1) / 2)
    coverage = 1.0
    for name, image in aia.items():
        planes[name] = _seen(patch, image, coarse, spread, spread)
        share = np.count_nonzero(np.isfinite(planes[name]) & on_patch) / np.count_nonzero(on_patch)
        if share == 0:
            raise SampleError("AIA misses the region", f"{name} has no data in the window")
        coverage = min(coverage, share)
    planes = {name: np.where(np.isfinite(plane) & on_patch, plane, 0) for name, plane in planes.items()}

    x = np.stack([shrink(planes[name], size) for name in channels], axis=-1)
    if not np.isfinite(x).all():
        raise SampleError("unusable image", "its values overflow")
    right_minus_left = planes["hmi"].sum(axis=0, dtype=np.float64) @ np.sign(offsets)
    if right_minus_left < 0:  # a half turn puts the positive flux on the right
        x, window = x[::-1, ::-1], Window(window.row, window.col, window.angle + 180)
    return Aligned(np.ascontiguousarray(x), window, guide, coverage)


def on_patch_grid(magnetogram: Image, aia: Mapping[str, AiaImage]) -> dict[str, np.ndarray]:
    """Every channel on the whole SHARP grid, before alignment; NaN where there are no data."""
    patch = Patch(magnetogram.header)
    planes = {name: _reprojected(patch, image) for name, image in aia.items()}
    return planes | {"hmi": magnetogram.data, "pil": pil_weights(magnetogram.data)}


def _choose_window(
    patch: Patch, field: np.ndarray, pil: np.ndarray, aia: Mapping[str, AiaImage]
) -> tuple[str, Window]:
    if not field.any():
        raise SampleError("empty magnetogram", "no pixel holds a field")
    if window := find_window(pil):
        return "pil", window
    if "aia1600" in aia:
        brightness = np.nan_to_num(_reprojected(patch, aia["aia1600"]), posinf=0).clip(min=0)
        if window := find_window(brightness):
            return "aia1600", window
    window = find_window(np.abs(field))
    assert window is not None
    return "hmi", window


def _reprojected(patch: Patch, image: AiaImage) -> np.ndarray:
    (rows, down), (cols, across) = knots(patch.shape[0]), knots(patch.shape[1])
    return _seen(patch, image, (rows[:, None], cols[None, :]), down, across)


def _seen(
    patch: Patch, image: AiaImage, coarse: tuple[np.ndarray, np.ndarray], down: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """AIA's values at the patch points that `down` and `across` interpolate from the `coarse` grid."""
    row, col, facing = patch.in_aia(image.header, image.seconds, *coarse)

    def fine(values: np.ndarray) -> np.ndarray:
        return down @ values.clip(-1e6, 1e6).astype(np.float32) @ across.T

    values = sample(image.data, fine(row), fine(col))
    if facing.min() <= 0:
        values[fine(facing) <= 0] = np.nan
    return values * np.float32(image.gain)
