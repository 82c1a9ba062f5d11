"""AIA pointing and degradation, from tables that are passed in."""

import inspect
import math
import warnings
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._offline import astropy_offline
from flarepipe.imaging.geometry import Header, Plane, number, rotation

Rows = Sequence[Mapping[str, str]]  # a JSOC series as text; a missing value is empty

RESPONSE_VERSION = 10
_MATRIX_KEYS = ("PC1_1", "PC1_2", "PC2_1", "PC2_2")
_POINTING_KEYS = ("X0", "Y0", "IMSCALE", "INSTROT")
_RESPONSE_KEYS = ("EFF_AREA", "EFFA_P1", "EFFA_P2", "EFFA_P3")


@dataclass(frozen=True)
class Correction:
    """What the tables say of one frame; None where they are silent."""

    pointing: tuple[float, ...] | None = None  # X0, Y0, IMSCALE, INSTROT; NaN where missing
    degradation: float | None = None  # the sensitivity left; data are divided by it
    already: bool = False  # the user says that the image has been divided by it, so it is 1
    frozen: bool = False  # that factor is the table's last, which no longer follows the instrument


class PointingTable:
    """aia.master_pointing3h."""

    def __init__(self, rows: Rows) -> None:
        rows = sorted(rows, key=lambda row: _time(row["T_START"]))
        self._starts = [_time(row["T_START"]) for row in rows]
        self._stops = [_time(row["T_STOP"]) for row in rows]
        self._values = {
            w: np.array(
                [[number(row, f"A_{w:03d}_{key}", math.nan) for key in _POINTING_KEYS] for row in rows]
            )
            for w in AIA_WAVELENGTHS.values()
        }

    def at(self, wavelength: int, time: datetime) -> tuple[float, ...] | None:
        index = bisect_right(self._starts, time) - 1
        if index < 0 or time >= self._stops[index] or np.isnan(self._values[wavelength][index]).all():
            return None
        return tuple(self._values[wavelength][index].tolist())


class ResponseTable:
    """One version of aia.response: RESPONSE_VERSION where the table has it, else its highest."""

    def __init__(self, rows: Rows) -> None:
        versions = {int(float(row["VER_NUM"])) for row in rows}
        self.version = RESPONSE_VERSION if RESPONSE_VERSION in versions else max(versions)
        self._epochs: dict[str, dict[datetime, Mapping[str, str]]] = {}
        for row in sorted(rows, key=lambda row: (_time(row["T_START"]), row.get("DATE", ""))):
            if float(row["VER_NUM"]) == self.version:  # of two rows for one epoch, the later wins
                self._epochs.setdefault(row["WAVE_STR"], {})[_time(row["T_START"])] = row
        self._curves: dict[tuple[str, datetime], np.polynomial.Polynomial] = {}

    def at(self, wavelength: int, time: datetime) -> float | None:
        name = _wave_str(wavelength)
        epochs = self._epochs.get(name, {})
        start = max((t for t, row in epochs.items() if t <= time < _time(row["T_STOP"])), default=None)
        if start is None:
            return None
        if (name, start) not in self._curves:
            self._curves[name, start] = self._curve(wavelength, epochs[min(epochs)], epochs[start])
        factor = float(self._curves[name, start]((time - start).total_seconds() / 86400))
        return factor if factor > 0 else None

    def frozen_from(self, wavelength: int) -> datetime | None:
        """The start of the channel's last epoch, if that holds one factor for all later times."""
        epochs = self._epochs.get(_wave_str(wavelength))
        if not epochs or any(number(epochs[max(epochs)], key, 0.0) for key in _RESPONSE_KEYS[1:]):
            return None
        return max(epochs)

    @astropy_offline()
    def _curve(
        self, wavelength: int, first: Mapping[str, str], epoch: Mapping[str, str]
    ) -> np.polynomial.Polynomial:
        """aiapy's factor within an epoch. It is a cubic in time, so four calls serve every frame."""
        import astropy.units as u
        from aiapy.calibrate import degradation
        from astropy.table import QTable
        from astropy.time import Time

        rows = first, epoch
        start, stop = _time(epoch["T_START"]), _time(epoch["T_STOP"])
        shares = np.array([0.1, 0.35, 0.65, 0.9])
        takes_version = "calibration_version" in inspect.signature(degradation).parameters  # from aiapy 0.12
        with warnings.catch_warnings(action="ignore"):  # the last epoch ends after the last known leap second
            table = QTable(
                {
                    "DATE": [0, 1],
                    "VER_NUM": [self.version] * 2,
                    "WAVE_STR": [row["WAVE_STR"] for row in rows],
                    **{key: Time([_time(row[key]) for row in rows]) for key in ("T_START", "T_STOP")},
                    **{key: [number(row, key, 0.0) for row in rows] for key in _RESPONSE_KEYS},
                }
            )
            factors = degradation(
                wavelength * u.angstrom,
                Time([start + (stop - start) * share for share in shares]),
                correction_table=table,
                **({"calibration_version": self.version} if takes_version else {}),
            )
        days = shares * (stop - start).total_seconds() / 86400
        return np.polynomial.Polynomial.fit(days, np.nan_to_num(factors.value, posinf=0), 3)


