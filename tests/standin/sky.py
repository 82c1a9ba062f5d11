"""Synthetic AIA images whose brightness is a known function of sky position, so that a wrong WCS shows."""

import io
from functools import cache

import numpy as np
from astropy.io import fits

EUV = (94, 131, 171, 193, 211, 304, 335)
WAVELENGTHS = (*EUV, 1600)
NOISE = 12  # DN either way; makes a level-1 file about as large as a real one

# Amplitude in DN, and radians an arcsecond along x and y.
_WAVES = ((300, 0.031, 0.017), (200, -0.053, 0.071), (150, 0.113, -0.041))


def brightness(wavelength, x, y):
    """DN at helioprojective x and y, in arcseconds."""
    return 800 + sum(
        size * np.sin(kx * x + ky * y + wavelength * (n + 1)) for n, (size, kx, ky) in enumerate(_WAVES)
    )


def pointing(wavelength):
    """Each channel has a centre, scale and roll of its own, as the real ones do."""
    n = WAVELENGTHS.index(wavelength)
    scale = 0.609373 if wavelength == 1600 else 0.599 + 0.0003 * n
    wcs = {"CRPIX1": 2070.81 - 4.3 * n, "CRPIX2": 2009.08 + 5.4 * n, "CROTA2": -0.1375 + 0.04 * n}
    return {key: round(value, 6) for key, value in (wcs | {"CDELT1": scale, "CDELT2": scale}).items()}


SYNOPTIC_POINTING = {"CRPIX1": 512.5, "CRPIX2": 512.5, "CROTA2": 0.0, "CDELT1": 2.4, "CDELT2": 2.4}


def _render(wavelength, wcs, side):
    """`brightness` on a grid; each wave is a sum of two outer products, which is quick."""
    cols, rows = ((np.arange(1, side + 1) - wcs[key]) * wcs["CDELT1"] for key in ("CRPIX1", "CRPIX2"))
    cos, sin = np.cos(np.radians(wcs["CROTA2"])), np.sin(np.radians(wcs["CROTA2"]))
    left, right = [np.full(side, 800.0)], [np.ones(side)]
    for n, (size, kx, ky) in enumerate(_WAVES):
        by_row, by_col = rows * (ky * cos - kx * sin), cols * (kx * cos + ky * sin) + wavelength * (n + 1)
        left += [size * np.cos(by_row), size * np.sin(by_row)]
        right += [np.sin(by_col), np.cos(by_col)]
    return np.float32(left).T @ np.float32(right)


@cache
def level1_pixels(wavelength):
    noise = np.random.default_rng(wavelength).integers(-NOISE, NOISE + 1, (256, 4096), dtype=np.int16)
    pixels = np.rint(_render(wavelength, pointing(wavelength), 4096)).astype(np.int16)
    return (pixels.reshape(16, 256, 4096) + noise).reshape(4096, 4096)


@cache
def level1_file(wavelength, tile=(1, 4096)):
    """One file serves every time. Its own keywords are stale, as stored files' may be."""
    stale = {"T_OBS": "2010-05-01T00:00:00.00Z", "CRPIX1": 2048.5, "CRPIX2": 2048.5, "EXPTIME": 1.0}
    return rice(level1_pixels(wavelength), stale | {"WAVELNTH": wavelength, "BLANK": -32768}, tile)


@cache
def _synoptic_hdu(wavelength):
    pixels = np.rint(16 * _render(wavelength, SYNOPTIC_POINTING, 1024)).astype(np.int32)
    return rice(pixels, {"BLANK": -(2**31)})


def synoptic_file(wavelength, cards):
    return with_cards(_synoptic_hdu(wavelength), cards | {"BSCALE": 0.0625, "BZERO": 0.0})


def rice(pixels, cards, tile=None):
    hdu = fits.CompImageHDU(pixels, compression_type="RICE_1", tile_shape=tile)
    hdu.header.update(cards | {"SYNTHET": True})
    content = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(content)
    return content.getvalue()


def with_cards(content, cards, keep=lambda key: True):
    """A compressed file with other cards in its image's header, and the same data."""
    stream = io.BytesIO(content)
    primary, header = fits.Header.fromfile(stream), fits.Header.fromfile(stream)
    header = fits.Header([card for card in header.cards if keep(card.keyword)])
    header.update(cards)
    return (primary.tostring() + header.tostring()).encode() + stream.read()
