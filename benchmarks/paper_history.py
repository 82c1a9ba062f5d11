"""What flare history alone scores on the paper's own selection of flares, an hour before each peak.

Run it from the checkout: python -m benchmarks.paper_history FLARES.csv all_harps_with_noaa_ars.txt
No image is needed, so blank ones go through `import`. The last run has the list's sizes shuffled.
"""

import sys
import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from flarepipe.catalog.classes import label_of
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.selection import not_selected
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.importing.stage import import_arrays
from flarepipe.stages.progress import Progress
from flarepipe.store.csv import save_csv
from flarepipe.store.workdir import Workdir


def score(title: str, flares: list[Flare], rows: list[int], harps: list[int], folder: Path) -> None:
    save_csv(
        folder / "list.csv",
        ("peak_time", "goes_class", "noaa"),
        ((flare.peak_time, flare.goes_class, flare.noaa) for flare in flares),
    )
    chosen = [flares[row] for row in rows]
    np.savez(
        folder / "blank.npz",
        x=np.zeros((len(rows), 3, 3, 1)),
        y=[label_of(flare.flux) for flare in chosen],
        groups=harps,
        noaa=[flare.noaa for flare in chosen],
        time=[(flare.peak_time - timedelta(hours=1)).isoformat() for flare in chosen],
    )
    workdir = Workdir(folder / "work")
    import_arrays(workdir, folder / "blank.npz", Progress(), catalogs=[folder / "list.csv"])
    scores = evaluate(workdir, EvaluateOptions(repeats=20, models="history", jobs=1), Progress())
    for split in ("region", "random"):
        r2, tss = (scores.result("history", split, metric).mean for metric in ("r2", "tss"))
        print(f"{title}, {len(rows):,} flares, {split} splits: R² {r2:.3f}, TSS {tss:.3f}")


if __name__ == "__main__":
    listed = list(load_covered(None, [Path(sys.argv[1])], None, None, Progress()).flares)
    harp_of: dict[int | None, int] = {}
    for harp, numbers in map(str.split, Path(sys.argv[2]).read_text().splitlines()[1:]):
        for number in numbers.split(","):
            harp_of.setdefault(int(number), int(harp))
    left_out = not_selected({flare: harp_of.get(flare.noaa) for flare in listed}, "paper", "BMX")
    rows = [row for row, flare in enumerate(listed) if flare not in left_out]
    donors = (listed[row] for row in np.random.default_rng(0).permutation(len(listed)))
    shuffled = [replace(f, goes_class=d.goes_class, flux=d.flux) for f, d in zip(listed, donors, strict=True)]
    with tempfile.TemporaryDirectory() as scratch:
        for title, flares in (("the list", listed), ("shuffled", shuffled)):
            score(title, flares, rows, [harp_of[listed[row].noaa] for row in rows], Path(scratch))
