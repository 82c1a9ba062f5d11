"""`fetch --from`, on real files."""

import gzip
import os
import shutil
import socket
from datetime import datetime

import numpy as np
import pytest
from astropy.io import fits

from flarepipe._errors import InputError
from flarepipe.store.calibration import read_table
from tests.stages.fetch.harness import Folder
from tests.standin.archive import LARGE_BR, SOLARSOFT_TABLE
from tests.support import succeeds

pytestmark = pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")

MAGNETOGRAM = "harp377/hmi.sharp_cea_720s.377.20110212_160000_TAI.magnetogram.fits"
AIA_171 = "aia/noaa11158/aia_lev1.5_20110212T153248_171_cutout.fits"
FLARE = (datetime(2011, 2, 12, 16, 46), "M1.0", 11158)


@pytest.fixture
def files(data, tmp_path):
    """A magnetogram and an AIA cutout of NOAA 11158, under names that say nothing."""
    (tmp_path / "mine/deep").mkdir(parents=True)
    shutil.copyfile(data / MAGNETOGRAM, tmp_path / "mine/a.fits")
    shutil.copyfile(data / AIA_171, tmp_path / "mine/deep/b")
    return tmp_path / "mine"


@pytest.fixture
def folder(files, tmp_path):
    return Folder(tmp_path, folders=[files], segment="magnetogram")


def test_real_flares_of_noaa_11158_are_found_and_the_rest_accounted_for(data, tmp_path):
    folder, listed = Folder(tmp_path), data / "catalogs/hek_2010_2018.csv"
    here = "--workdir", folder.workdir.root
    flags = "--select all --classes B,C,M,X --channels hmi,pil --segment magnetogram --tolerance 35"
    succeeds("fetch", *here, "--catalog", listed, "--from", data / "harp377", *flags.split())
    samples = folder.samples
    assert len(samples) >= 38 and {sample.observation.harp for sample in samples} == {377}
    assert {sample.flare.noaa for sample in samples} <= {11158, None}
    in_classes = [row for row in succeeds("catalog", listed).stdout.splitlines()[1:] if ",A" not in row]
    assert len({entry.flare for entry in samples + folder.left_out}) == len(in_classes)
    for sample in samples:
        assert (
            abs(sample.observation.frames["hmi"].time - sample.observation.wanted_time).total_seconds()
            <= 2100
        )
        assert abs(sample.observation.longitude) <= 60


def test_files_are_known_by_their_headers_and_no_socket_is_opened(data, folder, monkeypatch):
    monkeypatch.setattr(socket.socket, "__init__", lambda *arguments: pytest.fail("a socket was opened"))
    folder.fetch([FLARE])
    np.testing.assert_allclose(folder.image("hmi")[0], fits.getdata(data / MAGNETOGRAM), rtol=1e-6)
    (cut, header), (source, original) = folder.image("aia171"), fits.getdata(data / AIA_171, header=True)
    row, col = (round(original[key] - header[key]) for key in ("CRPIX2", "CRPIX1"))
    assert row > 0 and cut.dtype.name == "float32" and header["PC1_1"] == 1
    np.testing.assert_allclose(cut, source[row : row + cut.shape[0], col : col + cut.shape[1]], rtol=1e-6)
    assert (folder.settings.route, folder.settings.synthetic) == ("local", False)


def test_bad_and_foreign_files_are_skipped_and_counted(data, files, folder):
    whole = (files / "a.fits").read_bytes()
    (files / "a.fits").unlink()
    (files / "a.fits.gz").write_bytes(gzip.compress(whole))
    (files / "cut.fits").write_bytes(whole[:50_000])
    (files / "empty.fits").touch()
    (files / "page.fits").write_text("<html>403</html>")
    fits.PrimaryHDU(np.zeros((4, 4)), fits.Header({"DATE-OBS": "2011-02-12T16:00:00"})).writeto(
        files / "star.fits"
    )
    shutil.copy(next((data / "sharp/as_is").iterdir()), files)
    shutil.copy(data / "sharp" / LARGE_BR, files)
    if os.name == "posix":
        (files / "circle").symlink_to(files)
    assert folder.fetch([FLARE]).samples == 1
    said = "\n".join(folder.heard.notes + folder.heard.warnings)
    for count in "unreadable: 2", "not FITS: 1", "AIA channel: 1", "in the header: 1", "segment Br: 1":
        assert count in said


