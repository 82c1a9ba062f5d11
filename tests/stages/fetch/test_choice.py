"""Which flares, which HARP and which frames."""

import json
from collections import Counter
from datetime import datetime, timedelta

import pytest
from astropy.time import Time

from flarepipe._errors import InputError
from flarepipe.archive.keywords import kept, regions_of, utc_of
from flarepipe.catalog.times import tai_of_utc
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.regions import Unobserved, observe_regions
from flarepipe.store.workdir import Workdir
from tests.stages.fetch.harness import WANTED, X_FLARE, flares_of_11158, region_at
from tests.standin.flares import season
from tests.standin.server import Canned
from tests.support import Heard

PEAK = X_FLARE[0]


def harps(folder):
    return {sample.flare.goes_class: sample.observation.harp for sample in folder.samples}


@pytest.mark.parametrize(
    "utc", ["2011-02-15 01:59:26", "2012-06-30 23:59:50", "2015-07-01 00:00:05", "2024-05-14 16:51"]
)
def test_tai_agrees_with_astropy(utc):
    time = Time(utc, scale="utc")
    assert tai_of_utc(time.datetime) == time.tai.datetime
    assert utc_of(f"{time.tai.datetime:%Y.%m.%d_%H:%M:%S}.000_TAI") == time.datetime


def test_the_recorded_reply_of_a_real_harp_is_understood(data, jsoc, folder):
    recorded = (data / "responses/rs_list_hmi.sharp_cea_720s_return_query_args_2.json").read_text("latin1")
    reply = json.loads(recorded)
    first = kept({key["name"]: key["values"][0] for key in reply["keywords"]})
    assert (first["CALVER64"], first["CUNIT1"], regions_of(first)) == (0x1012, "deg", (11950,))

    reply["segments"] = [{"name": "Br", "values": ["/SUM1/D377/S1/Br.fits"] * reply["count"]}]
    jsoc.fault = lambda request: Canned(200, json.dumps(reply).encode()) if request.ds else None
    folder.fetch([(datetime(2014, 1, 13, 12, 59), "M1.0", 11950)], channels="hmi")
    assert harps(folder) == {"M1.0": 3604}
    assert folder.image("hmi")[1]["T_REC"] == "2014.01.13_12:00:00_TAI"


def test_a_flare_finds_its_harp_by_region_and_then_by_position(jsoc, folder):
    jsoc.archive.regions = [
        region_at(1, (11101, 11102), -30, 15),
        region_at(2, (11103,), 10, 15),
        region_at(3, (11103,), 35, 15),
        region_at(4, (), 10, -20),
    ]
    flares = {
        "M1.0": (11102, None, None),  # not the patch's main region
        "M2.0": (11103, 34, 14),  # a region of two HARPs
        "M3.0": (11103, 11, 16),
        "M4.0": (None, -31, 16),
        "M5.0": (11199, 10, -19),  # a region that its patch does not list yet
        "M6.0": (11199, -30, 15),  # on the patch of other regions
        "M7.0": (None, -10, -40),
        "M8.0": (None, None, None),
    }
    spaced = [
        (PEAK + timedelta(minutes=20 * n), name, *rest) for n, (name, rest) in enumerate(flares.items())
    ]
    folder.fetch(spaced, channels="hmi")
    assert harps(folder) == {"M1.0": 1, "M2.0": 3, "M3.0": 2, "M4.0": 1, "M5.0": 4}
    assert folder.reasons == ["no HARP found", "no HARP found", "no region or position"]
    assert folder.samples[0].observation.noaa_ars == (11101, 11102)


def test_a_position_is_turned_back_by_the_lead(jsoc, folder):
    jsoc.archive.regions = [region_at(1, (), 20, 0), region_at(2, (), 46, 0)]
    folder.fetch([(PEAK, "M1.0", None, 20, 1)], channels="hmi", leads="2880")
    assert harps(folder) == {"M1.0": 1}


