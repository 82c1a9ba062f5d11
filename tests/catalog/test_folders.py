"""Lists as NOAA hands them out: a folder or a tar of daily reports, and SWPC's live files."""

import io
import json
import subprocess
import sys
import tarfile
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.history import history
from flarepipe.catalog.read import parse_flare_list, read_flare_list
from flarepipe.stages.flare_list.joined import JoinedLists
from tests.support import ROOT, Heard, succeeds


def daily(day, flaring=True):
    event = "100 0950 1000 1010 G15 5 XRA 1-8A C1.0 1.2E-04 1944" if flaring else "NO EVENT REPORTS."
    return f":Date: 2014 01 {day:02}\n{event}\n".encode()


def tar(files, mode="w:gz"):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode=mode) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


@pytest.mark.parametrize("packed", [False, True])
def test_a_bad_file_costs_only_its_own_day(tmp_path, packed):
    files = {f"{day:02}.txt": daily(day, flaring=day not in (2, 7)) for day in range(1, 8)}
    files |= {"04.txt": b"\x1f\x8b cut short", "._01.txt": b"\0\5", "06.txt": daily(6) + b"half a li"}
    for name, content in {"year.tgz": tar(files)}.items() if packed else files.items():
        (tmp_path / name).write_bytes(content)
    heard = Heard()
    listed = JoinedLists.of({"list": read_flare_list(tmp_path)}, None, heard).covered()
    assert [flare.peak_time.day for flare in listed.flares] == [1, 3, 5, 6]
    assert [(first.day, last.day) for first, last in listed.spans] == [(1, 3), (5, 7)]
    assert len(heard.notes) == 1
    skipped, left_out = heard.warnings
    assert "line 3 of " in skipped and "06.txt" in skipped
    assert "1 of 7 files left out" in left_out and "04.txt" in left_out


def test_a_folder_with_no_list_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("nothing")
    with pytest.raises(
        FlarepipeError, match=r"none of its files can be used\. notes\.txt: it is not a flare"
    ):
        read_flare_list(tmp_path)


def test_a_tar_that_is_cut_short_is_not_taken_for_a_shorter_year():
    whole = tar({f"{day}.txt": daily(day) for day in range(1, 9)}, "w")
    for size in (3 * 1024, 3 * 1024 + 100, 3 * 1024 + 540):
        with pytest.raises(FlarepipeError, match="Download it again"):
            parse_flare_list(whole[:size], "year.tar")


def test_noaas_year_gives_one_line_from_its_tar_and_from_its_folder(data, tmp_path):
    packed = data / "users/lists/2001_events.tar.gz"
    with tarfile.open(packed) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / member.name.split("/")[-1]).write_bytes(archive.extractfile(member).read())
    done, again = succeeds("catalog", packed), succeeds("catalog", tmp_path)
    letters = Counter(line.split(",")[1][0] for line in done.stdout.splitlines()[1:])
    assert (letters.total(), letters["X"]) == (2706, 21)
    assert again.stdout == done.stdout
    assert done.stderr.count("2001_events") == again.stderr.count(str(tmp_path)) == 1


@pytest.fixture(scope="module")
def swpc(data):
    return data / "swpc/edited_events_20260701.json", data / "swpc/xray-flares-7-day_20260703.json"


def test_swpcs_feed_gives_each_flare_once(swpc):
    flares = read_flare_list(swpc[0]).flares
    assert len(flares) == 276
    assert sum(flare.goes_class[0] == "M" for flare in flares) == 17


def test_a_region_that_only_the_other_satellites_report_names_is_kept():
    report = {"type": "XRA", "bin": 10, "max_datetime": "2026-06-02T08:44:00"}
    reports = [
        report | {"observatory": "G19", "status_text": "-", "particulars1": "C3.8", "region": 4455},
        report | {"observatory": "G18", "status_text": "+", "particulars1": "C3.7", "region": None},
    ]
    (flare,) = parse_flare_list(json.dumps(reports).encode(), "feed").flares
    assert (flare.goes_class, flare.noaa) == ("C3.7", 14455)


def test_the_weeks_file_fills_the_feeds_lag_and_a_lag_is_never_quiet(swpc):
    feed, week = map(read_flare_list, swpc)
    now = datetime(2026, 7, 3, 9)
    joined = JoinedLists.of({"feed": feed, "week": week}, None, Heard())
    later = [flare for flare in week.flares if flare.peak_time > feed.flares[-1].peak_time]
    assert len(joined.flares) == 276 + 2 + len(later)  # two of the week's are not among the edited events
    both = joined.covered().quiet_until([now])
    assert (both.spans[-1][1], both.regions_until) == (now, datetime(2026, 7, 1, 8, 54))
    assert np.isfinite(history(both, [now], [[14479]])[:, -9:]).all()  # the whole Sun's

    lagging = JoinedLists.of({"feed": feed}, None, Heard()).covered().quiet_until([now])
    assert np.isnan(history(lagging, [now], [[14479]])).all()
    late = now + timedelta(days=2)
    assert np.isnan(history(joined.covered().quiet_until([late]), [late], [[14479]])).all()


def test_text_and_json_are_read_without_a_heavy_library(swpc, data):
    script = (
        "import sys, pathlib; from flarepipe.catalog.read import read_flare_list\n"
        "for name in sys.argv[1:]: read_flare_list(pathlib.Path(name))\n"
        "print(*{'numpy', 'astropy', 'scipy', 'openpyxl', 'h5py'} & set(sys.modules))"
    )
    line = [sys.executable, "-c", script, *swpc, data / "users/lists/ribbondb.csv"]
    assert subprocess.run(line, cwd=ROOT, capture_output=True, check=True).stdout.strip() == b""
