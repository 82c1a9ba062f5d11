"""What a fetch stored, in the counts and words that its summary, `status` and the report share."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from flarepipe._text import counted
from flarepipe.archive.region_tracks import BORROWED
from flarepipe.catalog.flare import Flare
from flarepipe.stages.fetch._cost import Cost
from flarepipe.stages.fetch._draft import DraftManifest, key_of
from flarepipe.stages.fetch.calibration_tables import uncorrected
from flarepipe.store.manifest import DailySample, Stored
from flarepipe.store.workdir import Workdir

UNCORRECTED = "uncorrected for want of a table"


class FetchSummary:
    """In a dry run, the samples are those that a real run would try to have, and `cost` is an estimate."""

    def __init__(self, draft: DraftManifest, listed: Sequence[Flare], cost: Cost, dry_run: bool) -> None:
        samples = draft.samples
        # Each sample's flare: for a daily sample, the largest in its window or None.
        flares = {key_of(s): s.largest if isinstance(s, DailySample) else s.flare for s in samples}
        if dry_run:
            flares |= {job.key: job.pending.flare or job.largest for job in draft.jobs}
        self.settings, self.cost, self.dry_run = draft.settings, cost, dry_run
        self.samples, self.to_fetch = len(flares), len(draft.jobs)
        self.flares = len(set(flares.values()))
        self.harps = {sample.observation.harp for sample in samples}
        classes = (flare.goes_class[0] if flare else "" for flare in flares.values())
        self.labels = Counter(classes if self.settings.horizon else ())  # of daily samples; "" is quiet
        reasons = Counter(entry.reason for entry in draft.left_out if key_of(entry) not in flares)
        self.left_out = dict(reasons.most_common())
        self.other_classes = sum(flare.goes_class[0] not in self.settings.classes for flare in listed)
        self.borrowed = sum(sample.observation.placed_by in BORROWED for sample in samples)
        self.stand_ins, self.replaced = count_stand_ins(draft.workdir, samples), draft.replaced
        self.hmi_cost: Cost | None = None  # in a dry run, the estimate with no AIA

    def lines(self) -> list[str]:
        lines = [self._first_line(), f"The samples are for {self.settings.question.brief}."]
        if self.labels:
            parts = (
                f"{count:,} {letter or 'quiet'} ({count / self.samples:.1%})"
                for letter, count in sorted(self.labels.items())
            )
            lines.append(f"By their largest flare: {', '.join(parts)}.")
            if self.settings.folders:
                lines.append("These rates are natural only if your files were not chosen for their flares.")
        if self.hmi_cost:
            lines.append(f"HMI alone (--channels hmi,pil) would take about {self.hmi_cost}.")
        if self.dry_run and self.cost.requests and self.cost.seconds is None:
            lines.append("Run `flarepipe fetch --check` in this work folder to learn the hours.")
        if self.borrowed:
            count = counted(self.borrowed, "sample")
            lines.append(f"Placed by its region's position, since the patch lacks that number: {count}.")
        if self.replaced:
            lines.append(f"Replaced {counted(self.replaced, 'stand-in frame')} with the first choice.")
        return lines + ([describe_stand_ins(self.stand_ins)] if self.stand_ins else [])

    def _first_line(self) -> str:
        synthetic = "synthetic " if self.settings.synthetic else ""
        what = counted(self.flares, f"{synthetic}flare")
        if self.settings.horizon:
            what = counted(self.samples, f"{synthetic}daily sample")
        elif self.samples != self.flares:
            what = f"{counted(self.samples, 'sample')} of {what}"
        if self.dry_run:
            return f"Would take {what}. To fetch: {counted(self.to_fetch, 'sample')}, in about {self.cost}."
        moved = f" This run took {self.cost}." if self.cost.requests else ""
        regions = counted(len(self.harps), "region" if min(self.harps) < 0 else "HARP")
        return f"Stored {what} of {regions}.{moved}"


def count_stand_ins(workdir: Workdir, samples: Iterable[Stored]) -> dict[str, int]:
    """Frames that are not the first choice, by reason, commonest first. One frame may have two reasons."""
    frames = [pair for sample in samples for pair in sample.observation.frames.items()]
    counts = Counter(frame.stand_in for _, frame in frames if frame.stand_in)
    counts[UNCORRECTED] = uncorrected(workdir, frames)
    return dict((+counts).most_common())


def describe_stand_ins(counts: Mapping[str, int]) -> str:
    parts = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
    return f"Stand-in frames: {parts}. The same fetch again replaces them once the first choice can be had."
