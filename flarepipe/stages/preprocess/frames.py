"""Notices of what was applied to the frames of tensors.h5, and of what was assumed of them."""

import math
from collections import Counter

import numpy as np

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._text import counted
from flarepipe.stages.progress import Progress
from flarepipe.store.provenance import LACKING, Preprocessing
from flarepipe.store.tensors import Tensors

PHRASE_SEPARATOR = "; "  # within the columns *_converted and *_assumed
# A level is far when it is this many times off the median, and this many robust standard deviations.
_FAR_FACTOR, _FAR_SIGMAS = 3.0, 4.0


def announce(tensors: Tensors, progress: Progress) -> None:
    """Tell the user what a finished file records."""
    if (made := tensors.provenance.preprocessing) is None:
        return
    tensors.warn_of_late_frames(progress.warn)
    aia = [name for name in tensors.channels if name in AIA_WAVELENGTHS]
    if made.fetch.route == "local":
        progress.note(_applied(tensors, made, aia))
        for phrase, (count, example) in _phrases(tensors, ["hmi", *aia], "assumed").items():
            progress.warn(f"{phrase[0].upper()}{phrase[1:]} ({counted(count, 'frame')}, such as {example}).")
        _warn_of_far_levels(tensors, aia, progress)
    states = {"pointing": made.pointing, "degradation": made.degradation}
    if lacking := [f"{what} is {state}" for what, state in states.items() if state in LACKING]:
        progress.warn(
            f"AIA {' and '.join(lacking)}, since no calibration table covers these frames. "
            "tensors.h5 records this. A fetch from JSOC caches the tables."
        )
    if frozen := made.degradation_frozen_samples:
        progress.warn(
            f"AIA's degradation is frozen from {made.degradation_frozen_from:%Y-%m-%d} in response table "
            f"V{made.response_version}, so what has faded since is not corrected in "
            f"{counted(frozen, 'sample')}. tensors.h5 records this."
        )


def _column(tensors: Tensors, name: str) -> np.ndarray:
    values = tensors.column(name)
    return np.empty(0) if values is None else values


def _applied(tensors: Tensors, made: Preprocessing, aia: list[str]) -> str:
    steps = []
    if aia:
        steps.append("AIA's counts divided by the exposure")
        if any((_column(tensors, f"{name}_pointing") == "updated").any() for name in aia):
            steps.append("pointing updated")
        if made.fetch.aia_corrected:
            steps.append("no degradation correction, since --aia-corrected says that the files have it")
        elif made.degradation == "uncorrected":
            steps.append("no degradation correction (fetch with --aia-corrected if the files have it)")
        else:
            steps.append(
                f"degradation corrected by response table V{made.response_version} "
                "(fetch with --aia-corrected if the files were already corrected)"
            )
    conversions = _phrases(tensors, ["hmi", *aia], "converted")
    steps += [f"{counted(count, 'frame')} {phrase}" for phrase, (count, _) in conversions.items()]
    return f"Applied to the files from a folder: {'; '.join(steps) or 'nothing but the alignment'}."


def _phrases(tensors: Tensors, frames: list[str], kind: str) -> dict[str, tuple[int, str]]:
    """For each phrase in the columns of this kind, the number of frames with it, and one of them."""
    names = _column(tensors, "name")
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for frame in frames:
        entries = np.unique(_column(tensors, f"{frame}_{kind}"), return_index=True, return_counts=True)
        for text, row, count in zip(*entries, strict=True):
            for phrase in filter(None, str(text).split(PHRASE_SEPARATOR)):
                counts[phrase] += int(count)
                examples.setdefault(phrase, f"{frame} of {names[row]}")
    return {phrase: (count, examples[phrase]) for phrase, count in counts.items()}


def _warn_of_far_levels(tensors: Tensors, aia: list[str], progress: Progress) -> None:
    for name in aia:
        logs = np.log(_column(tensors, f"{name}_level"))
        if np.isfinite(logs).sum() < 3:
            continue
        logs -= np.nanmedian(logs)
        sigma = 1.4826 * float(np.nanmedian(np.abs(logs)))  # from the median absolute deviation
        limit = max(math.log(_FAR_FACTOR), _FAR_SIGMAS * sigma)
        if count := int((np.abs(logs) > limit).sum()):
            row = np.nanargmax(np.abs(logs))
            progress.warn(
                f"The level of {name} is far from the other samples' in {counted(count, 'frame')}: "
                f"{_column(tensors, 'name')[row]} has {math.exp(logs[row]):.3g} times their median. Check "
                "whether those files were summed, stretched or corrected unlike the rest."
            )
