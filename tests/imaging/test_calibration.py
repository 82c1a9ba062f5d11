import inspect
import math
from datetime import datetime, timedelta
from pathlib import Path

import aiapy
import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from aiapy.calibrate import correct_degradation, degradation, update_pointing
from astropy.io import ascii
from astropy.table import QTable
from astropy.time import Time

from flarepipe._channels import CHANNELS
from flarepipe.archive.calibration_tables import RESPONSE_KEYS, rows_of_file
from flarepipe.imaging.align import Image, calibrated
from flarepipe.imaging.calibration import Correction, PointingTable, ResponseTable, repointed
from flarepipe.stages.preprocess.observation import Calibration, Recipe, beyond_correction
from flarepipe.store.provenance import Preprocessing
from tests.imaging import reference, sun

pytestmark = pytest.mark.filterwarnings("ignore")
VERSION_8 = (
    {"calibration_version": 8} if "calibration_version" in inspect.signature(degradation).parameters else {}
)
POINTING = {"X0": 2061.5, "Y0": 2040.25, "IMSCALE": 0.61, "INSTROT": 0.11}


@pytest.fixture(scope="module")
def response():
    """The real table that aiapy ships, as rows of text and as aiapy wants it."""
    table = QTable(ascii.read(next(Path(aiapy.__file__).parent.glob("tests/data/aia_V8_*.txt"))))
    rows = [{key: str(row[key]) for key in table.colnames} for row in table]
    table["T_START"], table["T_STOP"] = Time(table["T_START"]), Time(table["T_STOP"])
    return rows, table


@pytest.fixture
def level1():
    when = {"DATE_OBS": "2012-06-06T04:07:30", "T_OBS": "2012-06-06T04:07:30Z", "T_REC": None}
    cards = sun.LEVEL_1 | {"WAVELNTH": 1600, "CROTA2": 0.10002, "SAT_ROT": 2e-5, "BUNIT": "DN"}
    return sun.changed(sun.aia171(), **when, **cards)


def pointing_rows(**changes):
    values = {f"A_1600_{key}": str(value) for key, value in (POINTING | changes).items()}
    return [{"T_START": "2012-06-06T03:00:00Z", "T_STOP": "2012-06-06T06:00:00Z", **values}]


@pytest.mark.parametrize("wavelength", [94, 171, 304, 335, 1600])
def test_degradation_equals_aiapy_at_any_time(response, wavelength):
    rows, table = response
    ours = ResponseTable(rows[::-1])
    for days in np.random.default_rng(wavelength).uniform(0, 2700, 6):
        time = datetime(2010, 5, 1) + timedelta(days=days)
        expected = degradation(wavelength * u.angstrom, Time(time), correction_table=table, **VERSION_8)
        assert ours.at(wavelength, time) == pytest.approx(expected.value[0], rel=1e-6)
    assert ours.at(wavelength, datetime(2009, 1, 1)) is None


def test_aiapy_385_one_version_of_a_mixed_table_is_used(response):
    rows, _ = response
    time = datetime(2014, 1, 1)
    flat = [row | {"EFF_AREA": "1", "EFFA_P1": "0", "EFFA_P2": "0", "EFFA_P3": "0"} for row in rows]
    mixed = ResponseTable(
        [row | {"VER_NUM": "10"} for row in rows]
        + [row | {"VER_NUM": v} for v in ("3", "11") for row in flat]
    )
    assert mixed.version == 10
    assert mixed.at(304, time) == pytest.approx(ResponseTable(rows).at(304, time))
    assert mixed.at(304, time) < 0.5


def test_gain_equals_aiapy_degradation_and_exposure(response, level1):
    rows, table = response
    image = sunpy.map.Map(*level1)
    expected = (
        correct_degradation(image, correction_table=table, **VERSION_8).data / image.exposure_time.value
    )
    factor = ResponseTable(rows).at(1600, image.date.datetime)
    ours = calibrated(Image(*level1), 0, Correction(degradation=factor))
    np.testing.assert_allclose(ours.data * ours.gain, expected, rtol=1e-5)
    assert ours.pointing == "uncorrected"


