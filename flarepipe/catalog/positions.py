"""Positions on the Sun: how lists write them, which columns hold them, and arcseconds as degrees."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

from flarepipe.catalog.cells import clean, number
from flarepipe.catalog.problems import Unusable
from flarepipe.catalog.table import Column, ColumnReader, InputTable, titles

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
    r"carr|hgc|hrc|pix|obs|earth|geo|station|stereo|solo|foot|conn|fov|point|box|bound|err|cme"
    r"|prev|next|rad(ians?)?$"
)
_PLACE_WORDS = {"loc", "location", "pos", "position", "coord", "coords", "coordinates", "hgs"}
_AXIS_WORDS = _PLACE_WORDS | {"x", "xpos", "xcoord", "xloc", "flare", "fl", "event", "source", "src", "sun"}
_ROLES = (("lon", "lat"), ("position",), ("coord1", "coord2", "frame"), ("x", "y"), ("xy",))

_SUN_RADIUS = 695_700 / 149_597_870.7  # in au
_HIGHEST = 1.3  # solar radii from the disk's centre at which a flare may be seen


class _Pair(NamedTuple):
    a: float
    b: float
    arcsec: bool = False


_Columns = dict[str, Column]  # by role


def is_compass(text: str) -> bool:
    return _COMPASS.fullmatch(text) is not None


def region_in_position(text: str) -> str:
    """LMSAL writes S26W41 ( 1039 )."""
    match = _COMPASS.fullmatch(text)
    return (match and match["region"]) or ""


def position_readers(table: InputTable) -> list[ColumnReader]:
    """The columns that give positions, the most direct first."""
    if any(role in table.chosen for role in chain(*_ROLES)):
        return list(map(_reader, _chosen(table)))
    readers = []
    for columns in _by_name(table) or _by_cells(table):
        if doubt := _doubt(table, columns):
            cure = " ".join(f"--column {role}=NAME" for role in columns)
            table.warnings.append(
                f"the numbers in {titles(columns.values())} {doubt}, so they are not used. Give {cure} to "
                "use them as they are. The roles lon and lat take signed degrees, and x and y take arcseconds"
            )
        else:
            readers.append(_reader(columns))
    return readers


def _chosen(table: InputTable) -> list[_Columns]:
    chosen = [roles for roles in _ROLES if any(map(table.chosen.get, roles))]
    for role in chain(*chosen):
        if not table.first(role):
            raise table.lacks(f"column for {role}", role)
    return [{role: table.first(role) for role in roles} for roles in chosen]


def _by_name(table: InputTable) -> list[_Columns]:
    """And any column of such as N17E10."""
    compass = [column for column in _unnamed(table) if column.holds(is_compass)]
    frame = table.first("frame")
    return [
        *_pairs(table, "lon", "lat"),
        *({"position": column} for column in table.named("position") + compass),
        *(pair | {"frame": frame} for pair in _pairs(table, "coord1", "coord2") if frame),
        *_pairs(table, "x", "y"),
        *({"xy": column} for column in table.named("xy")),
    ]


def _pairs(table: InputTable, first: str, second: str) -> list[_Columns]:
    columns = {column.name: column for column in reversed(table.free)}
    names = zip(table.schema.known[first], table.schema.known[second], strict=True)
    return [{first: columns[a], second: columns[b]} for a, b in names if a in columns and b in columns]


def _unnamed(table: InputTable) -> list[Column]:
    named = table.named("position")
    return [column for column in table.free if column not in named and not _OTHER_PLACES.search(column.name)]


def _by_cells(table: InputTable) -> list[_Columns]:
    """Where no name is known: columns with a likely name, and twins such as ssw_hpc_x and ssw_hpc_y."""
    found, axes = [], []
    by_name = {column.name: column for column in reversed(_unnamed(table))}
    for column in _unnamed(table):
        in_arcsec, twin = re.search("hpc|arcsec", column.name), _twin(column.name, by_name)
        if (column.words & _PLACE_WORDS or not column.name) and column.holds(_is_bracketed_pair):
            found.append({"xy" if in_arcsec else "position": column})
        elif twin and in_arcsec:
            found.append({"x": column, "y": twin})
        elif twin and re.search("hgs|lon", column.name):
            found.append({"lon": column, "lat": twin})
        elif twin and _is_helioprojective(_sample({"x": column, "y": twin})):
            axes.append({"x": column, "y": twin})
    if len(axes) == 1 and axes[0]["x"].words <= _AXIS_WORDS:
        return found or axes
    return found or _pairs(table, "coord1", "coord2")


def _twin(name: str, columns: dict[str, Column]) -> Column | None:
    """The column whose name has a latitude for this one's longitude, or a y for its x."""
    names = [re.sub("longitude|long|lon", word, name) for word in ("lat", "latitude")]
    names.append(re.sub(r"^x|x(?=(hpc|arcsec)?$)", "y", name))
    return next((columns[twin] for twin in names if twin != name and twin in columns), None)


