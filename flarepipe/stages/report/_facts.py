"""What the report says in words of the data and the model."""

from collections import Counter

import numpy as np

from flarepipe._text import counted, in_words
from flarepipe.evaluation.questions import EVENTS
from flarepipe.stages.fetch.summary import describe_stand_ins
from flarepipe.stages.preprocess.frames import announce
from flarepipe.stages.progress import Collected
from flarepipe.stages.status import stand_ins
from flarepipe.store.tensors import Tensors, open_tensors
from flarepipe.store.workdir import Workdir


def notices(workdir: Workdir) -> list[str]:
    """Frames that are not the first choice, and what `preprocess` said of those that it was given."""
    said = Collected()
    if counts := stand_ins(workdir):
        said.note(describe_stand_ins(counts))
    if workdir.tensors.exists():
        with open_tensors(workdir.tensors) as tensors:
            announce(tensors, said)
    return said.notes + said.warnings


def data_facts(tensors: Tensors) -> list[tuple[str, str]]:
    made = tensors.provenance.preprocessing
    facts = [("Channels", ", ".join(tensors.channels) or "none: these samples have no images")]
    if times := _values(tensors, "peak_time") or _values(tensors, "forecast_time"):
        facts.append(("Dates", f"{min(times)[:10]} to {max(times)[:10]}"))
    if tensors.question.has_quiet:
        rates = (f"{event.title} follows {np.mean(tensors.y >= event.least):.1%}" for event in EVENTS)
        natural = {True: "natural", False: "not natural", None: "not known to be natural"}
        state = natural[tensors.provenance.natural_rates]
        facts.append(("Rates", f"{' and '.join(rates)} of samples: {state}"))
    if tensors.covariates:
        known = (f"{kind} for {(~np.isnan(v).all(axis=1)).sum():,}" for kind, v in tensors.covariates.items())
        facts.append(("Covariates", f"{in_words(known)} of {counted(len(tensors), 'sample')}"))
    if made is None:
        return facts
    letters = Counter(goes_class[:1] or "quiet" for goes_class in _values(tensors, "goes_class"))
    samples = [
        ", ".join(f"{count} {letter}" for letter, count in sorted(letters.items())),
        counted(len(set(_values(tensors, "harp"))), "HARP"),
        *(f"{scale} flux scale" for scale in sorted(set(_values(tensors, "flux_scale")) - {""})),
    ]
    facts.append(("Samples", "; ".join(filter(None, samples))))
    if made.fetch.horizon is None:
        leads = ", ".join(f"{lead:g}" for lead in made.fetch.leads)
        facts += [
            ("Images", f"{leads} min before the peak, within {made.fetch.tolerance:g} min"),
            ("Too late", _too_late(_values(tensors, "flare_begun"))),
        ]
    facts += [
        ("Window", f"{made.crop} CEA pixels square, resampled to {made.size}"),
        ("HMI segment", made.fetch.segment),
    ]
    if made.degradation != "no AIA":
        frozen = " (frozen for some)" if made.degradation_frozen_samples else ""
        facts.append(("AIA", f"pointing {made.pointing}, degradation {made.degradation}{frozen}"))
    return facts


def _too_late(begun: list[int]) -> str:
    """`begun` is 1 or 0 for each sample, and -1 where the flare list has no start time."""
    late, unknown = begun.count(1), begun.count(-1)
    if unknown == len(begun):
        return "not known, since the flare list has no start times"
    rest = f"; the list has no start time for {unknown:,} more" if unknown else ""
    return f"{counted(late, 'sample')} with a frame taken after the flare had begun{rest}"


def _values(tensors: Tensors, name: str) -> list:
    column = tensors.column(name)
    return [] if column is None else column.tolist()
