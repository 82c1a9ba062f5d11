"""`predict --model builtin`, on NOAA's real lists: from files, and from a loopback SWPC."""

import csv
import io
import json
import runpy
import subprocess
import sys
import time
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pytest
from PIL import Image

import flarepipe
from flarepipe.stages.predict.saved_model import BUILTIN
from flarepipe.store.model import read_model
from tests.stages.helpers import as_json
from tests.standin.swpc import (
    EVENTS,
    REGIONS,
    SUMMARY,
    WEEK,
    july_2026,
    past_events,
    past_summary,
    serving,
    summary,
)
from tests.support import ROOT, fails, succeeds

CHANCES = ("p_c_or_above", "p_m_or_above", "p_x")
DAY = timedelta(days=1)
DOWNLOADED = datetime(2026, 7, 3, 3, 30)  # about when the real replies were


@pytest.fixture(autouse=True)
def nowhere(tmp_path, monkeypatch):
    """An empty folder, in which a forecast must leave nothing, and no pause between attempts."""
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    monkeypatch.setenv("_FLAREPIPE_PATIENCE", "wait=0,timeout=0.5")
    yield
    assert not list((tmp_path / "empty").iterdir())


@pytest.fixture
def clock(monkeypatch):
    def set_to(now):
        for name in (
            "predict.stage",
            "predict._lists",
            "predict.forecasts",
            "predict.request",
            "region_list",
        ):
            monkeypatch.setattr(f"flarepipe.stages.{name}.utc_now", lambda: now)

    set_to(DOWNLOADED)
    return set_to


@pytest.fixture
def swpc(data):
    with serving(july_2026(data)) as server:
        yield server


@pytest.fixture
def latest(swpc, clock):
    return "predict", "--model", "builtin", "--time", "latest", "--swpc-url", swpc.url


@pytest.fixture
def cycle_24(data):
    folder = data / "forecasts"
    lists = ("--regions", folder / "regions_2010_2019.csv", "--catalog", folder / "flares_2010_2019.csv")
    return "predict", "--model", "builtin", *lists


def forecast(*flags):
    return as_json(succeeds(*flags, "--json"))


def by_region(document):
    return {row["noaa"]: row for row in document["predictions"]}


def without_last_days(reply, key, since):
    return json.dumps([record for record in json.loads(reply) if record[key] < since]).encode()


def test_the_real_replies_give_each_region_and_the_disk(latest):
    done = succeeds(*latest, "--json")
    document, rows = as_json(done), by_region(as_json(done))
    assert "Warning" not in done.stderr
    assert document["forecast_time"] == DOWNLOADED.isoformat()
    assert set(rows) == {"14475", "14477", "14478", "14479", "14480"}
    large, plage, disk = rows["14479"], rows["14477"], document["whole_disk"]
    assert large["lon"] == pytest.approx(66 - 13.2 * 20.5 / 24, abs=0.1)
    assert [large[f"noaa_{key}"] for key in CHANCES] == [0.85, 0.35, 0.1]
    assert large["p_m_or_above"] > 0.3 > 0.1 > plage["p_m_or_above"]
    assert not any(row["missing"] or row["unfamiliar"] for row in rows.values())
    assert disk["scope"] == "whole disk"
    assert all(1 > disk[key] >= row[key] for key in CHANCES for row in rows.values())
    assert document["age_minutes"] == 42  # since the last flare

    table = " ".join(succeeds(*latest).stdout.split())
    for words in ("14479 N16W55", "85/35/10%", "whole disk", "no images", "no official warning", "hours ago"):
        assert words in table


def test_the_files_give_what_the_server_does_and_old_ones_are_called_old(latest, data, swpc, clock):
    files = ["--regions", data / "swpc/solar_regions_20260703.json"]
    for name in ("edited_events_20260701.json", "xray-flares-7-day_20260703.json"):
        files += ["--catalog", data / "swpc" / name]
    assert forecast(*latest[:-2], *files) == forecast(*latest)
    clock(DOWNLOADED + 100 * DAY)
    for source in (files, latest[-2:]):
        done = succeeds(*latest[:-2], *source, "--json")
        assert "100 days old" in done.stderr and "not today's" in done.stderr
        assert as_json(done)["forecast_time"].startswith("2026-07-03T02:48")
        assert by_region(as_json(done))["14479"]["p_m_or_above"] > 0.3


