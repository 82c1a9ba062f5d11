"""The paper's whole selection through the stand-in for JSOC: undisturbed, and then on a bad night.

    python benchmarks/fetch_outages.py [END]

Flares, HARP numbers and positions are real; the small patches and AIA 171 images are synthetic. The bad
night (tests/standin/night.py) has three outages of storage, two spells of HTTP 503, and queries that take
22 s and 3 s more for each time listed; its clock runs 100 times faster than the real one. Each run is one
`flarepipe fetch` with the default patience. Exits with 1 unless both give the same tensors and no stand-in.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import flarepipe  # noqa: E402
from flarepipe.archive.transport import Patience  # noqa: E402
from flarepipe.store.manifest import read_samples  # noqa: E402
from flarepipe.store.workdir import Workdir  # noqa: E402
from tests.standin.archive import Region  # noqa: E402
from tests.standin.night import BadNight  # noqa: E402
from tests.standin.server import StandIn  # noqa: E402

SPEED_UP = 100


def regions_of(summaries, harp_table):
    """Each HARP where NOAA places it. A region that JSOC gives no HARP is an unnumbered patch."""
    harps = {}
    for line in harp_table.read_text().splitlines()[1:]:
        harp, numbers = line.split()
        noaa = tuple(map(int, numbers.split(",")))
        harps |= dict.fromkeys(noaa, (int(harp), noaa))
    places = defaultdict(list)
    for row in csv.DictReader(summaries.read_text().splitlines()):
        noaa = int(row["noaa"])
        meridian = datetime.fromisoformat(row["time"]) - timedelta(days=float(row["lon"]) / 13.2)
        places[harps.get(noaa, (noaa + 20_000, ()))].append((meridian, float(row["lat"])))
    return [Region(*name, *sorted(seen)[len(seen) // 2]) for name, seen in places.items()]


def run(jsoc, folder, flags):
    """The samples and the tensors."""
    command = [sys.executable, "-m", "flarepipe"]
    here = ["--workdir", str(folder.root)]
    subprocess.run([*command, "fetch", *here, "--jsoc-url", jsoc.url, *flags], check=True)
    subprocess.run([*command, "preprocess", *here, "--jobs", "1"], check=True)
    print(f"{len(jsoc.log):,} requests, {len(jsoc.queries):,} of them queries", flush=True)
    jsoc.log.clear()
    return list(read_samples(folder.manifest)), flarepipe.load_tensors(folder.tensors).x


def main():
    data = Path(os.environ.get("FLAREPIPE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not data.is_dir():
        sys.exit(f"There are no real test data in {data}. Set FLAREPIPE_TEST_DATA.")
    catalog = data / "catalogs/hek_2010_2018.csv"
    regions = regions_of(data / "regions/region_days.csv", data / "catalogs/all_harps_with_noaa_ars.txt")
    end = sys.argv[1] if sys.argv[1:] else "2018-12-31"
    flags = ["--catalog", str(catalog), "--start", "2010-05-01", "--end", end, "--channels", "aia171,hmi,pil"]
    clock = SimpleNamespace(
        monotonic=lambda: SPEED_UP * time.monotonic(), sleep=lambda seconds: time.sleep(seconds / SPEED_UP)
    )
    with StandIn(regions=regions) as jsoc, tempfile.TemporaryDirectory() as scratch:
        samples, x = run(jsoc, Workdir(Path(scratch, "clean")), flags)
        usual = {name: getattr(Patience, name) / SPEED_UP for name in ("timeout", "give_up", "wait")}
        os.environ["_FLAREPIPE_PATIENCE"] = ",".join(f"{name}={value}" for name, value in usual.items())
        night = jsoc.fault = BadNight(jsoc, clock, len(samples))
        rough = Workdir(Path(scratch, "rough"))
        rough_samples, rough_x = run(jsoc, rough, flags)
        log = rough.log.read_text()
    same = rough_samples == samples and np.array_equal(rough_x, x)
    stand_ins = sum(bool(f.stand_in) for sample in rough_samples for f in sample.observation.frames.values())
    print(
        f"{len(rough_samples):,} samples; {log.count('is back after')} outages waited out, "
        f"{log.count('Failed:'):,} failed requests, {log.count('now hold')} changes of batch size; "
        f"{stand_ins} stand-in frames; tensors {'equal' if same else 'DIFFER'}"
    )
    if stand_ins or night.to_come or not same:
        sys.exit("The target is missed." if not night.to_come else "The run ended before the night did.")


if __name__ == "__main__":
    main()
