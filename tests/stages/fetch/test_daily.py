"""`--select daily`: which regions are taken, and which flares label them."""

import json
import random
from collections import Counter
from datetime import datetime, timedelta

import pytest

from flarepipe._errors import InputError, ServiceError
from flarepipe.evaluation.questions import ChanceQuestion
from flarepipe.stages.status import omissions
from flarepipe.store.lists import read_kept
from flarepipe.store.tensors import open_tensors
from tests.stages.fetch.harness import Folder, region_at
from tests.standin.archive import Region
from tests.standin.server import Canned
from tests.support import succeeds

DAY = datetime(2012, 6, 10)
HOUR = timedelta(hours=1)
# Flares beyond the limb, so that the list covers the days around.
AROUND = [(DAY + timedelta(days=n, hours=13), "B1.0", 11999) for n in range(-9, 9)]
AROUND_PLACED = [(*flare, 89, 5) for flare in AROUND]


@pytest.fixture
def daily(jsoc, tmp_path):
    jsoc.archive.regions = [region_at(1, (11501,), 0, 15, DAY)]
    dates = {"start": "2012-06-10", "end": "2012-06-10"}
    return Folder(tmp_path, jsoc_url=jsoc.url, select="daily", channels="hmi,pil", **dates)


def labels(folder):
    return {s.observation.harp: s.largest and s.largest.goes_class for s in folder.samples}


def left_out(folder, reason):
    return [entry for entry in folder.left_out if entry.reason == reason]


def test_every_region_within_reach_is_a_sample_with_its_largest_flare(jsoc, daily):
    jsoc.archive.regions = [region_at(n, (11500 + n,), 25 * n - 80, 15, DAY) for n in range(1, 6)]
    draw = random.Random(0)
    flares = [
        (DAY + HOUR * hour, f"{draw.choice('BBCCM')}{draw.uniform(1, 9):.1f}", 11500 + draw.randint(1, 5))
        for hour in draw.sample(range(-12, 80), 25)
    ]
    summary = daily.fetch(AROUND + flares, end="2012-06-12", every=12, horizon=18)

    expected = {}
    for time in (DAY + 12 * HOUR * n for n in range(6)):
        for region in (r for r in jsoc.archive.regions if abs(r.longitude(time)) <= 60):
            own = [
                c for peak, c, noaa in flares if (noaa,) == region.noaa and time <= peak < time + 18 * HOUR
            ]
            expected[time, region.harp] = max(own, default=None)  # B, C and M sort as text
    found = {(s.observation.wanted_time, s.observation.harp): s.largest for s in daily.samples}
    assert {key: flare and flare.goes_class for key, flare in found.items()} == expected
    assert summary.labels == Counter((name or " ")[0].strip() for name in expected.values())
    assert len(summary.labels) == 4 and summary.left_out["too far from the central meridian"] == 30 - len(
        found
    )


@pytest.mark.parametrize(("seconds", "label"), [(-1, None), (0, "M1.0"), (86399, "M1.0"), (86400, None)])
def test_the_window_opens_at_the_forecast_and_lasts_the_horizon(daily, seconds, label):
    daily.fetch([*AROUND, (DAY + timedelta(seconds=seconds), "M1.0", 11501)])
    assert labels(daily) == {1: label}


@pytest.mark.parametrize(("location", "expected"), [("", None), ("N15W17", "M1.0")])
def test_no_region_is_called_quiet_by_a_later_list_that_places_no_flare(daily, tmp_path, location, expected):
    last_named = DAY + 26 * HOUR
    named = [(peak, name, noaa) for peak, name, noaa in AROUND if peak < last_named]
    lists = {
        "named.csv": [
            "peak,class,noaa",
            *(f"{p},{c},{n}" for p, c, n in [*named, (last_named, "B2.0", 11999)]),
        ],
        "week.csv": ["peak,class,location", *(f"{DAY + h * HOUR},M1.0,{location}" for h in (30, 54))],
    }
    for name, lines in lists.items():
        (tmp_path / name).write_text("\n".join(lines))
    daily.fetch(catalogs=[str(tmp_path / name) for name in lists], end="2012-06-11")

    largest = [sample.largest and sample.largest.goes_class for sample in daily.samples]
    assert largest == ([None, expected] if expected else [None])
    assert len(left_out(daily, "window not covered by the flare list")) == (0 if expected else 1)
    assert read_kept(daily.workdir).regions_until == last_named


