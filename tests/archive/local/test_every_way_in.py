"""Each bad image through `align`, `fetch --from` and `predict --from`, which must all say the same of it."""

import shutil
import warnings
from datetime import timedelta

import dask.array
import numpy as np
import pytest
import sunpy.map
from astropy import units as u

import flarepipe
from tests.archive.local.test_folders import FLARE, fetched, series
from tests.imaging import reference, sun
from tests.imaging.sun import changed, save
from tests.standin.flares import write_list
from tests.support import fails, succeeds

pytestmark = pytest.mark.filterwarnings(
    "ignore::sunpy.util.SunpyUserWarning", "ignore::astropy.io.fits.verify.VerifyWarning"
)


def aia(change=lambda pixels: pixels, **cards):
    return lambda: {"aia.fits": changed(sun.aia171(), change(sun.aia171()[0]), **cards)}


def sharp(change=lambda pixels: pixels, **cards):
    return lambda: {"sharp.fits": changed(sun.sharp(), change(sun.sharp()[0]), **cards)}


REFUSED = {
    "stretched for display": aia(lambda x: (x / 30).astype(np.uint8)),
    "a difference of two images": aia(lambda x: x - np.roll(x, 3, 1)),
    "BUNIT is 'ph/s'": aia(BUNIT="ph/s"),
    "seen from another place": aia(HGLN_OBS=40.0),
    "no exposure time": aia(EXPTIME=0.0),
    "coordinates are missing": aia(CRPIX1=None),
    "of the patch, and 50% is needed": aia(lambda x: x[:, :110], NAXIS1=110),
    "no valid pixel": aia(lambda x: x * np.nan),
    "neither a SHARP nor an AIA channel": aia(WAVELNTH=1700),
    "no observation time": aia(T_OBS=None, T_REC=None, DATE_OBS=None),
    "no magnetogram": sharp(lambda x: np.abs(x) + 100),
    "SHARP segment Bp": sharp(SEGMENT="Bp"),
    "still describes 270x230 pixels": sharp(lambda x: x[::2, ::2], DATAVALS=270 * 230),
}
WARNED_OF = {
    "segment is not named": sharp(SEGMENT=None),
    "at 250 G": sharp(lambda x: x.clip(-250, 250)),
    "may be stretched": aia(np.sqrt),
    "already corrected for degradation": aia(HISTORY="corrected for degradation"),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    pictures, flares = series([1, 1.1, 1.2, 1.3, 1.4, 1.5])
    flares = [(peak, f"M{n + 1}.0", noaa) for n, (peak, _, noaa) in enumerate(flares)]
    workdir = fetched(tmp_path_factory.mktemp("model"), pictures, flares).workdir
    succeeds("preprocess", "--crop", 151, "--size", 6, "--workdir", workdir.root)
    succeeds("fit", "--latent", "1x1", "--workdir", workdir.root)
    return workdir.model


@pytest.fixture
def ways(model, tmp_path, monkeypatch):
    """Saves a sound pair with one file replaced, and gives the arguments of each way in."""

    def ways(bad):
        monkeypatch.chdir(tmp_path)
        pictures = {"sharp.fits": sun.sharp(), "aia.fits": sun.aia171()} | bad()
        paths = [save(tmp_path / "in" / name, picture) for name, picture in pictures.items()]
        flags = "--segment magnetogram --channels aia171,hmi --from in --workdir fetched".split()  # noqa: SIM905
        fetch = "fetch", "--catalog", write_list(tmp_path / "flares.csv", [FLARE]), *flags
        predict = (
            "predict",
            "--model",
            model,
            "--from",
            "in",
            "--noaa",
            sun.NOAA,
            "--time",
            sun.TIME.isoformat(),
        )
        maps = [sunpy.map.GenericMap(pixels, header) for pixels, header in pictures.values()]
        return [paths, maps], fetch, predict

    return ways


@pytest.mark.parametrize("words", REFUSED)
def test_an_image_that_one_way_refuses_all_refuse(ways, words):
    pairs, *commands = ways(REFUSED[words])
    for pair in pairs:
        with pytest.raises(flarepipe.FlarepipeError, match=words):
            flarepipe.align(*pair, crop=151)
    for command in commands:
        assert words in " ".join(fails(*command).split()), command[0]


@pytest.mark.parametrize("words", WARNED_OF)
def test_an_image_that_one_way_warns_of_all_warn_of(ways, words):
    pairs, fetch, predict = ways(WARNED_OF[words])
    for pair in pairs:
        with pytest.warns(UserWarning, match=words):
            flarepipe.align(*pair, crop=151)
    succeeds(*fetch)
    for command in ("preprocess", "--workdir", "fetched"), predict:
        assert words in " ".join(succeeds(*command).stderr.split()), command[0]


def test_what_python_always_took_is_a_warning_there(ways):
    (paths, _), fetch, predict = ways(aia(QUALITY=1 << 13))
    with pytest.warns(UserWarning, match="QUALITY is 0x00002000, for which fetch would pass it over"):
        flarepipe.align(*paths)
    assert all("QUALITY is 0x00002000" in fails(*command) for command in (fetch, predict))

    pixels, header = sun.aia171()
    moved = {"CRPIX1": header["CRPIX1"] - 100, "CRPIX2": header["CRPIX2"] - 90, "NAXIS1": 100, "NAXIS2": 100}
    core = sunpy.map.GenericMap(pixels[90:190, 100:200], header | moved)
    with pytest.warns(UserWarning, match="50% is needed"):
        assert flarepipe.align(paths[0], core, crop=51).coverage == 1
    with pytest.warns(UserWarning, match="does not show the position"):
        flarepipe.align(paths[0], position=(40, -20))
    later = changed(sun.aia171(), **sun.seen_at(sun.TIME + timedelta(hours=2)))
    with pytest.warns(UserWarning, match="2.0 hours from the magnetogram"):
        flarepipe.align(paths[0], sunpy.map.GenericMap(*later))


@pytest.fixture(scope="module")
def real(data):
    return data / reference.MAGNETOGRAM, sunpy.map.Map(next((data / "aia/noaa11158").glob("*_171_*")))


def test_a_map_of_another_component_is_not_silently_taken_for_the_field(data, tmp_path):
    (path,) = (data / "users/fits/bp_as_map").iterdir()
    with pytest.raises(flarepipe.FlarepipeError, match="segment Bp"):
        flarepipe.align(path)
    for given in sunpy.map.Map(path), shutil.copy(path, tmp_path / "renamed.fits"):
        with pytest.warns(UserWarning, match="its segment is not named, and is taken for Br"):
            flarepipe.align(given)


@pytest.mark.parametrize("part", [np.s_[30:, 40:], np.s_[::2, ::2]])
def test_a_real_map_that_was_cut_under_its_old_header_is_refused(real, part):
    patch, image = real
    with pytest.raises(flarepipe.FlarepipeError, match=r"header still describes 500x500 pixels.*submap"):
        flarepipe.align(patch, [sunpy.map.Map(image.data[part], image.meta)])


def test_a_sharp_or_a_disk_that_was_cut_by_hand_with_its_reference_pixel_is_still_read(real):
    patch, image = sunpy.map.Map(real[0]), real[1]
    moved = dict(patch.meta, crpix1=patch.meta["crpix1"] - 40, crpix2=patch.meta["crpix2"] - 30)
    of_a_disk = sunpy.map.Map(image.data, dict(image.meta, naxis1=4096, naxis2=4096))
    for given in (sunpy.map.Map(patch.data[30:, 40:], moved), image), (patch, of_a_disk):
        with pytest.warns(UserWarning, match="NAXIS is out of date"):
            assert flarepipe.align(*given).x[..., 0].mean() == pytest.approx(738.6, abs=0.05)


def test_a_real_submap_that_misses_most_of_the_region_is_refused(real):
    patch, image = real
    with pytest.raises(flarepipe.FlarepipeError, match=r"aia\[0\] covers \d+% of the patch"):
        flarepipe.align(patch, [image.submap([0, 0] * u.pix, top_right=[170, 499] * u.pix)])


def test_map_sequences_and_lazy_maps_are_read(data, real):
    patch, image = real
    other = sunpy.map.Map(next((data / "aia/noaa11158").glob("*_211_*")))
    expected = flarepipe.align(patch, [image, other]).x
    assert expected[..., 0].mean() == pytest.approx(738.6, abs=0.05)
    lazy = [sunpy.map.Map(dask.array.from_array(one.data, chunks=128), one.meta) for one in (image, other)]
    sequence = sunpy.map.Map([image, other], sequence=True)
    for given in (
        (patch, lazy),
        (patch, sequence),
        (sunpy.map.Map([sunpy.map.Map(patch)], sequence=True), [sequence]),
    ):
        with warnings.catch_warnings(record=True) as said:
            np.testing.assert_array_equal(flarepipe.align(*given).x, expected)
        assert not said
    with pytest.raises(flarepipe.FlarepipeError, match="sharp holds 2 images"):
        flarepipe.align(sequence)


def test_the_mask_of_a_map_hides_its_pixels(real):
    patch, image = real
    mask = np.zeros(image.data.shape, bool)
    mask[:, 250:] = True
    with pytest.warns(UserWarning, match="has data in only"):
        masked = flarepipe.align(patch, sunpy.map.Map(image.data, image.meta, mask=mask))
        blanked = flarepipe.align(patch, sunpy.map.Map(np.where(mask, np.nan, image.data), image.meta))
    np.testing.assert_array_equal(masked.x, blanked.x)
