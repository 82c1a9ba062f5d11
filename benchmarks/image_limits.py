"""Time and memory of `fetch --from` on a folder that holds one hostile file beside a sound patch.

    python -m benchmarks.image_limits

The files are those of tests/archive/local/hostile.py. Exits with 1 if any takes over 5 s or 500 MB.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.measure import flarepipe
from tests.archive.local import hostile
from tests.archive.local.test_folders import FLARE
from tests.archive.local.test_limits import NEXT_DAY, sound
from tests.imaging.sun import save
from tests.standin.flares import write_list

SECONDS, BYTES = 5, 500e6


def measure(content: bytes) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, picture in sound().items():
            save(folder / "in" / file, picture)
        (folder / "in/hostile").write_bytes(content)
        inputs = "--catalog", write_list(folder / "flares.csv", [FLARE, NEXT_DAY]), "--from", folder / "in"
        choice = "--channels", "hmi", "--segment", "magnetogram"
        return flarepipe("fetch", *inputs, *choice, "--workdir", folder / "work", cap=4 * 2**30)


if __name__ == "__main__":
    within = True
    for label, (make, _) in ({"an empty file": (bytes, "")} | hostile.FILES).items():
        seconds, peak = measure(make())
        within &= seconds <= SECONDS and peak <= BYTES
        print(f"{label:16} {seconds:5.1f} s {peak / 1e6:5.0f} MB")
    sys.exit(0 if within else "A limit is passed.")
