"""What the stand-in holds: real Br files and keyword values, moved to any time and place on the Sun."""

import json
import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import aiapy
from astropy.io import fits

from tests.standin import sky

LARGE_BR = "hmi.sharp_cea_720s.377.20110215_020000_TAI.Br.fits"
SMALL_BR = "hmi.sharp_cea_720s.13561.20250727_150000_TAI.Br.fits"
SOLARSOFT_TABLE = Path(aiapy.__file__).parent / "tests/data/aia_V8_20171210_050627_response_table.txt"

_EPOCH = datetime(1993, 1, 1)
_LEAPS = (datetime(2012, 7, 1), datetime(2015, 7, 1), datetime(2017, 1, 1))
_AS_IS = re.compile(r"XTENSION|BITPIX|NAXIS\d?|[PG]COUNT|TFIELDS|TTYPE1|TFORM1|Z.*|BSCALE|BZERO|BLANK")
_TIME = r"\d{4}[.-]\d\d[.-]\d\d[T_]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|_TAI)?"
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


class BadQuery(Exception):
    pass


@dataclass(frozen=True)
class Region:
    harp: int
    noaa: tuple[int, ...]
    meridian: datetime  # when it crosses the central meridian
    lat: float = -21.0
    br: str = SMALL_BR

    def longitude(self, time):
        return 13.2 * (time - self.meridian) / timedelta(days=1)


AR_11158 = Region(377, (11158,), datetime(2011, 2, 14, 2), br=LARGE_BR)


def tai_minus_utc(time):
    return timedelta(seconds=34 + sum(time >= leap for leap in _LEAPS))


@cache
def _first_record(path):
    return {key["name"]: key["values"][0] for key in json.loads(path.read_text("latin1"))["keywords"]}


@cache
def _br(path):
    """The file as JSOC stores it, with no science header, and its shape."""
    header = fits.getheader(path, 1)
    return sky.with_cards(path.read_bytes(), {}, _AS_IS.fullmatch), (header["NAXIS2"], header["NAXIS1"])


def _observer(time):
    days = (time - datetime(2011, 2, 15, 2)) / timedelta(days=1)
    earth, distance = math.radians(145.8 + 0.9856 * days), 1.4775e11
    return {
        "CRLN_OBS": (21.725 - 13.2 * days) % 360,
        "CRLT_OBS": -7.25 * math.sin(earth - math.radians(75.9)),
        "DSUN_OBS": distance,
        "RSUN_OBS": 971.66,
        "HAEX_OBS": distance * math.cos(earth),
        "HAEY_OBS": distance * math.sin(earth),
        "HAEZ_OBS": 0.0,
    }


def _slots(spans, step, phase=0, floor=False):
    """The slots that a bracket of times, ranges and durations selects."""
    found = set()
    for start, end, closed in spans:
        first, last = (((time - _EPOCH).total_seconds() - phase) / step for time in (start, end))
        if start == end:
            found.add(math.floor(first) if floor else round(first))
        else:
            found.update(range(math.ceil(first), math.floor(last) + 1 if closed else math.ceil(last)))
    return [_EPOCH + timedelta(seconds=phase + step * n) for n in sorted(found)]


def _spans(bracket, tai):
    def moment(text):
        time = datetime(*map(int, re.findall(r"\d+", text)[:6]))
        return time + (tai - text.endswith("_TAI")) * tai_minus_utc(time)

    for item in bracket.split(","):
        match = re.fullmatch(rf"({_TIME})(?:-({_TIME})|/(\d+)([smhd]))?", item)
        if not match:
            raise BadQuery(f"cannot parse {item}")
        start = moment(match[1])
        if match[3]:
            yield start, start + timedelta(seconds=int(match[3]) * _SECONDS[match[4]]), False
        else:
            yield start, moment(match[2] or match[1]), True


