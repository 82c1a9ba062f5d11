"""The `predict` stage: from a saved model, the size of a region's next flare or the chance of one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import InputError, SampleError, ServiceError
from flarepipe._text import counted
from flarepipe.archive.harp_matching import region_name
from flarepipe.catalog import times
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.catalog.selection import NO_HARP
from flarepipe.evaluation.questions import ChanceQuestion
from flarepipe.imaging.align import align
from flarepipe.stages import covariates
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.regions import Unobserved, observe_regions
from flarepipe.stages.fit.stage import UNNATURAL, covariates_of
from flarepipe.stages.predict._flare_list import flare_list
from flarepipe.stages.predict._matching import calibration_for, check_covariates, check_tensors
from flarepipe.stages.predict.forecasts import Forecasts, SkippedRegion, Subject, answer_type
from flarepipe.stages.predict.saved_model import SavedModel
from flarepipe.stages.preprocess.observation import Calibration, Recipe, beyond_correction, load_images
from flarepipe.stages.progress import Progress
from flarepipe.store.manifest import Observation
from flarepipe.store.provenance import Preprocessing
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir

_WEEK = timedelta(days=7)  # how far in time a flare may lend its position
_NRT_LAG, _DEFINITIVE_LAG = timedelta(hours=2), timedelta(days=60)  # of the two series, at most


def parse_time(text: str) -> datetime | None:
    """None stands for the latest images."""
    if text.strip().lower() == "latest":
        return None
    time = times.parse_time(text)
    if time is None:
        raise InputError(
            f"--time {text} is not a time. Write it in UTC, as 2017-09-06T11:00, or give latest."
        )
    if not 2010 <= time.year <= _now().year + 1:
        raise InputError(f"SDO has no images of {time.year}. Give a --time from May 2010 up to now.")
    return time


class Predictor:
    def __init__(self, path: Path, progress: Progress) -> None:
        self._model = SavedModel(path)
        self._path, self._progress, self._stored = path, progress, self._model.stored
        made = self._stored.provenance
        self._is_chance = isinstance(made.question, ChanceQuestion)
        if made.preprocessing is None and made.question.horizon is None:
            progress.warn(
                "The model was fitted on imported arrays: its classes hold if y was log10(flux) + 5.5."
            )
        if self._is_chance and made.natural_rates is False:
            progress.warn(UNNATURAL)

    def for_tensors(self, path: Path) -> Forecasts:
        with open_tensors(path) as tensors:
            check_tensors(self._stored, tensors, self._progress)
            numbers = covariates_of(tensors, self._model.kinds, self._progress, "use a model without them")
            predictions = []
            with self._progress.task("Predicting", sum(1 for _ in tensors.slices())) as advance:
                for rows in tensors.slices():
                    block = tensors.block(rows)
                    subjects = [
                        _subject({name: cells[row].item() for name, cells in block.columns.items()}, number)
                        for row, number in enumerate(range(rows.start, rows.stop))
                    ]
                    own = {kind: table[rows] for kind, table in numbers.items()}
                    predictions += self._predict(subjects, block.x, own, tensors.provenance.synthetic)
                    advance()
        return self._finished(Forecasts(self._stored, predictions))

    def for_regions(
        self,
        workdir: Workdir,
        options: FetchOptions,
        time: datetime | None,
        *,
        noaa: int | None = None,
        harp: int | None = None,
        nrt: bool = False,
        tolerance: float | None = None,
    ) -> Forecasts:
        """The named region, or every region on the disk, from images taken at `time` or else the latest."""
        if (made := self._stored.provenance.preprocessing) is None:
            raise InputError(
                f"{self._path} was fitted on imported arrays, so flarepipe cannot make its input from FITS. "
                "Import the new arrays into another --workdir, and give their file with --tensors."
            )
        check_covariates(self._stored, covariates.NAMES)
        recipe = Recipe(self._stored.channels, made.crop, made.size)
        options = replace(
            options,
            channels=recipe.channels,
            segment=made.fetch.segment,
            tolerance=made.fetch.tolerance if tolerance is None else tolerance,
            max_longitude=made.fetch.max_longitude,
            select=made.fetch.select,
            horizon=self._stored.question.horizon,
        )
        noaa = noaa + 10000 if noaa and noaa < 10000 else noaa  # SDO has seen no lower number
        nrt = nrt or time is None
        with workdir.lock("fetch"):
            seen, listed = self._observe(workdir, options, time, noaa, harp, nrt)

        calibration = calibration_for(made, workdir, recipe, options.aia_corrected)
        regions, images, subjects, left_out = [], [], [], []
        for region in seen:
            try:
                if isinstance(region, Unobserved):
                    raise SampleError(region.reason, region.detail)
                x, subject = self._prepare(workdir, region, made, recipe, calibration)
            except SampleError as error:
                left_out.append(SkippedRegion(*_known_as(region), error.reason, error.detail))
            else:
                regions.append(region)
                images.append(x)
                subjects.append(subject)
        if not regions:
            raise _no_prediction(left_out[0], time, nrt, bool(options.folders))

        numbers = self._covariates(regions, noaa, listed)
        forecasts = Forecasts(self._stored, self._predict(subjects, np.stack(images), numbers), left_out)
        if time is None:
            oldest = min(frame.time for region in regions for frame in region.frames.values())
            forecasts.age_minutes = round((_now() - oldest) / timedelta(minutes=1), 1)
            if "history" in numbers and not options.catalogs:
                last = (
                    f"{listed.flares[-1].peak_time:%Y-%m-%d %H:%M} UTC"
                    if listed.flares
                    else "over a week ago"
                )
                self._progress.note(
                    f"The list's last flare: {last}. A downloaded list may lack the newest flares; "
                    "--catalog takes SWPC's own edited_events.json."
                )
        if self._is_chance and not (noaa or harp):
            forecasts.rank_the_disk(made.fetch.max_longitude)
        return self._finished(forecasts)

    def _observe(
        self,
        workdir: Workdir,
        options: FetchOptions,
        time: datetime | None,
        noaa: int | None,
        harp: int | None,
        nrt: bool,
    ) -> tuple[list[Observation | Unobserved], CoveredList]:
        """The regions, and the flares up to the forecast."""

        def observe(flares: Sequence[Flare]) -> list[Observation | Unobserved]:
            return observe_regions(
                workdir, options, time, noaa=noaa, harp=harp, nrt=nrt, flares=flares, progress=self._progress
            )

        # Own files open no socket, and a mere position sends no one who named a server to another.
        named, now = options.flare_list_url is not None, _now()
        end = min(time or now, now)
        start = end - timedelta(days=DAYS_BEFORE + (time is None))  # the latest frames are older than now
        download = "history" in self._model.kinds and (named or not options.folders)
        listed = flare_list(workdir, options, start, end, self._progress, download)
        seen = observe([flare for flare in listed.flares if flare.peak_time < end])
        if noaa and isinstance(seen[0], Unobserved) and seen[0].reason == NO_HARP:
            download = named or not (options.folders or options.jsoc_url)
            try:
                around = flare_list(workdir, options, end - _WEEK, end + _WEEK, Progress(), download)
            except ServiceError as error:
                self._progress.warn(str(error))
            else:
                seen = observe(around.flares)
        return seen, listed

    def _prepare(
        self,
        workdir: Workdir,
        region: Observation,
        made: Preprocessing,
        recipe: Recipe,
        calibration: Calibration,
    ) -> tuple[np.ndarray, Subject]:
        corrections, warn = calibration.of(region, recipe), self._progress.warn
        if made.degradation == "corrected" and not all(c.degradation for c in corrections.values()):
            raise InputError(
                f"The model's AIA degradation is corrected, but {workdir.response_table} is missing or "
                "does not cover this time. Predict from JSOC, which caches it, use the model's folder, "
                "or give --aia-corrected if your files are."
            )
        magnetogram, aia = load_images(workdir.raw, region, corrections)
        x = align(magnetogram, aia, recipe.channels, recipe.crop, recipe.size).x
        harp, noaa, name = _known_as(region)
        time = region.frames["hmi"].time

        if made.pointing == "corrected" and any(image.pointing == "uncorrected" for image in aia.values()):
            warn("The model's AIA pointing is corrected, but no pointing table covers this time.")
        if text := beyond_correction(made, time, calibration.frozen_from(recipe)):
            warn(text)
        for channel, image in {"hmi": magnetogram, **aia}.items():
            for assumption in image.assumed:
                warn(f"{channel}: {assumption}.")
        if region.placed_by:
            why = "has no NOAA number of its own" if harp else "has no SHARP"
            self._progress.note(f"{name} {why}, and was placed by {region.placed_by}.")
        return x, Subject(
            name=name,
            harp=harp,
            noaa=noaa,
            time=time.isoformat(timespec="seconds"),
            synthetic=bool(magnetogram.header.get("SYNTHET")),
            forecast_time=region.wanted_time.isoformat(timespec="seconds"),
            stand_in=_stand_ins({channel: frame.stand_in for channel, frame in region.frames.items()}),
        )

    def _covariates(
        self, regions: Sequence[Observation], noaa: int | None, listed: CoveredList
    ) -> dict[str, np.ndarray]:
        kinds, progress = self._model.kinds, self._progress
        found = covariates.of_observations(
            [(region, noaa) for region in regions], listed if "history" in kinds else None, progress
        )
        if "sharp" in kinds and (count := int(np.isnan(found["sharp"]).all(axis=1).sum())):
            progress.warn(
                f"The SHARP keywords that the model takes are missing for {counted(count, 'region')}."
            )
        return {kind: found[kind] for kind in kinds}

    def _predict(
        self, subjects: list[Subject], x: np.ndarray, numbers: dict[str, np.ndarray], synthetic: bool = False
    ) -> list[Any]:
        for row, (subject, odd) in enumerate(zip(subjects, self._model.unfamiliar(x, numbers), strict=True)):
            subject.unfamiliar = bool(odd)
            subject.synthetic |= synthetic or self._stored.provenance.synthetic
            subject.missing = ",".join(kind for kind, table in numbers.items() if np.isnan(table[row]).all())
        answer = answer_type(self._stored.question)
        values = self._model.forecast(x, numbers).tolist()
        return [answer.of(subject, own) for subject, own in zip(subjects, values, strict=True)]

    def _finished(self, forecasts: Forecasts) -> Forecasts:
        rows = forecasts.predictions
        if count := sum(row.unfamiliar for row in rows):
            self._progress.warn(
                f"Unlike the model's training samples, and so an extrapolation: {count:,} of "
                f"{counted(len(rows), 'forecast')}. Check the images, their units and their correction."
            )
        if stand_ins := [row.stand_in for row in rows if row.stand_in]:
            self._progress.warn(
                f"Stand-in frames went into {len(stand_ins):,} of {counted(len(rows), 'forecast')} "
                f"({stand_ins[0]})."
            )
        return forecasts


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _known_as(region: Observation | Unobserved) -> tuple[int | None, str, str]:
    """HARP number, NOAA numbers and name."""
    name = "The region" if region.harp is None else region_name(region.harp)
    return _sharp_number(region.harp), ",".join(map(str, region.noaa_ars)), name


def _sharp_number(harp: int | None) -> int | None:
    return None if harp is None or harp < 0 else harp


def _stand_ins(reasons: Mapping[str, str]) -> str:
    """From each channel's reason, or none."""
    return "; ".join(
        f"{', '.join(channel for channel in reasons if reasons[channel] == reason)}: {reason}"
        for reason in dict.fromkeys(filter(None, reasons.values()))
    )


