"""CPU time to index a folder for `fetch --from`, against astropy's reading of the same headers.

    python -m benchmarks.index_speed [FILES]

The folder holds links to the real SHARP and AIA files of the test data, which the system caches.
"""

import itertools
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

from astropy.io import fits

from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.source import open_source
from flarepipe.stages.progress import Progress
from flarepipe.store.workdir import Workdir

DATA = Path(os.environ.get("FLAREPIPE_TEST_DATA", "../shared/data")).resolve()
KEYS = ("T_OBS", "TELESCOP", "WAVELNTH", "HARPNUM")


def main(count: int) -> None:
    real = [min((DATA / "harp377").iterdir()), *sorted((DATA / "aia/cutouts").iterdir())]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, path in zip(range(count), itertools.cycle(real)):
            (folder / f"{number}.fits").symlink_to(path)
        options = FetchOptions(folders=[folder], segment="magnetogram", channels="aia171,hmi")
        started = time.process_time()
        with open_source(Workdir(folder / "work"), options, Progress()):
            ours = time.process_time() - started

        started = time.process_time()
        for path in folder.iterdir():
            with (
                warnings.catch_warnings(action="ignore"),
                fits.open(path, disable_image_compression=True) as hdus,
            ):
                assert any(hdus[-1].header.get(key) for key in KEYS)
        theirs = time.process_time() - started
    print(
        f"{count:,} files: {ours:.1f} s, and {theirs:.1f} s for astropy's headers ({theirs / ours:.1f} times)"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20_000)