def test_a_folder_of_both_flare_lists_gives_what_the_server_does(latest, data, tmp_path):
    (tmp_path / "lists").mkdir()
    for name in ("edited_events_20260701.json", "xray-flares-7-day_20260703.json"):
        (tmp_path / "lists" / name).write_bytes((data / "swpc" / name).read_bytes())
    files = "--regions", data / "swpc/solar_regions_20260703.json", "--catalog", tmp_path / "lists"
    assert forecast(*latest[:-2], *files) == forecast(*latest)


def test_a_daily_report_whose_flares_have_no_region_is_not_shared_out(data, tmp_path):
    flags = ["predict", "--model", "builtin", "--time", "2026-01-19", "--regions", data / "swpc/srs"]
    for day in range(10, 19):
        event = f"1000  1000  1010  1020  G18  5  XRA  1-8A  M1.5  1.0E-02  {4341 if day < 18 else ''}"
        (tmp_path / f"{day}.txt").write_text(f":Date: 2026 01 {day}\n{event}\n")
        flags += ["--catalog", tmp_path / f"{day}.txt"]
    assert forecast(*flags)["inputs"]["flare_regions_until"] is None


def test_events_with_no_flare_are_not_believed_without_the_7_day_list(latest, swpc):
    others = [event for event in json.loads(swpc.files[EVENTS]) if event["type"] != "XRA"]
    swpc.files |= {EVENTS: json.dumps(others).encode(), WEEK: 404}
    assert "--catalog" in fails(*latest)


def test_the_flux_scale_is_named_on_a_day_without_regions(cycle_24):
    done = succeeds(*cycle_24, "--time", "2019-08-15", "--json")
    assert as_json(done)["predictions"] == []
    assert "on the science flux scale, and NOAA's of this date are not" in done.stderr


def test_flares_that_only_the_7_day_list_has_count_for_the_disk_and_the_active_regions(latest, swpc):
    before, week = forecast(*latest), json.loads(swpc.files[WEEK])
    peak = "2026-07-03T03:10:00Z"
    week.append(week[-1] | {"max_class": "X2.0", "max_xrlong": 2e-4})
    week[-1] |= dict.fromkeys(["time_tag", "begin_time", "max_time", "end_time"], peak)
    swpc.files[WEEK] = json.dumps(week).encode()
    after = forecast(*latest)
    assert after["whole_disk"]["p_x"] > before["whole_disk"]["p_x"]
    assert by_region(after)["14479"]["p_x"] > by_region(before)["14479"]["p_x"]
    assert after["inputs"]["flare_regions_until"].startswith("2026-07-01")


def test_a_list_that_lags_is_missing_and_not_quiet(latest, swpc):
    swpc.files[EVENTS] = without_last_days(swpc.files[EVENTS], "begin_datetime", "2026-06-30")
    swpc.files[WEEK] = without_last_days(swpc.files[WEEK], "begin_time", "2026-06-30")
    done = succeeds(*latest, "--json")
    large = by_region(as_json(done))["14479"]
    assert (large["missing"], as_json(done)["whole_disk"]["scope"]) == ("history", "listed regions")
    assert large["p_m_or_above"] > 0.15
    assert "does not cover" in done.stderr


def _broken_off(request):
    request.send_response(200)
    request.send_header("Content-Length", "1000")
    request.end_headers()
    request.wfile.write(b"[{")


