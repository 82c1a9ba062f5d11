"""The state of each stage of a work folder, and the flares left out."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TextIO

from flarepipe._errors import StoreError
from flarepipe.store.csv import write_csv
from flarepipe.store.files import digest
from flarepipe.store.manifest import LeftOut, read_entries, read_samples, read_settings
from flarepipe.store.model import read_model
from flarepipe.store.report import PAGE
from flarepipe.store.scores import DOCUMENT, has_scores, read_scores
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir

DONE, NOT_RUN, UNFINISHED, OUTDATED, UNREADABLE = "done", "not run", "unfinished", "out of date", "unreadable"
NOT_NEEDED = "not needed"


class StageState(NamedTuple):
    stage: str
    state: str
    detail: str = ""


class Omission(NamedTuple):
    stage: str
    name: str
    reason: str
    detail: str


@dataclass(frozen=True)
class Status:
    stages: list[StageState]
    left_out: list[tuple[str, str, int]]  # stage, reason, count

    @property
    def next_stage(self) -> str | None:
        return next((row.stage for row in self.stages if row.state not in (DONE, NOT_NEEDED)), None)

    @property
    def problems(self) -> list[str]:
        return [row.detail for row in self.stages if row.state == UNREADABLE]


def status(workdir: Workdir) -> Status:
    checks: dict[str, Callable[[Workdir], tuple[str, str]]] = {
        "fetch": _fetched,
        "preprocess": _preprocessed,
        "fit": _fitted,
        "evaluate": _evaluated,
        "report": _reported,
    }
    stages = []
    for stage, check in checks.items():
        try:
            stages.append(StageState(stage, *check(workdir)))
        except StoreError as error:
            stages.append(StageState(stage, UNREADABLE, str(error)))
    readable = all(row.state != UNREADABLE for row in stages[:2])
    counts = Counter((row.stage, row.reason) for row in omissions(workdir)) if readable else Counter()
    return Status(stages, [(stage, reason, count) for (stage, reason), count in counts.most_common()])


def omissions(workdir: Workdir) -> Iterator[Omission]:
    """Every flare left out, first by `preprocess` and then by `fetch`."""
    if workdir.tensors.exists():
        with open_tensors(workdir.tensors) as tensors:
            failures = tensors.failures()
        yield from (Omission("preprocess", *failure) for failure in failures)
    if workdir.manifest.exists():
        for entry in read_entries(workdir.manifest):
            if isinstance(entry, LeftOut):
                yield Omission("fetch", entry.name, entry.reason, entry.detail)


def print_omissions(workdir: Workdir, file: TextIO) -> None:
    write_csv(file, Omission._fields, list(omissions(workdir)))


def _samples(count: int, synthetic: bool) -> str:
    return f"{count} {'synthetic ' if synthetic else ''}samples"


def _fetched(workdir: Workdir) -> tuple[str, str]:
    if not workdir.manifest.exists():
        return NOT_NEEDED if workdir.tensors.exists() else NOT_RUN, ""
    settings = read_settings(workdir.manifest)
    count = sum(1 for _ in read_samples(workdir.manifest))
    detail = (
        f"{_samples(count, settings.synthetic)}, {len(settings.channels)} channels, route {settings.route}"
    )
    return DONE if settings.complete else UNFINISHED, detail


def _preprocessed(workdir: Workdir) -> tuple[str, str]:
    unfinished = workdir.tensor_parts.exists()
    if not workdir.tensors.exists():
        return UNFINISHED if unfinished else NOT_RUN, ""
    with open_tensors(workdir.tensors) as tensors:
        attrs = tensors.attrs
        detail = f"{_samples(len(tensors), tensors.synthetic)} of {'x'.join(map(str, tensors.x.shape[1:]))}"
    if attrs.get("source") == "import":
        return DONE, f"{detail}, imported"
    if attrs.get("degradation", "no AIA") != "no AIA":
        detail += f", AIA degradation {attrs['degradation']}"
    current = not workdir.manifest.exists() or attrs.get("manifest_sha256") == digest(workdir.manifest)
    return UNFINISHED if unfinished else DONE if current else OUTDATED, detail


def _fitted(workdir: Workdir) -> tuple[str, str]:
    if not workdir.model.exists():
        return NOT_RUN, ""
    model = read_model(workdir.model)
    return _freshness(workdir, model.tensors.get("identity", "")), "Tensor-GPST"


def _evaluated(workdir: Workdir) -> tuple[str, str]:
    if not has_scores(workdir.scores):
        return NOT_RUN, ""
    scores = read_scores(workdir.scores)
    splits = ", ".join(f"{len(facts.test_sizes)} {facts.split}" for facts in scores.splits)
    return _freshness(workdir, scores.identity), f"{len(scores.models)} models; splits: {splits}"


def _reported(workdir: Workdir) -> tuple[str, str]:
    page = workdir.report / PAGE
    if not page.exists():
        return NOT_RUN, ""
    sources = (workdir.tensors, workdir.model, workdir.scores / DOCUMENT)
    newer = any(path.exists() and path.stat().st_mtime > page.stat().st_mtime for path in sources)
    return OUTDATED if newer else DONE, str(page)


def _freshness(workdir: Workdir, identity: str) -> str:
    try:
        with open_tensors(workdir.tensors) as tensors:
            return DONE if tensors.identity == identity else OUTDATED
    except StoreError:  # with no tensors to compare, the row of `preprocess` tells the story
        return DONE
