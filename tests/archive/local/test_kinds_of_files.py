"""Each kind of unit, grid and past of users' files, on the synthetic Sun, through `flarepipe.align`."""

from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table

import flarepipe
from flarepipe.archive.local._units import gauss_in, seconds_in
from flarepipe.archive.local.conversion import Conversion
from flarepipe.archive.local.image import UserImage
from tests.imaging import sun
from tests.imaging.sun import changed, mismatch

pytestmark = pytest.mark.filterwarnings("ignore")


def aligned(sharp=None, aia=None, **options):
    first, *rest = (SimpleNamespace(data=p[0], meta=p[1]) for p in (sharp or sun.sharp(), aia) if p)
    return flarepipe.align(first, rest, crop=151, **options)


@pytest.fixture(scope="module")
def control():
    return aligned(aia=sun.aia171())


def said(one, words):
    return any(words in note for note in one.notes)


def test_the_control_is_the_formula_and_a_shift_of_one_pixel_would_show(control):
    true = aligned(aia=sun.aia(sun.carrington())).x[..., 0]
    assert mismatch(control.x[..., 0], true) < 0.005
    moved = changed(sun.aia171(), CRPIX1=sun.aia171()[1]["CRPIX1"] + 1)
    assert mismatch(aligned(aia=moved).x[..., 0], true) > 0.02
    assert control.notes == ["aia171: pointing level 1.5, degradation uncorrected"]


RATES = (
    "DN/s,DN / s,DN s-1,DN s^-1,DN.s**-1,dn/sec,ct / s,count/s,COUNTS/SECOND,DN/s/pixel,ct / (pix s),"
    "DN per second,adu/s,cps,s-1 DN,1/s,[DN/s],DN s$^{-1}$,DN s⁻¹,DN_per_sec,DN pix-1 s-1,DN/pixel/s"
)


@pytest.mark.parametrize("unit", RATES.split(","))
def test_a_rate_is_known_in_any_spelling(unit):
    assert seconds_in({"BUNIT": unit}) == seconds_in({"BUNIT": "DN", "PIXLUNIT": unit}) == 1


def test_counts_other_rates_and_other_units_are_told_apart():
    for unit in ("", "DN", "ct", "Counts", "DN/pixel", "Corrected DN", "adu", "data numbers"):
        assert seconds_in({"BUNIT": unit}) is None, unit
    assert seconds_in({"BUNIT": "DN/min"}) == pytest.approx(60)
    assert seconds_in({"HISTORY": "read_sdo\naia_prep: Exposure normalization performed"}) == 1
    assert seconds_in({"HISTORY": "aia_prep: no exposure normalization"}) is None
    for unit in ("ph/s", "erg / (cm2 s sr)", "log(DN)", "DN(1/2)", "%", "arbitrary", "DN s", "mag(ct/s)"):
        with pytest.raises(ValueError, match="in DN or DN/s only"):
            seconds_in({"BUNIT": unit})
    gauss = ("", "Gauss", "G", "Mx/cm^2", "Mx cm-2", "Mx / cm2", "MX/CM**2", "10**-4 T")
    assert [gauss_in({"BUNIT": unit}) for unit in gauss] == pytest.approx([1] * len(gauss))
    assert [gauss_in({"BUNIT": u}) for u in ("mT", "kG", "m/s", "DN/s")] == [
        pytest.approx(10),
        1000,
        None,
        None,
    ]


@pytest.mark.parametrize(
    "cards", [{"BUNIT": "DN / s"}, {"PIXLUNIT": "DN/sec", "EXPTIME": None}, {"EXPTIME": 1.0}]
)
def test_a_rate_is_not_divided_again(control, cards):
    rate = changed(sun.aia171(), sun.aia171()[0] / sun.EXPOSURE, **cards)
    np.testing.assert_allclose(aligned(aia=rate).x, control.x, rtol=1e-6)


def test_tesla_become_gauss(control):
    one = aligned(changed(sun.sharp(), sun.sharp()[0] / 1e4, BUNIT="T"))
    np.testing.assert_allclose(one.x[..., 0], control.x[..., 1], atol=0.01)


def _grey(pixels):
    return np.rint(255 * np.log(pixels) / np.log(16383))


