"""Folders of synthetic files as users keep them: containers, duplicates, HMI without SHARPs, and reruns."""

import gzip
import io
import itertools
import tarfile
from datetime import timedelta

import numpy as np
import pytest
from astropy.io import fits

from flarepipe._errors import InputError
from flarepipe.stages.samples import read_samples
from flarepipe.store.calibration import write_table
from flarepipe.store.raw import read_image, write_image
from flarepipe.store.tensors import open_tensors
from tests.imaging import sun
from tests.imaging.sun import changed, mismatch, save
from tests.stages.fetch.harness import Folder

PEAK = sun.TIME + timedelta(hours=1)
FLARE = (PEAK, "M1.0", sun.NOAA)


def fetched(root, pictures, flares=(FLARE,), **options):
    """A work folder after a fetch from root/in, where these are added by their names."""
    for name, picture in pictures.items():
        save(root / "in" / name, picture)
    folder = Folder(root, folders=[root / "in"], **{"segment": "magnetogram", "select": "all"} | options)
    folder.fetch(list(flares))
    return folder


def pair():
    return {"sharp.fits": sun.sharp(), "aia.fits": sun.aia171()}


def said(folder):
    return "\n".join(folder.heard.notes + folder.heard.warnings)


def column(folder, name):
    with open_tensors(folder.workdir.tensors) as tensors:
        return tensors.column(name).tolist()


@pytest.fixture(scope="module")
def control(tmp_path_factory):
    return fetched(tmp_path_factory.mktemp("control"), pair()).tensors()


def as_bytes(*hdus):
    content = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(content)
    return content.getvalue()


def cards(picture):
    return fits.Header({key: value for key, value in picture[1].items() if not key.startswith("NAXIS")})


def tar_of(members, mode="w"):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode=mode) as tar:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            tar.addfile(info, io.BytesIO(data))
    return content.getvalue()


def plain(picture):
    return as_bytes(fits.PrimaryHDU(picture[0], cards(picture)))