def test_flares_find_their_patches_by_number_and_position(jsoc, daily):
    jsoc.archive.regions = [
        region_at(1, (11501, 11502), -40, 15, DAY),
        *(region_at(harp, (11503,), lon, 15, DAY) for harp, lon in [(2, -10), (3, 10)]),
        *(region_at(harp, (11504,), lon, -15, DAY) for harp, lon in [(4, -40), (5, -20)]),
        region_at(6, (11506,), 40, 15, DAY),
        *(region_at(harp, (), lon, -15, DAY) for harp, lon in [(7, 10), (8, 40)]),
    ]
    late = DAY + 20 * HOUR  # by when the Sun has turned 11°
    flares = [
        (DAY + HOUR, "C1.0", 11501),
        (DAY + 2 * HOUR, "C2.0", 11502),  # the larger of two regions' flares
        (late, "C3.0", 11503, 21, 15),  # one of two patches, by position
        (DAY + 4 * HOUR, "C4.0", 11504),  # either of two patches
        (late + HOUR, "C6.0", None, 51, 15),
        (late + 2 * HOUR, "C7.0", None, 22, -15),  # on a patch with no number
        (DAY + 5 * HOUR, "M1.0", None),
        (DAY + 6 * HOUR, "M2.0", None, 0, 45),
        (DAY + 7 * HOUR, "M3.0", 11777),
        (DAY + 8 * HOUR, "M4.0", None, -88, 10),  # at the limb, where no sample is
    ]
    daily.fetch(AROUND_PLACED + flares)
    assert labels(daily) == {
        1: "C2.0",
        2: None,
        3: "C3.0",
        4: "C4.0",
        5: "C4.0",
        6: "C6.0",
        7: "C7.0",
        8: None,
    }
    assert daily.samples[6].observation.noaa_ars == () and daily.samples[6].largest.noaa is None
    assert [e.flare.goes_class for e in left_out(daily, "flare given to no region")] == [
        "M1.0",
        "M2.0",
        "M3.0",
    ]
    assert any("No region could be given to 3 flares" in warning for warning in daily.heard.warnings)


def test_a_patch_with_no_number_is_not_called_quiet_by_a_list_with_no_positions(jsoc, daily):
    jsoc.archive.regions.append(region_at(2, (), 30, -15, DAY))
    daily.fetch(AROUND)
    assert labels(daily) == {1: None}
    assert [e.harp for e in left_out(daily, "no NOAA number, and the list has no positions")] == [2]


def test_only_earlier_flares_lend_a_patch_their_number(jsoc, daily):
    jsoc.archive.regions = [region_at(2, (), 0, -15, DAY)]
    flares = [(DAY + 6 * HOUR, "C1.0", 11502, 3, -15), (DAY + 30 * HOUR, "M1.0", 11502)]
    daily.fetch(AROUND_PLACED + flares, end="2012-06-11")
    found = [
        (s.observation.noaa_ars, s.largest.goes_class, bool(s.observation.placed_by)) for s in daily.samples
    ]
    assert found == [((), "C1.0", False), ((11502,), "M1.0", True)]


def test_a_window_that_the_list_does_not_cover_is_left_out(daily):
    daily.fetch([flare for flare in AROUND if flare[0] < DAY + 48 * HOUR], end="2012-06-12")
    assert [s.observation.wanted_time for s in daily.samples] == [DAY]
    uncovered = left_out(daily, "window not covered by the flare list")
    assert [entry.name for entry in uncovered] == ["20120611T000000_harp1", "20120612T000000_harp1"]


