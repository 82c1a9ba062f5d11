"""The columns of a flare list. To teach flarepipe a name, add it to its role here."""

import re
from collections.abc import Sequence

from flarepipe.catalog.classes import is_class
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.times import is_date, is_dated_time, is_time

OWN_COLUMNS = ("peak_time", "goes_class", "flux", "noaa", "lon", "lat")  # of `flarepipe catalog`


def _time_names(*words: str) -> str:
    forms = (
        "{}time event{}time flare{}time {}datetime time{} g{} gev{} t{} flare{} fl{} event{} goes{} {} {}date"
    )
    return " ".join(form.format(word) for form in forms.split() for word in words)


def _also_in_arcsec(names: str) -> str:
    return " ".join(f"{name} {name}arcsec" for name in names.split())


# Case, punctuation and units do not count. The two roles of a pair list their names in the same order.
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
    # Stonyhurst degrees.
    "lon": "hgsx hgslon hgscoordlon flarelocswpchgslon flarelocxrshgslon hgln longhg fllon lon longitude cmd "
    "aiaxhel long",
    "lat": "hgsy hgslat hgscoordlat flarelocswpchgslat flarelocxrshgslat hglt lathg fllat lat latitude lat "
    "aiayhel lat",
    "position": "fllocation goeslocation positionhgs hgscoord derivedposition sourcelocation arlocation "
    "location position loc eventcoord latlon lonlat",
    # Helioprojective arcseconds, seen from Earth.
    "x": _also_in_arcsec("hpcx xhpc hpccoordtx eventcoordtx hpcxearth hpln aiaxcen solarx hpclon tx")
    + " xposarcsec xarcsec lonarcsec longitudearcsec",
    "y": _also_in_arcsec("hpcy yhpc hpccoordty eventcoordty hpcyearth hplt aiaycen solary hpclat ty")
    + " yposarcsec yarcsec latarcsec latitudearcsec",
    "xy": _also_in_arcsec("hpccoord positionhpc") + " positionarcsec locationarcsec",
    # HEK's coordinates, in the frame or unit that the third names.
    "coord1": "eventcoord1",
    "coord2": "eventcoord2",
    "frame": "eventcoordsys eventcoordunit",
}
_FLUX = re.compile(r"\d([.,]\d*)?e-0*[3-8]|0[.,]000\d+", re.IGNORECASE)


def _is_flare(cells: Sequence[str]) -> bool:
    if not any(is_class(cell) or _FLUX.fullmatch(cell) for cell in cells):
        return False
    return any(map(is_dated_time, cells)) or (any(map(is_time, cells)) and any(map(is_date, cells)))


FLARE_LIST = Schema(
    "flare list",
    _NAMES,
    needs=("peak", "class flux"),
    is_record=_is_flare,
    telltale=r'[">][ABCMX] ?(\d\d?[.,"<]|<)|(peak|Peak|PEAK)[^"<]{0,30}(" ?:|<)',
)