FAULTS = {
    "no body": lambda reply: b"",
    "empty list": lambda reply: b"[]",
    "cut short": lambda reply: reply[: len(reply) // 2],
    "broken off": lambda reply: _broken_off,
    "silent": lambda reply: lambda request: time.sleep(0.6),
    "web page": lambda reply: b"<html><body>Down for maintenance</body></html>",
    "an error": lambda reply: b'{"error": "moved"}',
    "new names": lambda reply: reply.replace(b'"region"', b'"id_"').replace(b'"type"', b'"kind"'),
    "no regions": lambda reply: reply.replace(b'"region"', b'"id_"'),
    "busy": lambda reply: 503,
    "gone": lambda reply: 404,
}


@pytest.mark.parametrize("path", [REGIONS, EVENTS])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_reply_gets_one_message_and_no_forecast(latest, swpc, path, fault):
    swpc.files[path] = FAULTS[fault](swpc.files[path])
    (message,) = fails(*latest).splitlines()
    assert message.startswith("Error: SWPC")
    assert ("--regions" if path == REGIONS else "--catalog") in message


@pytest.mark.parametrize("fault", ["empty list", "cut short", "busy", "gone"])
def test_without_the_7_day_list_the_lag_is_not_taken_for_quiet(latest, swpc, fault):
    swpc.files[WEEK] = FAULTS[fault](swpc.files[WEEK])
    done = succeeds(*latest, "--json")
    assert by_region(as_json(done))["14479"]["missing"] == "history"
    assert "newest flares may be missing" in done.stderr


@pytest.mark.parametrize(("since", "missing"), [("2026-07-03", ""), ("2026-07-02T23", "history")])
def test_on_a_busy_sun_4_hours_without_an_event_pass_and_17_are_a_lag(latest, swpc, since, missing):
    swpc.files[WEEK] = without_last_days(swpc.files[WEEK], "begin_time", since)
    large = by_region(forecast(*latest))["14479"]
    assert large["missing"] == missing
    assert large["p_m_or_above"] > 0.45


def test_a_file_that_ends_days_early_gives_no_history_however_quiet_the_sun(cycle_24, tmp_path):
    header, *lines = cycle_24[-1].read_text().splitlines()
    before = [line for line in lines if line.split(",")[4] < "2018-09-22"]
    (tmp_path / "flares.csv").write_text("\n".join([header, *before]))
    assert forecast(*cycle_24, "--time", "2018-09-22")["whole_disk"]["scope"] == "whole disk"
    message = fails(*cycle_24[:-1], tmp_path / "flares.csv", "--time", "2018-09-22")
    assert "flare history of the whole Sun is not at hand" in message


def test_flares_without_regions_for_over_two_days_are_not_shared(latest, clock):
    clock(DOWNLOADED + DAY / 3)
    document = forecast(*latest)
    assert (by_region(document)["14479"]["missing"], document["whole_disk"]["scope"]) == (
        "history",
        "whole disk",
    )
    assert "no region has a history" in " ".join(document["notes"])


def test_a_quiet_sun_with_a_live_feed_is_quiet_and_not_missing(latest, swpc):
    """One made-up B flare in four weeks, and a radio burst now and then."""
    events = json.loads(swpc.files[EVENTS])
    flare = next(event for event in events if event["type"] == "XRA") | {
        "particulars1": "B2.0",
        "status_text": "",
    }
    times = ("begin_datetime", "max_datetime", "end_datetime")
    dated = [
        (flare | {"region": 4460}, 20),
        *((events[0] | {"status_text": ""}, days) for days in (4, 12, 27)),
    ]
    records = [event | dict.fromkeys(times, (DOWNLOADED - days * DAY).isoformat()) for event, days in dated]
    swpc.files |= {EVENTS: json.dumps(records).encode(), WEEK: b"[]"}
    swpc.files |= {REGIONS: without_last_days(swpc.files[REGIONS], "observed_date", "2026-06-20")}
    swpc.files[SUMMARY] = summary(datetime(2026, 7, 3), ["4490 N10E20   100  0010 Axx  01   01 Alpha"])
    document = forecast(*latest)
    assert by_region(document)["14490"]["missing"] == ""
    assert document["whole_disk"]["scope"] == "whole disk" and document["whole_disk"]["p_m_or_above"] < 0.01


@pytest.mark.parametrize("fault", ["web page", "busy"])
def test_a_bad_summary_leaves_the_report_of_the_day_before(latest, swpc, fault):
    swpc.files[REGIONS] = without_last_days(swpc.files[REGIONS], "observed_date", "2026-07-02")
    swpc.files[SUMMARY] = FAULTS[fault](b"")
    done = succeeds(*latest, "--json")
    assert "srs.txt" in done.stderr and "an earlier one is used" in done.stderr
    assert by_region(as_json(done))["14479"]["p_m_or_above"] > 0.3


@pytest.mark.parametrize("since", ["2026-06-20", "2026-01-01"])
def test_a_sun_without_regions_is_told_by_the_summary(latest, swpc, since):
    swpc.files[REGIONS] = without_last_days(swpc.files[REGIONS], "observed_date", since)
    swpc.files[SUMMARY] = summary(datetime(2026, 7, 3))
    document = forecast(*latest)
    assert (document["predictions"], document["forecast_time"]) == ([], DOWNLOADED.isoformat())
    assert document["whole_disk"]["p_c_or_above"] > 0.9


def test_a_past_date_comes_from_the_archive_and_equals_the_files(data, tmp_path):
    """Real summaries, with made-up flares."""
    day, files = datetime(2026, 1, 19), {}
    for path in (data / "swpc/srs").iterdir():
        files[past_summary(datetime.strptime(path.name[:8], "%Y%m%d"))] = path.read_bytes()
    for when in (day - n * DAY for n in range(8)):
        event = "1000       1000   1010      1020  G18  5   XRA  1-8A      M1.5    1.0E-02   4341"
        files[past_events(when)] = f":Date: {when:%Y %m %d}\n{event}\n".encode()
        (tmp_path / f"{when:%Y%m%d}events.txt").write_bytes(files[past_events(when)])
    flags = ("predict", "--model", "builtin", "--time", day)
    with serving(files) as server:
        served = forecast(*flags, "--swpc-url", server.url)
        assert all("daily_reports" in path for path in server.asked)
        for fault in (404, b"", files[past_events(day - 3 * DAY)][:-20]):
            files[past_events(day - 3 * DAY)] = fault
            assert by_region(forecast(*flags, "--swpc-url", server.url))["14341"]["missing"] == "history"
        files[past_summary(day)] = files[past_summary(day)][:400]
        said = succeeds(*flags, "--swpc-url", server.url).stderr
        assert "cut short" in said and "an earlier one is used" in said
    catalogs = [word for path in tmp_path.glob("*.txt") for word in ("--catalog", path)]
    assert served == forecast(*flags, "--regions", data / "swpc/srs", *catalogs)
    assert served["predictions"][0]["noaa"] == "14341"
    assert len(served["predictions"]) == 9


def test_each_day_of_a_period_is_the_forecast_from_lists_that_end_there(cycle_24, tmp_path):
    days = forecast(*cycle_24, "--time", "2014-07-15", "--until", "2014-10-24")["days"]
    assert len(days) == 102
    spotless = days[3]
    assert (spotless["forecast_time"], spotless["predictions"]) == ("2014-07-18T00:00:00", [])
    assert 0 < spotless["whole_disk"]["p_m_or_above"] < 0.1 < 0.6 < days[-1]["whole_disk"]["p_m_or_above"]

    flags = list(cycle_24)
    for place, column, last in ((-3, "time", "2014-10-24T00:00:00"), (-1, "peak_time", "2014-10-24")):
        rows = list(csv.DictReader(flags[place].read_text().splitlines()))
        flags[place] = tmp_path / f"{column}.csv"
        with flags[place].open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(row for row in rows if row[column] <= last)
    alone = forecast(*flags, "--time", "2014-10-24")
    assert alone["whole_disk"] == pytest.approx(days[-1]["whole_disk"])
    assert alone["predictions"] == list(map(pytest.approx, days[-1]["predictions"]))


def test_a_period_as_a_table_and_as_csv_and_its_days_without_input(cycle_24):
    flags = (*cycle_24, "--time", "2019-11-02", "--until", "2020-01-31")
    done = succeeds(*flags, "--csv")
    days = {row["forecast_time"][:10] for row in csv.DictReader(io.StringIO(done.stdout))}
    assert {"2019-11-02", "2019-11-20"} < days and "2020-01-31" not in days
    assert "No prediction for" in done.stderr and "flux scale" in done.stderr
    assert succeeds(*flags).stdout.count("2019-1") == len(days)


def test_one_region_by_its_four_digits(cycle_24):
    document = forecast(*cycle_24, "--time", "2014-10-24T12:00", "--noaa", 2192)
    assert (list(by_region(document)), document["whole_disk"]) == (["12192"], None)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--time", "2021-01-01"), "no report for that day"),
        (("--time", "2014-10-24", "--noaa", 11158), "and not 11158"),
        (("--time", "latest", "--until", "2030-01-01"), "not from latest"),
        (("--time", "2014-10-24", "--until", "2014-10-23"), "Swap"),
        (("--time", "2014-10-24", "--until", "soon"), "--until soon is not a time"),
        (("--time", "2014-10-24", "--figure", "sun.pdf"), "ends in .png"),
    ],
)
def test_bad_requests_name_their_cause(cycle_24, flags, cause):
    assert cause in fails(*cycle_24, *flags)


