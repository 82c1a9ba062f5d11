"""Several flare lists as one, and what the user should know of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from flarepipe._text import counted
from flarepipe.catalog.duplicates import join_lists, merge_duplicates
from flarepipe.catalog.findings import FlareList
from flarepipe.catalog.flare import Flare, FluxScale
from flarepipe.catalog.read import read_flare_list
from flarepipe.catalog.scales import on_scale
from flarepipe.stages.progress import Progress


@dataclass(frozen=True)
class JoinedLists:
    flares: list[Flare]  # by peak time, each with a name of its own
    lists: Sequence[FlareList]

    @classmethod
    def of_files(cls, paths: Sequence[Path], scale: FluxScale | None, progress: Progress) -> Self:
        return cls.of({str(path): read_flare_list(Path(path)) for path in paths}, scale, progress)

    @classmethod
    def of(cls, lists: Mapping[str, FlareList], scale: FluxScale | None, progress: Progress) -> Self:
        """The first list to hold a flare gives it, on `scale` if there is one. Says what each list holds."""
        for name, found in lists.items():
            progress.note(f"{name}: {found.summary()}.")
            for warning in found.warnings():
                progress.warn(f"{name}: {warning}.")
        flares = join_lists(found.flares for found in lists.values())
        if scale:
            # Rounding may give two classes of one peak the same name.
            flares = merge_duplicates(on_scale(flare, scale) for flare in flares)
        return cls(flares, list(lists.values()))

    def describe(self, wanted: Sequence[Flare], progress: Progress) -> None:
        """`wanted` are the flares within the user's dates."""
        letters = Counter(flare.goes_class[0] for flare in wanted)
        scales = Counter(flare.flux_scale for flare in wanted)
        parts = [counted(len(wanted), "flare")]
        if wanted:
            parts[0] += f" ({', '.join(f'{letters[c]:,} {c}' for c in 'ABCMX' if letters[c])})"
        if len(scales) == 1:
            parts[0] += f" on the {wanted[0].flux_scale} flux scale"
        if repeats := sum(len(found.flares) + found.repeats for found in self.lists) - len(self.flares):
            parts.append(f"{counted(repeats, 'duplicate')} merged")
        if outside := len(self.flares) - len(wanted):
            parts.append(f"{outside:,} outside the dates asked for")
        progress.note("; ".join(parts) + ".")
        if len(scales) > 1:
            progress.warn(
                f"Two flux scales are mixed: {scales['operational']:,} classes are operational and "
                f"{scales['science']:,} are science quality. An operational M1.0 is a science M1.4. "
                "Give --flux-scale operational or --flux-scale science to convert them to one."
            )
