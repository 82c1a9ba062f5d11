"""A synthetic Sun whose field and brightness are formulas, and pictures of it on any grid, placed by sunpy.

A picture is (pixels, header). Nothing here uses flarepipe, so tests can hold its geometry against this.
"""

import warnings
from datetime import datetime, timedelta
from functools import cache

import astropy.units as u
import numpy as np
import sunpy.map
from astropy.io import fits
from sunpy.coordinates import HeliographicStonyhurst, sun
from sunpy.sun.models import differential_rotation

TIME = datetime(2014, 1, 10, 12)  # of the SHARP
PLACE = (-21.0, 14.0)  # the region's Stonyhurst longitude and latitude then
NOAA = 11900
EXPOSURE = 2.0


def _offsets(lon, lat):
    """Degrees along and across a PIL that is tilted by 25°."""
    x, y = (lon - PLACE[0]) * np.cos(np.radians(lat)), lat - PLACE[1]
    cos, sin = np.cos(np.radians(25)), np.sin(np.radians(25))
    return x * cos + y * sin, y * cos - x * sin


def field(lon, lat):
    along, across = _offsets(lon, lat)
    ribbons = 1800 * np.tanh(across / 0.25) * np.exp(-((along / 1.3) ** 2) - (across / 0.8) ** 2)
    spot = 900 * np.exp(-((along - 1.6) ** 2 + (across - 1.7) ** 2) / 0.15)  # shows a mirror
    return ribbons + spot + 20 * np.sin(3 * along) * np.cos(2 * across)


def brightness(lon, lat):
    """DN/s, with ripples fine enough to show a shift of one pixel."""
    along, across = _offsets(lon, lat)
    loops = 1500 * np.exp(-(((along - 0.5) / 1.5) ** 2) - (across + 0.3) ** 2)
    return (200 + loops) * (1 + 0.5 * np.sin(7 * along) * np.sin(6 * across + 1))


@cache
def seen_at(time):
    return {
        "DATE-OBS": time.isoformat(),
        "T_OBS": f"{time.isoformat()}Z",
        "T_REC": f"{time.isoformat()}Z",
        "CRLN_OBS": float(sun.L0(time).deg),
        "CRLT_OBS": float(sun.B0(time).deg),
        "DSUN_OBS": float(sun.earth_distance(time).to_value(u.m)),
        "RSUN_REF": 6.96e8,
        "QUALITY": 0,
        "ORIGIN": "synthetic",
    }


def axes(kind, shape, step, centre, **more):
    """`kind` is the first axis, as HPLN-TAN or CRLN-CEA."""
    unit = "arcsec" if kind.startswith("HP") else "deg"
    header = {"NAXIS1": shape[1], "NAXIS2": shape[0], "CTYPE1": kind, "CTYPE2": kind.replace("LN", "LT")}
    for n, side, value in ((1, shape[1], centre[0]), (2, shape[0], centre[1])):
        header |= {f"CUNIT{n}": unit, f"CDELT{n}": step, f"CRPIX{n}": (side + 1) / 2, f"CRVAL{n}": value}
    return header | more


def on_sky(shape, step, **more):
    """A cutout around the region, as JSOC gives one: its reference pixel is the Sun's centre."""
    header = axes("HPLN-TAN", shape, step, (0.0, 0.0), **more)
    x, y = -333 / step, 295 / step
    cos, sin = np.cos(np.radians(more.get("CROTA2", 0))), np.sin(np.radians(more.get("CROTA2", 0)))
    moved = {
        "CRPIX1": header["CRPIX1"] - round(x * cos + y * sin),
        "CRPIX2": header["CRPIX2"] - round(y * cos - x * sin),
    }
    return header | moved


def carrington(shape=(230, 270), step=0.03, kind="CRLN-CEA", **more):
    return axes(kind, shape, step, (seen_at(TIME)["CRLN_OBS"] + PLACE[0], PLACE[1]), **more)


def draw(formula, header):
    """The formula at each pixel, with the Sun turned to the header's DATE-OBS; 0 beyond the limb."""
    with warnings.catch_warnings(action="ignore"):
        plain = {key: value for key, value in header.items() if key not in ("TELESCOP", "INSTRUME")}
        image = sunpy.map.GenericMap(np.empty((header["NAXIS2"], header["NAXIS1"])), plain)
        rows, cols = np.indices(image.data.shape)
        there = image.wcs.pixel_to_world(cols, rows).transform_to(HeliographicStonyhurst(obstime=image.date))
        days = (image.date.datetime - TIME) / timedelta(days=1)
        turn = differential_rotation(days * u.day, there.lat, frame_time="synodic")
        return np.nan_to_num(formula((there.lon.deg - turn.deg + 180) % 360 - 180, there.lat.deg)).astype(
            np.float32
        ), header


def hmi(grid, time=TIME, **more):
    cards = {"TELESCOP": "SDO/HMI", "INSTRUME": "HMI_FRONT2", "WAVELNTH": 6173.0, "BUNIT": "Gauss"}
    return draw(field, seen_at(time) | cards | grid | more)


def aia(grid, time=TIME, **more):
    cards = {"TELESCOP": "SDO/AIA", "INSTRUME": "AIA_3", "WAVELNTH": 171, "WAVEUNIT": "angstrom"}
    cards |= {"EXPTIME": EXPOSURE, "LVL_NUM": 1.5, "DATAMAX": 16383}
    return draw(lambda *place: EXPOSURE * brightness(*place), seen_at(time) | cards | grid | more)


HARP = {"HARPNUM": 3500, "NOAA_AR": NOAA, "NOAA_ARS": str(NOAA), "SEGMENT": "magnetogram", "USFLUX": 2e22}
LEVEL_1 = {"LVL_NUM": 1.0, "X0_MP": 2050.0, "Y0_MP": 2040.0, "IMSCL_MP": 0.6, "INST_ROT": 0.1, "SAT_ROT": 0.0}


@cache
def sharp():
    return hmi(carrington(CROTA2=0.0), **HARP)


@cache
def aia171():
    """Twenty minutes before the SHARP."""
    return aia(on_sky((280, 300), 0.6, CROTA2=0.0), TIME - timedelta(minutes=20))


def changed(picture, pixels=None, **cards):
    """With these cards, or without those that are None; DATE_OBS stands for DATE-OBS."""
    header = picture[1] | {key.replace("DATE_OBS", "DATE-OBS"): value for key, value in cards.items()}
    pixels = picture[0] if pixels is None else pixels
    return pixels, {key: value for key, value in header.items() if value is not None}


def save(path, picture):
    path.parent.mkdir(parents=True, exist_ok=True)
    hdu = fits.PrimaryHDU(picture[0])
    hdu.header.update({key: value for key, value in picture[1].items() if not key.startswith("NAXIS")})
    hdu.writeto(path, overwrite=True)
    return path


def mismatch(ours, true):
    """The mean absolute difference, as a share of the true mean magnitude."""
    return np.abs(ours - true).mean() / np.abs(true).mean()
