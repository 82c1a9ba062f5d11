"""The folds by which every model is tuned."""

import numpy as np

FOLDS = 5

Fold = tuple[np.ndarray, np.ndarray]  # rows to fit, rows held out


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
