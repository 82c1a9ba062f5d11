import numpy as np
import pytest
from astropy.io import fits

from flarepipe._errors import SampleError, StoreError
from flarepipe.store.raw import read_image, write_image


@pytest.mark.filterwarnings("ignore")
def test_real_files_read_as_astropy_reads_them(data):
    for path in (data / "aia/noaa11158").glob("*.fits"):
        pixels, header = read_image(path)
        np.testing.assert_array_equal(pixels, fits.getdata(path).astype(np.float32))
        expected = fits.getheader(path)
        assert len(header) > 150
        assert {key: value for key, value in header.items() if value != expected[key]} == {}


@pytest.mark.parametrize("kind", ["u1", "i2", "u2", "i4", "i8", "f4", "f8"])
@pytest.mark.parametrize("scaled", [False, True])
def test_every_pixel_type_reads_as_astropy_reads_it(tmp_path, kind, scaled):
    hdu = fits.PrimaryHDU(np.arange(12).reshape(3, 4).astype(kind))
    cards = {"TEXT": "it's / here", "EMPTY": "", "FLAG": False, "SMALL": -1.5e-30, "WHOLE": -7}
    hdu.header.update(cards | ({"BSCALE": 0.5, "BZERO": 3} if scaled and kind != "u2" else {}))
    if kind[0] == "i":
        hdu.header["BLANK"] = 5
    hdu.writeto(tmp_path / "synthetic.fits")
    pixels, header = read_image(tmp_path / "synthetic.fits")
    np.testing.assert_array_equal(pixels, fits.getdata(tmp_path / "synthetic.fits"))
    assert header.items() >= cards.items()


@pytest.mark.parametrize("kind", ["i2", "f4", ">f8"])
def test_a_written_file_is_valid_and_astropy_reads_the_same_from_it(tmp_path, kind):
    pixels = np.arange(12).reshape(4, 3).T.astype(kind)
    cards = {"ONE": 1, "REAL": 1.0, "FLAG": True, "SMALL": -1.5e-30, "LONG": "it's long " * 15 + "."}
    write_image(tmp_path / "synthetic.fits", pixels, cards | {"NAXIS1": 99, "NOTED": (2, "a comment")})
    with fits.open(tmp_path / "synthetic.fits") as hdus:
        hdus.verify("exception")
        np.testing.assert_array_equal(hdus[0].data, pixels)
        assert repr({key: hdus[0].header[key] for key in cards}) == repr(cards)
        assert hdus[0].header.comments["NOTED"] == "a comment"


def test_any_cut_of_a_file_costs_only_its_sample(tmp_path):
    path = tmp_path / "synthetic.fits"
    write_image(path, np.ones((40, 40), np.float32), {})
    whole = path.read_bytes()
    for length in range(0, len(whole), 433):
        path.write_bytes(whole[:length])
        with pytest.raises(SampleError, match="unreadable file"):
            read_image(path)


def test_a_newer_cutout_is_refused(tmp_path):
    write_image(tmp_path / "synthetic.fits", np.ones((4, 4)), {"FP_VERS": 3})
    with pytest.raises(StoreError, match="Upgrade"):
        read_image(tmp_path / "synthetic.fits")
