"""What a fetch stored, in the counts and words that its summary, `status` and the report share."""

from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field

from flarepipe._text import counted
from flarepipe.stages.fetch._cost import Cost
from flarepipe.stages.fetch.calibration_tables import uncorrected
from flarepipe.store.manifest import FetchSettings, Stored
from flarepipe.store.workdir import Workdir

UNCORRECTED = "uncorrected for want of a table"


@dataclass(frozen=True)
class FetchSummary:
    """In a dry run, the samples are those that a real run would try to have."""

    settings: FetchSettings
    dry_run: bool
    samples: int
    flares: int  # that the samples are of; 0 for daily samples
    labels: Mapping[str, int]  # daily samples by the class of their largest flare; "" is quiet
    harps: Set[int]  # of the stored samples; a negative one is a patch that is not a SHARP
    to_fetch: int  # samples that were not stored, or had stand-in frames, when the run began
    left_out: dict[str, int]  # by reason, commonest first
    other_classes: int  # flares of the list that were not asked for
    cost: Cost  # what was moved; in a dry run, an estimate of what is still to move
    hmi_cost: Cost | None = None  # in a dry run, that estimate with no AIA
    stand_ins: Mapping[str, int] = field(default_factory=dict)
    replaced: int = 0  # stand-in frames that gave way to the first choice
    borrowed: int = 0  # samples whose patch lists no number and was found by a borrowed position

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