@pytest.mark.parametrize("route", ["rows", "synoptic"])
def test_no_frame_is_inside_the_window_though_the_nearest_sound_ones_are(jsoc, daily, route):
    def spoilt(time):
        return DAY - timedelta(minutes=5) < time < DAY + timedelta(minutes=1)

    jsoc.archive.change_aia = lambda wavelength, time: {"AIMGSHCE": 500} if spoilt(time) else {}
    jsoc.archive.change_sharp = lambda region, time: {"QUALITY": "0x00010000"} if spoilt(time) else {}
    daily.fetch(AROUND, channels="aia171,hmi", route=route)
    for frame in daily.samples[0].observation.frames.values():
        assert DAY - timedelta(minutes=13) < frame.time < DAY - timedelta(minutes=4) and not frame.stand_in


def test_frames_that_are_all_too_late_are_named(jsoc, daily):
    jsoc.archive.change_sharp = lambda region, time: {} if time > DAY else None
    with pytest.raises(InputError, match=r"1 frames only after the forecast time.*--start"):
        daily.fetch(AROUND)
    assert daily.fetch(start="2012-06-10T00:15").samples == 1


def test_a_limit_keeps_the_rates_and_a_larger_one_adds_to_it(jsoc, daily):
    jsoc.archive.regions = [region_at(n, (11500 + n,), 15 * n - 55, 15, DAY) for n in range(1, 5)]
    flares = [(DAY + HOUR * (n + 0.5), "CCCM"[n % 4] + "1.0", 11501) for n in range(48)]
    options = {"end": "2012-06-11", "every": 1, "horizon": 1}
    assert daily.fetch(AROUND + flares, dry_run=True, **options).labels == {"": 144, "C": 36, "M": 12}
    for limit in (16, 50, 100):
        found = daily.fetch(dry_run=True, limit=limit, **options)
        assert found.samples == limit and found.left_out["beyond --limit"] == 192 - limit
        for letter, share in ("C", 3 / 16), ("M", 1 / 16):
            assert found.labels[letter] == pytest.approx(limit * share, abs=1.3)
    daily.fetch(limit=4, **options)
    daily.fetch(limit=7, **options)
    assert len(daily.samples) == len(jsoc.downloads) == 7


def test_a_dry_run_gives_the_cost_with_that_of_hmi_alone(jsoc, daily):
    foretold = daily.fetch(AROUND, channels="aia171,aia193,hmi", every=6, dry_run=True)
    assert (foretold.samples, jsoc.downloads) == (4, []) and not daily.workdir.raw.exists()
    assert foretold.hmi_cost == daily.fetch(every=6, dry_run=True).cost
    assert foretold.hmi_cost.requests == 4 and foretold.cost.bytes > 10 * foretold.hmi_cost.bytes
    assert any(line.startswith("HMI alone") for line in foretold.lines())


def test_a_rerun_relabels_without_a_request_and_loses_nothing_in_an_outage(jsoc, daily):
    daily.fetch(AROUND)
    jsoc.log.clear()
    daily.fetch([*AROUND, (DAY + HOUR, "X1.0", 11501)])
    assert (labels(daily), jsoc.log) == ({1: "X1.0"}, [])

    before = daily.samples
    (daily.workdir.cache / "jsoc.sqlite").unlink()
    jsoc.fault = lambda request: "503"
    with pytest.raises(ServiceError):
        daily.fetch(AROUND)
    assert daily.samples == before and "X1.0" in {f.goes_class for f in read_kept(daily.workdir).flares}
    jsoc.fault, jsoc.archive.regions = lambda request: None, []
    daily.fetch([*AROUND, (DAY + HOUR, "X2.0", 11501)])
    assert labels(daily) == {1: "X2.0"}


def test_the_regions_that_jsoc_does_not_number_are_labelled_by_a_list_with_no_positions(jsoc, daily):
    jsoc.archive.regions = [Region(4536, (), datetime(2014, 9, 11), 15)]
    flares = [(datetime(2014, 9, 10, 17, 45), "X1.6", 12158), (datetime(2014, 9, 11, 15, 26), "C2.1", 12158)]
    daily.fetch(flares, start="2014-09-10", end="2014-09-10")
    assert labels(daily) == {4536: "X1.6"} and daily.samples[0].observation.noaa_ars == (12158,)


