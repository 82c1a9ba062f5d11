"""What other choices would add to default Tensor-GPST on the real images, paired over splits by region.

Run it from the checkout: python -m benchmarks.variations
The splits are not those of accuracy.py, on which the defaults were checked.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold

from benchmarks.accuracy import REAL, imported
from flarepipe import TensorGPST
from flarepipe.evaluation.samples import Samples, codes
from flarepipe.evaluation.splits import make_splits

SPLITS, SEED = 20, 7

Forecast = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # x, y, regions, new x


def fit(x: np.ndarray, y: np.ndarray, groups: np.ndarray, **settings: Any) -> TensorGPST:
    return TensorGPST(**{"stretch": "auto"} | settings).fit(x, y, groups)


def with_settings(**settings: Any) -> Forecast:
    return lambda x, y, groups, new: fit(x, y, groups, **settings).predict(new)


def trained_on_mirrors(x: np.ndarray, y: np.ndarray, groups: np.ndarray, new: np.ndarray) -> np.ndarray:
    model = fit(np.concatenate([x, x[:, ::-1]]), np.tile(y, 2), np.tile(groups, 2))
    return (model.predict(new) + model.predict(new[:, ::-1])) / 2


def mean_of_mirrors(x: np.ndarray, y: np.ndarray, groups: np.ndarray, new: np.ndarray) -> np.ndarray:
    model = fit(x, y, groups)
    return np.mean([model.predict(np.flip(new, axes)) for axes in ((), 1, 2, (1, 2))], axis=0)


def mean_of_fits(x: np.ndarray, y: np.ndarray, groups: np.ndarray, new: np.ndarray) -> np.ndarray:
    folds = GroupKFold(5).split(y, groups=groups)
    return np.mean([fit(x[rows], y[rows], groups[rows]).predict(new) for rows, _ in folds], axis=0)


VARIATIONS: dict[str, Forecast] = {
    "no stretch": with_settings(stretch="none"),
    "no maps (λ = 1000)": with_settings(lam=1000),
    "λ = 0.25": with_settings(lam=0.25),
    "λ = 2": with_settings(lam=2),
    "unsigned field": with_settings(inputs=("abs",)),
    "trained on mirror images": trained_on_mirrors,
    "mean over mirror images": mean_of_mirrors,
    "mean of five fits": mean_of_fits,
}


def main(name: str) -> None:
    data = imported(name)
    x, y, groups = data.x, data.y, codes(data.groups)
    splits = make_splits(Samples(y, np.arange(len(y)), groups), "region", SPLITS, SEED)

    def scores(forecast: Forecast) -> np.ndarray:
        return np.array(
            [
                r2_score(y[s.test], forecast(x[s.train], y[s.train], groups[s.train], x[s.test]))
                for s in splits
            ]
        )

    default = scores(with_settings())
    print(f"Real: {name}; default R² {default.mean():.3f}, worst split {default.min():.3f}")
    for label, forecast in VARIATIONS.items():
        gain = scores(forecast) - default
        print(f"  {label:<28}{gain.mean():+.3f}  sd over splits {gain.std():.3f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # of vanished maps and heavy tails, which are the point
    for real in REAL:
        main(real)
