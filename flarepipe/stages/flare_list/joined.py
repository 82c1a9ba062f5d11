"""Several flare lists as one, and what the user should know of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from flarepipe._text import counted
from flarepipe.catalog.duplicates import join_lists, merge_duplicates
from flarepipe.catalog.flare import Flare, FluxScale, on_scale
from flarepipe.catalog.flare_list import FlareList
from flarepipe.stages.progress import Progress

if TYPE_CHECKING:
    from flarepipe.catalog.coverage import CoveredList

_GUESSED = "the scale as listed is a guess from the dates, which --column scale=SCALE overrules"


@dataclass(frozen=True)
class JoinedLists:
    flares: list[Flare]  # by peak time, each with a name of its own
    lists: Sequence[FlareList]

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

    def covered(self) -> "CoveredList":
        """With the times that the lists cover."""
        from flarepipe.catalog.coverage import CoveredList  # late, so that `catalog` does not wait for numpy

        whole = CoveredList.inferred(self.flares, [times for found in self.lists for times in found.periods])
        until = max(filter(None, (found.regions_until for found in self.lists)), default=None)
        return replace(whole, regions_until=until) if until and until < self.flares[-1].peak_time else whole

    def describe(self, wanted: Sequence[Flare], progress: Progress) -> None:
        """`wanted` are the flares within the user's dates."""
        letters = Counter(flare.goes_class[0] for flare in wanted)
        scales = Counter(flare.flux_scale for flare in wanted)
        parts = [counted(len(wanted), "flare")]
        if wanted:
            parts[0] += f" ({', '.join(f'{letters[c]:,} {c}' for c in 'ABCMX' if letters[c])})"
        guessed = any(found.guessed_scales for found in self.lists)
        if len(scales) == 1:
            parts[0] += f" on the {wanted[0].flux_scale} flux scale"
            parts += [_GUESSED] if guessed else []
        if repeats := sum(len(found.flares) + found.repeats for found in self.lists) - len(self.flares):
            parts.append(f"{counted(repeats, 'duplicate')} merged")
        if outside := len(self.flares) - len(wanted):
            parts.append(f"{outside:,} outside the dates asked for")
        progress.note("; ".join(parts) + ".")
        if len(scales) > 1:
            if_guessed = (
                "That is a guess from the dates. If the list is on one scale, state it with "
                "--column scale=science or --column scale=operational. Otherwise give"
            )
            progress.warn(
                f"Two flux scales {'may be' if guessed else 'are'} mixed: "
                f"{scales['operational']:,} classes are operational and {scales['science']:,} are science "
                f"quality. An operational M1.0 is a science M1.4. {if_guessed if guessed else 'Give'} "
                "--flux-scale operational or --flux-scale science to convert them to one."
            )
