"""The `predict` stage: from a saved model, the size of a region's next flare or the chance of one."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import compress, islice
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError
from flarepipe._text import counted, utc_now
from flarepipe.catalog.coverage import seconds
from flarepipe.catalog.flare import swpc_scale
from flarepipe.catalog.history import history
from flarepipe.catalog.region_list import RegionList
from flarepipe.catalog.regions import parse_region
from flarepipe.stages.covariates import NAMES, covariates_of, history_of, spots_of, warn_of_lag
from flarepipe.stages.predict._lists import Lists, lists_for_patches, lists_for_regions
from flarepipe.stages.predict._matching import check_covariates, check_tensors
from flarepipe.stages.predict.forecasts import ANSWERS, Forecasts, Subject, describe_stand_ins, sharp_number
from flarepipe.stages.predict.request import NO_IMAGE, Observed, RegionInput, Request
from flarepipe.stages.predict.saved_model import BUILTIN, UNNATURAL, SavedModel
from flarepipe.stages.progress import Progress
from flarepipe.store.tensors import Block, open_tensors

_FIRST_SDO_YEAR = 2010
_NO_REGION = (
    "NOAA lists no region, and the flare history of the whole Sun is not at hand. "
    "Try again later, or give --catalog a list that covers the week before."
)


class Predictor:
    def __init__(self, path: Path, progress: Progress) -> None:
        self._model = SavedModel(path)
        self._path, self._progress, self._stored = path, progress, self._model.stored
        made = self._stored.provenance
        if made.preprocessing is None and made.question.horizon is None:
            progress.warn(
                "The model was fitted on imported arrays: its classes hold if y was log10(flux) + 5.5."
            )
        if made.question.has_quiet and made.natural_rates is False:
            progress.warn(UNNATURAL)

    def for_tensors(self, path: Path) -> Forecasts:
        """Every sample of a tensors file."""
        with open_tensors(path) as tensors:
            check_tensors(self._stored, tensors, self._progress)
            tensors.warn_of_late_frames(self._progress.warn)
            numbers = covariates_of(tensors, self._model.kinds, self._progress, "use a model without them")
            predictions = []
            with self._progress.task("Predicting", sum(1 for _ in tensors.slices())) as advance:
                for rows in tensors.slices():
                    block = tensors.block(rows)
                    subjects = [_subject(block, row, rows.start) for row in range(len(block.y))]
                    own = {kind: table[rows] for kind, table in numbers.items()}
                    predictions += self._predict(subjects, block.x, own, tensors.provenance.synthetic)
                    advance()
        times = [datetime.fromisoformat(row.forecast_time) for row in predictions if row.forecast_time]
        self._warn_of(predictions, times)
        return Forecasts(self._stored, predictions)

    def for_regions(self, request: Request) -> list[Forecasts]:
        """A forecast for each time of the request that has any input, from what was known at that time."""
        check_covariates(self._stored, NAMES)
        if request.noaa:
            when = request.times[0] if request.times else utc_now()
            request = replace(request, noaa=_in_full(request.noaa, when))
        if self._takes_patches(request):
            lists, days = self._observe_patches(request)
        else:
            request = replace(request, uses_kept_lists=self._path != BUILTIN)
            lists, times = lists_for_regions(request, self._progress)
            days = [_listed(lists.regions, time, request.noaa) for time in times]
        request.choices.check_used()

        inputs = [one for day in days for one in day.inputs]
        predictions = self._predict_regions(inputs, lists) if inputs else []
        times = [day.time for day in days]
        self._warn_of(predictions, times)
        of_the_sun = history(lists.flares, times, [()] * len(days))
        covered = list(compress(days, np.isfinite(of_the_sun[:, -1])))
        if covered and not covered[-1].inputs:  # no region's history has told of the lag
            warn_of_lag(lists.flares, seconds([covered[-1].time])[0], self._progress)
        of_the_disk = self._stored.question.has_quiet and not (request.noaa or request.harp)

        forecasts, unanswered, rows = [], [], iter(predictions)
        for day, fitted in zip(days, self._model.whole_disk(of_the_sun), strict=True):
            if not (day.inputs or (of_the_disk and np.isfinite(fitted).all())):
                unanswered.append(day)
                continue
            own = Forecasts(self._stored, list(islice(rows, len(day.inputs))), day.left_out, day.time)
            own.inputs, own.is_latest = lists.inputs_at(day.time, day.frame_times), not request.times
            if of_the_disk:
                own.add_the_disk(fitted, day.max_longitude)
            forecasts.append(own)
        self._check_days(days, unanswered, is_latest=not request.times)
        return forecasts

    def _takes_patches(self, request: Request) -> bool:
        """A model of history and spots needs only NOAA's lists, though it can take patches too."""
        if self._stored.channels and self._stored.provenance.preprocessing is None:
            raise InputError(
                f"{self._path} was fitted on imported arrays, so flarepipe cannot make its input from FITS. "
                "Import the new arrays into another --workdir, and give their file with --tensors."
            )
        if self._stored.channels or "sharp" in self._model.kinds or request.harp or request.nrt:
            return True
        names_images = bool(request.options.folders or request.options.jsoc_url)
        return names_images and self._stored.provenance.preprocessing is not None

    def _observe_patches(self, request: Request) -> tuple[Lists, list[Observed]]:
        from flarepipe.stages.predict._patches import Patches  # late, since it loads the imaging libraries

        if request.times and request.times[0].year < _FIRST_SDO_YEAR:
            raise InputError(
                f"SDO has no images of {request.times[0].year}. Give a --time from May 2010 up to now."
            )
        lists = lists_for_patches(request, self._model.kinds, self._progress)
        patches = Patches(self._stored, request, self._progress)
        times: Sequence[datetime | None] = request.times or [None]
        return lists, [patches.observe(time, lists) for time in times]

    def _predict_regions(self, inputs: Sequence[RegionInput], lists: Lists) -> list[Subject]:
        times, regions = [one.time for one in inputs], [one.numbers for one in inputs]
        numbers = {}
        for kind in self._model.kinds:
            if kind == "history":
                numbers[kind] = history_of(lists.flares, times, regions, self._progress)
            elif kind == "spots":
                numbers[kind] = spots_of(lists.regions, times, regions, self._progress)
            else:
                names = NAMES[kind]
                numbers[kind] = np.array([[one.sharp.get(name, np.nan) for name in names] for one in inputs])
        if "sharp" in numbers and (count := int(np.isnan(numbers["sharp"]).all(axis=1).sum())):
            self._progress.warn(
                f"The SHARP keywords that the model takes are missing for {counted(count, 'region')}."
            )
        rows = self._predict([one.subject for one in inputs], np.stack([one.x for one in inputs]), numbers)
        for row, one in zip(rows, inputs, strict=True):
            listed = [region for noaa in one.numbers if (region := lists.regions.find(noaa, one.time))]
            row.add_report(listed, self._stored.question.horizon)
        return rows

    def _predict(
        self, subjects: list[Subject], x: np.ndarray, numbers: dict[str, np.ndarray], synthetic: bool = False
    ) -> list[Subject]:
        # The first column of history is the region's own, which is unknown without a NOAA number.
        absent = {
            kind: np.isnan(table[:, :1] if kind == "history" else table).all(axis=1)
            for kind, table in numbers.items()
        }
        for row, (subject, odd) in enumerate(zip(subjects, self._model.unfamiliar(x, numbers), strict=True)):
            subject.unfamiliar = bool(odd)
            subject.synthetic |= synthetic or self._stored.provenance.synthetic
            subject.missing = ",".join(kind for kind in absent if absent[kind][row])
        answer = ANSWERS[self._stored.question.task]
        values = self._model.forecast(x, numbers).tolist()
        return [answer.of(subject, own) for subject, own in zip(subjects, values, strict=True)]

    def _warn_of(self, rows: Sequence[Subject], times: Sequence[datetime]) -> None:
        total = counted(len(rows), "forecast")
        if count := sum(row.unfamiliar for row in rows):
            advice = " Check the images, their units and their correction." if self._stored.channels else ""
            self._progress.warn(
                f"Unlike the model's training samples, and so an extrapolation: {count:,} of {total}.{advice}"
            )
        if stand_ins := [row.stand_in for row in rows if row.stand_in]:
            self._progress.warn(f"Stand-in frames went into {len(stand_ins):,} of {total} ({stand_ins[0]}).")
        scale = self._stored.provenance.flux_scale
        if scale and any(swpc_scale(time) != scale for time in times):
            self._progress.warn(
                f"The model's classes are on the {scale} flux scale, and NOAA's of this date are not. "
                "An operational M1.0, as used until December 2019, is a science M1.4, as used since."
            )

    def _check_days(self, days: Sequence[Observed], unanswered: Sequence[Observed], is_latest: bool) -> None:
        """Refuse a request if no day's regions are known, and name the days that have no forecast."""
        if len(unanswered) == len(days) or all(day.failure for day in days):
            when = "the latest data" if is_latest else days[0].time.isoformat()
            raise InputError(f"No prediction for {when}: {days[0].failure or _NO_REGION}")
        if unanswered:
            first = unanswered[0]
            self._progress.warn(
                f"No prediction for {counted(len(unanswered), 'day')}, first on {first.time:%Y-%m-%d}: "
                f"{first.failure or _NO_REGION}"
            )
        if count := sum(bool(day.failure) for day in days) - sum(bool(day.failure) for day in unanswered):
            self._progress.warn(f"For {counted(count, 'day')} no region is known, only the whole disk.")


