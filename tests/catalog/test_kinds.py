"""Made-up rows in the shapes of the lists that the field uses, and columns that only look right."""

import json
from datetime import datetime, timedelta

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from sunpy.coordinates import HeliographicStonyhurst, Helioprojective

from flarepipe import FlarepipeError
from tests.catalog.lists import brief, read

START, PEAK, END = (f"2012-03-17 04:{minute}" for minute in ("00", "05", "10"))
TIMES = f"{START},{PEAK},{END}"
PLACED = (PEAK, "M1.5", 11434, -12, 20)
NO_REGION, NO_POSITION, BARE = (
    (PEAK, "M1.5", None, -12, 20),
    (*PLACED[:3], None, None),
    (PEAK, "M1.5", None, None, None),
)
EVENT = {"peakTime": PEAK, "classType": "M1.5", "sourceLocation": "N20E12", "activeRegionNum": 11434}


def edited(kind, first, location="", region=None, event=10):
    times = {"begin_datetime": START, "max_datetime": PEAK, "end_datetime": END}
    return {
        **times,
        "type": kind,
        "particulars1": first,
        "location": location,
        "region": region,
        "bin": event,
    }


KINDS = {
    "Hinode": (
        f"Event number,start,peak,end,AR location,X-ray class,XRT\n11430,{TIMES},N20E12,M1.5,1430",
        NO_REGION,
    ),
    "Hinode XRT": (f"id,start,peak,end,loc1,class,X,Y,region\n7,{TIMES},N20E12,M1.5,-190,440,11434", PLACED),
    "SWAN-SF": (
        "start_time,peak_time,end_time,goes_class,goes_location,noaa_active_region,hinode_ar,fl_lon,fl_lat\n"
        f'{TIMES},M1.5,"(0, 0)",11434,11433,-12.0,20.0',
        PLACED,
    ),
    "SWAN-SF's SSW": (f"peak_time,goes_class,ssw_location\n{PEAK},M1.5,POINT(-12.0 20.0)", NO_REGION),
    "sunpy with numpy 2": (
        f'peak_time,goes_class,goes_location\n{PEAK},M1.5,"(np.int64(-12), np.int64(20))"',
        NO_REGION,
    ),
    "LMSAL": (
        "Event#,EName,Start,Stop,Peak,GOES Class,Derived Position (EIT),Derived Position\n"
        "0,2,gev_20120317_0400,2012/03/17 04:00:00,04:10:00,04:05:00,M1.5,,N20E12 ( 1434 )",
        PLACED,
    ),
    "RibbonDB": (
        "TSTART [UT], TPEAK [UT], TFINAL [UT], IXPEAK [W/m^2], LAT [deg], LON [deg], ARNUM\n"
        f"{TIMES},1.50E-05,20,-12,11434",
        PLACED,
    ),
    "GEV": (
        f"GEV_START,GEV_PEAK,GEV_END,GOES_CLASS,AIA_LOC,AIA_XCEN,AIA_YCEN\n{TIMES},M1.5,N20E12,-190,440",
        NO_REGION,
    ),
    "GEV with a date": (
        "GEV_DATE,GEV_PEAK,GEV_CLASS,AIA_XHEL,AIA_YHEL\n17-Mar-12,04:05,M1.5,-12,20",
        NO_REGION,
    ),
    "SSW listing": ("GOES events\n\n17-Mar-2012  04:00  04:05  04:10  M1.5  N20E12  11434", PLACED),
    "SSW listing with a gap": ("17-Mar-12 04:00 04:05 04:10 M1.5        1434", NO_POSITION),
    "SSW listing with no position at all": (
        "GOES events for 2012\nColumns: Date, Start, Peak, End Time, Class, Position (if known), Region\n"
        "17-Mar-12 04:00 04:05 04:10 M1.5        1434",
        NO_POSITION,
    ),
    "a listing in another order": ("Date Start End Peak Class\n17-Mar-12 04:00 04:10 04:05 M1.5", BARE),
    "NGDC's tenths": (f"peak,class,intensity\n{PEAK},M,15", BARE),
    "HHMMSS": ("date,peak,class\n20120317,40500,M1.5", BARE),
    "MJD": ("peak,class\n56003.170139,M1.5", BARE),
    "latitude first": (f'peak,class,"location (lat, lon)",noaa\n{PEAK},M1.5,"(20, -12)",[11434]', PLACED),
    "east as 348": (f"peak,class,hgs_lon,hgs_lat,noaa\n{PEAK},M1.5,348,20,99999", NO_REGION),
    "a region after the place": (f"peak,class,location\n{PEAK},M1.5,N20/E12 11434", PLACED),
    "a background": (f"peak,background,size\n{PEAK},B5.0,M1.5", BARE),
    "a unit in the name": (f"peak,flux (J/m^2),peak_flux_wm2\n{PEAK},0.004,1.5e-5", BARE),
    "HELIO": (f"time_peak,nar,lat_hg,long_hg,long_carr,xray_class\n{PEAK},11434,20,-12,170,M1.5", PLACED),
    "index and HHMM": (
        f"date,start_time,max_time,goes_class_ind,goes_class\n0,20120317,{START},405,M,M1.5",
        BARE,
    ),
    "letter and level": (f"class,level,time\nM,1.5,{PEAK}", BARE),
    "a date for each time": ("peak_date,peak_time,fclass\n17-Mar-2012,0405,M1.5", BARE),
    "year, month and day": ("Year,Month,Day,Max,Class\n2012,3,17,04:05,M1.5", BARE),
    "unknown names": (f"t0,t1,t2,size,my_ar,where\n{TIMES},M1.5,1434,N20E12", PLACED),
    "unknown angles": (f"peak,class,src_latitude,src_longitude\n{PEAK},M1.5,20N,12E", NO_REGION),
    "unknown peak": (f"Flare Peak Date/Time,CME onset,GOES X-ray Class\n{PEAK},{END},M1.5", BARE),
    "spaces": (f"start  peak  class  Lat CMD\n{START}  {PEAK}  M1.5  N20 E12", NO_REGION),
    "bytes from pandas": (f"peak,class\nb'{PEAK}',b'M1.5'", BARE),
    "DONKI": (json.dumps([{**EVENT, "instruments": [{"displayName": "GOES15"}], "note": None}]), PLACED),
    "wrapped": (json.dumps({"sources": [{"name": "a"}], "data": {"flares": [EVENT]}}), PLACED),
    "by id": (json.dumps({"a1": EVENT}), PLACED),
    "pasted": (f"// flares\n```json\n{json.dumps([EVENT])}\n```\n", PLACED),
    "one event": (json.dumps(EVENT), PLACED),
    "by column": (json.dumps({name: [cell] for name, cell in EVENT.items()}), PLACED),
    "names first": (json.dumps([[*EVENT], [*EVENT.values()]]), PLACED),
    "split": (json.dumps({"columns": [*EVENT], "index": [0], "data": [[*EVENT.values()]]}), PLACED),
    "JSON Lines": (f"{json.dumps(EVENT)}\n{json.dumps(EVENT)}\n", PLACED),
    "nested": (
        json.dumps([{"peak": {"time": PEAK, "class": "M1.5"}, "hgs": {"lon": -12, "lat": 20}}]),
        NO_REGION,
    ),
    "SWPC flares": (
        json.dumps([{"time_tag": START, "begin_class": "B1.0", "max_time": PEAK, "max_class": "M1.5"}]),
        BARE,
    ),
    "SWPC events": (
        json.dumps(
            [
                edited("FLA", "SF", "S01W50", 1430, 20),
                edited("XRA", "M1.5"),
                edited("FLA", "1N", "N20E12", 1434),
            ]
        ),
        PLACED,
    ),
    "web page": (
        f"<HTML><table><tr><td>Menu<td>Home</table><TABLE><TR><TH>Peak<TH>GOES&nbsp;Class<TH>Derived Position"
        f"<TR><TD>{PEAK}<TD><b>M1.5</b><TD><a href='x'>N20E12</a> ( <a>1434</a> )</TABLE>",
        PLACED,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_its_flare(kind):
    content, expected = KINDS[kind]
    found = read(content)
    assert set(brief(found.flares)) == {expected}
    assert not found.problems


def with_columns(names, *rows):
    lines = (f"2014-03-1{day} 04:05,C1.0,{row}" for day, row in enumerate(rows))
    return read("\n".join([f"peak,class,{names}", *lines]))


@pytest.mark.parametrize(
    ("names", "rows"),
    [
        ("HARPNUM", ["2002", "2002", "2005"]),
        ("yr", ["2014", "2014", "2014"]),
        ("n", ["2000", "2001", "2002"]),
        ("event", ["2000", "2010", "2040"]),
        ("seconds", ["1440", "2040", "6300"]),
        ("one,two", ["2002,2005", "2002,2003"]),
        ("latitude,longitude", ["173.1,23.7", "27.1,40.9", "226.6,40.9"]),
        ("lon,lat", ["140,12", "170,-8", "100,5"]),
        ("Lon (Carrington),Lat (Carrington)", ["40,12", "70,-8"]),
        ("hgc_lon,hgc_lat", ["40,12", "70,-8"]),
        ("observer_lon,observer_lat", ["0,-7.2", "0,-7.1"]),
        ("position", ['"(412, -60)"', '"(50, 20)"', '"(-800, 250)"']),
        ("lon [rad],lat [rad]", ["0.2,-0.3", "0.5,0.1"]),
        ("xcen,ycen", ["-812,600", "400,950"]),
        ("x,y", ["812,600", "400,950"]),
        ("energy", ['"(6, 12)"', '"(12, 25)"']),
        ("stereo_footpoint", ["N05W60", "N04W55"]),
    ],
)
def test_a_column_that_only_looks_like_regions_or_positions_is_not_used(names, rows):
    found = with_columns(names, *rows)
    assert {(flare.noaa, flare.lon) for flare in found.flares} == {(None, None)}
    assert found.columns[0].split(";")[0] == "columns peak=peak, class=class"


def test_the_user_hears_what_was_guessed_and_what_was_not():
    found = read(f"class,level,time,latitude,longitude\nM,1.5,{PEAK},173,23\nC,1.5,{END},227,40")
    guessed, unused = found.warnings()
    assert "taken for the peak" in guessed
    assert "longitude and latitude are not Stonyhurst degrees" in unused


def test_columns_that_contradict_the_rest_are_named():
    assert "do not fit the flares' dates" in with_columns("region", "3779", "3784", "3813").warnings()[0]
    assert not with_columns("region", "1996", "2002", "2002").warnings()
    found = read(f"peak,class,flux\n{PEAK},M,1.6e-3\n{END},M,9e-6")
    assert len(found.flares) == 1 and "not of the class's letter" in found.warnings()[0]
    with pytest.raises(FlarepipeError, match="peak and end seem to have each other's names"):
        read("start,peak,end,class" + f"\n{START},{END},{PEAK},M1.5" * 3)


def test_each_row_takes_the_first_column_that_places_it():
    found = with_columns("where,loc,spot", "N10W10,N11W11,2002", "N20W20,,0", ",,2005")
    assert [(flare.noaa, flare.lon) for flare in found.flares] == [(12002, 11), (None, 20), (12005, None)]
    assert "2 with a region, 2 with a position" in found.summary()
    assert "region=spot, position=loc, position=where" in found.summary()


def test_arcseconds_give_sunpys_degrees_and_its_disk_centre_is_unknown():
    draw = np.random.default_rng(0)
    times = [datetime(2010, 5, 1, 12) + timedelta(days=int(day)) for day in draw.integers(5000, size=60)]
    lon, lat = draw.uniform(-80, 80, 60), draw.uniform(-40, 40, 60)
    lon[:20] = lat[:20] = 0  # HEK's placeholder, which is up to 120″ from the middle of the disk
    surface = SkyCoord(lon * u.deg, lat * u.deg, frame=HeliographicStonyhurst(obstime=times))
    seen = surface.transform_to(Helioprojective(observer="earth", obstime=times))
    rows = (f"{time},C1.0,{x},{y}" for time, x, y in zip(times, seen.Tx.arcsec, seen.Ty.arcsec, strict=True))
    flares = read("\n".join(["peak,class,hpc_x,hpc_y", *rows])).flares
    assert {flare.lon for flare in flares[:20]} == {None}
    np.testing.assert_allclose([(f.lon, f.lat) for f in flares[20:]], np.c_[lon, lat][20:], atol=0.05)


@pytest.mark.parametrize(
    ("names", "unit"),
    [
        *((names, "") for names in ("X,Y", "flare_x,flare_y", "Tx,Ty", "lon [arcsec],lat [arcsec]")),
        ("event_coord1,event_coord2,event_coordunit", ",arcsec"),
    ],
)
def test_other_ways_to_give_arcseconds(names, unit):
    assert with_columns(names, f"-412,60{unit}").flares == with_columns("hpc_x,hpc_y", "-412,60").flares


def test_a_flare_above_the_limb_is_on_it_and_one_far_off_is_unknown():
    found = with_columns("X [arcsec],Y [arcsec]", "-1020,0", "3000,0", "0,0", "-9999,-9999")
    assert [flare.lon for flare in found.flares] == [pytest.approx(-90, abs=1), None, None, None]
    assert [problem.line for problem in found.problems] == [3]