def test_the_command_and_status_say_what_the_samples_are_for(jsoc, daily):
    daily.fetch([*AROUND_PLACED, (DAY + HOUR, "M1.0", 11501)], dry_run=True)
    here = "--workdir", daily.workdir.root
    flags = "--select daily --every 12 --horizon 6 --start 2012-06-10 --end 2012-06-10 --channels hmi,pil"
    said = succeeds("fetch", *flags.split(), "--catalog", daily.list, "--jsoc-url", jsoc.url, *here).stdout
    assert "Stored 2 synthetic daily samples of 1 HARP" in said
    assert "1 quiet (50.0%), 1 M (50.0%)" in said
    for text in said, succeeds("status", *here).stdout:
        assert "for the chance of a flare in the next 6 h" in text
    daily.tensors()
    with open_tensors(daily.workdir.tensors) as tensors:
        assert (tensors.question, tensors.y[:].tolist()) == (ChanceQuestion(6), [0.5, -3.5])
    assert not list(omissions(daily.workdir))


def test_own_files_give_the_samples_that_jsoc_gave(jsoc, daily, tmp_path):
    jsoc.archive.regions.append(region_at(2, (11502,), 30, -15, DAY))
    daily.fetch([*AROUND, (DAY + HOUR, "M1.0", 11502)])
    own = Folder(tmp_path / "own", select="daily", channels="hmi,pil", folders=[daily.workdir.raw])
    summary = own.fetch(catalogs=[daily.list])
    assert labels(own) == labels(daily) == {1: None, 2: "M1.0"}
    assert summary.left_out["no SHARP near the time"] == 17  # the list's other days
    assert "natural only if" in summary.lines()[3]


def test_a_flare_whose_number_no_patch_lists_goes_to_the_patch_that_holds_it(daily):
    daily.fetch([*AROUND, (DAY + HOUR, "M1.0", 11777, 1, 15)])
    assert labels(daily) == {1: "M1.0"}


def test_a_downloaded_list_reaches_back_for_history_and_ahead_for_labels(jsoc, daily):
    def hek(request):
        if request.path != "/hek":
            return None
        events = [
            {"event_peaktime": peak.isoformat(), "fl_goescls": name, "ar_noaanum": noaa, "frm_name": "SWPC"}
            for peak, name, noaa in [*AROUND, (DAY + 40 * HOUR, "M1.0", 11501)]
        ]
        return Canned(200, json.dumps({"result": events, "overmax": False}).encode())

    jsoc.fault = hek
    daily.fetch(catalogs=[], flare_list_url=f"{jsoc.url.rstrip('/')}/hek", horizon=48)
    assert labels(daily) == {1: "M1.0"}
    ((first, last),) = read_kept(daily.workdir).spans
    assert first <= DAY - timedelta(days=7) and last >= DAY + 48 * HOUR


@pytest.mark.parametrize(
    ("flares", "options", "message"),
    [
        (AROUND, {"leads": "120"}, "--lead counts back"),
        (AROUND, {"classes": "M,X"}, "--classes chooses"),
        (AROUND, {"select": "all", "horizon": 24}, "are for --select daily"),
        (AROUND, {"every": 0}, "--every"),
        (AROUND, {"every": float("nan")}, "--every"),
        (AROUND, {"horizon": -1}, "--horizon"),
        (AROUND, {"start": "2015-01-01", "end": "2015-02-01"}, "covers none of the dates"),
        ([(datetime(2005, 1, 1), "C1.0", 10715)], {"start": "", "end": ""}, "May 2010"),
        ([(*flare[:2], None) for flare in AROUND], {}, "every region would look quiet"),
    ],
)
def test_what_cannot_give_true_labels_is_refused_before_any_request(jsoc, daily, flares, options, message):
    with pytest.raises(InputError, match=message):
        daily.fetch(flares, **options)
    assert jsoc.log == []


def test_a_list_of_strong_flares_alone_gets_a_warning(daily):
    daily.fetch([(peak, "M1.0", noaa) for peak, _, noaa in AROUND])
    assert any("only M and X" in warning for warning in daily.heard.warnings)
