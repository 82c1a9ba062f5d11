"""What a model is fitted to besides the images, and the folds by which every model is tuned."""

from dataclasses import dataclass

import numpy as np

from flarepipe.models.covariates import Covariates

FOLDS = 5
REFIT_FOLDS = 3  # where each fold costs a whole fit to images

Fold = tuple[np.ndarray, np.ndarray]  # rows to fit, rows held out


@dataclass(frozen=True)
class Training:
    y: np.ndarray  # standardised: the labels are y_mean + y_spread * y
    groups: np.ndarray | None = None  # codes from 0 up
    seed: int = 0
    covariates: Covariates = None
    y_mean: float = 0.0
    y_spread: float = 1.0

    def folds(self, count: int = FOLDS) -> list[Fold]:
        return make_folds(len(self.y), self.groups, self.seed, count)


def make_folds(n: int, groups: np.ndarray | None, seed: int, count: int = FOLDS) -> list[Fold]:
    """`count` folds of whole groups, as even in size as the groups allow.

    With fewer groups than that, each is a fold. Where holding out a group would leave under a quarter of
    the rows or fewer than three, as with a single group, the rows are dealt out at random.
    """
    rng = np.random.default_rng(seed)
    fold = rng.permutation(n) % count
    if groups is not None:
        sizes = np.bincount(groups)
        if n - sizes.max() >= max(3, n / 4):
            shuffled = rng.permutation(len(sizes))
            totals, home = np.zeros(count), np.zeros(len(sizes), int)
            for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
                home[group] = totals.argmin()
                totals[home[group]] += sizes[group]
            fold = home[groups]
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]
