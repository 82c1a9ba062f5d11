import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import resize

from flarepipe._errors import SampleError
from flarepipe.imaging._resample import sample, shrink
from flarepipe.imaging.align import Image, align
from flarepipe.imaging.pil import pil_weights
from flarepipe.imaging.window import find_window
from tests.imaging import reference, sun


def br(data, name):
    return reference.read(next((data / "sharp").glob(f"*.{name}*.Br.fits")))


def aligned(pixels, header, crop=201, size=50):
    header = dict(header, NAXIS1=pixels.shape[1], NAXIS2=pixels.shape[0])
    return align(Image(pixels, header), {}, ("hmi", "pil"), crop, size)


# From a separate plain SciPy implementation.
KNOWN = {
    "377.20110215_02": (230, 363, 21.5),
    "377.20110215_00": (230, 365, 19.6),
    "7115.20170906": (242, 257, 75.3),
    "13171": (301, 482, 104.3),
}


@pytest.mark.parametrize("name", KNOWN)
def test_real_patches_are_centred_and_turned(data, name):
    check_window(*br(data, name), pytest.approx(KNOWN[name], abs=0.2))


def test_a_synthetic_patch_is_centred_and_turned():
    check_window(*sun.sharp(), pytest.approx((114.5, 134.5, 25), abs=1))


def check_window(pixels, header, known):
    result = aligned(pixels, header)
    window = result.window
    assert result.guide == "pil"
    assert (window.row, window.col, window.angle % 180) == known

    rows, cols = np.mgrid[:50, :50]
    _, axes = np.linalg.eigh(np.cov([rows.ravel(), cols.ravel()], aweights=result.x[..., 1].ravel()))
    assert np.degrees(np.arccos(abs(axes[0, 1]))) < 5, "the stored PIL is vertical"
    assert result.x[:, 25:, 0].sum() > result.x[:, :25, 0].sum(), "positive flux is on the right"

    for channel, image in enumerate((pixels, reference.pil(pixels))):
        expected = reference.rotate_and_crop(image, window.row, window.col, window.angle)
        np.testing.assert_allclose(result.x[..., channel], expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["13641", "7115.20170901"])
def test_an_empty_pil_is_exactly_zero_and_the_field_guides(data, name):
    result = aligned(*br(data, name))
    assert result.guide == "hmi"
    assert not result.x[..., 1].any()
    assert result.x[..., 0].any()


def test_one_polarity_has_no_pil_and_the_field_guides():
    result = aligned(np.abs(sun.sharp()[0]), sun.sharp()[1])
    assert result.guide == "hmi" and not result.x[..., 1].any()


def likeness(pixels, header, angle, expected):
    """Correlation of field and PIL between the tensors of a patch and of the patch turned."""
    turned = (
        np.rot90(pixels, angle // 90) if angle in (90, 180, 270) else ndimage.rotate(pixels, angle, order=1)
    )
    turned = aligned(turned, header).x
    return [reference.correlation(turned[..., channel], expected[..., channel]) for channel in (0, 1)]


def test_a_synthetic_patch_turned_by_any_angle_gives_the_same_tensor():
    _, header = sun.sharp()
    rows, cols = np.mgrid[-150:150, -150:150]
    field = 1500 * np.tanh(cols / 8) * np.exp(-((rows / 55) ** 2) - (cols / 35) ** 2)
    field += 900 * np.exp(-((rows - 60) ** 2 + (cols - 70) ** 2) / 150)  # shows a mirror or a half turn
    expected = aligned(field, header).x
    for angle in np.random.default_rng(0).uniform(0, 360, 8):
        assert min(likeness(field, header, angle, expected)) > 0.99, angle


@pytest.mark.parametrize("name", KNOWN)
def test_a_turned_real_patch_gives_nearly_the_same_tensor(data, name):
    pixels, header = br(data, name)
    expected = aligned(pixels, header).x
    for angle in (90, 180, 270):
        assert min(likeness(pixels, header, angle, expected)) > 0.9999
    # The method's square windows do not turn with the patch, so the centre slides along a real PIL.
    for angle in (10, 20, 30, 45, 60, 75):
        field, pil = likeness(pixels, header, angle, expected)
        assert field > 0.69, angle
        assert pil > 0.86, angle


@pytest.mark.parametrize("seed", range(8))
def test_pil_equals_the_plain_convolutions(seed):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=rng.integers(20, 200, 2)), 6)
    field *= rng.uniform(150, 500) / field.std()
    field[rng.random(field.shape) < 0.02] = np.nan
    ours, expected = pil_weights(field), reference.pil(field)
    np.testing.assert_allclose(ours, expected, atol=1e-14)
    np.testing.assert_array_equal(ours == 0, expected == 0)


def test_a_small_blob_is_centred_on_its_middle():
    weights = np.zeros((200, 300))
    weights[95:106, 148:153] = 0.3
    window = find_window(weights)
    assert (window.row, window.col, window.angle) == pytest.approx((100, 150, 90))


def test_the_window_is_zero_beyond_the_patch_and_in_gaps():
    pixels, header = sun.sharp()
    pixels = pixels[75:155].copy()
    pixels[:, 190:] = np.nan
    x = aligned(pixels, header).x
    assert np.isfinite(x).all()
    assert not x[25, 0].any()
    assert not x[25, -1].any()
    assert x[25, 25].all()


def test_a_blank_magnetogram_has_its_reason():
    pixels, header = sun.sharp()
    with pytest.raises(SampleError, match="empty magnetogram"):
        aligned(np.full_like(pixels, np.nan), header)


def test_sampling_equals_scipy():
    rng = np.random.default_rng(1)
    image = rng.normal(size=(30, 40))
    rows, cols = rng.uniform(0, 29, 500), rng.uniform(0, 39, 500)
    rows[0], cols[0] = 29, 39
    np.testing.assert_allclose(
        sample(image, rows, cols), ndimage.map_coordinates(image, [rows, cols], order=1), atol=1e-5
    )
    assert np.isnan(sample(image, np.array([-1.0, 5]), np.array([5.0, 40]))).all()


@pytest.mark.parametrize(("old", "new"), [(201, 50), (100, 33), (20, 20)])
def test_shrinking_equals_scikit_image(old, new):
    image = np.random.default_rng(2).normal(size=(old, old))
    np.testing.assert_allclose(
        shrink(image, new), resize(image, (new, new), order=1, anti_aliasing=new < old), atol=1e-6
    )
