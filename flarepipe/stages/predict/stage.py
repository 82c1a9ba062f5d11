"""The `predict` stage: the size of a region's next flare, should it flare, from a saved model."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
from scipy.special import ndtri

from flarepipe._errors import InputError, SampleError
from flarepipe.catalog.classes import class_of, flux_of_label
from flarepipe.evaluation.metrics import p_m_or_above
from flarepipe.imaging.align import align
from flarepipe.stages.fetch.cutouts import Unobserved, observe_regions
from flarepipe.stages.fetch.source import SourceOptions
from flarepipe.stages.fit import load_model
from flarepipe.stages.shared.observation import Calibration, Recipe, load_images
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.shared.text import parse_utc
from flarepipe.store.csv import write_csv
from flarepipe.store.manifest import Observation
from flarepipe.store.model import StoredModel
from flarepipe.store.tensors import Tensors, open_tensors
from flarepipe.store.workdir import Workdir

MEANING = "This is the size of a flare if one occurs, not the chance that one occurs."

# Another value of these changes what a pixel means; another value of those is only worth a warning.
_MUST_MATCH = ("crop", "size", "segment", "degradation", "response_version", "method_version")
_SHOULD_MATCH = ("leads", "pointing")


class Prediction(NamedTuple):
    name: str
    harp: int | None
    noaa: str  # a comma list
    time: str  # of the magnetogram, ISO UTC
    goes_class: str  # at the predictive mean of the label
    class_low: str  # the 95% interval
    class_high: str
    p_m_or_above: float
    mean: float  # of the label, log10(flux) + 5.5
    std: float
    synthetic: bool


@dataclass(frozen=True)
class Forecasts:
    predictions: list[Prediction]
    left_out: list[Unobserved]

    def document(self) -> dict[str, Any]:
        return {
            "meaning": MEANING,
            "predictions": [row._asdict() for row in self.predictions],
            "left_out": [
                {"harp": row.harp, "reason": row.reason, "detail": row.detail} for row in self.left_out
            ],
        }

    def write_csv(self, file: TextIO) -> None:
        write_csv(file, Prediction._fields, self.predictions)


def parse_time(text: str) -> datetime:
    time = parse_utc(text)
    if time is None:
        raise InputError(f"--time {text} is not a time. Write it in UTC, as 2017-09-06T11:00.")
    if not 2010 <= time.year <= datetime.now(UTC).year + 1:
        raise InputError(f"SDO has no images of {time.year}. Give a --time from May 2010 up to now.")
    return time


class Predictor:
    def __init__(self, path: Path, progress: Progress) -> None:
        self._estimator, self._stored = load_model(path)
        self._path, self._progress = path, progress
        if self._stored.tensors.get("source") != "preprocess":
            progress.warn(
                "The model was fitted on imported arrays: its classes hold if y was log10(flux) + 5.5."
            )

    def for_tensors(self, path: Path) -> Forecasts:
        with open_tensors(path) as tensors:
            _check_match(self._stored, tensors, self._progress)
            if tensors.identity and tensors.identity == self._stored.tensors.get("identity"):
                self._progress.warn(
                    "The model was fitted on these very samples, so they say nothing of its skill."
                )
            predictions = []
            with self._progress.task("Predicting", sum(1 for _ in tensors.slices())) as advance:
                for rows in tensors.slices():
                    block = tensors.block(rows)
                    labels = [
                        _label(block.columns, row - rows.start, row) for row in range(rows.start, rows.stop)
                    ]
                    predictions += self._predict(block.x, labels, tensors.synthetic)
                    advance()
        return Forecasts(predictions, [])

    def for_regions(
        self,
        workdir: Workdir,
        source: SourceOptions,
        time: datetime,
        *,
        noaa: int | None = None,
        harp: int | None = None,
        nrt: bool = False,
        tolerance: float | None = None,
    ) -> Forecasts:
        """The named region, or every region on the disk, from images taken at `time`."""
        made = self._stored.tensors
        if made.get("source") != "preprocess":
            raise InputError(
                f"{self._path} was fitted on imported arrays, so flarepipe cannot make its input from FITS. "
                "Import the new arrays into another --workdir, and give their file with --tensors."
            )
        recipe = Recipe(self._stored.channels, made["crop"], made["size"])
        with workdir.lock("fetch"):
            seen = observe_regions(
                workdir,
                source,
                time,
                noaa=noaa + 10000 if noaa and noaa < 10000 else noaa,  # SDO has seen no lower number
                harp=harp,
                nrt=nrt,
                channels=recipe.channels,
                segment=made["segment"],
                tolerance=made["tolerance"] if tolerance is None else tolerance,
                max_longitude=made["max_longitude"],
                progress=self._progress,
            )
        calibration = self._calibration(workdir, recipe)
        forecasts = Forecasts([], [region for region in seen if isinstance(region, Unobserved)])
        for region in seen:
            if isinstance(region, Observation):
                try:
                    forecasts.predictions.append(self._for_region(workdir, region, recipe, calibration))
                except SampleError as error:
                    forecasts.left_out.append(Unobserved(region.harp, error.reason, error.detail))
        if not forecasts.predictions:
            first = forecasts.left_out[0]
            raise InputError(
                f"No prediction for {time.isoformat()}: {first.reason} ({first.detail}). "
                "Check the region, --time and --tolerance; the last few weeks need --nrt."
            )
        return forecasts

    def _calibration(self, workdir: Workdir, recipe: Recipe) -> Calibration:
        """The folder's tables, but none that the model's own data went without."""
        made, found = self._stored.tensors, Calibration.load(workdir, recipe)
        response = None if made["degradation"] == "uncorrected" else found.response
        if response and response.version != made.get("response_version"):
            raise InputError(
                f"response_version is {response.version} in {workdir.response_table}, but the model has "
                f"{made.get('response_version')}. Use the model's work folder, or fit again."
            )
        return Calibration(None if made["pointing"] == "uncorrected" else found.pointing, response)

    def _for_region(
        self, workdir: Workdir, region: Observation, recipe: Recipe, calibration: Calibration
    ) -> Prediction:
        made, corrections = self._stored.tensors, calibration.of(region, recipe)
        if made["degradation"] == "corrected" and not all(c.degradation for c in corrections.values()):
            raise InputError(
                f"The model's AIA degradation is corrected, but {workdir.response_table} is missing or "
                "does not cover this time. Predict from JSOC, which caches it, or use the model's folder."
            )
        magnetogram, aia = load_images(workdir.raw, region, corrections)
        if made["pointing"] == "corrected" and any(image.pointing == "uncorrected" for image in aia.values()):
            self._progress.warn(
                "The model's AIA pointing is corrected, but no pointing table covers this time."
            )
        x = align(magnetogram, aia, recipe.channels, recipe.crop, recipe.size).x
        time = region.frames["hmi"].time.isoformat(timespec="seconds")
        label = (f"HARP {region.harp}", region.harp, ",".join(map(str, region.noaa_ars)), time)
        return self._predict(x[None], [label], bool(magnetogram.header.get("SYNTHET")))[0]

    def _predict(
        self, x: np.ndarray, labels: Sequence[tuple[str, int | None, str, str]], synthetic: bool
    ) -> list[Prediction]:
        """`x` is in the channels' own units."""
        mean, std = self._estimator.predict(x / self._stored.scale.astype(np.float32), return_std=True)
        spread = ndtri(0.975) * std
        return [
            Prediction(
                *label, _class(m), _class(m - s), _class(m + s), p, m, sd, synthetic or self._stored.synthetic
            )
            for label, m, sd, s, p in zip(
                labels,
                mean.tolist(),
                std.tolist(),
                spread.tolist(),
                p_m_or_above(mean, std).tolist(),
                strict=True,
            )
        ]