def test_the_papers_selection_accounts_for_every_flare(jsoc, folder):
    jsoc.archive.regions = [region_at(1, (11101, 11102), 70, 15), region_at(2, (11103,), 0, 15)]
    earlier = PEAK - timedelta(days=3)
    flares = [(PEAK, "M1.0", 11101), (earlier, "B1.0", 11102), (PEAK - timedelta(hours=5), "B2.0", 11103)]
    summary = folder.fetch([*flares, (earlier + timedelta(hours=5), "C1.0", 11101)], channels="hmi")
    assert harps(folder) == {"B1.0": 1}
    assert summary.left_out == {"too far from the central meridian": 1, "no M or X flare in its HARP": 1}
    assert (summary.other_classes, Counter(folder.reasons)) == (1, summary.left_out)
    folder.fetch(channels="hmi", classes="B")
    assert harps(folder) == {"B1.0": 1}
    folder.fetch(channels="hmi", select="all", max_longitude=80)
    assert list(harps(folder)) == ["B1.0", "B2.0", "M1.0"]


def test_each_lead_is_a_sample_or_is_left_out(folder):
    summary = folder.fetch(leads="60, 360,14400", channels="hmi")
    assert [(s.lead, s.observation.wanted_time.hour) for s in folder.samples] == [(360, 19), (60, 0)]
    assert [entry.lead for entry in folder.left_out] == [14400]
    assert (summary.samples, summary.flares) == (2, 1)


def test_a_limit_spreads_over_the_list_and_a_larger_one_adds_to_it(jsoc, folder):
    flares = flares_of_11158(8)
    folder.fetch(flares, channels="hmi", limit=2)
    assert [sample.flare.peak_time for sample in folder.samples] == [flares[0][0], flares[4][0]]
    assert folder.reasons == ["beyond --limit"] * 6
    folder.fetch(channels="hmi", limit=5)
    assert len(folder.samples) == len(jsoc.downloads) == 5


@pytest.mark.parametrize(
    ("quality", "slot"), [(0x80, "01:00"), (0x400, "01:00"), (0x10400, "00:48"), (0x200, "00:48")]
)
def test_hmi_quality_is_read_bit_by_bit(jsoc, folder, quality, slot):
    jsoc.archive.change_sharp = lambda region, time: (
        {"QUALITY": f"0x{quality:08x}"} if time.minute == 0 else {}
    )
    folder.fetch(channels="hmi")
    assert folder.image("hmi")[1]["T_REC"] == f"2011.02.15_{slot}:00_TAI"


def test_a_flawed_frame_is_better_than_none(jsoc, folder):
    jsoc.archive.change_sharp = lambda region, time: {"QUALITY": "0x00010400"}
    jsoc.archive.change_aia = lambda wavelength, time: {"AIMGSHCE": 500, "EXPTIME": 0.5}
    folder.fetch()
    assert folder.frame("hmi").quality == 0x10400
    assert abs(folder.frame("aia171").time - WANTED) <= timedelta(seconds=6)


@pytest.mark.parametrize("spoilt", [{"AIMGSHCE": 1900}, {"EXPTIME": "0.000000"}, {"CRPIX1": "MISSING"}, None])
@pytest.mark.parametrize("minutes", [1, 10])
def test_the_nearest_full_exposure_is_taken(jsoc, folder, spoilt, minutes):
    begin, end = WANTED - timedelta(minutes=minutes + 1), WANTED + timedelta(minutes=minutes)
    jsoc.archive.change_aia = lambda wavelength, time: (
        spoilt if wavelength == 171 and begin < time < end else {}
    )
    folder.fetch(channels="aia94,aia171")
    assert end <= folder.frame("aia171").time < end + timedelta(seconds=12)
    assert abs(folder.frame("aia94").time - WANTED) <= timedelta(seconds=6)


