"""The usual recipe, in sunpy, SciPy and scikit-image alone: what flarepipe's imaging is held against."""

import warnings

import numpy as np
import sunpy.map
from astropy.io import fits
from scipy import ndimage, signal
from skimage.transform import resize
from sunpy.coordinates import propagate_with_solar_surface

CARRINGTON_OFFSET = 0.081894
MAGNETOGRAM = "harp377/hmi.sharp_cea_720s.377.20110212_160000_TAI.magnetogram.fits"


def read(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(path, memmap=False) as hdus:
            hdus.verify("silentfix")
            return np.array(hdus[-1].data), {k: v for k, v in hdus[-1].header.items() if k and k != "BLANK"}


def noaa11158(data):
    """The real magnetogram and, by channel, its six real AIA cutouts, each as (pixels, header)."""
    images = [read(path) for path in (data / "aia/noaa11158").glob("*.fits")]
    images.sort(key=lambda image: image[1]["WAVELNTH"])
    return read(data / MAGNETOGRAM), {f"aia{header['WAVELNTH']}": (x, header) for x, header in images}


def sharp_map(pixels, header, carrington=True):
    header = dict(header, CUNIT1="deg", CUNIT2="deg")
    if carrington and not header["CALVER64"] & 1 << 28:
        header["CRLN_OBS"] -= CARRINGTON_OFFSET
        header["CRVAL1"] -= CARRINGTON_OFFSET
    return sunpy.map.Map(pixels, header)


def reproject(aia_map, patch_map, rotation=True):
    """AIA in DN/s on the SHARP grid."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not rotation:
            return aia_map.reproject_to(patch_map.wcs).data / aia_map.meta["exptime"]
        with propagate_with_solar_surface():
            return aia_map.reproject_to(patch_map.wcs).data / aia_map.meta["exptime"]


def pil(field):
    rows, cols = np.mgrid[-30:31, -30:31]
    disk = rows**2 + cols**2 <= 900
    product = 1.0
    for marked in (field >= 200, field <= -200):
        kept = marked & (np.rint(signal.fftconvolve(marked * 1.0, disk, "same")) > disk.sum() / 8)
        product = product * ndimage.gaussian_filter(kept * 1.0, 10, radius=31, mode="constant")
    return product


def rotate_and_crop(image, row, col, angle, crop=201, size=50):
    """Turn the direction `angle` about (row, col) until it points along the rows."""
    half, reach = crop // 2, int(0.75 * crop)
    around = np.pad(np.nan_to_num(image), reach)[row : row + 2 * reach + 1, col : col + 2 * reach + 1]
    turned = ndimage.rotate(around, angle - 90, reshape=False, order=1)
    middle = slice(reach - half, reach + half + 1)
    return resize(turned[middle, middle], (size, size), order=1, anti_aliasing=True)


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]