def _class(label: float) -> str:
    """Beyond these ends a class means nothing, and the label would overflow."""
    return "<A1.0" if label < -2.5 else ">X99" if label > 3.495 else class_of(flux_of_label(label))


def _label(columns: dict[str, np.ndarray], index: int, row: int) -> tuple[str, int | None, str, str]:
    known = {name: values[index].item() for name, values in columns.items()}
    time = ""
    if "hmi_offset" in known:
        taken = datetime.fromisoformat(known["peak_time"]) + timedelta(
            seconds=known["hmi_offset"] - 60 * known["lead"]
        )
        time = taken.isoformat(timespec="seconds")
    return known.get("name", str(row)), known.get("harp"), known.get("noaa_ars", ""), time


def _check_match(model: StoredModel, tensors: Tensors, progress: Progress) -> None:
    ours = model.tensors | {"channels": model.channels}
    theirs = tensors.attrs | {"channels": tensors.channels}

    def differences(keys: Sequence[str]) -> str:
        return "; ".join(
            f"{key} is {_shown(theirs[key])} there and {_shown(ours[key])} in the model"
            for key in keys
            if key in ours and key in theirs and ours[key] != theirs[key]
        )

    if found := differences(("channels", *_MUST_MATCH)):
        raise InputError(
            f"{tensors.path} does not suit the model: {found}. Make it with the model's settings."
        )
    if found := differences(_SHOULD_MATCH):
        progress.warn(f"{tensors.path} differs from the model's data: {found}.")


def _shown(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