def repointed(header: Header, pointing: tuple[float, ...] | None) -> dict[str, Any] | None:
    """The header with aiapy's `update_pointing` rule applied; None where it cannot or need not be.

    aiapy's own function takes 30 ms a frame and, on Python 3.11, full disks only. A cutout's
    reference pixel moves as far as the Sun's centre does. Level 1.5 was repointed when it was made.
    """
    old = number(header, "X0_MP", math.nan), number(header, "Y0_MP", math.nan)
    if pointing is None or is_registered(header) or math.isnan(sum(old)):
        return None
    if header.get("FP_MOVED"):
        return _repointed_on_sky(header, pointing)
    x0, y0, scale, roll = pointing
    changes = {
        "CRPIX1": number(header, "CRPIX1") + x0 - old[0],
        "CRPIX2": number(header, "CRPIX2") + y0 - old[1],
    }
    if number(header, "CROTA2", 0.0) != 0:  # zero means that JSOC has already turned and rescaled the cutout
        changes |= {"CDELT1": scale, "CDELT2": scale, "CROTA2": roll + number(header, "SAT_ROT", math.nan)}
    changes = {key: value for key, value in changes.items() if math.isfinite(value)}
    outdated = _MATRIX_KEYS if "CROTA2" in changes else ()
    return {key: value for key, value in header.items() if key not in outdated} | changes


def _repointed_on_sky(header: Header, pointing: tuple[float, ...]) -> dict[str, Any]:
    """The same change for an image whose pixels are not the detector's: binned, resized or turned."""
    old = np.array([number(header, key, math.nan) for key in ("X0_MP", "Y0_MP", "IMSCL_MP", "INST_ROT")])
    new = np.where(np.isnan(pointing), old, pointing)
    # What only one of the header and the table says, or neither, does not change.
    new = np.where(np.isnan(new), (0, 0, 0.6, 0), new)
    old = np.where(np.isnan(old), new, old)

    def to_sky(scale: float, roll: float) -> np.ndarray:
        return scale * rotation(roll + number(header, "SAT_ROT", 0.0))

    plane = Plane.of(header, "TAN", "arcsec")
    change = to_sky(*new[2:]) @ np.linalg.inv(to_sky(*old[2:]))
    reference = (np.degrees([plane.lon, plane.lat]) + 180) % 360 - 180
    lon, lat = 3600 * change @ reference - to_sky(*new[2:]) @ (new[:2] - old[:2])
    matrix = dict(zip(_MATRIX_KEYS, 3600 * np.degrees(change @ plane.matrix).ravel(), strict=True))
    scales = {"CDELT1": 1.0, "CDELT2": 1.0, "CUNIT1": "arcsec", "CUNIT2": "arcsec"}  # the matrix holds them
    return {**header, **matrix, **scales, "CRVAL1": lon, "CRVAL2": lat}


def is_registered(header: Header) -> bool:
    return number(header, "LVL_NUM", 1.0) >= 1.5


def _wave_str(wavelength: int) -> str:
    return str(wavelength) if wavelength >= 1600 else f"{wavelength}_THIN"


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text).replace(tzinfo=None)
