"""Requests and bytes of each route to AIA, as the loopback stand-in for JSOC counts them.

    python benchmarks/fetch_routes.py [FLARES]

Every flare has the real 744x377 Br patch of HARP 377 and eight synthetic AIA channels, whose files are
about as large as real ones. Exits with 1 if `rows` moves more than a quarter of the bytes of whole
files, or if metadata costs a request a flare.
"""

import os
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from flarepipe.stages.fetch.options import FetchOptions  # noqa: E402
from flarepipe.stages.fetch.stage import fetch  # noqa: E402
from flarepipe.stages.progress import Progress  # noqa: E402
from flarepipe.store.workdir import Workdir  # noqa: E402
from tests.standin import sky  # noqa: E402
from tests.standin.exports import EMAIL  # noqa: E402
from tests.standin.flares import season, write_list  # noqa: E402
from tests.standin.patches import LARGE_BR  # noqa: E402
from tests.standin.server import StandIn  # noqa: E402


def measure(data, way, regions, flares):
    """The requests that one fetch makes."""
    with StandIn(data, regions) as jsoc, tempfile.TemporaryDirectory() as scratch:
        jsoc.fault = lambda request: "no range" if way == "whole" else None
        catalog = write_list(Path(scratch, "flares.csv"), flares)
        route = "rows" if way == "whole" else way
        options = FetchOptions(catalogs=[catalog], jsoc_url=jsoc.url, route=route, email=EMAIL)
        summary = fetch(Workdir(Path(scratch, "work")), options, Progress())
        if summary.left_out:
            sys.exit(f"{way} left flares out: {summary.left_out}")
        return jsoc.log


def main():
    data = Path(os.environ.get("FLAREPIPE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not data.is_dir():
        sys.exit(f"There are no real test data in {data}. Set FLAREPIPE_TEST_DATA.")
    os.environ["_FLAREPIPE_PATIENCE"] = "poll=0.001"
    regions, flares = season(4, max(1, int(sys.argv[1]) // 4) if sys.argv[1:] else 10, LARGE_BR)
    count = len(flares)
    print(f"{count} flares; a level-1 file is {len(sky.level1_file(171)) / 1e6:.1f} MB. For each flare:")
    print(f"{'route':10}{'requests':>10}{'metadata':>10}{'MB':>8}{'of whole':>10}")
    moved, queries = {}, {}
    for way in "whole", "rows", "cutout", "synoptic":
        log = measure(data, way, regions, flares)
        moved[way] = sum(request.bytes for request in log) / count
        queries[way] = sum(request.path.endswith("jsoc_info") for request in log) / count
        share = moved[way] / moved["whole"]
        print(f"{way:10}{len(log) / count:10.1f}{queries[way]:10.2f}{moved[way] / 1e6:8.1f}{share:10.3f}")
    if moved["rows"] > moved["whole"] / 4 or max(queries.values()) >= 1:
        sys.exit("A target is missed.")


if __name__ == "__main__":
    main()
