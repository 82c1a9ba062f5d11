"""CPU time to index a folder for `fetch --from`, against an earlier release in the same run.

    python -m benchmarks.index_speed [--files 20000] [--against FOLDER_OF_AN_EARLIER_CHECKOUT]

The folder holds links to the real SHARP and AIA files of the test data, which the system caches.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# Through the command line, which every release has. No flare is near a file, so only the index is made.
_TIMER = """
import resource, runpy, sys, time
sys.argv[0] = "flarepipe"
try:
    runpy.run_module("flarepipe", run_name="__main__")
except SystemExit:
    print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def fetch(checkout: Path, scratch: Path, folder: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    flags = f"--catalog flares.csv --from {folder} --segment magnetogram --channels aia171,hmi --dry-run"
    paths = os.pathsep.join([str(checkout), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", _TIMER, "fetch", *flags.split(), "--workdir", tempfile.mkdtemp(dir=scratch)],
        cwd=scratch,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "AIA files" in done.stdout + done.stderr, done.stderr
    seconds, megabytes = map(float, done.stdout.split()[-2:])
    return seconds, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=20_000)
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    data = Path(os.environ.get("FLAREPIPE_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
    real = [min((data / "harp377").iterdir()), *sorted((data / "aia/cutouts").iterdir())]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "flares.csv").write_text("peak_time,goes_class,noaa\n2016-01-01T00:00,M1.0,12473\n")
        for folder, count in (("few", len(real)), ("many", len(real) + options.files)):
            (scratch / folder).mkdir()
            for number, path in zip(range(count), itertools.cycle(real)):
                (scratch / folder / f"{number}.fits").symlink_to(path)
        costs = {}
        for label, checkout in {"this checkout": ROOT, "earlier": options.against}.items():
            if checkout:
                few, many = (fetch(checkout.resolve(), scratch, folder) for folder in ("few", "many"))
                costs[label] = many[0] - few[0]
                print(
                    f"{label}: {costs[label]:.1f} s and {many[1] - few[1]:.0f} MB for {options.files:,} files"
                )
        if options.against:
            print(f"{costs['earlier'] / costs['this checkout']:.1f} times as fast as the earlier checkout")


if __name__ == "__main__":
    main()