class Archive:
    """A record is a dict of keywords, with its segment's path under "file".

    `change_sharp(region, t_rec)` and `change_aia(wavelength, t_obs)` return keywords to override,
    or None to remove the record.
    """

    def __init__(self, data, regions):
        self.data = data
        self.regions = list(regions)
        self.nrt_regions = []
        self.change_sharp = self.change_aia = lambda *record: {}
        self.pointing_shift = 0.0  # pixels by which the pointing table corrects the records
        self.has_tables = True

    def records(self, ds):
        match = re.fullmatch(r"([\w.]+)((?:\[[^]]*\])*)(\{\w+\})?", ds)
        if not match or len(ds) > 8192:
            raise BadQuery("bad record-set query")
        series, (first, second, *_) = match[1], [*re.findall(r"\[([^]]*)\]", match[2]), "", ""]
        if series.startswith("hmi.sharp_cea_720s"):
            regions = self.nrt_regions if series.endswith("_nrt") else self.regions
            slots = _slots(_spans(second, tai=True), 720)
            found = (self._sharp(r, slot) for r in regions if first in ("", str(r.harp)) for slot in slots)
        elif series in ("aia.lev1_euv_12s", "aia.lev1_uv_24s"):
            step, all_of = (12, sky.EUV) if "euv" in series else (24, (1600,))
            wavelengths = [w for w in all_of if not second or str(w) in second.split(",")]
            slots = _slots(_spans(first, tai=False), step, phase=1, floor=True)
            found = (self.aia(w, slot) for slot in slots for w in wavelengths)
        elif series == "aia.master_pointing3h" and self.has_tables:
            found = map(self._pointing, _slots(_spans(first, tai=False), 3 * 3600))
        elif series == "aia.response" and self.has_tables:
            found = self._response()
        else:
            raise BadQuery("series not found")
        return [record for record in found if record]

    def file(self, path):
        if match := re.fullmatch(r"/SUM1/D(\d+)/S\d+/Br\.fits", path):
            region = next(r for r in self.regions + self.nrt_regions if r.harp == int(match[1]))
            return _br(self.data / "sharp" / region.br)[0]
        if match := re.fullmatch(r"/SUM2/D(\d+)/S\d+/image_lev1\.fits", path):
            return sky.level1_file(int(match[1]))
        name = r"/data/aia/synoptic/(nrt/)?(\d{4})/(\d\d)/(\d\d)/H(\d\d)00/"
        name += r"AIA\2\3\4_\5(\d\d)(?(1)00)_(\d{4})\.fits"
        if (match := re.fullmatch(name, path)) and int(match[6]) % (3 if match[1] else 2) == 0:
            return self.synoptic(int(match[7]), datetime(*map(int, match.groups()[1:6])))
        return None

    def synoptic(self, wavelength, slot):
        record = self.aia(wavelength, slot, always=True)
        return sky.synoptic_file(wavelength, fits_cards(record) | sky.SYNOPTIC_POINTING | {"LVL_NUM": 1.5})

    def aia(self, wavelength, slot, always=False):
        taken = slot + timedelta(seconds=0.57 + 1.5 * sky.WAVELENGTHS.index(wavelength))
        changes = self.change_aia(wavelength, taken)
        if changes is None and not always:
            return None
        wcs, full = sky.pointing(wavelength), 2.0 if wavelength in (171, 193) else 2.9
        begun = f"{taken - timedelta(seconds=full / 2):%Y-%m-%dT%H:%M:%S.%f}"[:-4] + "Z"
        real = _first_record(self.data / "responses/rs_list_aia.lev1_euv_12s_check_request_keywords_16.json")
        made_up = {
            "T_REC": f"{slot:%Y-%m-%dT%H:%M:%S}Z",
            "T_OBS": f"{taken:%Y-%m-%dT%H:%M:%S.%f}"[:-4] + "Z",
            "DATE__OBS": begun,
            "DATE-OBS": begun,
            "WAVELNTH": wavelength,
            "EXPTIME": round(full + slot.second / 1e4, 6),  # so that a tensor depends on the frame chosen
            "AIMGSHCE": round(1000 * full),
            "X0_MP": wcs["CRPIX1"] - 1,
            "Y0_MP": wcs["CRPIX2"] - 1,
            "SAT_ROT": 0.0,
            "file": f"/SUM2/D{wavelength}/S{slot:%Y%m%d%H%M%S}/image_lev1.fits",
        }
        return real | _observer(taken) | wcs | made_up | (changes or {})

    def _sharp(self, region, slot):
        utc = slot - tai_minus_utc(slot)
        changes = self.change_sharp(region, slot) if abs(region.longitude(utc)) <= 88 else None
        if changes is None:
            return None
        rows, cols = _br(self.data / "sharp" / region.br)[1]
        observer = _observer(utc)
        begun = f"{utc - timedelta(seconds=74):%Y-%m-%dT%H:%M:%S}.20Z"
        real = _first_record(self.data / "responses/rs_list_hmi.sharp_cea_720s_return_query_args_2.json")
        made_up = {
            "HARPNUM": region.harp,
            "T_REC": f"{slot:%Y.%m.%d_%H:%M:%S}_TAI",
            "T_OBS": f"{slot - timedelta(seconds=6):%Y.%m.%d_%H:%M:%S}_TAI",
            "DATE__OBS": begun,
            "DATE-OBS": begun,
            "NOAA_ARS": ",".join(map(str, region.noaa)) or "MISSING",
            "NOAA_AR": region.noaa[0] if region.noaa else 0,
            "CRPIX1": (cols + 1) / 2,
            "CRPIX2": (rows + 1) / 2,
            "CRVAL1": observer["CRLN_OBS"] + region.longitude(utc),
            "CRVAL2": region.lat,
            "file": f"/SUM1/D{region.harp}/S{slot:%Y%m%d%H%M}/Br.fits",
        }
        return real | observer | made_up | changes

    def _pointing(self, start):
        row = {
            "T_START": f"{start:%Y-%m-%dT%H:%M:%S}Z",
            "T_STOP": f"{start + timedelta(hours=3):%Y-%m-%dT%H:%M:%S}Z",
        }
        for wavelength in sky.WAVELENGTHS:
            wcs = sky.pointing(wavelength)
            values = wcs["CRPIX1"] - 1 + self.pointing_shift, wcs["CRPIX2"] - 1, wcs["CDELT1"], wcs["CROTA2"]
            row |= {
                f"A_{wavelength:03d}_{k}": v
                for k, v in zip(("X0", "Y0", "IMSCALE", "INSTROT"), values, strict=True)
            }
        return row | {"A_304_INSTROT": "MISSING"}

    def _response(self):
        """aiapy's test table as version 10, among versions that make every channel far dimmer."""
        names, *lines = (line.split() for line in SOLARSOFT_TABLE.read_text().splitlines())
        for line in lines:
            row = dict(zip(names, line, strict=True))
            row |= {key: row[key][:19] + "Z" for key in ("DATE", "T_START", "T_STOP")}
            yield row | {"VER_NUM": 10}
            yield from (row | {"VER_NUM": version, "EFFA_P1": -0.002} for version in (9, 11))


def fits_cards(record):
    """The header that an export of a record has."""
    cards = {}
    for key, value in record.items():
        if re.fullmatch(r"[A-Z0-9_-]{1,8}", key) and value != "MISSING" and key not in ("HISTORY", "COMMENT"):
            text = str(value)
            if re.fullmatch(r"-?\d+|0x[\da-f]+", text):
                cards[key] = int(text, 16 if "x" in text else 10)
            elif re.fullmatch(r"-?\d+\.\d*(e.\d+)?", text):
                cards[key] = float(text)
            elif len(text) < 68 and text.isprintable():
                cards[key] = text
    return cards