def test_ones_own_files_never_lead_to_swpc(cycle_24):
    """The tests' guard would report a connection."""
    regions, flares = cycle_24[3:5], cycle_24[5:]
    flags = (*cycle_24[:3], "--time", "2014-10-24")
    assert "Give --regions" in fails(*flags, *flares)
    assert by_region(forecast(*flags, *regions))["12192"]["missing"] == "history"


def test_the_figure_shows_the_likeliest_region_where_it_is(cycle_24, tmp_path):
    """NOAA 12192, the one region with a high chance, moves from the south-east to the south-west."""

    def darkest_red(day):
        succeeds(*cycle_24, "--time", day, "--figure", tmp_path / "sun.png")
        pixels = np.asarray(Image.open(tmp_path / "sun.png").convert("RGB")).astype(int)
        disk = pixels[: int(0.8 * len(pixels))]  # above the colour bar
        rows, columns = np.nonzero((disk[..., 0] > 110) & (disk[..., 1] < 20))
        return rows.mean() / len(pixels), columns.mean() / pixels.shape[1]

    (row, east), (_, west) = darkest_red("2014-10-21"), darkest_red("2014-10-27")
    assert east < 0.45 < 0.55 < west and row > 0.47


def test_python_gives_the_commands_numbers(cycle_24, tmp_path):
    (tmp_path / "one.csv").write_text("time,noaa\n2014-10-24,12192\n")
    succeeds("import", tmp_path / "one.csv", *cycle_24[3:], "--workdir", tmp_path)
    samples = flarepipe.load_tensors(tmp_path)
    (chances,) = flarepipe.load_model("builtin").predict(samples.x, covariates=samples.covariates)
    row = by_region(forecast(*cycle_24, "--time", "2014-10-24"))["12192"]
    assert list(chances) == pytest.approx([row[key] for key in CHANCES])
    (without_x,) = flarepipe.load_model("builtin").predict(None, covariates=samples.covariates)
    assert list(without_x) == list(chances)


