"""`align`."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from flarepipe._channels import CHANNELS
from flarepipe._errors import InputError, SampleError
from flarepipe.archive.calibration_tables import POINTING_KEYS, RESPONSE_KEYS, rows_of_file, rows_of_table
from flarepipe.archive.fits import BoxFinder, as_floats
from flarepipe.archive.harp_matching import SLACK, region_name
from flarepipe.archive.local.containers import READ_ERRORS, UserFile
from flarepipe.archive.local.conversion import Conversion, NotObservedError
from flarepipe.archive.local.image import UserImage
from flarepipe.archive.records import Position, Record, check_not_blank, covering
from flarepipe.imaging import align as imaging
from flarepipe.imaging.calibration import PointingTable, ResponseTable
from flarepipe.imaging.geometry import aia_box
from flarepipe.imaging.window import Window
from flarepipe.stages.preprocess.observation import Calibration
from flarepipe.stages.preprocess.stage import DEFAULT_CROP, DEFAULT_SIZE, check_window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

_WHOLE_WINDOW = 0.99  # the share of the window from which an AIA image counts as covering it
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
        The magnetogram: a SHARP's Br or magnetogram, or any other line-of-sight image of HMI's. One whose
        header names no segment is taken for Br. If you slice a Map's data, correct both CRPIX and NAXIS.
    aia : list of sunpy Maps or paths, or a MapSequence, optional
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
    calibration = Calibration(
        _table("pointing_table", pointing_table, POINTING_KEYS, PointingTable),
        _table("response_table", response_table, RESPONSE_KEYS, ResponseTable),
        aia_corrected,
    )
    hmi = _magnetogram(sharp)
    inputs = _Inputs(hmi, _position(position))
    for name, image in _by_channel(aia).items():
        inputs.add(name, image, calibration)
    magnetogram, channels = inputs.magnetogram, (*inputs.aia, "hmi", "pil")
    try:
        aligned = imaging.align(magnetogram, inputs.aia, channels, crop, size)
    except SampleError as error:
        raise InputError(f"These images cannot be aligned: {error}.") from None
    if aligned.coverage < _WHOLE_WINDOW:
        if inputs.too_small:
            raise InputError(f"{inputs.too_small[0]}. Give a larger cutout.")
        inputs.warnings.append(f"an AIA image has data in only {aligned.coverage:.0%} of the window")
    all_warnings = inputs.warnings + inputs.too_small
    for text in all_warnings:
        warnings.warn(text, stacklevel=2)
    window = aligned.window
    title = f"{region_name(magnetogram.header['HARPNUM'])}, {hmi.kind.time:%Y-%m-%d %H:%M} UTC"
    return Alignment(
        aligned.x,
        channels,
        (window.row, window.col),
        window.angle % 180,
        aligned.guide,
        float(aligned.coverage),
        inputs.notes + all_warnings,
        _title=f"synthetic {title}" if magnetogram.header.get("SYNTHET") else title,
        _crop=crop,
        _images=(magnetogram, inputs.aia),
    )


class _Inputs:
    """The images, read and checked by the code that `fetch --from` uses, and what there is to say of them."""

    def __init__(self, hmi: UserImage, position: Position | None) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.too_small: list[str] = []  # of images that `fetch` would refuse, but that may cover the window
        self.aia: dict[str, imaging.AiaImage] = {}
        self._time = hmi.kind.time
        with _naming(hmi.name):
            self.magnetogram = self._read("hmi", Conversion(hmi, position), None)
            if position and not hmi.footprint.holds(position, SLACK):
                self.warnings.append("hmi: it does not show the position that was given")
        self.warnings += [f"hmi: {text}" for text in self.magnetogram.assumed]

    def add(self, channel: str, source: UserImage, calibration: Calibration) -> None:
        seconds = (source.kind.time - self._time).total_seconds()
        find_box = partial(aia_box, self.magnetogram.header, seconds=seconds)
        correction = calibration.at(channel, source.kind.time)
        with _naming(source.name):
            conversion = Conversion(source)
            image = imaging.calibrated(self._read(channel, conversion, find_box), seconds, correction)
        try:
            record = Record(conversion.header, source.kind.time, source.name)
            next(covering([record], lambda _: partial(find_box, margin=0), source.name))
        except SampleError as error:
            self.too_small.append(error.detail)

        factor = correction.degradation
        degradation = f"{factor:.4g}" if factor else "uncorrected"
        if correction.already:
            degradation = "already corrected"
        self.notes.append(f"{channel}: pointing {image.pointing}, degradation {degradation}")
        assumed = image.assumed
        if abs(seconds) > _FAR_APART:
            assumed.append(f"taken {abs(seconds) / 3600:.1f} hours from the magnetogram")
        if correction.frozen:
            assumed.append("degradation is frozen at this date in the response table")
        if calibration.response and not factor:
            assumed.append("the response table does not cover this date")
        self.warnings += [f"{channel}: {text}" for text in assumed]
        self.aia[channel] = image

    def _read(self, channel: str, conversion: Conversion, find_box: BoxFinder | None) -> imaging.Image:
        cutout = conversion.read(find_box).annotated()
        check_not_blank(cutout, "it")
        if defect := Record(cutout.header, self._time, "").defect:
            self.warnings.append(f"{channel}: {defect}, for which fetch would pass it over")
        image = imaging.Image(as_floats(cutout.pixels), cutout.header)
        self.notes += [f"{channel}: {text}" for text in image.converted]
        return image


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except NotObservedError as error:
        raise InputError(f"{name} is {error}. Give the original image.") from None
    except (*READ_ERRORS, SampleError) as error:
        cause = str(error).partition("\n")[0]  # astropy goes on to print whole rows
        raise InputError(f"{name} cannot be used: {cause.rstrip('.')}.") from None


def _opened(name: str, given: Any) -> UserImage:
    if isinstance(given, str | PathLike):
        path = Path(given).expanduser()
        if not path.is_file():
            raise InputError(f"There is no file {path}. Give the path of a FITS file, or a sunpy Map.")
        with _naming(str(path)):
            return UserImage.of_file(UserFile(path, path.parent))
    meta, data = getattr(given, "meta", None), getattr(given, "data", None)
    if not (isinstance(meta, Mapping) and hasattr(data, "dtype")):
        raise InputError(f"{name} is of type {type(given).__name__}. Give a sunpy Map or a FITS file's path.")
    with _naming(name):
        return UserImage.of_array(name, data, meta, getattr(given, "mask", None))


def _listed(given: Any) -> list[Any]:
    """The images of a MapSequence or a list, or else the one that is given."""
    if hasattr(given, "maps"):
        return list(given.maps)
    is_one = isinstance(given, str | bytes | np.ndarray) or hasattr(given, "meta")
    if is_one or not isinstance(given, Iterable):
        return [given]
    return [image for item in given for image in _listed(item)]


def _magnetogram(sharp: Any) -> UserImage:
    given = _listed(sharp)
    if len(given) != 1:
        raise InputError(f"sharp holds {len(given)} images. Give one magnetogram, and AIA of the same time.")
    image = _opened("sharp", given[0])
    if image.kind.wavelength:
        raise InputError(f"{image.name} is an AIA image. Give the magnetogram first, and then a list of AIA.")
    return image


def _by_channel(aia: Any) -> dict[str, UserImage]:
    found: dict[str, UserImage] = {}
    for index, given in enumerate(_listed(aia)):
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


def _position(given: Any) -> Position | None:
    if given is None:
        return None
    try:
        lon, lat = (float(value.to_value("deg") if hasattr(value, "unit") else value) for value in given)
        if abs(lon) <= 90 and abs(lat) <= 90:
            return lon, lat
    except (TypeError, ValueError):
        pass
    raise InputError(f"position is {given!r}. Give Stonyhurst (longitude, latitude), in degrees within ±90.")


def _table(name: str, given: Any, keys: tuple[str, ...], kind: Callable[[Any], T]) -> T | None:
    if given is None:
        return None
    if not isinstance(given, str | PathLike) and not hasattr(given, "colnames"):
        raise InputError(f"{name} is of type {type(given).__name__}. Give an astropy Table or a file's path.")
    with _naming(name):
        if hasattr(given, "colnames"):
            return kind(rows_of_table(given, keys))
        with Path(given).expanduser().open("rb") as file:
            return kind(rows_of_file(file, keys))


def _show_in_notebooks(figure: "Figure") -> None:
    """IPython draws a Figure only once pyplot has been used, and this one is made without it."""

    def as_png() -> bytes:
        content = io.BytesIO()
        figure.savefig(content, format="png")
        return content.getvalue()

    figure._repr_png_ = as_png  # type: ignore[attr-defined]
