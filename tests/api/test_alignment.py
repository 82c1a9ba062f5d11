import doctest
from pathlib import Path

import aiapy
import numpy as np
import pytest
import sunpy.map
from astropy.utils import iers

import flarepipe
from flarepipe.store.calibration import write_table
from tests.archive.local.test_folders import fetched
from tests.imaging import reference, sun

try:
    from aiapy.calibrate.utils import get_correction_table
except ImportError:  # aiapy before 0.12
    from aiapy.calibrate.util import get_correction_table

RESPONSE = next(Path(aiapy.__file__).parent.glob("tests/data/aia_V8_*.txt"))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("align") / "in"
    sun.save(folder / "sharp.Br.fits", sun.changed(sun.sharp(), SEGMENT=None))
    sun.save(folder / "aia171.fits", sun.changed(sun.aia171(), **sun.LEVEL_1))
    sun.save(folder / "aia211.fits", sun.changed(sun.aia171(), sun.aia171()[0] / 3, WAVELNTH=211))
    (folder / RESPONSE.name).write_text(RESPONSE.read_text(), "utf-16")
    return folder


def test_the_example_runs_and_draws(files, monkeypatch):
    monkeypatch.chdir(files)
    runner = doctest.DocTestRunner()
    (example,) = doctest.DocTestFinder().find(flarepipe.align)
    assert runner.run(example) == (0, 4)
    assert (files / "aligned.png").read_bytes().startswith(b"\x89PNG")


def test_paths_and_maps_give_the_commands_numbers(files):
    folder = fetched(files.parent, {}, segment="Br", channels="aia171,aia211,hmi,pil")
    span = {"T_START": "2014-01-10T09:00:00", "T_STOP": "2014-01-10T12:00:00"}
    write_table(folder.workdir.pointing_table, [span | {"A_171_X0": "2053", "A_171_Y0": "2041"}])
    (expected,) = folder.tensors()
    paths = [files / name for name in ("sharp.Br.fits", "aia211.fits", "aia171.fits")]
    tables = [str(RESPONSE), folder.workdir.response_table, get_correction_table(RESPONSE)]
    for (sharp, *aia), table in zip((map(str, paths), paths, map(sunpy.map.Map, paths)), tables, strict=True):
        one = flarepipe.align(sharp, aia, pointing_table=folder.workdir.pointing_table, response_table=table)
        np.testing.assert_array_equal(one.x, expected)
    assert one.channels == ("aia171", "aia211", "hmi", "pil") and "pointing updated" in one.notes[0]
    assert (one.guide, one.pil_angle) == ("pil", pytest.approx(25, abs=1))

    as_given = flarepipe.align(paths[0], paths[1], response_table=RESPONSE, aia_corrected=True)
    assert as_given.x[..., 0].mean() < 0.9 * expected[..., 1].mean()


@pytest.mark.filterwarnings("ignore")
def test_real_maps_give_what_their_files_do(data):
    paths = [data / reference.MAGNETOGRAM, next((data / "aia/noaa11158").glob("*_171_*"))]
    one = flarepipe.align(sunpy.map.Map(paths[0]), [sunpy.map.Map(paths[1])])
    np.testing.assert_array_equal(one.x, flarepipe.align(*paths).x)
    assert one.x[..., 0].mean() == pytest.approx(738.6, abs=0.05)


def test_an_assumption_is_a_warning_and_astropys_settings_are_put_back(files):
    loose = sunpy.map.Map(*sun.changed(sun.sharp(), HARPNUM=None))
    with iers.conf.set_temp("auto_download", True):
        with pytest.warns(UserWarning, match="hmi: not a SHARP"):
            one = flarepipe.align(loose, size=20)
        assert iers.conf.auto_download
    assert repr(one) == "<Alignment of NOAA 11900, 2014-01-10 12:00 UTC: 20x20x2, hmi, pil>"


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (["gone.fits"], {}, "There is no file gone.fits"),
        ([RESPONSE], {}, "not a FITS file"),
        ([np.zeros((9, 9))], {}, "sharp is of type ndarray"),
        (["aia171.fits", "sharp.Br.fits"], {}, "Give the magnetogram first"),
        (["sharp.Br.fits", ["sharp.Br.fits"]], {}, "is a magnetogram"),
        (["sharp.Br.fits", ["aia171.fits"] * 2], {}, "both of 171 Å"),
        (["sharp.Br.fits"], {"size": 500}, "size <= crop"),
        (["sharp.Br.fits"], {"crop": 20.5}, "whole numbers"),
        (["sharp.Br.fits"], {"position": "N14E21"}, "Stonyhurst"),
        (["sharp.Br.fits"], {"pointing_table": RESPONSE}, "pointing_table cannot be used"),
        (["sharp.Br.fits"], {"response_table": "aia171.fits"}, "response_table cannot be used"),
    ],
)
def test_bad_input_is_named(files, monkeypatch, arguments, options, words):
    monkeypatch.chdir(files)
    with pytest.raises(flarepipe.FlarepipeError, match=words):
        flarepipe.align(*arguments, **options)