def test_it_loads_none_of_the_large_libraries(cycle_24):
    line = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "flarepipe",
        *map(str, cycle_24),
        "--time",
        "2014-10-24",
    ]
    said = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    loaded = {text.rpartition("|")[2].strip().partition(".")[0] for text in said.splitlines()}
    assert "h5py" in loaded
    assert not loaded & {"scipy", "sklearn", "astropy", "sunpy", "matplotlib", "requests"}


def test_the_script_makes_the_model_in_the_package(data, tmp_path):
    runpy.run_path(str(ROOT / "scripts/make_builtin_model.py"))["make"](
        data / "forecasts", tmp_path / "new.h5"
    )
    made, packaged = read_model(tmp_path / "new.h5"), read_model(BUILTIN)
    assert (packaged.provenance.flux_scale, packaged.channels) == ("science", ())
    assert made.covariate_names == packaged.covariate_names
    assert made.calibration.keys() == packaged.calibration.keys()
    for name, values in packaged.calibration.items():
        same = np.testing.assert_array_equal
        (partial(np.testing.assert_allclose, atol=0.01) if values.dtype.kind == "f" else same)(
            made.calibration[name], values
        )
    assert BUILTIN.stat().st_size < 100_000


def test_a_model_of_images_says_that_the_samples_have_none():
    fixtures = ROOT / "tests/fixtures"
    model, tensors = fixtures / "version-2/chance/model.h5", fixtures / "version-3/chance/tensors.h5"
    assert "channels is none there" in fails("predict", "--model", model, "--tensors", tensors)


@pytest.mark.parametrize("is_spotless", [False, True])
@pytest.mark.parametrize(("hours", "is_doubtful"), [(2, False), (6, True)])
def test_a_gap_that_may_well_be_a_lag_is_a_warning(latest, swpc, clock, is_spotless, hours, is_doubtful):
    if is_spotless:
        swpc.files |= {REGIONS: b"[]", SUMMARY: summary(datetime(2026, 7, 3))}
    clock(datetime(2026, 7, 3, 2 + hours, 48))
    said = succeeds(*latest).stderr
    assert f"{hours} h before the last forecast" in said
    assert ("Warning: The flare list ends" in said) == is_doubtful


def test_radio_bursts_do_not_vouch_for_days_without_a_flare(latest, swpc, clock):
    events = json.loads(swpc.files[EVENTS])
    events = [one for one in events if one["type"] != "XRA" or one["begin_datetime"] < "2026-06-28"]
    week = without_last_days(swpc.files[WEEK], "begin_time", "2026-06-28")
    swpc.files |= {EVENTS: json.dumps(events).encode(), WEEK: week}
    clock(datetime(2026, 7, 1, 10))
    assert "Warning: The list has no flare in its last" in succeeds(*latest).stderr
