"""The input of a model that takes images or SHARP keywords, from JSOC or from users' FITS files."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from flarepipe._errors import InputError, SampleError, ServiceError
from flarepipe._text import utc_now
from flarepipe.archive.harp_matching import region_name
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.selection import NO_HARP
from flarepipe.imaging.align import align
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.regions import Unobserved, observe_regions
from flarepipe.stages.predict._lists import Lists, flare_server, load_flares
from flarepipe.stages.predict.forecasts import SkippedRegion, Subject, describe_stand_ins, sharp_number
from flarepipe.stages.predict.request import NO_IMAGE, Observed, RegionInput, Request
from flarepipe.stages.preprocess.observation import Calibration, Recipe, beyond_correction, load_images
from flarepipe.stages.progress import Progress
from flarepipe.store.manifest import Observation
from flarepipe.store.model import StoredModel
from flarepipe.store.provenance import Preprocessing

_WEEK = timedelta(days=7)  # how far in time a flare may lend its position
_NRT_LAG, _DEFINITIVE_LAG = timedelta(hours=2), timedelta(days=60)  # of the two series, at most


class Patches:
    """Fetches and prepares patches with the settings of the model's training samples."""

    def __init__(self, model: StoredModel, request: Request, progress: Progress) -> None:
        self._request, self._progress = request, progress
        self._made = made = model.provenance.preprocessing or Preprocessing()
        self._recipe = Recipe(model.channels, made.crop, made.size)
        horizon = model.question.horizon
        self._options: FetchOptions = replace(
            request.options,
            channels=model.channels,
            segment=made.fetch.segment,
            tolerance=made.fetch.tolerance if request.tolerance is None else request.tolerance,
            max_longitude=made.fetch.max_longitude,
            select="daily" if horizon else made.fetch.select,
            horizon=horizon,
        )

    def observe(self, time: datetime | None, lists: Lists) -> Observed:
        """The named region, or every region on the disk, at `time` or else in the latest frames."""
        with self._request.workdir.lock("fetch"):
            seen = self._fetch(time, lists)
        calibration = self._calibration()
        observed = Observed(time or utc_now(), max_longitude=self._made.fetch.max_longitude)
        for region in seen:
            try:
                if isinstance(region, Unobserved):
                    raise SampleError(region.reason, region.detail)
                observed.inputs.append(self._prepare(region, calibration))
            except SampleError as error:
                observed.left_out.append(SkippedRegion(*_known_as(region), error.reason, error.detail))
            else:
                observed.time = time or region.wanted_time
                observed.frame_times += [frame.time for frame in region.frames.values()]
        if not observed.inputs:
            first = observed.left_out[0]
            observed.failure = f"{first.reason} ({first.detail}). {self._cure(first.reason, time)}"
        return observed

    def _fetch(self, time: datetime | None, lists: Lists) -> list[Observation | Unobserved]:
        request, options = self._request, self._options
        end = min(time or utc_now(), utc_now())

        def fetch(flares: list[Flare]) -> list[Observation | Unobserved]:
            return observe_regions(
                request.workdir,
                options,
                time,
                noaa=request.noaa,
                harp=request.harp,
                nrt=request.nrt or time is None,
                flares=flares,
                regions=lists.regions if lists.regions.reports else None,
                progress=self._progress,
            )

        seen = fetch([flare for flare in lists.flares.flares if end - _WEEK <= flare.peak_time < end])
        if request.noaa and isinstance(seen[0], Unobserved) and seen[0].reason == NO_HARP:
            # The region's flares, later ones too, may tell which patch it is.
            server = flare_server(request, None if options.folders or options.jsoc_url else "hek")
            try:
                around = load_flares(request, [end, end + _WEEK], server, Progress())
            except ServiceError as error:
                self._progress.warn(str(error))
            else:
                seen = fetch(list(around.between(end - _WEEK, end + _WEEK).flares))
        return seen

    def _calibration(self) -> Calibration:
        """The folder's tables, but none that the model's own data went without."""
        made, workdir = self._made, self._request.workdir
        found = Calibration.load(workdir, self._recipe, self._options.aia_corrected)
        uncorrected = made.degradation == "uncorrected"
        if uncorrected and found.aia_corrected:
            raise InputError(
                "The model's AIA is not corrected for degradation, and --aia-corrected says that yours is. "
                "Give uncorrected files, or fit on corrected ones."
            )
        response = None if uncorrected else found.response
        if response and made.response_version not in (None, response.version):
            raise InputError(
                f"response_version is {response.version} in {workdir.response_table}, but the model has "
                f"{made.response_version}. Use the model's work folder, or fit again."
            )
        pointing = None if made.pointing == "uncorrected" else found.pointing
        return Calibration(pointing, response, found.aia_corrected)

    def _prepare(self, region: Observation, calibration: Calibration) -> RegionInput:
        x, synthetic = self._images(region, calibration) if self._recipe.channels else (NO_IMAGE, False)
        harp, noaa, name = _known_as(region)
        if region.placed_by:
            why = "has no NOAA number of its own" if harp else "has no SHARP"
            self._progress.note(f"{name} {why}, and was placed by {region.placed_by}.")
        subject = Subject(
            name=name,
            harp=harp,
            noaa=noaa,
            time=region.frames["hmi"].time.isoformat(timespec="seconds"),
            synthetic=synthetic,
            forecast_time=region.wanted_time.isoformat(timespec="seconds"),
            stand_in=describe_stand_ins({name: frame.stand_in for name, frame in region.frames.items()}),
        )
        numbers = {*region.noaa_ars, self._request.noaa or 0} - {0}
        return RegionInput(subject, region.wanted_time, sorted(numbers), x, region.sharp)

    def _images(self, region: Observation, calibration: Calibration) -> tuple[np.ndarray, bool]:
        """The region's tensor, and whether its files are synthetic."""
        made, recipe, workdir, warn = self._made, self._recipe, self._request.workdir, self._progress.warn
        corrections = calibration.of(region, recipe)
        if made.degradation == "corrected" and not all(c.degradation for c in corrections.values()):
            raise InputError(
                f"The model's AIA degradation is corrected, but {workdir.response_table} is missing or "
                "does not cover this time. Predict from JSOC, which caches it, use the model's folder, "
                "or give --aia-corrected if your files are."
            )
        magnetogram, aia = load_images(workdir.raw, region, corrections)
        x = align(magnetogram, aia, recipe.channels, recipe.crop, recipe.size).x
        if made.pointing == "corrected" and any(image.pointing == "uncorrected" for image in aia.values()):
            warn("The model's AIA pointing is corrected, but no pointing table covers this time.")
        if text := beyond_correction(made, region.frames["hmi"].time, calibration.frozen_from(recipe)):
            warn(text)
        for channel, image in {"hmi": magnetogram, **aia}.items():
            for assumption in image.assumed:
                warn(f"{channel}: {assumption}.")
        return x, bool(magnetogram.header.get("SYNTHET"))

    def _cure(self, reason: str, time: datetime | None) -> str:
        if reason == NO_HARP:
            return (
                "Check the region and --time. Where JSOC has no number for it, give --harp, --regions, "
                "or a --catalog with positions."
            )
        if time is None:
            return "Check the region and --tolerance, or try again in a few minutes."
        if not self._options.folders and time > utc_now() - _NRT_LAG:
            return "The newest frames are 60 to 80 minutes old: give --time latest."
        if not (self._options.folders or self._request.nrt) and time > utc_now() - _DEFINITIVE_LAG:
            return "The last few weeks need --nrt."
        return "Check the region, --time and --tolerance."


def _known_as(region: Observation | Unobserved) -> tuple[int | None, str, str]:
    """HARP number, NOAA numbers and name."""
    name = "The region" if region.harp is None else region_name(region.harp)
    return sharp_number(region.harp), ",".join(map(str, region.noaa_ars)), name
