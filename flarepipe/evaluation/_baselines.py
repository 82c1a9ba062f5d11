"""Forecasts from labels alone. Each returns one for the training rows and one for the test rows."""

import numpy as np

from flarepipe.evaluation.metrics import Forecast
from flarepipe.evaluation.samples import Samples
from flarepipe.models.curves import BOUNDARIES

_LEAST_RESIDUALS = 2
_CLASSES = np.array(BOUNDARIES)


def training_rate(train: Samples, test: Samples) -> tuple[np.ndarray, np.ndarray]:
    rates = (train.y[:, None] >= _CLASSES).mean(axis=0)
    return np.tile(rates, (len(train), 1)), np.tile(rates, (len(test), 1))


def persistence(train: Samples, test: Samples) -> tuple[np.ndarray, np.ndarray]:
    """How often, in training, each class followed a window with such a flare, or one without.

    This ranks as "tomorrow is like today" does, and is calibrated, which a flat 0 or 1 is not. Where the
    window before is not known, or training has none like it, the training rate stands in.
    """
    assert train.previous_y is not None and test.previous_y is not None
    happened, before = train.y[:, None] >= _CLASSES, train.previous_y[:, None]
    rate = happened.mean(axis=0)
    after_one, after_none = (
        np.where(like.any(axis=0), _divide((happened & like).sum(axis=0), like.sum(axis=0)), rate)
        for like in (before >= _CLASSES, before < _CLASSES)
    )

    def chances(previous: np.ndarray) -> np.ndarray:
        return np.select([previous >= _CLASSES, previous < _CLASSES], [after_one, after_none], rate)

    return chances(before), chances(test.previous_y[:, None])


def region_mean(train: Samples, test: Samples) -> tuple[Forecast, Forecast]:
    """The region's training mean. The spread is that of training flares about their region's others."""
    assert train.region is not None and test.region is not None
    size = max(train.region.max(), test.region.max()) + 1
    total, count = np.bincount(train.region, train.y, size), np.bincount(train.region, minlength=size)
    own_total = np.bincount(train.flare, train.y)[train.flare]  # over the leads of the row's own flare
    own_count = np.bincount(train.flare)[train.flare]
    means = _divide(total, count)
    residuals = train.y - _divide(total[train.region] - own_total, count[train.region] - own_count)
    return _forecast(means[train.region], train, residuals), _forecast(means[test.region], train, residuals)


def last_flare(train: Samples, test: Samples, everything: Samples) -> tuple[Forecast, Forecast]:
    """The label of the region's latest flare that had peaked before the forecast was due.

    A forecaster knows every earlier flare, so test rows draw on `everything`, whichever side of the split
    it is on. Training rows, and so the spread, draw on training rows alone.
    """
    fitted = _latest(train, train)
    residuals = train.y - fitted
    return _forecast(fitted, train, residuals), _forecast(_latest(test, everything), train, residuals)


def _latest(wanted: Samples, known: Samples) -> np.ndarray:
    assert wanted.region is not None and wanted.forecast_time is not None
    assert known.region is not None and known.peak_time is not None
    # One sortable key from the region and the rank of the time.
    times = np.unique(known.peak_time)
    keys = known.region * (len(times) + 1) + np.searchsorted(times, known.peak_time)
    order = np.argsort(keys, kind="stable")
    limits = wanted.region * (len(times) + 1) + np.searchsorted(times, wanted.forecast_time)
    place = np.searchsorted(keys[order], limits) - 1
    row = order[place]
    return np.where((place >= 0) & (known.region[row] == wanted.region), known.y[row], np.nan)


def _forecast(guess: np.ndarray, train: Samples, residuals: np.ndarray) -> Forecast:
    """Where the guess is NaN, the training labels' mean and spread stand in."""
    residuals = residuals[~np.isnan(residuals)]
    overall = float(train.y.std()) if np.ptp(train.y) else 0.0
    spread = np.sqrt(np.mean(residuals**2)) if len(residuals) >= _LEAST_RESIDUALS else overall
    if spread < 1e-12 * np.abs(train.y).max():  # rounding, where a region's labels are all equal
        spread = 0.0
    unknown = np.isnan(guess)
    std = np.where(unknown, overall, spread)
    return Forecast(np.where(unknown, train.y.mean(), guess), std, std)


def _divide(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0)