@pytest.mark.parametrize(
    ("spoil", "cards", "words"),
    [
        (lambda x: _grey(x).astype(np.uint8), {"DATAMAX": None}, "stretched for display"),
        (_grey, {}, "stretched for display"),
        (_grey, {"WAVELNTH": 94}, "stretched for display"),
        (_grey, {"WAVELNTH": 304}, "stretched for display"),
        (lambda x: 255 * np.sqrt(x / x.max()), {"DATAMAX": None}, "stretched for display"),
        (lambda x: x / x.max(), {"DATAMAX": 1.0}, "stretched for display"),
        (lambda x: x, {"CRPIX1": 2048.5, "CRPIX2": 2048.5}, "still describes 4096x4096 pixels"),
        (np.log10, {}, "stretched for display"),
        (lambda x: x / x.max(), {"WAVELNTH": 304}, "stretched for display"),
        (lambda x: x - np.roll(x, 3, 1), {}, "a difference of two images"),
        (lambda x: x, {"BUNIT": "ph/s"}, "BUNIT is 'ph/s'"),
        (lambda x: x, {"HGLN_OBS": 40.0}, "seen from another place"),
        (lambda x: x, {"EXPTIME": 0.0}, "no exposure time"),
        (lambda x: x, {"CRPIX1": None}, "coordinates are missing"),
        (lambda x: x, {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, "do not lie on the Sun"),
        (lambda x: x, {"CUNIT1": "furlong"}, "astropy cannot read its WCS: .*furlong|CUNIT1"),
    ],
)
def test_aia_that_cannot_be_used_is_refused_by_name(spoil, cards, words):
    with pytest.raises(flarepipe.FlarepipeError, match=rf"aia\[0\] .*({words})"):
        aligned(aia=changed(sun.aia171(), spoil(sun.aia171()[0]), **cards))


def test_a_faint_channel_below_256_is_no_picture():
    faint = np.random.default_rng(0).poisson((sun.aia171()[0] / 400) ** 2).astype(np.int16)
    assert faint.max() < 256
    assert len(aligned(aia=changed(sun.aia171(), faint, WAVELNTH=94)).notes) == 1


@pytest.mark.parametrize(("wavelength", "level"), [(335, 6), (304, 40), (211, 70)])
def test_a_weak_region_with_little_contrast_is_no_picture(wavelength, level):
    shape = np.log(sun.aia171()[0])
    counts = np.random.default_rng(0).poisson(level * shape / np.median(shape)).astype(np.int16)
    assert counts.max() < min(256, 4 * level)
    assert aligned(aia=changed(sun.aia171(), counts, WAVELNTH=wavelength)).x[..., 0].max() > level / 2


def test_a_magnetogram_that_is_none_is_refused_or_warned_of():
    gauss = sun.sharp()[0]
    for pixels, words in ((np.abs(gauss) + 100, "no magnetogram"), (np.rint(128 + gauss / 20), "stretched")):
        with pytest.raises(flarepipe.FlarepipeError, match=f"sharp is {words}"):
            aligned(changed(sun.sharp(), pixels))
    assert said(aligned(changed(sun.sharp(), np.abs(gauss))), "no negative field")
    assert said(aligned(changed(sun.sharp(), gauss.clip(-250, 250))), "clipped at 250 G")
    with pytest.raises(flarepipe.FlarepipeError, match="sharp is stretched"):
        aligned(changed(sun.sharp(), gauss / gauss.std()))
    with pytest.raises(flarepipe.FlarepipeError, match="still describes 270x230 pixels"):
        aligned(changed(sun.sharp(), gauss[::2, ::2], DATAVALS=gauss.size))


def test_a_square_root_of_a_bright_channel_has_a_warning():
    assert said(aligned(aia=changed(sun.aia171(), np.sqrt(sun.aia171()[0]))), "may be stretched")


def _matrix(prefix, scale, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    values = zip(("1_1", "1_2", "2_1", "2_2"), (cos, -sin, sin, cos), strict=True)
    return {prefix + pair: scale * value for pair, value in values}


@pytest.fixture(scope="module")
def rolled():
    return sun.aia(sun.on_sky((320, 320), 0.6, CROTA2=30.0))


@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"CROTA2": None} | _matrix("PC", 1, 30),
        {"CROTA2": 0.0} | _matrix("CD", 0.6, 30),
        {"CROTA2": None, "CDELT1": None, "CDELT2": None} | _matrix("CD", 0.6, 30),
        {"CROTA2": None, "CDELT1": 1.0, "CDELT2": 1.0} | _matrix("PC", 0.6, 30),
        {"CROTA2": None, "CROTA": 30.0},
        {"CUNIT1": "arcmin", "CUNIT2": "deg", "CDELT1": 0.01, "CDELT2": 0.6 / 3600},
        {"CTYPE1": "Solar-X", "CTYPE2": "Solar-Y", "CUNIT1": "arcsecs", "CUNIT2": None},
        {"CTYPE1": "HPLN-SIN", "CTYPE2": "HPLT-SIN"},
        {"CROTA2": None, "LONPOLE": 150.0},
        {
            "WAVELNTH": 17.1,
            "WAVEUNIT": "nm",
            "T_OBS": None,
            "T_REC": None,
            "DATE_OBS": "10-Jan-2014 12:00:00.000",
        },
    ],
    ids=lambda cards: "+".join(cards),
)
def test_a_roll_is_read_however_it_is_written(control, rolled, cards):
    one = aligned(aia=changed(rolled, **cards))
    assert mismatch(one.x[..., 0], control.x[..., 0]) < 0.005
    assert not said(one, "binned")


