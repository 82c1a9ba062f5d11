import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from sunpy.coordinates import propagate_with_solar_surface

from flarepipe._errors import SampleError
from flarepipe.archive.records import Record
from flarepipe.imaging.align import Image, align, calibrated
from flarepipe.imaging.calibration import Correction
from flarepipe.imaging.geometry import Patch, aia_box
from tests.imaging import reference, sun

pytestmark = pytest.mark.filterwarnings("ignore")


def seconds_between(sharp, aia):
    return (sunpy.map.Map(*aia).reference_date - reference.sharp_map(*sharp).reference_date).to_value(u.s)


def ours(sharp, images):
    aia = {
        name: calibrated(Image(*image), seconds_between(sharp, image), Correction())
        for name, image in images.items()
    }
    return align(Image(*sharp), aia, (*aia, "hmi", "pil"), 201, 50)


def theirs(sharp, image, window, carrington=True, rotation=True):
    row, col = (
        max(window.row - 145, 0),
        max(window.col - 145, 0),
    )  # sunpy is slow, so only what the window reaches
    shift = {"CRPIX1": sharp[1]["CRPIX1"] - col, "CRPIX2": sharp[1]["CRPIX2"] - row}
    part = sharp[0][row : window.row + 146, col : window.col + 146]
    target = reference.sharp_map(
        part, sharp[1] | shift | {"NAXIS1": part.shape[1], "NAXIS2": len(part)}, carrington
    )
    plane = reference.reproject(sunpy.map.Map(*image), target, rotation)
    return reference.rotate_and_crop(plane, window.row - row, window.col - col, window.angle)


def moved(sharp, image, longitude):
    """The same pixels under headers that put the region at another longitude."""
    pixels, header = sharp
    sharp = pixels, dict(header, CRVAL1=header["CRLN_OBS"] + longitude)
    row0, row1, col0, col1 = aia_box(sharp[1], image[1], 0)
    shift = {"CRPIX1": (col0 + col1) / 2 - 150, "CRPIX2": (row0 + row1) / 2 - 140}
    return sharp, (image[0], image[1] | {key: image[1][key] - value for key, value in shift.items()})


@pytest.fixture
def pair():
    """A synthetic SHARP whose Carrington longitude needs no correction, and an AIA image."""
    return sun.changed(sun.sharp(), CALVER64=1 << 28), sun.aia171()


def test_real_aia_channels_match_sunpy(data):
    sharp, images = reference.noaa11158(data)
    result = ours(sharp, images)
    assert result.x.shape == (50, 50, 8)
    for channel, image in enumerate(images.values()):
        expected = theirs(sharp, image, result.window)
        assert reference.correlation(result.x[..., channel], expected) > 0.999
        assert result.x[..., channel].mean() == pytest.approx(expected.mean(), rel=0.01)


def test_the_comparison_sees_a_missing_rotation_or_carrington_correction(data):
    sharp, images = reference.noaa11158(data)
    result = ours(sharp, {"aia171": images["aia171"]})
    for flaw in ({"rotation": False}, {"carrington": False}):
        assert (
            reference.correlation(result.x[..., 0], theirs(sharp, images["aia171"], result.window, **flaw))
            < 0.99
        )


@pytest.mark.parametrize("longitude", [-60, 60])
def test_channels_match_sunpy_far_from_the_meridian(pair, longitude):
    sharp, image = moved(*pair, longitude)
    result = ours(sharp, {"aia171": image})
    assert reference.correlation(result.x[..., 0], theirs(sharp, image, result.window)) > 0.995


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"CROTA2": 17.0, "CDELT2": 0.7},
        {"PC1_1": 0.8, "PC1_2": -0.6, "PC2_1": 0.6, "PC2_2": 0.8},
        {"CRVAL1": -300.0, "CRVAL2": 500.0},
        {"CUNIT1": "deg", "CUNIT2": "deg", "CDELT1": 2e-4, "CDELT2": 2e-4},
    ],
)
def test_pixel_positions_match_sunpy(pair, change):
    sharp, image = pair[0], sun.changed(pair[1], **change)
    rows, cols = np.random.default_rng(0).uniform(0, 370, (2, 20)) * [[1], [2]]
    with propagate_with_solar_surface():
        sky = reference.sharp_map(*sharp).wcs.pixel_to_world(cols, rows)
        col, row = sunpy.map.Map(*image).wcs.world_to_pixel(sky)
    found = Patch(sharp[1]).in_aia(image[1], seconds_between(sharp, image), rows, cols)
    np.testing.assert_allclose(found[:2], [row, col], atol=0.3)


def test_patch_position_is_the_middle_of_the_harps_box(data):
    _, header = reference.read(data / reference.MAGNETOGRAM)
    assert Record(header, None, "").centre[0] == pytest.approx(
        (header["LONDTMIN"] + header["LONDTMAX"]) / 2, abs=0.05
    )
    assert Record(header | {"CRVAL1": -10.0, "CRLN_OBS": 345.0}, None, "").centre[0] == pytest.approx(5)


def test_the_far_side_is_not_mirrored_onto_the_disk(pair):
    sharp, (pixels, header) = moved(*pair, 89)
    result = ours(sharp, {"aia171": (np.ones_like(pixels), header)})
    assert 0.2 < result.coverage < 0.8
    with pytest.raises(SampleError, match="behind the limb"):
        moved(*pair, 150)


def test_aia_1600_guides_where_the_pil_is_empty(pair):
    (field, header), image = pair
    sharp = np.abs(field), header
    row, col, _ = Patch(header).in_aia(image[1], seconds_between(sharp, image), np.array(90), np.array(160))
    rows, cols = np.indices(image[0].shape)
    spot = np.exp(-((rows - row) ** 2 + (cols - col) ** 2) / 400)
    result = ours(sharp, {"aia1600": (spot, image[1])})
    assert result.guide == "aia1600"
    assert (result.window.row, result.window.col) == pytest.approx((90, 160), abs=1)


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"EXPTIME": 0}, "EXPTIME"), ({"CDELT1": 0}, "pixel scale"), ({"CRPIX1": -5000}, "misses the region")],
)
def test_an_unusable_frame_has_its_reason(pair, change, reason):
    sharp, (pixels, header) = pair
    with pytest.raises(SampleError, match=reason):
        align(
            Image(*sharp),
            {"aia171": calibrated(Image(pixels, header | change), 0, Correction())},
            ["aia171"],
            201,
            50,
        )
