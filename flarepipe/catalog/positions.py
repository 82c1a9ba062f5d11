"""Positions on the Sun: how lists write them, and how arcseconds seen from Earth become degrees."""

import math
import re
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from flarepipe.catalog.cells import Unusable, clean, number

Position = tuple[float, float]  # Stonyhurst longitude and latitude in degrees, west and north positive

_COMPASS = re.compile(
    r"([NS]) ?(\d{1,2}(?:\.\d+)?)°?[ ,/]*([EW]) ?(\d{1,3}(?:\.\d+)?)°?\*?"
    r"(?:(?<=\d\d) ?[S1-4][FNB])?"  # the class of the optical flare
    r"(?:(?: ?\(| ) ?(?:AR)? ?(?P<region>\d{1,5})? ?\)?)?",
    re.IGNORECASE,
)
_NUMBER = r"([-+]?(?:[\d.]+(?:e[-+]?\d+)?|nan))"
# astropy writes a coordinate as two numbers, or as three with its distance.
_PAIR = re.compile(
    rf'(?:POINT)? ?[(\[]? ?{_NUMBER}"?(?: ?[,;] ?| ){_NUMBER}"?(?:,\d+\.[\de+]+)? ?[)\]]?', re.IGNORECASE
)
_SKYCOORD = re.compile(rf"<SkyCoord \((\w+).* in \(?(?:deg|arcsec)[^<]* \( ?{_NUMBER}, {_NUMBER}[^<]*\)>")
_IN_ARCSEC = {"HeliographicStonyhurst": False, "Helioprojective": True, "HGS": False, "HPC": True}
_IN_ARCSEC |= {"DEG": False, "ARCSEC": True}
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_SUN_RADIUS = 695_700 / 149_597_870.7  # in au
_HIGHEST = 1.3  # solar radii from the disk's centre at which a flare may be seen


class Pair(NamedTuple):
    a: float
    b: float
    arcsec: bool = False


def from_compass(text: str) -> Position | None:
    """N17E10 is (-10, 17)."""
    if not (match := _COMPASS.fullmatch(text)):
        return None
    lon, lat = float(match[4]), float(match[2])
    return lon if match[3] in "Ww" else 0 - lon, lat if match[1] in "Nn" else 0 - lat


def region_in_position(text: str) -> str:
    """LMSAL writes S26W41 ( 1039 )."""
    match = _COMPASS.fullmatch(text)
    return (match and match["region"]) or ""


def stonyhurst(pair: Pair | Unusable | None, when: datetime) -> Position | Unusable | None:
    """HEK writes (0°, 0°) for an unknown position, and gives the arcseconds of that point too."""
    if not isinstance(pair, Pair):
        return pair
    lon, lat, arcsec = pair
    if not (lon or lat) or math.isnan(lon + lat):
        return None
    if arcsec:
        if position := _from_arcsec(lon, lat, when):
            return None if abs(position[0]) < 0.05 and abs(position[1]) < 0.25 else position
    elif (abs(lon) <= 180 or 270 <= lon <= 360) and abs(lat) <= 90:
        return lon - 360 * (lon > 180), lat
    return Unusable("unreadable position", f"{lon:g} {lat:g}")


def in_one_cell(cell: str, arcsec: bool = False, lat_first: bool = False) -> Pair | Unusable | None:
    if not (text := clean(cell)):
        return None
    if position := from_compass(text):
        return Pair(*position)
    if (match := _SKYCOORD.fullmatch(text)) and match[1] in _IN_ARCSEC:  # sunpy's event_coord, as text
        return in_two_cells(match[2], match[3], _IN_ARCSEC[match[1]])
    if match := _PAIR.fullmatch(_NUMPY_SCALAR.sub(r"\1", text)):
        return in_two_cells(match[1 + lat_first], match[2 - lat_first], arcsec)
    return Unusable("unreadable position", text)


def in_two_cells(a: str, b: str, arcsec: bool = False) -> Pair | Unusable | None:
    a, b = clean(a), clean(b)
    try:
        return Pair(_signed(a, "WE"), _signed(b, "NS"), arcsec) if a and b else None
    except ValueError:
        return Unusable("unreadable position", f"{a} {b}")


def _signed(text: str, sides: str) -> float:
    """A number, or one with its side, as in E35 or 12S."""
    if text[0] not in sides and text[-1] not in sides:
        return number(text)
    return abs(number(text.strip(sides + " "))) * (-1 if sides[1] in text else 1)


def in_frame(a: str, b: str, frame: str) -> Pair | Unusable | None:
    known = [arcsec for name, arcsec in _IN_ARCSEC.items() if name in frame.upper()]
    return in_two_cells(a, b, known[0]) if known else None


def move_east(places: list[tuple[int, datetime, float]], share: float) -> bool:
    """Whether that share of the steps between regions' dated longitudes go against the Sun's rotation."""
    eastward = [
        lon1 < lon0
        for (region0, time0, lon0), (region1, time1, lon1) in pairwise(sorted(places))
        if region0 == region1 and 1 <= (time1 - time0).days < 10
    ]
    return sum(eastward) > max(4, share * len(eastward))


def _from_arcsec(x: float, y: float, when: datetime) -> Position | None:
    """Where the line of sight from Earth meets the Sun, or the limb below it; None far off the disk.

    sunpy does this too, but takes several times as long to load as a list takes to read.
    """
    distance, tilt = earth_position(when)
    if math.hypot(x, y) > _HIGHEST * math.degrees(1 / distance) * 3600:
        return None
    tx, ty = math.radians(x / 3600), math.radians(y / 3600)
    ahead = math.cos(ty) * math.cos(tx)
    reach = distance * ahead - math.sqrt(max(1 - distance**2 * (1 - ahead**2), 0))
    west, up, toward = reach * math.cos(ty) * math.sin(tx), reach * math.sin(ty), distance - reach * ahead
    north = up * math.cos(tilt) + toward * math.sin(tilt)
    front = toward * math.cos(tilt) - up * math.sin(tilt)
    lon, lat = math.atan2(west, front), math.atan2(north, math.hypot(west, front))
    return round(math.degrees(lon), 2), round(math.degrees(lat), 2)


def earth_position(when: datetime) -> tuple[float, float]:
    """Earth's distance in solar radii and its heliographic latitude B0 in radians, to 0.01°."""
    days = (when - datetime(2000, 1, 1, 12)).total_seconds() / 86400
    anomaly = math.radians(357.528 + 0.9856003 * days)
    longitude = 280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly)
    node = 75.76 + 1.397 * days / 36525  # of the solar equator, which is inclined by 7.25°
    au = 1.00014 - 0.01671 * math.cos(anomaly) - 0.00014 * math.cos(2 * anomaly)
    tilt = math.asin(math.sin(math.radians(longitude - node)) * math.sin(math.radians(7.25)))
    return au / _SUN_RADIUS, tilt