def _flipped(picture):
    pixels, header = picture
    return changed(
        picture, pixels[:, ::-1], CDELT1=-header["CDELT1"], CRPIX1=header["NAXIS1"] + 1 - header["CRPIX1"]
    )


def _transposed(picture):
    keys = [key[:-1] for key in ("CTYPE1", "CRPIX1", "CRVAL1", "CDELT1", "NAXIS1")]
    swapped = {f"{key}{n}": picture[1][f"{key}{3 - n}"] for key in keys for n in (1, 2)}
    return changed(picture, picture[0].T, **swapped)


def _binned(picture):
    pixels, header = picture
    cards = {f"CDELT{n}": 2 * header[f"CDELT{n}"] for n in (1, 2)}
    cards |= {f"CRPIX{n}": (header[f"CRPIX{n}"] + 0.5) / 2 for n in (1, 2)}
    return changed(picture, pixels.reshape(len(pixels) // 2, 2, -1, 2).mean(axis=(1, 3)), **cards)


LATER = sun.TIME + timedelta(minutes=25)
AIA_GRIDS = {
    "flipped": lambda: _flipped(sun.aia171()),
    "transposed": lambda: _transposed(sun.aia171()),
    "plate carree": lambda: sun.aia(sun.carrington((260, 300), kind="CRLN-CAR"), LATER),
    "Stonyhurst": lambda: sun.aia(sun.axes("HGLN-CEA", (230, 270), 0.03, sun.PLACE)),
    "a SHARP's header": lambda: sun.aia(sun.carrington(), **sun.HARP),
    "no observer": lambda: changed(sun.aia(sun.carrington()), CRLN_OBS=None, CRLT_OBS=None, DSUN_OBS=None),
}


@pytest.mark.parametrize("name", AIA_GRIDS)
def test_aia_on_another_grid_gives_the_same_tensor(control, name):
    one = aligned(aia=AIA_GRIDS[name]())
    assert mismatch(one.x[..., 0], control.x[..., 0]) < 0.006 and one.coverage > 0.99


def test_binned_aia_has_a_notice(control):
    one = aligned(aia=_binned(sun.aia171()))
    assert mismatch(one.x[..., 0], control.x[..., 0]) < 0.02 and said(one, "a sum would be 4 times too high")


def test_a_summed_magnetogram_is_known_by_the_range_in_its_header():
    mean = changed(_binned(sun.sharp()), DATAMAX=sun.sharp()[0].max())
    summed = aligned(changed(mean, 4 * mean[0]))
    np.testing.assert_allclose(summed.x, aligned(mean).x, atol=0.01)
    assert said(summed, "a sum: made a mean")


def test_an_image_turned_to_another_time_is_not_turned_again(control):
    turned, then = sun.aia(sun.on_sky((280, 300), 0.6), LATER), sun.aia171()[1]["T_OBS"]
    one = aligned(aia=changed(turned, T_OBS=then, T_REC=then))
    assert mismatch(one.x[..., 0], control.x[..., 0]) < 0.005 and said(one, "DATE-OBS and T_OBS differ")
    one = aligned(aia=changed(turned, DATE_OBS=then, T_REC=then))
    assert mismatch(one.x[..., 0], control.x[..., 0]) < 0.005


def _pointing(**values):
    spans = {"T_START": ["2014-01-10T09:00:00"], "T_STOP": ["2014-01-10T15:00:00"]}
    return Table(spans | {f"A_171_{key}": [value] for key, value in values.items()})


@pytest.mark.parametrize("rework", [lambda picture: picture, _binned, _flipped])
def test_a_pointing_table_corrects_an_image_in_any_pixels(control, rework):
    true = sun.aia(sun.on_sky((300, 320), 0.601, CROTA2=0.3), **sun.LEVEL_1)
    astray = {"CRPIX1": true[1]["CRPIX1"] - 6, "CRPIX2": true[1]["CRPIX2"] + 4, "CDELT1": 0.6, "CDELT2": 0.6}
    image = rework(changed(true, **astray, CROTA2=0.1))
    table = _pointing(X0=2056.0, Y0=2036.0, IMSCALE=0.601, INSTROT=0.3)
    assert mismatch(aligned(aia=image).x[..., 0], control.x[..., 0]) > 0.1
    assert mismatch(aligned(aia=image, pointing_table=table).x[..., 0], control.x[..., 0]) < 0.02


MAGNETOGRAMS = {
    "binned": lambda: _binned(sun.sharp()),
    "flipped": lambda: _flipped(sun.sharp()),
    "transposed": lambda: _transposed(sun.sharp()),
    "turned": lambda: sun.hmi(sun.carrington((290, 290), CROTA2=40.0), **sun.HARP),
    "finer": lambda: sun.hmi(sun.carrington((330, 390), 0.02), **sun.HARP),
    "plate carree": lambda: sun.hmi(sun.carrington(kind="CRLN-CAR"), **sun.HARP),
    "without its HARP": lambda: changed(sun.sharp(), HARPNUM=None),
    "CCD SHARP": lambda: sun.hmi(sun.on_sky((280, 300), 0.504, CROTA2=180.07), **sun.HARP),
    "CCD SHARP with bounds": lambda: sun.hmi(
        sun.on_sky((280, 300), 0.504, CROTA2=180.07),
        **sun.HARP | {"LONDTMIN": -25.05, "LONDTMAX": -16.95, "LATDTMIN": 10.55, "LATDTMAX": 17.45},
    ),
    "cutout": lambda: sun.hmi(sun.on_sky((280, 300), 0.504, CROTA2=179.9)),
}


@pytest.mark.parametrize("name", MAGNETOGRAMS)
def test_a_magnetogram_on_any_grid_is_put_on_the_sharps(control, name):
    picture = MAGNETOGRAMS[name]()
    patch = Conversion(UserImage.of_array(name, *picture)).read().annotated()
    header = patch.header
    assert (header["CTYPE1"], header["CDELT1"], header["CDELT2"], header["CROTA2"]) == (
        "CRLN-CEA",
        0.03,
        0.03,
        0,
    )
    true, known = sun.draw(sun.field, header)[0], np.isfinite(patch.pixels)
    assert known.mean() > 0.5 and mismatch(patch.pixels[known], true[known]) < 0.01
    assert header.get("FP_SHARP", True) == (name in ("binned", "flipped", "transposed", "turned", "finer"))
    if name in ("binned", "flipped", "CCD SHARP with bounds"):
        assert patch.pixels.shape == sun.sharp()[0].shape

    one = aligned(picture, sun.aia171())
    assert one.pil_angle == pytest.approx(control.pil_angle, abs=1)
    for channel in (0, 1):  # the window's centre is a whole pixel, of another grid
        assert mismatch(one.x[..., channel], control.x[..., channel]) < 0.1


def test_a_full_disk_needs_a_position_and_is_empty_behind_the_limb(control):
    disk = sun.hmi(sun.axes("HPLN-TAN", (512, 512), 4.0, (0.0, 0.0), CROTA2=180.0))
    with pytest.raises(flarepipe.FlarepipeError, match="no position says which"):
        aligned(disk)
    one = aligned(disk, position=(-19, 15))
    assert one.pil_angle == pytest.approx(control.pil_angle, abs=3)
    assert mismatch(one.x[..., 0], control.x[..., 1]) < 0.15
    limb = Conversion(UserImage.of_array("disk", *disk), (88, 0)).read().annotated().pixels
    assert np.isfinite(limb[:, :300]).all() and np.isnan(limb[:, 385:]).all()


def test_a_region_is_cut_from_a_whole_carrington_map_across_its_seam():
    grid = sun.axes("CRLN-CAR", (90, 720), 0.5, (180.0, 0.0))
    lon = (np.arange(720) + 0.5) / 2
    pixels = np.tile(1000 * np.sin(np.radians(20 * lon)), (90, 1))
    header = sun.sharp()[1] | grid | {"HARPNUM": None, "CRLN_OBS": 1.0}
    patch = Conversion(UserImage.of_array("map", pixels, header), (-1, 0)).read().annotated().pixels
    np.testing.assert_allclose(
        patch[200], 1000 * np.sin(np.radians(20 * 0.03 * np.arange(-300, 301))), atol=100
    )