def moved(source, target, **changes):
    pixels, header = fits.getdata(source, header=True)
    header.update(changes)
    fits.writeto(target, pixels, header, output_verify="silentfix")


def test_a_nearer_cutout_of_another_region_is_not_a_frame(data, files, folder):
    moved(data / AIA_171, files / "other.fits", CRPIX1=-300.5, T_OBS="2011-02-12T15:46:00Z")
    folder.fetch([FLARE])
    assert folder.frame("aia171").time.minute == 32
    (files / "deep/b").unlink()
    with pytest.raises(InputError, match="1 no AIA covers the patch"):
        folder.fetch(tolerance=30)


def test_a_file_with_broken_pixels_costs_one_flare(data, files, folder):
    content = bytearray(
        (data / "harp377/hmi.sharp_cea_720s.377.20110213_120000_TAI.magnetogram.fits").read_bytes()
    )
    content[-200_000:] = b"\xff" * 200_000
    (files / "broken.fits").write_bytes(content)
    folder.fetch([FLARE, (datetime(2011, 2, 13, 13), "M2.0", 11158)], channels="hmi")
    (lost,) = folder.left_out
    assert lost.reason == "unreadable file" and "broken.fits" in lost.detail and len(folder.samples) == 1


def test_a_changed_file_is_read_anew_and_a_vanished_one_costs_no_sample(data, files, folder):
    folder.fetch([FLARE])
    (files / "deep/b").unlink()
    moved(data / AIA_171, files / "new.fits", SYNTHET=True)
    folder.fetch()
    assert folder.settings.synthetic and folder.image("aia171")[1]["SYNTHET"] is True
    before = folder.samples
    (files / "a.fits").unlink()
    shutil.copy(min((data / "harp377").iterdir()), files)
    folder.fetch()
    assert folder.samples == before and folder.settings.synthetic


def test_a_renamed_vector_component_is_taken_for_br_only_when_it_has_no_rival(data, files, folder):
    flares = [(datetime(2011, 2, 15, 3), "M1.0", 11158)]
    shutil.copyfile(data / "sharp" / LARGE_BR, files / "x.fits")
    folder.fetch(flares, segment="Br", channels="hmi")
    assert "taken for Br" in folder.heard.warnings[0]
    pixels, header = fits.getdata(files / "x.fits", header=True)
    fits.writeto(files / "y.fits", pixels[::-1], header, output_verify="ignore")
    with pytest.raises(InputError, match=r"x\.fits and .*y\.fits differ"):
        Folder(files.parent / "anew", folders=[files]).fetch(flares, segment="Br", channels="hmi")


def test_what_is_lacking_is_named_with_its_cure(data, files, folder):
    with pytest.raises(InputError, match="give --segment magnetogram"):
        folder.fetch([FLARE], segment="Br", folders=[data / "harp377"])
    with pytest.raises(InputError, match=r"no file of aia94.*--channels aia171,pil"):
        folder.fetch(channels="aia94,aia171,pil")
    with pytest.raises(InputError, match="not a folder"):
        folder.fetch(folders=[files / "a.fits"])


def test_a_solarsoft_response_table_is_taken_along(files, folder):
    shutil.copy(SOLARSOFT_TABLE, files / "deep")
    folder.fetch([FLARE])
    rows = read_table(folder.workdir.response_table)
    assert len(rows) == len(SOLARSOFT_TABLE.read_text().splitlines()) - 1
    assert {"WAVE_STR": "94_THIN", "T_START": "2010-03-24T00:00:00", "EFF_AREA": "0.31656"}.items() <= next(
        row for row in rows if row["WAVELNTH"] == "94"
    ).items()
    assert read_table(folder.workdir.pointing_table) is None


def test_one_work_folder_can_feed_another(folder, tmp_path):
    folder.fetch([FLARE])
    second = Folder(tmp_path / "second", folders=[folder.workdir.raw], segment="magnetogram")
    second.fetch([FLARE])
    np.testing.assert_array_equal(second.tensors(), folder.tensors())
