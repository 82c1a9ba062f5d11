"""What the stand-in holds: the records and files of regions at any time and place on the Sun."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiapy

from tests.standin import patches, sky
from tests.standin.patches import LARGE_BR, SMALL_BR

SOLARSOFT_TABLE = Path(aiapy.__file__).parent / "tests/data/aia_V8_20171210_050627_response_table.txt"

_EPOCH = datetime(1993, 1, 1)
_LEAPS = (datetime(2012, 7, 1), datetime(2015, 7, 1), datetime(2017, 1, 1))
_TIME = r"\d{4}[.-]\d\d[.-]\d\d[T_]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|_TAI)?"
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_SHARP = {
    **{"TELESCOP": "SDO/HMI", "INSTRUME": "HMI_SIDE1", "CONTENT": "HMI observable", "WAVELNTH": "6173.0"},
    **{
        "CTYPE1": "CRLN-CEA",
        "CTYPE2": "CRLT-CEA",
        "CUNIT1": "degree",
        "CUNIT2": "degree",
        "CROTA2": "0.0000",
    },
    **{"CDELT1": "0.030000", "CDELT2": "0.030000", "RSUN_REF": "696000000"},
    **{"QUALITY": "0x00000000", "CALVER64": "0x0000000000001012"},
}
_AIA = {
    **{"TELESCOP": "SDO/AIA", "INSTRUME": "AIA_4", "WAVEUNIT": "angstrom", "PIXLUNIT": "DN", "AECTYPE": "2"},
    **{"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec", "MISSVALS": "0"},
    **{"CRVAL1": "0.000000", "CRVAL2": "0.000000", "RSUN_REF": "696000000.0"},
    **{"QUALITY": "0x00000000", "LVL_NUM": "1.000000"},
}


class BadQuery(Exception):
    pass


@dataclass(frozen=True)
class Region:
    harp: int
    noaa: tuple[int, ...]  # empty for an unnumbered patch
    meridian: datetime  # when it crosses the central meridian
    lat: float = -21.0
    br: str = SMALL_BR

    def longitude(self, time):
        return 13.2 * (time - self.meridian) / timedelta(days=1)


AR_11158 = Region(377, (11158,), datetime(2011, 2, 14, 2), br=LARGE_BR)


def tai_minus_utc(time):
    return timedelta(seconds=34 + sum(time >= leap for leap in _LEAPS))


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
        slot = math.floor(first) if floor else round(first)
        if start == end:
            found.add(slot)
        elif closed:
            found.update(range(math.ceil(first), math.floor(last) + 1))
        else:  # a duration is cut down to whole slots
            found.update(range(slot, slot + int((end - start).total_seconds() // step)))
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
    or None to remove the record. Nothing is there before its lag has passed by `now()`.
    """

    def __init__(self, data, regions):
        self.data = data
        self.regions = list(regions)
        self.nrt_regions = []
        self.change_sharp = self.change_aia = lambda *record: {}
        self.pointing_shift = 0.0  # pixels by which the pointing table corrects the records
        self.has_tables = True
        self.storage_is_down = lambda: False  # then no record has a file, and files give 404
        self.now = lambda: datetime.now(UTC).replace(tzinfo=None)
        self.lags = {
            "sharp": timedelta(days=2),  # really a month
            "nrt sharp": timedelta(minutes=60),  # and up to 19 more, by HARP
            "level 1": timedelta(days=4),
            "synoptic": timedelta(days=7),
            "nrt synoptic": timedelta(minutes=20),
        }

    def records(self, ds):
        match = re.fullmatch(r"([\w.]+)((?:\[[^]]*\])*)(\{\w+\})?", ds)
        if not match or len(ds) > 8192:
            raise BadQuery("bad record-set query")
        series, (first, second, *_) = match[1], [*re.findall(r"\[([^]]*)\]", match[2]), "", ""]
        if series.startswith("hmi.sharp_cea_720s"):
            nrt = series.endswith("_nrt")
            regions = (r for r in (self.nrt_regions if nrt else self.regions) if first in ("", str(r.harp)))
            slots = _slots(_spans(second, tai=True), 720)
            found = (self._sharp(region, slot, nrt) for region in regions for slot in slots)
        elif series in ("aia.lev1_euv_12s", "aia.lev1_uv_24s"):
            step, all_of = (12, sky.EUV) if "euv" in series else (24, (1600,))
            wavelengths = [w for w in all_of if not second or str(w) in second.split(",")]
            slots = _slots(_spans(first, tai=False), step, phase=1, floor=True)
            found = (
                self.aia(w, slot) for slot in slots if self._is_out("level 1", slot) for w in wavelengths
            )
        elif series == "aia.master_pointing3h" and self.has_tables:
            found = map(self._pointing, _slots(_spans(first, tai=False), 3 * 3600))
        elif series == "aia.response" and self.has_tables:
            found = self._response()
        else:
            raise BadQuery("series not found")
        lost = {"file": "NoDataDirectory"} if self.storage_is_down() else {}
        return [record | lost for record in found if record]

    def file(self, path):
        if path.startswith("/SUM") and self.storage_is_down():
            return None
        if match := re.fullmatch(r"/SUM1/D(\d+)/S(\d+)/Br\.fits", path):
            region = next(r for r in self.regions + self.nrt_regions if r.harp == int(match[1]))
            if self.data:
                return patches.real_br(self.data / "sharp" / region.br)[0]
            return patches.made_up_br(region.harp, self._shape(region), int(match[2][-2:]))
        if match := re.fullmatch(r"/SUM2/D(\d+)/S\d+/image_lev1\.fits", path):
            return sky.level1_file(int(match[1]))
        name = r"/data/aia/synoptic/(nrt/)?(\d{4})/(\d\d)/(\d\d)/H(\d\d)00/"
        name += r"AIA\2\3\4_\5(\d\d)(?(1)00)_(\d{4})\.fits"
        if (match := re.fullmatch(name, path)) and int(match[6]) % (3 if match[1] else 2) == 0:
            slot = datetime(*map(int, match.groups()[1:6]))
            if self._is_out("nrt synoptic" if match[1] else "synoptic", slot):
                return self.synoptic(int(match[7]), slot)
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
        return _AIA | _observer(taken) | wcs | made_up | (changes or {})

    def _is_out(self, kind, time):
        return time + self.lags[kind] <= self.now()

    def _shape(self, region):
        if self.data:
            return patches.real_br(self.data / "sharp" / region.br)[1]
        return patches.MADE_UP_SHAPES[region.br]

    def _sharp(self, region, slot, nrt):
        if abs(region.longitude(slot)) > 88:
            return None
        utc = slot - tai_minus_utc(slot)
        kind, made = ("nrt sharp", utc + timedelta(minutes=region.harp % 20)) if nrt else ("sharp", utc)
        changes = self.change_sharp(region, slot) if self._is_out(kind, made) else None
        if changes is None:
            return None
        rows, cols = self._shape(region)
        observer = _observer(utc)
        begun = f"{utc - timedelta(seconds=74):%Y-%m-%dT%H:%M:%S}.20Z"
        parameters = patches.parameters(
            region.harp, (slot - _EPOCH) / timedelta(days=1), region.longitude(utc)
        )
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
        quick_look = {"QUALITY": "0x00000400"} if nrt else {}
        return _SHARP | observer | parameters | made_up | quick_look | changes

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
