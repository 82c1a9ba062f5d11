"""Positions on the Sun: how lists write them, which columns hold them, and arcseconds as degrees."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache, partial
from typing import NamedTuple

from flarepipe.catalog.cells import Unusable, clean, number
from flarepipe.catalog.flare_list import ColumnReader, FlareList
from flarepipe.catalog.schema import words_of
from flarepipe.catalog.table import InputTable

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

# A column with one of these in its name is in another frame, or is the place of something else.
_OTHER_PLACES = re.compile(
    r"carr|hgc|hrc|hpc|arcsec|pix|obs|earth|geo|station|stereo|solo|foot|conn|fov|point|box|bound|err|cme"
    r"|prev|next|rad(ians?)?$"
)
_PLACE_WORDS = {"loc", "location", "pos", "position", "coord", "coords", "coordinates", "hgs"}
_AXIS_WORDS = _PLACE_WORDS | {"x", "xpos", "xcoord", "xloc", "flare", "fl", "event", "source", "src", "sun"}
_LONGITUDE = re.compile(r"longitude|long|lon")
_ROLES = (("lon", "lat"), ("position",), ("coord1", "coord2", "frame"), ("x", "y"), ("xy",))

_SUN_RADIUS = 695_700 / 149_597_870.7  # in au
_HIGHEST = 1.3  # solar radii from the disk's centre at which a flare may be seen


class _Pair(NamedTuple):
    a: float
    b: float
    arcsec: bool = False


_Parser = Callable[..., _Pair | Unusable | None]


def is_compass(text: str) -> bool:
    return _COMPASS.fullmatch(text) is not None


def region_in_position(text: str) -> str:
    """LMSAL writes S26W41 ( 1039 )."""
    match = _COMPASS.fullmatch(text)
    return (match and match["region"]) or ""


class _Candidate(NamedTuple):
    columns: dict[str, int]  # by role
    parse: _Parser  # is given a cell of each
    is_sure: bool = True  # their names or form leave no doubt of the frame


def position_readers(table: InputTable, found: FlareList) -> list[ColumnReader]:
    """The columns that give positions, the most direct first."""
    is_chosen = any(role in table.chosen for roles in _ROLES for role in roles)
    readers = []
    for columns, parse, is_sure in _chosen(table) if is_chosen else _by_name(table) or _by_cells(table):
        numbers = list(columns.values())
        if is_sure or _is_heliographic(table, numbers, parse):
            readers.append(ColumnReader(columns, partial(_positions, numbers, parse)))
        else:
            cure = " ".join(f"--column {role}=NAME" for role in columns)
            found.table_warnings.append(
                f"the numbers in {table.title(*numbers)} are not Stonyhurst degrees on the visible disk, so "
                f"they are not used. Give {cure} if they are; the roles x and y, or xy, take arcseconds"
            )
    return readers


def _candidate(table: InputTable, is_sure: bool = True, **columns: int) -> _Candidate:
    """With the parser that the roles call for."""
    arcsec = "x" in columns or "xy" in columns
    if "frame" in columns:
        return _Candidate(columns, _in_frame)
    if len(columns) == 2:
        return _Candidate(columns, partial(_two_cells, arcsec=arcsec), is_sure)
    lat_first = bool(re.search("lat.*lon", table.title(*columns.values()).lower()))
    return _Candidate(columns, partial(_one_cell, arcsec=arcsec, lat_first=lat_first), is_sure)


def _chosen(table: InputTable) -> list[_Candidate]:
    candidates = []
    for roles in _ROLES:
        if any(map(table.chosen.get, roles)):
            if absent := [role for role in roles if not table.named(role)]:
                raise table.lacks(f"column for {absent[0]}", absent[0])
            candidates.append(_candidate(table, True, **{role: table.named(role)[0] for role in roles}))
    return candidates


def _pairs(table: InputTable, first: str, second: str, prefixed: bool = False) -> list[tuple[int, int]]:
    """Columns with the twin names of two roles; `prefixed` allows the same words before both."""
    columns = {table.names[i]: i for i in reversed(table.free)}
    pairs = []
    for name, twin in zip(table.schema.known[first], table.schema.known[second], strict=True):
        prefixes = [n.removesuffix(name) for n in columns if n.endswith(name)] if prefixed else [""]
        for prefix in prefixes:
            if {prefix + name, prefix + twin} <= columns.keys() and not _OTHER_PLACES.search(prefix):
                pairs.append((columns[prefix + name], columns[prefix + twin]))
    return list(dict.fromkeys(pairs))


def _unnamed(table: InputTable) -> list[int]:
    named = table.named("position")
    return [i for i in table.free if i not in named and not _OTHER_PLACES.search(table.names[i])]


def _by_name(table: InputTable) -> list[_Candidate]:
    """And any column of such as N17E10."""

    def is_stonyhurst(column: int) -> bool:
        return "hg" in table.names[column] or table.holds(column, is_compass)

    found = [_candidate(table, is_stonyhurst(a), lon=a, lat=b) for a, b in _pairs(table, "lon", "lat")]
    found += [_candidate(table, is_stonyhurst(i), position=i) for i in table.named("position")]
    found += [_candidate(table, position=i) for i in _unnamed(table) if table.holds(i, is_compass)]
    for frame in table.named("frame")[:1]:
        found += [
            _candidate(table, coord1=a, coord2=b, frame=frame) for a, b in _pairs(table, "coord1", "coord2")
        ]
    found += [_candidate(table, x=a, y=b) for a, b in _pairs(table, "x", "y")]
    return found + [_candidate(table, xy=i) for i in table.named("xy")]


def _by_cells(table: InputTable) -> list[_Candidate]:
    """Where no name is known: columns with a likely name, if their numbers fit."""
    found, unnamed = [], _unnamed(table)
    for i in unnamed:
        name = table.names[i]
        if (words_of(table.header[i]) & _PLACE_WORDS or not name) and table.holds(i, _is_bracketed_pair):
            found.append(_candidate(table, False, position=i))
        elif _LONGITUDE.search(name):
            twins = {_LONGITUDE.sub(word, name) for word in ("lat", "latitude")}
            found += [_candidate(table, False, lon=i, lat=j) for j in unnamed if table.names[j] in twins]
    if found:
        return found
    by_name = {table.names[i]: i for i in reversed(unnamed)}
    axes = [(i, by_name.get(re.sub("^x|x$", "y", name), i)) for name, i in by_name.items()]
    axes = [(x, y) for x, y in axes if x != y and _is_helioprojective(table, (x, y))]
    if len(axes) != 1 or not words_of(table.header[axes[0][0]]) <= _AXIS_WORDS:
        axes = [(x, y) for x, y in _pairs(table, "x", "y", True) if not table.names[x].endswith("tx")]
    degrees = [*_pairs(table, "lon", "lat", True), *_pairs(table, "coord1", "coord2")]
    found = [_candidate(table, False, lon=a, lat=b) for a, b in degrees]
    return [_candidate(table, x=x, y=y) for x, y in axes] or found


def _is_bracketed_pair(text: str) -> bool:
    return text.endswith((")", "]")) and isinstance(_one_cell(text), _Pair)


def _sample(table: InputTable, columns: Sequence[int], parse: _Parser) -> list[_Pair]:
    return [pair for pair in map(parse, *map(table.spread.column, columns)) if isinstance(pair, _Pair)]


def _is_helioprojective(table: InputTable, columns: Sequence[int]) -> bool:
    """Pixels are never negative, and degrees are smaller."""
    values = [value for pair in _sample(table, columns, _two_cells) for value in pair[:2]]
    return min(values, default=0) < 0 and 360 < max(map(abs, values)) < 1300


def _is_heliographic(table: InputTable, columns: Sequence[int], parse: _Parser) -> bool:
    """Carrington degrees, arcseconds and swapped columns put many flares where none is seen."""
    degrees = [
        (lon, lat) for lon, lat, arcsec in _sample(table, columns, parse) if (lon or lat) and not arcsec
    ]
    unseen = sum(abs(lon) > 110 or abs(lat) > 60 for lon, lat in degrees)
    return unseen < max(2, len(degrees) / 5)


def _positions(
    columns: Sequence[int], parse: _Parser, table: InputTable, peaks: Sequence[datetime]
) -> list[Position | Unusable | None]:
    pairs = map(cache(parse), *map(table.column, columns))
    return [
        _placed(pair, peak) if isinstance(pair, _Pair) else pair
        for pair, peak in zip(pairs, peaks, strict=True)
    ]


def _placed(pair: _Pair, when: datetime) -> Position | Unusable | None:
    """HEK writes (0°, 0°) for an unknown position, and gives the arcseconds of that point too."""
    lon, lat, arcsec = pair
    if not (lon or lat) or math.isnan(lon + lat):
        return None
    if arcsec:
        if position := _from_arcsec(lon, lat, when):
            return None if abs(position[0]) < 0.05 and abs(position[1]) < 0.25 else position
    elif (abs(lon) <= 180 or 270 <= lon <= 360) and abs(lat) <= 90:
        return lon - 360 * (lon > 180), lat
    return Unusable("unreadable position", f"{lon:g} {lat:g}")


def _one_cell(cell: str, arcsec: bool = False, lat_first: bool = False) -> _Pair | Unusable | None:
    if not (text := clean(cell)):
        return None
    if match := _COMPASS.fullmatch(text.upper()):
        lon, lat = float(match[4]), float(match[2])
        return _Pair(lon if match[3] == "W" else 0 - lon, lat if match[1] == "N" else 0 - lat)
    if (match := _SKYCOORD.fullmatch(text)) and match[1] in _IN_ARCSEC:  # sunpy's event_coord, as text
        return _two_cells(match[2], match[3], _IN_ARCSEC[match[1]])
    if match := _PAIR.fullmatch(_NUMPY_SCALAR.sub(r"\1", text)):
        return _two_cells(match[1 + lat_first], match[2 - lat_first], arcsec)
    return Unusable("unreadable position", text)


def _two_cells(a: str, b: str, arcsec: bool = False) -> _Pair | Unusable | None:
    a, b = clean(a), clean(b)
    try:
        return _Pair(_signed(a, "WE"), _signed(b, "NS"), arcsec) if a and b else None
    except ValueError:
        return Unusable("unreadable position", f"{a} {b}")


def _signed(text: str, sides: str) -> float:
    """A number, or one with its side, as in E35 or 12S."""
    if text[0] not in sides and text[-1] not in sides:
        return number(text)
    return abs(number(text.strip(sides + " "))) * (-1 if sides[1] in text else 1)


def _in_frame(a: str, b: str, frame: str) -> _Pair | Unusable | None:
    return next(
        (_two_cells(a, b, arcsec) for name, arcsec in _IN_ARCSEC.items() if name in frame.upper()), None
    )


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
    return au / _SUN_RADIUS, math.asin(
        math.sin(math.radians(longitude - node)) * math.sin(math.radians(7.25))
    )