def _in_full(noaa: int, time: datetime) -> int:
    """NOAA's own lists keep only four digits."""
    return (parse_region(str(noaa), time) or noaa) if noaa < 10000 else noaa


def _listed(regions: RegionList, time: datetime, noaa: int | None) -> Observed:
    """The regions of NOAA's report, for a model that needs no patches."""
    listed = regions.at(time)
    if listed is None:
        first, last = min(regions.reports), max(regions.reports)
        failure = f"the region list, of {first:%Y-%m-%d} to {last:%Y-%m-%d}, has no report for that day."
        return Observed(time, failure=f"{failure} Check --time, or give --regions a list that holds it.")
    wanted = [region.noaa for region in listed if noaa in (None, region.noaa)]
    if noaa and not wanted:
        others = ", ".join(str(region.noaa) for region in listed) or "no region"
        return Observed(time, failure=f"NOAA's report has {others}, and not {noaa}. Check --noaa and --time.")
    stamp, inputs = time.isoformat(timespec="seconds"), []
    for number in wanted:
        subject = Subject(name=f"NOAA {number}", harp=None, noaa=str(number), time="", forecast_time=stamp)
        inputs.append(RegionInput(subject, time, [number], NO_IMAGE))
    return Observed(time, inputs)


def _subject(block: Block, row: int, start: int) -> Subject:
    """Of a row of a block that begins at row `start` of tensors.h5."""
    cells = {name: values[row].item() for name, values in block.columns.items()}
    forecast_time, time = cells.get("forecast_time", ""), ""
    if "hmi_offset" in cells:
        taken = datetime.fromisoformat(forecast_time) + timedelta(seconds=cells["hmi_offset"])
        time = taken.isoformat(timespec="seconds")
    suffix = "_stand_in"
    stand_ins = {key.removesuffix(suffix): cells[key] for key in cells if key.endswith(suffix)}
    return Subject(
        name=cells.get("name", str(start + row)),
        harp=sharp_number(cells.get("harp")),
        noaa=cells.get("noaa_ars", str(cells.get("noaa") or "")),
        time=time,
        forecast_time=forecast_time,
        stand_in=describe_stand_ins(stand_ins),
    )
