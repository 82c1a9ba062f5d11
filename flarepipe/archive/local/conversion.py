"""The conversion of a user's image, whatever its header, to the form that JSOC's own have.

AIA is then in DN or DN/s on a helioprojective tangent plane, and a magnetogram is in gauss on the 0.03° CEA
grid. A file that already has that form keeps every pixel and keyword. The cards FP_DIDn say what was done to
any other, and FP_ASMn what was assumed. FP_CORR gives a sign that AIA was already corrected for degradation.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from flarepipe.archive.fits import Box, BoxFinder, Cutout, as_floats, cut_out, shape_of, wanted_box
from flarepipe.archive.keywords import MATRIX_KEYS, Header, completed, number_of, printable
from flarepipe.archive.local import _forms, _values
from flarepipe.archive.local._grid import Grid, wcs_cards
from flarepipe.archive.local._units import gauss_in, in_history, seconds_in
from flarepipe.archive.local._values import NotObservedError
from flarepipe.archive.local.image import UserImage
from flarepipe.archive.records import Position

_HMI_PIXEL = 0.504 / 3600  # degrees
_BINNED = 1.5  # of the instrument's pixels in one of a file's, above which it counts as binned
_SATURATION = 16383  # DN
_MAX_PATCH = 6_000_000  # pixels: 90° by 60°, far beyond the largest SHARP
_MOST_NOTES = 9
_NOTE_LENGTH = 68  # what one card holds


class Conversion:
    """What an image's header says is to be done. Raises ValueError if it does not place the pixels."""

    def __init__(self, source: UserImage, position: Position | None = None) -> None:
        """A magnetogram of more than one region needs the `position` of one."""
        cards = source.cards
        self.source = source
        # One work folder can feed another.
        self.header = source.header | {key: cards[key] for key in ("FP_SHIFT", "FP_SHARP") if key in cards}
        self.did = [str(cards[key]) for key in cards if key.startswith("FP_DID")]
        self.assumed = [str(cards[key]) for key in cards if key.startswith("FP_ASM")]
        self.factor = 1.0  # from the file's unit to the header's
        self.moved = False  # AIA whose pixels are no longer the detector's
        self._refusal = _values.STRETCHED if _values.is_bytes(cards) else ""
        self._binning = 1.0
        self._resampled = False
        self._shift = (source.epoch - source.kind.time).total_seconds()

        if source.kind.wavelength:
            self._aia_units()
            self._aia_geometry()
        else:
            self._magnetogram(position)
        self._as_mean = f"binned, and taken for a mean: a sum would be {self._binning:.0f} times too high"
        if self._binning > _BINNED and not self.header.get("SYNTHET"):
            self.assumed.append(self._as_mean)
        if size := _forms.stale_size(cards, source.shape):
            self._refusal = f"resized or cut under a header that still describes {size} pixels"
        if self._shift:
            self.header["FP_SHIFT"] = self._shift
            self.assumed.append("DATE-OBS and T_OBS differ: taken as rotated to DATE-OBS")
        if 1 < abs(number_of(cards.get("HGLN_OBS")) or 0) < 359 and source.grid.on_sky:
            self._refusal = "seen from another place than SDO's, by its HGLN_OBS"

    @property
    def exposure(self) -> float:
        """What the pixels are divided by to give DN/s or gauss."""
        is_counts = self.source.kind.wavelength and self.header.get("BUNIT") != "DN/s"
        return self.header.get("EXPTIME", 0) if is_counts else 1.0

    def read(self, find_box: BoxFinder | None = None) -> "ConvertedImage":
        """Raises NotObservedError for what the image is, and else what reading a bad file does."""
        source, header = self.source, completed(self.header)
        if self._refusal:
            raise NotObservedError(self._refusal)
        if self.exposure <= 0:
            raise ValueError("it has no exposure time")
        box = own = wanted_box(header, find_box)
        if not source.kind.wavelength and box.area > _MAX_PATCH:
            raise ValueError(f"its patch would have {box.area:,} pixels, and the limit is {_MAX_PATCH:,}")
        if self._resampled:
            target = Grid(header, shape_of(header), source.epoch)
            pixels, own, values = source.at(*source.grid.positions(target, box), self._binning > _BINNED)
        else:
            pixels = source.pixels(box)
            values = as_floats(pixels)
        is_binned_field = self._as_mean in self.assumed and not source.kind.wavelength
        if is_binned_field and _values.is_sum(values, source.cards, self._binning):
            self.assumed[self.assumed.index(self._as_mean)] = "binned, and by DATAMAX a sum: made a mean"
            self.factor /= self._binning
        if self.factor != 1:
            pixels, values = (as_floats(part) * np.float32(self.factor) for part in (pixels, values))
        warning = self._check_values(values[np.isfinite(values)])
        is_counts = self.exposure != 1 and self._binning <= _BINNED
        if is_counts and (values > 2 * _SATURATION).any():
            header["FP_CORR"] = "far above AIA's saturation"
        return ConvertedImage(self, cut_out(pixels, header, box, "local"), own, values, warning)

    def _aia_units(self) -> None:
        cards = self.source.cards
        try:
            seconds = seconds_in(cards)
        except ValueError as error:
            self._refusal, seconds = f"in other units: {error}", None
        if seconds is not None:
            self.header |= {"BUNIT": "DN/s", "EXPTIME": max(self.header.get("EXPTIME", 0), 0) or 1.0}
            self.factor = 1 / seconds
            self.did.append("read as a rate, and not divided by the exposure again")
        if in_history(cards, re.compile("degrad", re.I)):
            self.header["FP_CORR"] = "its HISTORY names degradation"

    def _aia_geometry(self) -> None:
        source = self.source
        if not _forms.as_jsoc_writes(wcs_cards(source.cards), self.header, "HPLN-TAN", "HPLT-TAN"):
            wcs = source.grid.wcs.wcs
            if list(wcs.ctype) != ["HPLN-TAN", "HPLT-TAN"] or wcs.lonpole != 180 or wcs.get_pv():
                self._reproject_aia()
                return
            self._place(_forms.tangent_plane(source.grid))
            self.did.append("with coordinates rewritten by astropy")
        if self._shift:
            self.header |= source.grid.observer
        matrix = _forms.in_detector_pixels(self.header)
        self._binning = abs(np.linalg.det(matrix))
        in_degrees = self.header.get("CUNIT1") == "deg" and self.header.get("CROTA2")
        self.moved = bool(in_degrees) or not np.allclose(matrix, np.eye(2), atol=0.03)
        if self.moved and self.header.get("LVL_NUM", 1) < 1.5:
            # A pointing table is in the detector's pixels, so it must be applied to these by way of the sky.
            found = {key: number_of(source.cards.get(key)) for key in ("IMSCL_MP", "INST_ROT")}
            self.header |= {"FP_MOVED": True} | {key: value for key, value in found.items() if value}

    def _reproject_aia(self) -> None:
        grid = self.source.grid
        self._place(_forms.plane_around(grid), resample=True)
        self.did.append(f"reprojected from {grid.wcs.wcs.ctype[0]}")
        self.header.pop("X0_MP", None)  # the detector's pointing no longer applies
        # No header tells whether the Sun's rotation was followed up to the grid's date. By default sunpy does
        # not follow it; over hours, nobody would do without.
        if not grid.on_sky and 0 < abs(self._shift) < 3600:
            self._shift = 0
            self.header.pop("DATE-OBS", None)
            self.assumed.append("DATE-OBS and T_OBS differ: taken as reprojected with no rotation")

    def _magnetogram(self, position: Position | None) -> None:
        source, kind = self.source, self.source.kind
        self.header.setdefault("HARPNUM", -max(self.header.get("NOAA_AR", 0), 1))
        if source.segment:
            self.header["SEGMENT"] = source.segment
        if not kind.segment:
            self.assumed.append(f"its segment is not named, and is taken for {source.segment or 'Br'}")
        self.factor = gauss_in(source.cards) or 1.0
        if self.factor != 1:
            self.header["BUNIT"] = "Mx/cm^2"
            self.did.append("converted to gauss")
        if not (kind.harp and kind.on_cea):
            self.header["FP_SHARP"] = False
            self.assumed.append("not a SHARP: its CEA patch is made of another magnetogram")
        if kind.harp or source.footprint.is_one_region:
            if _forms.is_sharp_grid(wcs_cards(source.cards), self.header):
                return
            self._place(source.footprint.of_harp(source.cards) or source.footprint.whole(), resample=True)
        elif position:
            self._place(source.footprint.around(position), resample=True)
            self.did.append("cut out around the flare's position")
        else:
            raise ValueError("it shows more than one region, and no position says which is wanted")
        self.did.append("put on the 0.03 degree CEA grid")
        pixel = abs(np.linalg.det(source.grid.wcs.pixel_scale_matrix))
        self._binning = pixel / (_HMI_PIXEL if source.grid.on_sky else _forms.STEP) ** 2

    def _place(self, coordinates: Header, resample: bool = False) -> None:
        """Put these in the place of the file's own."""
        stale = (*MATRIX_KEYS, "CROTA2", *(("HGLN_OBS", "HGLT_OBS") if resample else ()))
        self.header = {key: value for key, value in self.header.items() if key not in stale} | coordinates
        self._resampled = resample

    def _check_values(self, values: np.ndarray) -> str:
        source, wavelength = self.source, self.source.kind.wavelength
        if not values.size:
            return ""
        if _values.looks_stretched(values, source.cards, wavelength):
            whole = as_floats(source.pixels(Box(0, source.shape[0], 0, source.shape[1]))) * self.factor
            whole = whole[np.isfinite(whole)]
            if whole.size and _values.looks_stretched(whole, source.cards, wavelength):
                raise NotObservedError(_values.STRETCHED)
        if wavelength:
            return _values.check_counts(values, wavelength, is_rate=self.exposure == 1)
        return _values.check_field(values)


@dataclass(frozen=True)
class ConvertedImage:
    conversion: Conversion
    cutout: Cutout
    box: Box  # of the file's own pixels that were read
    values: np.ndarray  # those pixels
    warning: str  # that they may not be the observation's

    def annotated(self) -> Cutout:
        """With the cards that say what was done and assumed."""
        header = dict(self.cutout.header)
        notes = {"FP_DID": self.conversion.did, "FP_ASM": [*self.conversion.assumed, self.warning]}
        for prefix, texts in notes.items():
            distinct = dict.fromkeys(filter(None, texts[:_MOST_NOTES]))
            for number, text in enumerate(distinct, 1):
                header[f"{prefix}{number}"] = printable(text)[:_NOTE_LENGTH]
        return replace(self.cutout, header=header)