TABLE = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=np.ones(900))])
CONTAINERS = {
    "gzip": lambda p: gzip.compress(plain(p), 1),
    "tar": lambda p: tar_of({"index.json": b"{}", "JSOC_1/image.fits": plain(p)}),
    "gzip in a gzipped tar": lambda p: tar_of({"a": b"text", "b": gzip.compress(plain(p), 1)}, "w:gz"),
    "cube": lambda p: as_bytes(fits.PrimaryHDU(p[0][None, None], cards(p))),
    "compressed cube": lambda p: as_bytes(
        fits.PrimaryHDU(),
        fits.CompImageHDU(p[0][None], cards(p), compression_type="GZIP_1", quantize_level=0),
    ),
    "behind a table": lambda p: as_bytes(fits.PrimaryHDU(header=cards(p)), TABLE, fits.ImageHDU(p[0])),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_container_is_known_by_its_content(control, tmp_path, name):
    (tmp_path / "in").mkdir()
    for file, picture in pair().items():
        (tmp_path / "in" / file).write_bytes(CONTAINERS[name](picture))
    folder = fetched(tmp_path, {})
    assert "damaged" not in said(folder)
    np.testing.assert_array_equal(folder.tensors(), control)


def test_when_nothing_is_usable_each_kind_is_named_and_none_is_called_damaged(tmp_path):
    sharp, loose = sun.sharp(), changed(sun.sharp(), HARPNUM=None, SEGMENT=None)
    files = {
        "JPEG 2000": b"\0\0\0\x0cjP  \r\n\x87\n",
        "Unpack it": b"PK\3\4" + bytes(40),
        "no two-dimensional image": as_bytes(fits.PrimaryHDU(), TABLE),
        "a cube of several planes": plain(changed(sharp, np.stack([sharp[0]] * 2))),
        'protocol "fits"': plain((sharp[0], {})),
        "like AIA's spikes": plain(changed(sun.aia171(), np.ones((3, 9000), np.int32))),
        "SHARP segment Br": plain(changed(sharp, SEGMENT="Br")),
        "SHARP segment inclination": plain(changed(sharp, SEGMENT="inclination")),
        "SHARP of another segment": plain(changed(sharp, SEGMENT=None, BUNIT="m/s")),
        "HMI segment continuum": plain(changed(loose, CONTENT="CONTINUUM INTENSITY", BUNIT="DN/s")),
        "HMI synoptic chart": plain(changed(loose, CONTENT="Carrington Synoptic Chart Of Br Field")),
        "It is of SDO/AIA, 1700 Å": plain(changed(sun.aia171(), WAVELNTH=1700)),
    }
    (tmp_path / "in").mkdir()
    for number, content in enumerate(files.values()):
        (tmp_path / "in" / f"{number}.fits").write_bytes(content)
    with pytest.raises(InputError, match="give --segment Br") as caught:
        fetched(tmp_path, {})
    assert [words for words in files if words not in str(caught.value)] == []
    assert "damaged" not in str(caught.value)


def test_a_tar_that_is_cut_short_gives_the_files_before_the_cut(tmp_path):
    (tmp_path / "in").mkdir()
    whole = tar_of({name: plain(picture) for name, picture in pair().items()})
    (tmp_path / "in/export.tar").write_bytes(whole[:-100_000])
    folder = fetched(tmp_path, {}, channels="hmi")
    assert len(folder.samples) == 1 and "damaged or unreadable: 1" in said(folder)


def test_a_folder_names_the_segment_unless_the_file_does(tmp_path):
    unnamed = changed(sun.sharp(), SEGMENT=None)
    other = changed(unnamed, -unnamed[0])
    pictures = {"Bp/2014/a.fits": other, "Br/2014/a.fits": unnamed, "Br/2014/a.Bt.fits": other}
    folder = fetched(tmp_path, pictures, segment="Br", channels="hmi")
    np.testing.assert_array_equal(folder.image("hmi")[0], unnamed[0])


def _cropped(picture):
    return changed(
        picture, picture[0][2:, 3:], CRPIX1=picture[1]["CRPIX1"] - 3, CRPIX2=picture[1]["CRPIX2"] - 2
    )


DUPLICATES = {
    "copy": lambda aia, sharp: aia,
    "crop": lambda aia, sharp: _cropped(aia),
    "crop of the patch": lambda aia, sharp: _cropped(sharp),
    "difference": lambda aia, sharp: changed(aia, aia[0] - np.roll(aia[0], 2, 0)),
    "faint difference": lambda aia, sharp: changed(aia, (aia[0] - np.roll(aia[0], 2, 0)) / 100),
    "rate": lambda aia, sharp: changed(aia, aia[0] * 3, BUNIT="DN/s"),
    "bytes": lambda aia, sharp: changed(aia, (aia[0] / 30).astype(np.uint8)),
    "another region": lambda aia, sharp: changed(aia, aia[0] * 2, CRPIX1=-500.0),
    "AIA as the patch": lambda aia, sharp: changed(sharp, aia[0][:230, :270]),
    "unsigned patch": lambda aia, sharp: changed(sharp, np.abs(sharp[0])),
}


@pytest.mark.parametrize("kind", DUPLICATES)
def test_the_original_is_taken_whichever_comes_first(control, tmp_path, kind):
    duplicate = DUPLICATES[kind](sun.aia171(), sun.sharp())
    first, last = (fetched(tmp_path / name, pair() | {name: duplicate}) for name in ("a.fits", "z.fits"))
    assert first.cutouts() == last.cutouts()
    np.testing.assert_allclose(first.tensors(), control, rtol=1e-4)


@pytest.mark.parametrize("name", ["aia.fits", "sharp.fits"])
def test_two_that_differ_are_both_named_even_after_one_was_stored(tmp_path, name):
    fetched(tmp_path, pair())
    duplicate = changed(pair()[name], pair()[name][0] * 1.01)
    with pytest.raises(InputError, match=rf"different files for one frame.*{name} and .*twin.fits differ"):
        fetched(tmp_path, {"twin.fits": duplicate})


def test_whole_counts_are_the_original_unless_the_user_has_corrected_files(tmp_path):
    counts = changed(sun.aia171(), np.rint(sun.aia171()[0]), LVL_NUM=1.0)
    pictures = pair() | {"aia.fits": counts, "a.fits": changed(counts, counts[0] / 0.83)}
    assert fetched(tmp_path, pictures).image("aia171")[0].max() == counts[0].max()
    with pytest.raises(InputError, match="neither is plainly the original"):
        fetched(tmp_path, {}, aia_corrected=True)


def test_a_neighbour_in_time_serves_for_a_refused_file_with_a_warning(tmp_path):
    now = sun.seen_at(sun.TIME)
    difference = changed(DUPLICATES["difference"](sun.aia171(), None), **now)
    folder = fetched(tmp_path, pair() | {"diff.fits": difference})
    assert folder.frame("aia171").time < sun.TIME and "diff.fits is a difference" in said(folder)


@pytest.fixture(scope="module")
def cutout():
    return sun.hmi(sun.on_sky((280, 300), 0.504, CROTA2=180.0))


def test_a_cutout_is_of_the_flare_whose_position_it_shows(control, cutout, tmp_path):
    flares = [(*FLARE, -20, 14), (PEAK + timedelta(minutes=9), "M2.0", sun.NOAA + 1, 30, -10)]
    folder = fetched(tmp_path, {"hmi.fits": cutout, "aia.fits": sun.aia171()}, flares)
    assert folder.reasons == ["no HMI file shows the region"]
    assert folder.samples[0].observation.noaa_ars == (sun.NOAA,)
    assert mismatch(folder.tensors()[..., 15:35, 15:35, :], control[..., 15:35, 15:35, :]) < 0.08
    assert column(folder, "is_sharp") == [False] and "no position confirms" not in said(folder)


def test_without_a_position_one_cutout_is_assumed_and_two_are_named(cutout, tmp_path):
    folder = fetched(tmp_path, {"one.fits": cutout}, channels="hmi")
    folder.tensors()
    assert "no position confirms it" in column(folder, "hmi_assumed")[0]
    with pytest.raises(InputError, match=r"one.fits and .*two.fits show different places"):
        fetched(tmp_path, {"two.fits": changed(cutout, CRPIX1=500.0)}, channels="hmi")
    with pytest.raises(InputError, match="give --segment magnetogram"):
        fetched(tmp_path, {}, channels="hmi", segment="Br")


def test_one_cutout_is_not_taken_for_two_regions_and_a_folder_can_name_its_own(cutout, tmp_path):
    flares = [FLARE, (PEAK + timedelta(minutes=9), "M2.0", sun.NOAA + 1)]
    with pytest.raises(InputError, match=r"2 no position.*may show NOAA 11900 or NOAA 11901"):
        fetched(tmp_path / "open", {"one.fits": cutout}, flares, channels="hmi")
    pictures = {"AR11900/a.fits": cutout, "11901/a.fits": changed(cutout, CRPIX1=900.0)}
    first, second = fetched(tmp_path, pictures, flares, channels="hmi").samples
    assert first.observation.longitude < -19 and second.observation.longitude > 0


def test_a_sharp_is_preferred_to_any_other_magnetogram(control, cutout, tmp_path):
    late = [(PEAK + timedelta(minutes=2), *FLARE[1:])]
    nearer = changed(cutout, **sun.seen_at(sun.TIME + timedelta(minutes=2)))
    folder = fetched(tmp_path, pair() | {"a.fits": nearer, "b.fits": changed(nearer, **sun.HARP)}, late)
    np.testing.assert_array_equal(folder.tensors(), control)


def test_a_full_disk_gives_each_flare_its_own_patch_and_region(tmp_path):
    disk = sun.hmi(sun.axes("HPLN-TAN", (400, 400), 5.0, (0.0, 0.0)))
    disk = changed(disk, disk[0] + disk[0][:, ::-1])
    places = [(sun.NOAA, -20, 14), (sun.NOAA + 1, 21, 7), (sun.NOAA, -21, 15), (sun.NOAA + 2, None, None)]
    flares = [(PEAK + timedelta(minutes=7 * n - 10), f"M{n + 1}.0", *place) for n, place in enumerate(places)]
    folder = fetched(tmp_path, {"disk.fits": disk}, flares, channels="hmi")
    assert folder.reasons == ["no position to cut the magnetogram at"]
    assert [round(sample.observation.longitude) for sample in folder.samples] == [-20, 20, -22]
    folder.tensors()
    with open_tensors(folder.workdir.tensors) as tensors:
        first, second, third = read_samples(tensors).region
    assert first == third != second


def _as_format_1(folder, **cards):
    """Make the stored AIA cutout what the first release would have stored."""
    pixels, header = read_image(folder.path("aia171"))
    header = {key: value for key, value in header.items() if not key.startswith(("FP_DID", "FP_ASM"))}
    write_image(folder.path("aia171"), pixels, header | {"FP_VERS": 1} | cards)


def test_a_rerun_replaces_what_format_1_misread_and_leaves_the_rest(control, tmp_path):
    rate = changed(sun.aia171(), sun.aia171()[0] / sun.EXPOSURE, BUNIT="DN / s")
    folder = fetched(tmp_path / "rate", pair() | {"aia.fits": rate})
    _as_format_1(folder, BUNIT="DN / s")
    assert folder.tensors()[..., 0].mean() == pytest.approx(control[..., 0].mean() / sun.EXPOSURE)
    folder.fetch()
    np.testing.assert_array_equal(folder.tensors(), control)

    folder = fetched(tmp_path / "right", pair())
    _as_format_1(folder)
    before = folder.cutouts()
    folder.fetch()
    assert folder.cutouts() == before


def test_the_plain_form_reads_back_as_it_is(cutout, tmp_path):
    turned = sun.aia(sun.on_sky((280, 300), 0.6), sun.TIME + timedelta(minutes=25), BUNIT="ct/s")
    then = sun.aia171()[1]["T_OBS"]
    first = fetched(tmp_path, {"hmi.fits": cutout, "aia.fits": changed(turned, T_OBS=then, T_REC=then)})
    second = Folder(tmp_path / "second", folders=[first.workdir.raw], segment="magnetogram")
    second.fetch([FLARE])
    np.testing.assert_array_equal(second.tensors(), first.tensors())
    for name in ("hmi_assumed", "aia171_assumed", "aia171_converted", "is_sharp"):
        assert column(second, name) == column(first, name)


def series(gains):
    """The same pictures on each of some days, with a flare each."""
    pictures, flares = {}, []
    for day, (gain, (name, picture)) in enumerate(itertools.product(gains, pair().items())):
        time = (sun.TIME + timedelta(days=day // 2)).isoformat()
        pixels = picture[0] * (gain if name == "aia.fits" else 1)
        pictures[f"{day}{name}"] = changed(picture, pixels, T_OBS=time, T_REC=time, DATE_OBS=time)
        flares += [(PEAK + timedelta(days=day // 2), *FLARE[1:])] * (day % 2)
    return pictures, flares


def test_a_frame_far_from_its_channels_level_is_named(tmp_path):
    folder = fetched(tmp_path, *series([1, 1.3, 4, 0.8, 1]))
    folder.tensors()
    (warning,) = [text for text in folder.heard.warnings if "level" in text]
    assert "aia171" in warning and "1 frame: 20140112" in warning and "has 4 times" in warning


@pytest.mark.parametrize(("slope", "frozen"), [("0", [False, True]), ("-1e-4", [False, False])])
def test_frames_in_a_last_flat_epoch_are_recorded_as_frozen(tmp_path, slope, frozen):
    folder = fetched(tmp_path, *series([1, 1]))
    row = {"VER_NUM": "10", "WAVE_STR": "171_THIN", "EFFA_P1": "0"}
    epochs = [
        row | {"T_START": "2010-03-24T00:00:00", "T_STOP": "2014-01-11T00:00:00", "EFF_AREA": "2"},
        row | {"T_START": "2014-01-11T00:00:00", "T_STOP": "2030-01-01T00:00:00", "EFF_AREA": "1"},
    ]
    write_table(folder.workdir.response_table, [epochs[0], epochs[1] | {"EFFA_P1": slope}])
    folder.tensors()
    assert column(folder, "aia171_frozen") == frozen
    assert ("frozen from 2014-01-11" in said(folder)) == any(frozen)
    with open_tensors(folder.workdir.tensors) as tensors:
        assert (tensors.attrs["degradation"], tensors.attrs["degradation_frozen_samples"]) == (
            "corrected",
            sum(frozen),
        )
