"""What JsocSource finds, before any image is stored."""

import csv
from datetime import datetime, timedelta

import pytest

from flarepipe._errors import SampleError
from flarepipe.archive.keywords import SHARP_PARAMETERS, kept, sharp_values
from flarepipe.archive.records import Target
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.source import open_source
from flarepipe.store.workdir import Workdir
from tests.standin.archive import Region
from tests.support import Heard

NOON = datetime(2025, 4, 24, 12)


@pytest.fixture
def opened(jsoc, tmp_path_factory):
    def opened(nrt=False, **options):
        return open_source(
            Workdir(tmp_path_factory.mktemp("work")), FetchOptions(jsoc_url=jsoc.url, **options), Heard(), nrt
        )

    return opened


@pytest.mark.parametrize(("wavelength", "slot"), [(335, 12), (1600, 24)])
def test_the_nearest_aia_frame_is_found_wherever_in_its_slot_the_wanted_time_lies(opened, wavelength, slot):
    times = [NOON + n * timedelta(hours=1, seconds=1) for n in range(slot)]  # too far apart to share a window
    with opened(channels=f"aia{wavelength}") as source:
        source.expect_aia([Target(time) for time in times])
        assert max(next(source.aia(Target(time), wavelength)).distance(time) for time in times) <= slot / 2


@pytest.mark.parametrize("route", ["rows", "synoptic"])
def test_no_aia_frame_is_after_the_latest_time_allowed(opened, route):
    with opened(channels="aia171", route=route) as source:
        assert next(source.aia(Target(NOON), 171)).time > NOON
        found = next(source.aia(Target(NOON, peak=NOON), 171))
    assert NOON - timedelta(minutes=2) < found.time < NOON and not found.stand_in


def test_a_pointing_table_that_is_too_slow_comes_by_months(jsoc, opened, clock):
    jsoc.fault = lambda request: clock.sleep(100 * ("04-24" in request.ds and "05-04" in request.ds))
    with opened() as source:
        starts = [row["T_START"] for row in source.pointing_table([NOON, NOON + timedelta(days=10)])]
    assert {"2025-04-24T12:00:00", "2025-05-04T12:00:00"} <= set(starts) and clock.now == 90


def test_every_patch_on_the_disk_comes_with_its_keywords(jsoc, opened):
    day = timedelta(days=1)
    jsoc.archive.regions = [
        Region(1, (14060,), NOON),
        Region(5, (), NOON + day),
        Region(6, (), NOON + 8 * day),
    ]
    with opened(channels="hmi") as source:
        numbered, unnumbered = (sharp_values(record.header) for record in next(source.patches(NOON)).records)
    assert tuple(numbered) == SHARP_PARAMETERS and numbered["TOTPOT"] > 2**64
    assert numbered.keys() - unnumbered.keys() == {"MEANSHR", "SHRGT45"}


def test_the_keywords_of_real_near_real_time_records_are_read(data):
    with (data / "responses/sharp_nrt_2025-04-24.csv").open(newline="") as file:
        values = sharp_values(kept(next(csv.DictReader(file))))
    assert tuple(values) == SHARP_PARAMETERS and (values["USFLUX"], values["R_VALUE"]) == (1.755859e22, 3.889)


@pytest.fixture
def latest(jsoc, opened):
    """The slot that is the latest at a quarter past noon. HARP 9000 lags by 60 minutes, and 9019 by 79."""
    now = NOON + timedelta(minutes=15)
    jsoc.archive.now = lambda: now
    jsoc.archive.nrt_regions = [Region(9000, (14062,), NOON), Region(9019, (), NOON, lat=15)]

    def latest(**options):
        with opened(nrt=True, **{"channels": "hmi"} | options) as source:
            return f"{source.latest(now) + timedelta(seconds=43):%d %H:%M:%S}"  # from T_OBS to T_REC

    return latest


def test_the_latest_time_is_the_newest_that_reaches_every_patch(latest):
    assert latest() == "24 11:12:00"
    assert latest(tolerance=15) == "24 11:00:00"
    assert latest(tolerance=5) == "24 10:48:00"


@pytest.mark.parametrize(("minutes", "slot"), [(20, "11:00"), (100, "10:48"), (600, "11:12")])
def test_the_latest_time_has_aia_if_any_recent_one_has(jsoc, latest, minutes, slot):
    jsoc.archive.lags["nrt synoptic"] = timedelta(minutes=minutes)
    assert latest(channels="aia171,hmi", tolerance=15) == f"24 {slot}:00"


def test_the_latest_time_may_be_yesterday_but_not_last_week(jsoc, latest):
    jsoc.archive.lags["nrt sharp"] = timedelta(hours=30)
    assert latest() == "23 06:12:00"
    jsoc.archive.nrt_regions = []
    with pytest.raises(SampleError, match="no usable patch of the last 72 h"):
        latest()
