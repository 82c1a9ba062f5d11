"""What `history` scores on real samples, and what is left when the sizes in the flare list are shuffled.

Run it from the checkout: python -m benchmarks.history_shuffled FLARES.csv TENSORS.h5...
The tensors are imported ones, for the size of a flare, with times and NOAA numbers.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupShuffleSplit

from flarepipe import load_tensors
from flarepipe.catalog.classes import label_of
from flarepipe.catalog.coverage import CoveredList, seconds
from flarepipe.catalog.history import history
from flarepipe.catalog.labels import QUIET, label
from flarepipe.models.names import ModelSettings
from flarepipe.models.registry import make_model
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.progress import Progress

SPLITS, SHUFFLES = 20, 5


def score(values: np.ndarray, y: np.ndarray, groups: np.ndarray) -> float:
    """Mean R² on held-out regions, over the rows that have a flare."""
    values, groups, y = values[y > QUIET], groups[y > QUIET], y[y > QUIET]
    x, scores = np.zeros((len(y), 1, 1, 1)), []
    for train, test in GroupShuffleSplit(SPLITS, test_size=0.25, random_state=0).split(y, groups=groups):
        model = make_model("history", ModelSettings())
        model.fit(x[train], y[train], groups=groups[train], covariates={"history": values[train]})
        scores.append(r2_score(y[test], model.predict(x[test], covariates={"history": values[test]})))
    return float(np.mean(scores))


def main(listed: CoveredList, path: str) -> None:
    data = load_tensors(path)
    times, regions = data.flares["forecast_time"], [[number] for number in data.flares["noaa"]]
    flux, noaa = np.array([(flare.flux, flare.noaa or 0) for flare in listed.flares]).T
    if data.horizon is None:  # a sample's own flare is its region's next one of that size
        rows = zip(seconds(times), regions, data.y, strict=True)
        own = [
            np.argmax((listed.peaks >= t) & (noaa == n) & np.isclose(label_of(flux), y)) for t, n, y in rows
        ]
    results = []
    for seed in range(SHUFFLES):
        sizes = np.random.default_rng(seed).permutation(flux)
        flares = [replace(flare, flux=size) for flare, size in zip(listed.flares, sizes, strict=True)]
        shuffled = CoveredList(flares, listed.spans)
        y = label_of(sizes[own]) if data.horizon is None else label(shuffled, times, regions, data.horizon).y
        values = history(shuffled, times, regions)
        results.append([score(values, y, data.groups), score(values, data.y, data.groups)])
    relabelled, kept = np.mean(results, axis=0)
    print(
        f"{path}: R² {score(history(listed, times, regions), data.y, data.groups):.3f}; with sizes shuffled, "
        f"{relabelled:.3f} on labels from the shuffled list and {kept:.3f} on the true labels"
    )


if __name__ == "__main__":
    whole = load_covered(None, [Path(sys.argv[1])], None, None, Progress())
    for tensors in sys.argv[2:]:
        main(whole, tensors)