def _is_bracketed_pair(text: str) -> bool:
    return text.endswith((")", "]")) and isinstance(_one_cell(text), _Pair)


def _doubt(table: InputTable, columns: _Columns) -> str:
    """Why the numbers cannot be what their roles take them for, or nothing."""
    first = next(iter(columns.values()))
    if "frame" in columns or first.holds(is_compass):
        return ""
    sample = [pair for pair in _sample(columns) if abs(pair.a) > 0.001]  # lists write 0 for unknown
    # Degrees and arcminutes look like few arcseconds, and radians and solar radii like few degrees.
    if len(set(sample)) >= 8 and all(max(abs(a), abs(b)) < (95 if arcsec else 2) for a, b, arcsec in sample):
        return "put every flare at the centre of the disk, as if in another unit"
    if "x" in columns or "xy" in columns:
        return ""
    sides = [column for column in table.holding(set("NSEW").__contains__) if {"E", "S"} & set(column.sample)]
    if sides and all(min(lon, lat) >= 0 for lon, lat, _ in sample):
        return f"lack the signs that stand in {titles(sides)}"
    # Carrington degrees, arcseconds and swapped columns put many flares where none is seen.
    unseen = [abs(lon) > 110 or abs(lat) > 50 for lon, lat, arcsec in sample if not arcsec]
    if "hg" not in first.name and sum(unseen) >= max(2, len(unseen) / 5):
        return "are not Stonyhurst degrees on the visible disk"
    return ""


def _is_helioprojective(sample: Sequence[_Pair]) -> bool:
    """Pixels are never negative, and degrees are smaller."""
    values = [value for pair in sample for value in pair[:2]]
    return min(values, default=0) < 0 and 360 < max(map(abs, values)) < 1300


def _parser(columns: _Columns) -> Callable[..., _Pair | Unusable | None]:
    """It is given a row's cell of each column."""
    arcsec = "x" in columns or "xy" in columns
    if len(columns) > 1:
        return _in_frame if "frame" in columns else partial(_two_cells, arcsec=arcsec)
    lat_first = bool(re.search("lat.*lon", titles(columns.values()).lower()))
    return partial(_one_cell, arcsec=arcsec, lat_first=lat_first)


def _sample(columns: _Columns) -> list[_Pair]:
    pairs = map(_parser(columns), *(column.spread for column in columns.values()))
    return [pair for pair in pairs if isinstance(pair, _Pair)]


def _reader(columns: _Columns) -> ColumnReader:
    parse = cache(_parser(columns))
    rows = list(zip(*(column.cells() for column in columns.values()), strict=True))
    return ColumnReader(columns, lambda i, peak: _placed(parse(*rows[i]), peak))


def _placed(pair: _Pair | Unusable | None, when: datetime) -> Position | Unusable | None:
    """HEK writes (0°, 0°) for an unknown position, and gives the arcseconds of that point too."""
    if not isinstance(pair, _Pair):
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
    known = [arcsec for name, arcsec in _IN_ARCSEC.items() if name in frame.upper()]
    return _two_cells(a, b, known[0]) if known else None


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
