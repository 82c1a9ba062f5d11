"""The FITS reader on files that JSOC wrote, against astropy's own reading of them."""

from datetime import datetime

import numpy as np
import pytest
from astropy.io import fits

from flarepipe.archive.fits import decode
from flarepipe.archive.jsoc._download import Downloader
from flarepipe.archive.transport import Transport
from tests.standin.archive import Region

pytestmark = pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")


@pytest.mark.parametrize("pattern", ["sharp/*.fits", "sharp/as_is/*", "harp377/*20110221*", "aia/*/*"])
def test_pixels_are_scaled_once_and_blanks_are_missing(data, pattern):
    paths = sorted(data.glob(pattern))
    assert paths
    for path in paths:
        image = decode(path.read_bytes(), {}, None, "local")
        pixels = np.where(image.pixels == image.header.get("BLANK"), np.nan, image.pixels)
        with fits.open(path, uint=False, memmap=False) as hdus:
            expected = hdus[-1].data
        expected = np.where(expected == -32768, np.nan, expected)
        np.testing.assert_allclose(pixels, expected, rtol=1e-6, err_msg=path.name)


@pytest.mark.parametrize("name", ["synoptic/AIA20140101_0000_0171.fits", "uv/20120606_040731_UTC.0041.fits"])
def test_rows_of_a_real_compressed_file_are_read_by_range(data, jsoc, name):
    content = (data / "aia" / name).read_bytes()
    jsoc.archive.file = lambda path: content
    with Transport("JSOC") as transport:
        image = Downloader(transport).rows(jsoc.url + "/SUM1/a.fits", {}, lambda header: (300, 400, -20, 250))
    assert image.route == "rows" and transport.traffic.bytes < len(content) / 2
    np.testing.assert_allclose(image.pixels, fits.getdata(data / "aia" / name)[300:400, :250], rtol=1e-6)


def test_a_real_synoptic_image_is_found_by_its_name(data, jsoc, folder):
    jsoc.archive.data = data
    jsoc.archive.regions = [Region(3535, (11936,), datetime(2013, 12, 29))]
    stored = jsoc.archive.file
    jsoc.archive.file = lambda path: (
        (data / "aia/synoptic" / path.rpartition("/")[2]).read_bytes() if "synoptic" in path else stored(path)
    )
    folder.fetch([(datetime(2014, 1, 1, 1), "M1.0", 11936)], route="synoptic")
    assert jsoc.downloads[-1].path == "/data/aia/synoptic/2014/01/01/H0000/AIA20140101_0000_0171.fits"
    assert not folder.settings.synthetic and folder.image("aia171")[1]["CDELT1"] == 2.4