def test_no_frame_is_beyond_the_tolerance(jsoc, folder):
    jsoc.archive.change_aia = lambda wavelength, time: (
        None if abs(time - WANTED).total_seconds() < 600 else {}
    )
    with pytest.raises(InputError, match=r"1 no AIA near the time.*within 9.9 min"):
        folder.fetch(tolerance=9.9)
    assert folder.fetch(tolerance=10.3).samples == 1


@pytest.mark.parametrize("lists", ["taken", "refused", "too long", "first only", "ignored", "cut off"])
def test_queries_are_batched_as_far_as_the_server_allows(jsoc, folder, lists):
    jsoc.archive.regions, flares = season(4, 6)
    records = jsoc.archive.records

    def picky(ds):
        if lists == "first only" and "TAI," in ds:
            return records(ds.partition(",")[0] + "]")
        return [] if lists == "ignored" and "TAI," in ds else records(ds)

    jsoc.archive.records = picky
    refusal = {"refused": Canned(200, b'{"status":1,"error":"bad list"}'), "too long": "414"}.get(lists)
    jsoc.fault = lambda request: refusal if "," in request.ds else None
    jsoc.record_cap = 8 if lists == "cut off" else 15_000
    channels = "aia94,aia171" if lists in ("taken", "refused") else "hmi"
    assert folder.fetch(flares, channels=channels).samples == len(flares)
    for sample in folder.samples:
        assert (
            abs(sample.observation.frames["hmi"].time - sample.observation.wanted_time).total_seconds() <= 360
        )
    assert (len(jsoc.queries) < 8) == (lists == "taken")


def observe(jsoc, tmp_path, **options):
    source = FetchOptions(channels="aia171,hmi", jsoc_url=jsoc.url)
    return observe_regions(Workdir(tmp_path / "now"), source, WANTED, progress=Heard(), **options)


@pytest.mark.parametrize("name", [{"noaa": 11158}, {"harp": 377}, {}])
def test_a_region_is_observed_exactly_as_fetch_does(jsoc, folder, tmp_path, name):
    jsoc.archive.change_sharp = lambda region, time: {"QUALITY": "0x00010000"} if time.minute == 0 else {}
    folder.fetch()
    assert observe(jsoc, tmp_path, **name) == [folder.samples[0].observation]
    now = Workdir(tmp_path / "now")
    assert {path: (now.raw / path).read_bytes() for path in folder.cutouts()} == folder.cutouts()
    assert now.pointing_table.read_bytes() == folder.workdir.pointing_table.read_bytes()
    assert not now.manifest.exists()


def test_every_region_on_the_disk_is_observed_or_has_a_reason(jsoc, tmp_path):
    jsoc.archive.regions += [region_at(380, (11160,), -75, 15), region_at(381, (), 30, 15)]
    first, second, third = observe(jsoc, tmp_path)
    assert (first.harp, third.harp, third.noaa_ars) == (377, 381, ())
    assert (second.harp, second.reason, second.noaa_ars) == (
        380,
        "too far from the central meridian",
        (11160,),
    )
    (unknown,) = observe(jsoc, tmp_path, noaa=12345)
    assert isinstance(unknown, Unobserved) and (unknown.harp, unknown.reason) == (None, "no HARP found")


def test_near_real_time_data_are_used_only_on_request(jsoc, tmp_path):
    jsoc.archive.regions, jsoc.archive.nrt_regions = [], [region_at(9001, (11158,), 12, -21)]
    jsoc.archive.change_aia = lambda wavelength, time: None  # level 1 has yet to appear
    assert [found.reason for found in observe(jsoc, tmp_path, noaa=11158)] == ["no SHARP near the time"]
    assert not any("nrt" in request.ds for request in jsoc.log)
    (seen,) = observe(jsoc, tmp_path, noaa=11158, nrt=True)
    assert (seen.harp, seen.frames["aia171"].route) == (9001, "synoptic")
    assert jsoc.downloads[-1].path.endswith("/nrt/2011/02/15/H0000/AIA20110215_005700_0171.fits")
