"""How the planning and the manifest of `fetch --select daily` grow with the number of samples.

The regions and flares are synthetic, and the records come from the stand-in for JSOC. Everything but the
download and storing of each image is run. The time is this thread's, so the stand-in's own is left out.
Beyond about 500 forecast times, each record is read from the cache a second time.
"""

import argparse
import random
import resource
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.store.manifest import Frame
from tests.stages.fetch.harness import Folder
from tests.standin.archive import Region
from tests.standin.server import StandIn

START = datetime(2012, 1, 1)
SAMPLES_A_DAY = 24 * 2 * 120 / 13.2  # hourly, of two new regions a day, each within 60° for nine days


def seconds_for(samples: int) -> float:
    days, draw = round(samples / SAMPLES_A_DAY), random.Random(0)
    regions = [
        Region(n, (11000 + n,), START + timedelta(days=n / 2 - 8), draw.uniform(-30, 30))
        for n in range(1, 2 * days + 32)
    ]
    flares = [
        (region.meridian + timedelta(minutes=draw.randrange(-9000, 9000)), "C1.0", region.noaa[0])
        for region in regions
        for _ in range(5)
    ]
    with (
        tempfile.TemporaryDirectory() as scratch,
        StandIn(regions=regions) as jsoc,
        patch.object(CutoutFetcher, "_store", lambda self, path, record, box: Frame(path, record.time)),
    ):
        dates = {"start": START.isoformat(), "end": (START + timedelta(days=days)).isoformat()}
        folder = Folder(Path(scratch), jsoc_url=jsoc.url, select="daily", every=1, channels="hmi", **dates)
        started = time.thread_time()
        summary = folder.fetch(flares)
        taken = time.thread_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{summary.samples:,} samples: {taken:.1f} s, {summary.cost.requests} queries, {peak:.0f} MB")
    return taken / summary.samples


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000)
    most = parser.parse_args().samples
    seconds_for(most // 100)  # pays for the imports
    small, large = seconds_for(most // 10), seconds_for(most)
    print(f"Ten times the samples take {10 * large / small:.1f} times as long.")