def test_a_cutouts_pointing_equals_aiapy_on_the_full_disk(level1):
    _, header = level1
    corner = header["X0_MP"] + 1 - header["CRPIX1"], header["Y0_MP"] + 1 - header["CRPIX2"]
    whole = header | {
        "CRPIX1": header["X0_MP"] + 1,
        "CRPIX2": header["Y0_MP"] + 1,
        "NAXIS1": 4096,
        "NAXIS2": 4096,
    }
    units = {"X0": u.pix, "Y0": u.pix, "IMSCALE": u.arcsec / u.pix, "INSTROT": u.deg}
    table = QTable({f"A_1600_{key}": [value] * units[key] for key, value in POINTING.items()})
    table["T_START"], table["T_STOP"] = Time(["2012-06-06T03:00"]), Time(["2012-06-06T06:00"])
    expected = update_pointing(
        sunpy.map.Map(np.zeros((4096, 4096), np.int8), whole), pointing_table=table
    ).meta

    ours = repointed(header, PointingTable(pointing_rows()).at(1600, datetime(2012, 6, 6, 4)))
    assert ours["CRPIX1"] + corner[0] == pytest.approx(expected["crpix1"])
    assert ours["CRPIX2"] + corner[1] == pytest.approx(expected["crpix2"])
    for key in ("CDELT1", "CDELT2", "CROTA2"):
        assert ours[key] == pytest.approx(expected[key.lower()])
        assert ours[key] != header[key]


def test_missing_pointing_values_leave_the_header_alone(level1):
    _, header = level1
    table = PointingTable(pointing_rows(X0="", INSTROT=""))
    assert table.at(1600, datetime(2012, 6, 6, 6)) is None
    assert table.at(171, datetime(2012, 6, 6, 4)) is None
    ours = repointed(header, table.at(1600, datetime(2012, 6, 6, 3)))
    assert (ours["CRPIX1"], ours["CROTA2"]) == (header["CRPIX1"], header["CROTA2"])
    assert math.isclose(ours["CDELT1"], 0.61)


def test_resampled_images_are_not_turned_again(level1):
    pointing = tuple(POINTING.values())
    assert repointed(level1[1] | {"LVL_NUM": 1.5}, pointing) is None
    ours = repointed(level1[1] | {"CROTA2": 0.0}, pointing)
    assert (ours["CROTA2"], ours["CDELT1"]) == (0, 0.6)


def test_the_real_table_is_frozen_from_june_2020_and_a_model_is_warned(data):
    with next((data / "calibration").glob("aia_V10*")).open("rb") as file:
        rows = rows_of_file(file, RESPONSE_KEYS)
    calibration, recipe = Calibration(None, ResponseTable(rows)), Recipe(CHANNELS, 201, 50)
    assert calibration.frozen_from(recipe) == datetime(2020, 6, 1, 12)
    for name in recipe.aia_channels:
        assert [calibration.at(name, datetime(year, 1, 1)).frozen for year in (2020, 2021)] == [False, True]


def test_a_model_is_warned_of_images_beyond_its_correction():
    since, before, after = (datetime(year, 6, 1) for year in (2020, 2019, 2024))
    earlier_release = Preprocessing(degradation="corrected")
    made = Preprocessing(degradation="corrected", degradation_frozen_from=since)
    assert (
        "frozen from 2020-06-01"
        in beyond_correction(made, after)
        == beyond_correction(earlier_release, after, since)
    )
    assert (
        beyond_correction(made, before)
        == beyond_correction(Preprocessing(degradation="uncorrected"), after, since)
        == ""
    )


def test_real_resampled_images_are_not_turned_again(data):
    pointing = tuple(POINTING.values())
    assert repointed(reference.read(next((data / "aia/synoptic").glob("*.fits")))[1], pointing) is None
    _, header = reference.read(next((data / "aia/cutouts").glob("*.fits")))
    ours = repointed(header, pointing)
    assert (ours["CROTA2"], ours["CDELT1"]) == (0, header["CDELT1"])
