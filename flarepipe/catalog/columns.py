"""What a column's name says that it holds. To teach flarepipe a name, add it to `_NAMES`."""

import re
from collections.abc import Sequence


def _time_names(*words: str) -> str:
    forms = (
        "{}time event{}time flare{}time {}datetime time{} g{} gev{} t{} flare{} fl{} event{} goes{} {} {}date"
    )
    return " ".join(form.format(word) for form in forms.split() for word in words)


# Names without case, spaces, punctuation or units; of two in one table, the earlier comes first.
_NAMES = {
    "peak": _time_names("peak", "max", "maximum"),
    "start": _time_names("start", "begin"),
    "end": _time_names("end", "stop", "final"),
    "time": "time datetime flaretime eventtime timestamp",  # the peak, where no other column can be
    "date": "eventdate date flaredate startdate day",  # for times of day that carry none
    "year": "year",
    "month": "month",
    "class": "flgoescls goesclass flareclass class goescls xrayclass classtype maxclass peakclass gevclass "
    "goes magnitude classletter goesletter letter goesclassind",
    # The 1.5 of M1.5, where the class is only a letter.
    "level": "level magnitude mag intensity strength classlevel classvalue classnumber goesnumber subclass "
    "goesclassval",
    "flux": "xrsbirrad peakflux flux goesflux goespeakflux goesclassval ixpeak maxxrlong",
    "scale": "fluxscale",
    "satellite": "satellite goessat observatory",
    "author": "frmname",
    "region": "arnoaanum noaa noaaar noaaarnum noaaactiveregion activeregion activeregionnum noaaregion "
    "noaanumber noaanum noaano regionnumber region arnumber arnum ar nar",
    # Stonyhurst degrees. A longitude goes with the latitude in the same place of the next line.
    "lon": "hgsx hgslon hgscoordlon flarelocswpchgslon flarelocxrshgslon hgln longhg fllon lon longitude cmd "
    "aiaxhel",
    "lat": "hgsy hgslat hgscoordlat flarelocswpchgslat flarelocxrshgslat hglt lathg fllat lat latitude lat "
    "aiayhel",
    "position": "fllocation goeslocation positionhgs hgscoord derivedposition sourcelocation arlocation "
    "location position loc eventcoord latlon lonlat",
    # Helioprojective arcseconds, seen from Earth.
    "x": "hpcx xhpc hpccoordtx eventcoordtx hpcxearth hpln aiaxcen solarx xposarcsec xarcsec hpclon tx "
    "lonarcsec",
    "y": "hpcy yhpc hpccoordty eventcoordty hpcyearth hplt aiaycen solary yposarcsec yarcsec hpclat ty "
    "latarcsec",
    "xy": "hpccoord positionhpc positionarcsec locationarcsec",
    # HEK's coordinates, in the frame or unit that the third names.
    "coord1": "eventcoord1",
    "coord2": "eventcoord2",
    "frame": "eventcoordsys eventcoordunit",
}
NAMES = {role: names.split() for role, names in _NAMES.items()}
_KNOWN = {name for names in NAMES.values() for name in names}


def plain_name(name: str) -> str:
    """The name as `_NAMES` spells it. Of what stands in brackets, only what changes the meaning counts."""
    name = name[:200].lower()
    if re.search(r"carr|\brad(ians?)?\b|\bj ?/? ?m", name):  # another frame, another angle, or a fluence
        return re.sub(r"[^a-z0-9]", "", name)
    bare = re.sub(r"\(.*\)|\[.*\]|[ _](utc?|w[_/]?m_?2)$|\.jd1$|\b(arcsecs?|asec)$|[^a-z0-9]", "", name)
    if re.search(r'\b(arcsec|asec)|[(\[]"', name) and not any(
        bare in NAMES[role] for role in ("x", "y", "xy")
    ):
        return bare + "arcsec"
    return bare


def named(names: Sequence[str], role: str) -> list[int]:
    """The columns among these plain names that have the role, best first."""
    ranks = NAMES[role]
    return sorted((i for i, name in enumerate(names) if name in ranks), key=lambda i: ranks.index(names[i]))


def header_merit(cells: Sequence[str]) -> tuple[bool, int]:
    """Whether a row names both a peak and a size, and how many known names it holds."""
    names = list(_KNOWN.intersection(map(plain_name, cells)))
    return bool(named(names, "peak") and (named(names, "class") or named(names, "flux"))), len(names)


def words_of(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