def _subject(cells: dict[str, Any], row: int) -> Subject:
    """Of a row of tensors.h5."""
    forecast_time, time = cells.get("forecast_time", ""), ""
    if "hmi_offset" in cells:
        taken = datetime.fromisoformat(forecast_time) + timedelta(seconds=cells["hmi_offset"])
        time = taken.isoformat(timespec="seconds")
    suffix = "_stand_in"
    return Subject(
        name=cells.get("name", str(row)),
        harp=_sharp_number(cells.get("harp")),
        noaa=cells.get("noaa_ars", str(cells.get("noaa") or "")),
        time=time,
        synthetic=False,
        forecast_time=forecast_time,
        stand_in=_stand_ins({key.removesuffix(suffix): cells[key] for key in cells if key.endswith(suffix)}),
    )


def _no_prediction(first: SkippedRegion, time: datetime | None, nrt: bool, own_files: bool) -> InputError:
    cure = "Check the region, --time and --tolerance."
    if first.reason == NO_HARP:
        cure = (
            "Check the region and --time. Where JSOC has no number for it, give --harp, or a --catalog with "
        )
        cure += "positions."
    elif time is None:
        cure = "Check the region and --tolerance, or try again in a few minutes."
    elif not own_files and time > _now() - _NRT_LAG:
        cure = "The newest frames are 60 to 80 minutes old: give --time latest."
    elif not own_files and not nrt and time > _now() - _DEFINITIVE_LAG:
        cure = "The last few weeks need --nrt."
    when = time.isoformat() if time else "the latest images"
    return InputError(f"No prediction for {when}: {first.reason} ({first.detail}). {cure}")
