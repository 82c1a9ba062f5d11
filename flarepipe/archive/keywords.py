"""The keywords that are kept, read alike from JSOC's strings and from FITS cards."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from flarepipe.catalog.times import parse_time

Header = dict[str, Any]

_WCS = ("CTYPE1", "CTYPE2", "CUNIT1", "CUNIT2", "CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2", "CDELT1", "CDELT2")
_SHARED = (
    *_WCS,
    *("CROTA2", "T_REC", "T_OBS", "DATE__OBS", "QUALITY", "TELESCOP", "INSTRUME", "WAVELNTH"),
    *("CRLN_OBS", "CRLT_OBS", "DSUN_OBS", "RSUN_REF", "RSUN_OBS"),
)
# The space-weather keywords of Bobra et al. (2014), Schrijver's R, and the area of the strong field.
SHARP_PARAMETERS = (
    *("USFLUX", "MEANGAM", "MEANGBT", "MEANGBZ", "MEANGBH", "MEANJZD", "TOTUSJZ", "MEANALP", "MEANJZH"),
    *("TOTUSJH", "ABSNJZH", "SAVNCPP", "MEANPOT", "TOTPOT", "MEANSHR", "SHRGT45", "R_VALUE", "AREA_ACR"),
)
SHARP_KEYS = (*_SHARED, "HARPNUM", "NOAA_AR", "NOAA_ARS", "CALVER64", "CONTENT", *SHARP_PARAMETERS)
AIA_KEYS = (
    *_SHARED,
    *("EXPTIME", "AIMGSHCE", "AECTYPE", "MISSVALS", "WAVEUNIT", "LVL_NUM", "PIXLUNIT"),
    *("HAEX_OBS", "HAEY_OBS", "HAEZ_OBS", "X0_MP", "Y0_MP", "SAT_ROT"),
)
MATRIX_KEYS = ("PC1_1", "PC1_2", "PC2_1", "PC2_2")
_FILE_KEYS = (*MATRIX_KEYS, "DATE-OBS", "HGLN_OBS", "HGLT_OBS", "BUNIT", "SEGMENT", "SYNTHET")
_KEPT = tuple(dict.fromkeys((*SHARP_KEYS, *AIA_KEYS, *_FILE_KEYS)))

_INTEGERS = {"QUALITY", "WAVELNTH", "HARPNUM", "NOAA_AR", "CALVER64", "AIMGSHCE", "AECTYPE", "MISSVALS"}
_TEXTS = {
    *("CTYPE1", "CTYPE2", "CUNIT1", "CUNIT2", "T_REC", "T_OBS", "DATE__OBS", "DATE-OBS", "TELESCOP"),
    *("INSTRUME", "NOAA_ARS", "CONTENT", "WAVEUNIT", "PIXLUNIT", "BUNIT", "SEGMENT"),
}
_NO_VALUE = {"", "MISSING", "Invalid KeyLink", "nan"}


def kept(source: Mapping[str, Any]) -> Header:
    """The kept keywords that have a value, each converted by itself so that one bad value costs no other."""
    header: Header = {}
    for key in _KEPT:
        value = _convert(key, source.get(key))
        if value is not None:
            header["DATE-OBS" if key == "DATE__OBS" else key] = value
    for key in ("CUNIT1", "CUNIT2"):
        if header.get(key) in ("degree", "degrees"):
            header[key] = "deg"
    if "QUALITY" in header:
        header["QUALITY"] &= 0xFFFFFFFF  # signed in FITS files, unsigned in JSOC's replies
    return header


def completed(header: Header) -> Header:
    """With what sunpy needs and a stored file or a record may lack."""
    if "HARPNUM" in header:
        defaults = {"TELESCOP": "SDO/HMI", "INSTRUME": "HMI", "BUNIT": "Mx/cm^2", "CONTENT": "HMI observable"}
        defaults |= {"CTYPE1": "CRLN-CEA", "CTYPE2": "CRLT-CEA", "CUNIT1": "deg", "CUNIT2": "deg"}
    else:
        defaults = {"TELESCOP": "SDO/AIA", "INSTRUME": "AIA"}
        defaults |= {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
    header = {"WAVEUNIT": "angstrom"} | defaults | header
    begun = utc_of(header.get("DATE-OBS")) or observed_at(header)
    if begun:
        header["DATE-OBS"] = begun.isoformat(timespec="milliseconds")
        if not utc_of(header.get("T_OBS")):
            header["T_OBS"] = (observed_at(header) or begun).isoformat(timespec="milliseconds") + "Z"
    return header


def observed_at(header: Header) -> datetime | None:
    """T_OBS in UTC. A record without an image may have only its slot's time."""
    return next(filter(None, (utc_of(header.get(key)) for key in ("T_OBS", "DATE-OBS", "T_REC"))), None)


def regions_of(header: Header) -> tuple[int, ...]:
    """The NOAA numbers of a patch."""
    listed = [int(text) for text in re.findall(r"\b\d{5}\b", header.get("NOAA_ARS", ""))]
    return tuple(number for number in dict.fromkeys([*listed, header.get("NOAA_AR", 0)]) if number > 0)


def sharp_values(header: Mapping[str, Any]) -> dict[str, float]:
    """Those of SHARP_PARAMETERS that have a finite value, in that order and in JSOC's units."""
    values = ((key, _convert(key, header.get(key))) for key in SHARP_PARAMETERS)
    return {key: value for key, value in values if value is not None}


def number_of(value: object) -> float | None:
    """A finite number from a card or from JSOC's text, which is hexadecimal for bit masks."""
    try:
        if isinstance(value, str) and value.strip().lower().startswith("0x"):
            return int(value, 16)
        if isinstance(value, int):
            return value
        if isinstance(value, float | str) and math.isfinite(float(value)):
            return float(value)
    except ValueError:
        pass
    return None


def printable(text: object) -> str:
    """Another's words, made fit for a FITS card and safe for a terminal."""
    return re.sub(r"[^ -~]", "?", str(text).strip())[:200]


def utc_of(value: object) -> datetime | None:
    """The time in a card or a reply. A date alone is not one."""
    text = str(value)
    time = parse_time(text) if ":" in text else None
    return time if time and 1900 < time.year < 9000 else None


def slot_of(header: Mapping[str, Any]) -> datetime | None:
    """T_REC on its series' own time scale, by which JSOC knows the record."""
    return utc_of(str(header.get("T_REC")).strip().removesuffix("_TAI"))


def _convert(key: str, value: object) -> Any:
    if value is None:
        return None
    if key == "SYNTHET":
        return value in (True, "T") or None
    if key in _TEXTS:
        text = printable(value)
        return None if text in _NO_VALUE else text
    number = number_of(value)
    if number is None or abs(number) >= (1e38 if key in SHARP_PARAMETERS else 2**64):  # TOTPOT reaches 1e25
        return None
    return int(number) if key in _INTEGERS else float(number)
