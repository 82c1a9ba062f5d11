"""What a user's FITS file holds, as far as its header and its name tell."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from flarepipe._channels import AIA_WAVELENGTHS, SEGMENTS
from flarepipe.archive.fits import MAX_SIDE
from flarepipe.archive.keywords import number_of, utc_of
from flarepipe.archive.local._units import gauss_in

_SEGMENT = re.compile(
    r"(?<![a-z])(B[rtp]_err|B[rtp]|magnetogram|bitmap|Dopplergram|continuum|conf_disambig)(?![a-z])"
    # These are everyday words, so they count only where JSOC puts them.
    r"|[.:](field|inclination|azimuth|disambig|vlos_mag|dop_width|eta_0|damping|src_continuum|src_grad"
    r"|alpha_mag|chisq|conv_flag|info_map|confid_map|\w+_err)(?=\.fits|$)",
    re.I,
)
_REGION = re.compile(r"(?<![a-z])(?:ar|noaa)[ _.-]?(1\d{4})(?!\d)|^(1[1-9]\d{3})$", re.I)
_SCALES = {"Br": 0.01, "magnetogram": 0.1}  # the BSCALE with which JSOC stores each
_ANGSTROMS = {"nm": 10, "um": 1e4, "m": 1e10}
_KEEP_HEADER = "If it is derived from an AIA or HMI image, give that image, or copy its header's keywords."


class UnusedError(ValueError):
    """A sound file that is of no use here."""

    def __init__(self, reason: str, cure: str = "") -> None:
        super().__init__(f"{reason}. {cure}" if cure else reason)
        self.reason, self.cure = reason, cure


@dataclass(frozen=True)
class ImageKind:
    time: datetime  # of the observation, UTC
    wavelength: int | None = None  # of AIA; the other fields are for a magnetogram
    harp: int | None = None
    segment: str = ""  # empty where nothing tells
    on_cea: bool = False
    nrt: bool = False
    noaa: int | None = None  # by the name of the file or of a folder


def kind_of(
    cards: Mapping[str, Any], shape: tuple[int, int], names: Sequence[str], segment: str
) -> ImageKind:
    """`names` are the file's and its folders', innermost first.

    With `segment` empty, any of SEGMENTS will do. A file that names none is taken for it. Raises UnusedError.
    """
    time = time_in(cards, "T_OBS", "DATE-OBS", "DATE__OBS", "DATE_OBS", "T_REC")
    if time is None:
        raise UnusedError(
            "no observation time in the header",
            'JSOC\'s "as-is" files have no keywords: export them with the protocol "fits".',
        )
    made_by = " ".join(str(cards.get(key, "")) for key in ("TELESCOP", "INSTRUME", "DETECTOR")).upper()
    wavelength = _angstroms(cards)
    is_aia = "AIA" in made_by and wavelength in AIA_WAVELENGTHS.values()
    harp = None if is_aia else number_of(cards.get("HARPNUM"))
    if not is_aia and harp is None and "HMI" not in made_by:
        cure = f"It is of {made_by.split()[0]}, {wavelength or '?'} Å." if made_by.strip() else _KEEP_HEADER
        raise UnusedError("neither a SHARP nor an AIA channel", cure)
    if min(shape) <= 3:
        raise UnusedError("a list, like AIA's spikes, and not an image")
    if max(shape) > MAX_SIDE:
        raise UnusedError(f"over {MAX_SIDE} pixels a side", "Cut out the region first.")
    return ImageKind(time, wavelength) if is_aia else _magnetogram(cards, names, segment, time, harp)


def _magnetogram(
    cards: Mapping[str, Any], names: Sequence[str], segment: str, time: datetime, harp: float | None
) -> ImageKind:
    content = str(cards.get("CONTENT", ""))
    if re.search("synoptic|synchronic", content, re.I):
        raise UnusedError("HMI synoptic chart", "It joins a month of images. Give magnetograms of one time.")
    what = "HMI" if harp is None else "SHARP"
    on_cea = str(cards.get("CTYPE1", "")).upper().endswith("CEA")
    held = _segment(cards, names, content)
    if not held and harp is None and not on_cea:  # JSOC has no Br but on the CEA grid
        held = "magnetogram" if gauss_in(cards) else ""
    if held and held not in ([segment] if segment else SEGMENTS):
        cure = f"To use it, give --segment {held}." if held in SEGMENTS else ""
        raise UnusedError(f"{what} segment {held}", cure)
    scales = (1, _SCALES[segment]) if segment else (1, *_SCALES.values())
    stored_otherwise = cards.get("BSCALE", 1) not in scales or cards.get("BZERO", 0) != 0
    if not gauss_in(cards) or (not held and stored_otherwise):
        raise UnusedError(f"{what} of another segment", "Give the magnetic field, in gauss.")
    nrt = "_nrt" in f"{names[0]} {cards.get('DRMS_ID', '')}" or cards.get("QLOOK") == 1
    noaa = next((int(found[1] or found[2]) for name in names if (found := _REGION.search(name))), None)
    return ImageKind(time, None, int(harp) if harp and harp > 0 else None, held, on_cea, nrt, noaa)


def time_in(cards: Mapping[str, Any], *keys: str) -> datetime | None:
    """The first of these keywords that holds a date and a time of day, in UTC."""
    for key in keys:
        text = str(cards.get(key, "")).strip()
        if text and ":" not in text:  # the old way, with the time of day in a card of its own
            text += f" {cards.get('TIME-OBS', cards.get('TIME_OBS', ''))}"
        if time := utc_of(text):
            return time
    return None


def _angstroms(cards: Mapping[str, Any]) -> int | None:
    value = number_of(cards.get("WAVELNTH"))
    if value is None or abs(value) > 1e9:
        return None
    if value not in AIA_WAVELENGTHS.values():
        value *= _ANGSTROMS.get(str(cards.get("WAVEUNIT", "")).strip().lower(), 1)
    return round(value)


def _segment(cards: Mapping[str, Any], names: Sequence[str], content: str) -> str:
    """By the header, else the file's name, else the scale that only one segment has, else a folder's name."""

    def named(text: str) -> list[str]:
        found = [one or other for one, other in _SEGMENT.findall(text)]
        return [{"br": "Br", "magnetogram": "magnetogram"}.get(name.lower(), name) for name in found]

    for text in (f".{cards.get('SEGMENT', '')}", str(cards.get("DRMS_ID", "")), names[0]):
        if found := named(text):
            return found[-1]
    if "HARPNUM" not in cards and (found := named(content)):  # a SHARP's segments all share one CONTENT
        return found[-1] if found[-1] in SEGMENTS else found[-1].lower()
    if cards.get("BSCALE") == _SCALES["magnetogram"]:
        return "magnetogram"
    for folder in names[1:]:
        found = named(folder)
        if len(set(found)) == 1 and (found[0], cards.get("BSCALE")) != ("magnetogram", _SCALES["Br"]):
            return found[0]
    return ""
