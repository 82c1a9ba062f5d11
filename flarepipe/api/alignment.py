"""`align`."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from flarepipe._channels import CHANNELS
from flarepipe._errors import InputError, SampleError
from flarepipe.archive.fits import BoxFinder, CutShortError, NotFitsError, as_floats
from flarepipe.archive.harp_matching import region_name
from flarepipe.archive.local.containers import READ_ERRORS, Entry
from flarepipe.archive.local.image import UserImage
from flarepipe.archive.local.plain import Plain, UnfitError
from flarepipe.archive.local.tables import pointing_rows, response_rows
from flarepipe.archive.offline import astropy_offline
from flarepipe.archive.records import Record
from flarepipe.imaging import align as imaging
from flarepipe.imaging.calibration import PointingTable, ResponseTable
from flarepipe.imaging.geometry import aia_box
from flarepipe.imaging.window import Window
from flarepipe.stages.preprocess.observation import Calibration
from flarepipe.stages.preprocess.stage import DEFAULT_CROP, DEFAULT_SIZE, check_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

_FAR_APART = 3600.0  # seconds between two images, beyond which the region has changed


@dataclass(eq=False, repr=False)
class Alignment:
    """One region as a tensor. `align` describes each attribute."""

    x: np.ndarray
    channels: tuple[str, ...]
    center: tuple[int, int]
    pil_angle: float
    guide: str
    coverage: float
    notes: list[str]
    _title: str = field(kw_only=True)
    _crop: int = field(kw_only=True)
    _images: tuple[imaging.Image, dict[str, imaging.AiaImage]] = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Alignment of {self._title}: {'x'.join(map(str, self.x.shape))}, {', '.join(self.channels)}>"

    def plot(self) -> "Figure":
        """Each channel on the patch, with the PIL, the centre and the crop, and beside it as aligned.

        Returns a matplotlib Figure, which a notebook shows and `savefig` writes.
        """
        from flarepipe.report.alignment import before_and_after
        from flarepipe.report.content import Example

        after = dict(zip(self.channels, np.moveaxis(self.x, -1, 0), strict=True))
        corners = Window(*self.center, self.pil_angle).corners(self._crop)
        before = imaging.on_patch_grid(*self._images)
        figure = before_and_after(Example(self._title, before, after, self.center, corners))
        _show_in_notebooks(figure)
        return figure


def align(
    sharp: Any,
    aia: Any = (),
    *,
    crop: int = DEFAULT_CROP,
    size: int = DEFAULT_SIZE,
    pointing_table: Any = None,
    response_table: Any = None,
    aia_corrected: bool = False,
    position: tuple[float, float] | None = None,
) -> Alignment:
    """Centre one region on its PIL, turn, crop and shrink it, as `fetch --from` and `preprocess` do.

    Parameters
    ----------
    sharp : sunpy Map or path
        The magnetogram: a SHARP's Br or magnetogram, or any other line-of-sight image of HMI's.
    aia : list of sunpy Maps or paths, optional
        AIA images of about the same time, at most one for each wavelength, in DN or DN/s.
    crop, size : int
        The side of the window in pixels of 0.03°, and the side that it is shrunk to.
    pointing_table, response_table : astropy Table or path, optional
        As aiapy's `get_pointing_table` and `get_correction_table` give them, or the files in a work folder's
        calibration/, or SolarSoft's response table. Without one, that correction is not made.
    aia_corrected : bool
        The AIA images are already corrected for degradation, so `response_table` is not applied.
    position : (longitude, latitude), optional
        Stonyhurst degrees at the magnetogram's time. Needed where it shows more than one region.

    Returns
    -------
    Alignment
        x : (size, size, C) float32, in DN/s, gauss and PIL weight. The PIL runs along the first axis.
        channels : the C names: AIA by wavelength, then "hmi" and "pil".
        center, pil_angle : the window's row and column on the patch, and its direction in degrees.
        guide : the channel that set the window; "pil" unless the PIL is empty.
        coverage : the least share of the window in which an AIA image has data.
        notes : what was done to each image and assumed of it. An assumption is also a warning.
        plot() : the figure of each channel before and after.

    Raises
    ------
    FlarepipeError
        If an image or a table cannot be used, with its name and the cause.

    Examples
    --------
    >>> import flarepipe, sunpy.map
    >>> one = flarepipe.align("sharp.Br.fits", [sunpy.map.Map("aia211.fits"), "aia171.fits"])
    >>> one.channels, one.x.shape
    (('aia171', 'aia211', 'hmi', 'pil'), (50, 50, 4))
    >>> one.plot().savefig("aligned.png")
    """
    if not isinstance(crop, Integral) or not isinstance(size, Integral):
        raise InputError(f"crop and size are {crop!r} and {size!r}. Give whole numbers of pixels.")
    check_window(crop, size)
    single = isinstance(aia, str | PathLike) or _is_map(aia) or not isinstance(aia, Iterable)
    with astropy_offline():
        calibration = Calibration(
            _table("pointing_table", pointing_table, lambda table: PointingTable(pointing_rows(table))),
            _table("response_table", response_table, lambda table: ResponseTable(response_rows(table))),
            aia_corrected,
        )
        hmi = _opened("sharp", sharp)
        if hmi.kind.wavelength:
            raise InputError(
                f"{hmi.name} is an AIA image. Give the magnetogram first, and then a list of AIA."
            )
        magnetogram = _read(hmi, None, _position(position))
        images: dict[str, imaging.AiaImage] = {}
        doubts = [f"hmi: {text}" for text in _doubts(hmi, magnetogram, hmi.kind.time)]
        notes = [f"hmi: {text}" for text in magnetogram.converted]
        for name, one in _by_channel([aia] if single else aia).items():
            seconds = (one.kind.time - hmi.kind.time).total_seconds()
            image = _read(one, lambda header, s=seconds: aia_box(magnetogram.header, header, s))  # type: ignore[misc]
            correction = calibration.at(name, one.kind.time)
            images[name] = imaging.calibrated(image, seconds, correction)
            factor = correction.degradation
            state = "already corrected" if aia_corrected else f"{factor:.4g}" if factor else "uncorrected"
            done = [*image.converted, f"pointing {images[name].pointing}, degradation {state}"]
            assumed = _doubts(one, images[name], hmi.kind.time)
            if correction.frozen:
                assumed.append("degradation is frozen at this date in the response table")
            if calibration.response and not factor:
                assumed.append("the response table does not cover this date")
            notes += [f"{name}: {text}" for text in done]
            doubts += [f"{name}: {text}" for text in assumed]
    channels = (*images, "hmi", "pil")
    try:
        aligned = imaging.align(magnetogram, images, channels, crop, size)
    except SampleError as error:
        raise InputError(f"These images cannot be aligned: {error}.") from None
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    window, made = aligned.window, "synthetic " * bool(magnetogram.header.get("SYNTHET"))
    return Alignment(
        aligned.x,
        channels,
        (window.row, window.col),
        window.angle % 180,
        aligned.guide,
        float(aligned.coverage),
        notes + doubts,
        _title=f"{made}{region_name(magnetogram.header['HARPNUM'])}, {hmi.kind.time:%Y-%m-%d %H:%M} UTC",
        _crop=crop,
        _images=(magnetogram, images),
    )


def _is_map(given: Any) -> bool:
    return hasattr(given, "meta") and isinstance(getattr(given, "data", None), np.ndarray)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except UnfitError as error:
        raise InputError(f"{name} is {error}. Give the original image.") from None
    except (NotFitsError, CutShortError) as error:
        raise InputError(f"{name} cannot be used: {error}. Give a whole FITS file, or a sunpy Map.") from None
    except (*READ_ERRORS, SampleError) as error:
        cause = str(error).partition("\n")[0]  # astropy goes on to print whole rows
        raise InputError(f"{name} cannot be used: {cause.rstrip('.')}.") from None


def _opened(name: str, given: Any) -> UserImage:
    if isinstance(given, str | PathLike):
        path = Path(given).expanduser()
        if not path.is_file():
            raise InputError(f"There is no file {path}. Give the path of a FITS file, or a sunpy Map.")
        with _naming(str(path)):
            return UserImage.of_file(Entry(path, path.parent))
    if not _is_map(given):
        raise InputError(f"{name} is of type {type(given).__name__}. Give a sunpy Map or a FITS file's path.")
    with _naming(name):
        mask = getattr(given, "mask", None)
        return UserImage.of_array(
            name, given.data if mask is None else np.ma.array(given.data, mask=mask), given.meta
        )


def _by_channel(aia: Iterable[Any]) -> dict[str, UserImage]:
    found: dict[str, UserImage] = {}
    for index, given in enumerate(aia):
        image = _opened(f"aia[{index}]", given)
        if not image.kind.wavelength:
            raise InputError(
                f"{image.name} is a magnetogram. Give one magnetogram, and then only AIA images."
            )
        other = found.setdefault(f"aia{image.kind.wavelength}", image)
        if other is not image:
            raise InputError(
                f"{other.name} and {image.name} are both of {image.kind.wavelength} Å. Give one."
            )
    return {name: found[name] for name in CHANNELS if name in found}


def _read(image: UserImage, find_box: BoxFinder | None, position: Any = None) -> imaging.Image:
    with _naming(image.name):
        plain = Plain(image, position).read(find_box).image
        return imaging.Image(as_floats(plain.pixels), plain.header)


def _doubts(source: UserImage, image: imaging.Image, time: datetime) -> list[str]:
    record = Record(dict(image.header), source.kind.time, source.name)
    doubts = image.assumed + [f"{record.defect}, for which fetch would pass it over"] * bool(record.defect)
    if record.distance(time) > _FAR_APART:
        doubts.append(f"taken {record.distance(time) / 3600:.1f} hours from the magnetogram")
    return doubts


def _position(given: Any) -> tuple[float, float] | None:
    if given is None:
        return None
    try:
        lon, lat = (float(value.to_value("deg") if hasattr(value, "unit") else value) for value in given)
        if abs(lon) <= 90 and abs(lat) <= 90:
            return lon, lat
    except (TypeError, ValueError):
        pass
    raise InputError(f"position is {given!r}. Give Stonyhurst (longitude, latitude), in degrees within ±90.")


def _table(name: str, given: Any, read: Callable[[Any], T]) -> T | None:
    if given is None:
        return None
    if not isinstance(given, str | PathLike) and not hasattr(given, "colnames"):
        raise InputError(f"{name} is of type {type(given).__name__}. Give an astropy Table or a file's path.")
    with _naming(name):
        return read(given)


def _show_in_notebooks(figure: "Figure") -> None:
    """IPython draws a Figure only once pyplot has been used, and this one is made without it."""

    def as_png() -> bytes:
        content = io.BytesIO()
        figure.savefig(content, format="png")
        return content.getvalue()

    figure._repr_png_ = as_png  # type: ignore[attr-defined]
