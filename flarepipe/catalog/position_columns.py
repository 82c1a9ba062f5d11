"""Which columns of a flare list hold positions, and whether their numbers can be positions."""

import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import chain

from flarepipe.catalog.cells import Unusable
from flarepipe.catalog.positions import Pair, from_compass, in_frame, in_one_cell, in_two_cells, stonyhurst
from flarepipe.catalog.table import Column, ColumnReader, InputTable, titles

# A column with one of these in its name is in another frame, or is the place of something else.
_OTHER_PLACES = re.compile(
    r"carr|hgc|hrc|pix|obs|earth|geo|station|stereo|solo|cfl|foot|conn|fov|point|box|bound|err|cme"
    r"|prev|next|rad(ians?)?$"
)
_PLACE_WORDS = {"loc", "location", "pos", "position", "coord", "coords", "coordinates", "hgs"}
_AXIS_WORDS = _PLACE_WORDS | {"x", "xpos", "xcoord", "xloc", "flare", "fl", "event", "source", "src", "sun"}
_ROLES = (("lon", "lat"), ("position",), ("coord1", "coord2", "frame"), ("x", "y"), ("xy",))

_Columns = dict[str, Column]  # by role


def position_readers(table: InputTable) -> list[ColumnReader]:
    """The columns that give positions, the most direct first."""
    if any(role in table.chosen for role in chain(*_ROLES)):
        return [_reader(_chosen(table, roles)) for roles in _ROLES if any(map(table.chosen.get, roles))]
    readers = []
    for columns in _by_name(table) or _by_cells(table):
        if reason := _why_implausible(table, columns):
            cure = " ".join(f"--column {role}=NAME" for role in columns)
            table.warnings.append(
                f"the numbers in {titles(columns.values())} {reason}, so they are not used. Give {cure} to "
                "use them as they are. The roles lon and lat take signed degrees, and x and y take arcseconds"
            )
        else:
            readers.append(_reader(columns))
    return readers


def _chosen(table: InputTable, roles: Sequence[str]) -> _Columns:
    if lacking := [role for role in roles if not table.first(role)]:
        raise table.lacks(f"column for {lacking[0]}", lacking[0])
    return {role: table.first(role) for role in roles}


def _by_name(table: InputTable) -> list[_Columns]:
    """The columns with a known name, and any that holds positions like N17E10."""
    compass = [column for column in _unnamed(table) if column.holds(from_compass)]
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
    return found or axes or _pairs(table, "coord1", "coord2")


def _twin(name: str, columns: dict[str, Column]) -> Column | None:
    """The column whose name has a latitude for this one's longitude, or a y for its x."""
    names = [re.sub("longitude|long|lon", word, name) for word in ("lat", "latitude")]
    names.append(re.sub(r"^x|x(?=(hpc|arcsec|cen)?$)", "y", name))
    return next((columns[twin] for twin in names if twin != name and twin in columns), None)


def _is_bracketed_pair(text: str) -> bool:
    return text.endswith((")", "]")) and isinstance(in_one_cell(text), Pair)


def _why_implausible(table: InputTable, columns: _Columns) -> str:
    """Why the numbers cannot be what their roles take them for, or nothing."""
    first = next(iter(columns.values()))
    if "frame" in columns or first.holds(from_compass):
        return ""
    is_named = table.schema.knows(first.title) or re.search("hpc|arcsec", first.name)
    if "x" in columns and not (is_named or first.words <= _AXIS_WORDS):
        return "may be the place of something else, such as a telescope's pointing"
    sample = [pair for pair in _sample(columns) if abs(pair.a) > 0.001]  # lists write 0 for unknown
    # Degrees and arcminutes look like few arcseconds, and radians and solar radii like few degrees.
    if len(set(sample)) >= 8 and all(max(abs(a), abs(b)) < (95 if arcsec else 2) for a, b, arcsec in sample):
        return "put every flare at the centre of the disk, as if in another unit"
    sides = [column for column in table.holding(set("NSEW").__contains__) if {"E", "S"} & set(column.sample)]
    if sides and all(min(lon, lat) >= 0 for lon, lat, _ in sample):
        return f"lack the signs that stand in {titles(sides)}"
    # Carrington degrees, arcseconds and swapped columns put many flares where none is seen.
    unseen = [abs(lon) > 110 or abs(lat) > 50 for lon, lat, arcsec in sample if not arcsec]
    if "hg" not in first.name and sum(unseen) >= max(2, len(unseen) / 5):
        return "are not Stonyhurst degrees on the visible disk"
    return ""


def _is_helioprojective(sample: Sequence[Pair]) -> bool:
    """Pixels are never negative, and degrees are smaller."""
    values = [value for pair in sample for value in pair[:2]]
    return min(values, default=0) < 0 and 360 < max(map(abs, values)) < 1300


def _parser(columns: _Columns) -> Callable[..., Pair | Unusable | None]:
    """It is given a row's cell of each column."""
    arcsec = "x" in columns or "xy" in columns
    if len(columns) > 1:
        return in_frame if "frame" in columns else partial(in_two_cells, arcsec=arcsec)
    lat_first = bool(re.search("lat.*lon", titles(columns.values()).lower()))
    return partial(in_one_cell, arcsec=arcsec, lat_first=lat_first)


def _sample(columns: _Columns) -> list[Pair]:
    pairs = map(_parser(columns), *(column.spread for column in columns.values()))
    return [pair for pair in pairs if isinstance(pair, Pair)]


def _reader(columns: _Columns) -> ColumnReader:
    parse = cache(_parser(columns))
    rows = list(zip(*(column.cells() for column in columns.values()), strict=True))
    return columns, lambda i, peak: stonyhurst(parse(*rows[i]), peak)
