"""The state of each stage of a work folder, and what was left out."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TextIO

from flarepipe._errors import StoreError
from flarepipe._text import counted
from flarepipe.models.names import model_name
from flarepipe.stages.fetch.summary import UNCORRECTED, count_stand_ins, describe_stand_ins
from flarepipe.store.csv import write_csv
from flarepipe.store.files import digest
from flarepipe.store.manifest import LeftOut, read_entries, read_samples, read_settings
from flarepipe.store.model import read_model
from flarepipe.store.provenance import LACKING, Preprocessing
from flarepipe.store.report import PAGE, is_report_current
from flarepipe.store.scores import has_scores, read_scores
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
    notes: list[str]  # what the samples are for, and which frames stand in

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
    left_out = [(stage, reason, count) for (stage, reason), count in counts.most_common()]
    return Status(stages, left_out, _notes(workdir) if readable else [])


def stand_ins(workdir: Workdir) -> dict[str, int]:
    """The number of stored frames that are not the first choice, by reason."""
    return count_stand_ins(workdir, read_samples(workdir.manifest)) if workdir.manifest.exists() else {}


def omissions(workdir: Workdir) -> Iterator[Omission]:
    """All that was left out, first by `preprocess` and then by `fetch`."""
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


def _notes(workdir: Workdir) -> list[str]:
    question = read_settings(workdir.manifest).question if workdir.manifest.exists() else None
    notes: list[str] = []
    if workdir.tensors.exists():
        with open_tensors(workdir.tensors) as tensors:
            question = question or tensors.question
            tensors.warn_of_late_frames(notes.append)
    if question:
        notes.insert(0, f"The samples are for {question.brief}.")
    try:
        if counts := stand_ins(workdir):
            notes.append(describe_stand_ins(counts))
    except StoreError as error:  # of a calibration table
        notes.append(str(error))
    return notes


def _fetched(workdir: Workdir) -> tuple[str, str]:
    if not workdir.manifest.exists():
        return NOT_NEEDED if workdir.tensors.exists() else NOT_RUN, ""
    settings, count = read_settings(workdir.manifest), 0
    routes: Counter[str] = Counter()
    for sample in read_samples(workdir.manifest):
        count += 1
        frames = sample.observation.frames.items()  # JSOC's patches come by one route only
        routes.update(frame.route for name, frame in frames if name != "hmi" or settings.folders)
    images = counted(len(settings.channels), "channel") if settings.channels else "no images"
    detail = f"{count} {'synthetic ' if settings.synthetic else ''}samples, {images}"
    if len(routes) > 1:
        parts = (f"{route} ({counted(n, 'frame')})" for route, n in routes.most_common())
        detail += f", routes {', '.join(parts)}"
    elif routes:
        detail += f", route {next(iter(routes))}"
    return DONE if settings.complete else UNFINISHED, detail


def _preprocessed(workdir: Workdir) -> tuple[str, str]:
    unfinished = workdir.tensor_parts.exists()
    if not workdir.tensors.exists():
        return UNFINISHED if unfinished else NOT_RUN, ""
    with open_tensors(workdir.tensors) as tensors:
        made = tensors.provenance.preprocessing
        detail = tensors.describe()
    if made is None:
        return DONE, f"{detail}, imported"
    if made.degradation != "no AIA":
        detail += f", AIA degradation {made.degradation}"
    return UNFINISHED if unfinished else OUTDATED if _has_new_input(workdir, made) else DONE, detail


def _has_new_input(workdir: Workdir, made: Preprocessing) -> bool:
    """Other samples, another list of flares or regions, or a table that the tensors went without."""
    digests = {
        workdir.manifest: made.manifest_sha256,
        workdir.kept_flares: made.flare_list_sha256,
        workdir.kept_regions: made.region_list_sha256,
    }
    if any(path.exists() and known != digest(path) for path, known in digests.items()):
        return True
    tables = {workdir.pointing_table: made.pointing, workdir.response_table: made.degradation}
    lacked = (path for path, state in tables.items() if state in LACKING)
    written = workdir.tensors.stat().st_mtime
    has_come = any(path.exists() and path.stat().st_mtime > written for path in lacked)
    return has_come and UNCORRECTED not in stand_ins(workdir)


def _fitted(workdir: Workdir) -> tuple[str, str]:
    if not workdir.model.exists():
        return NOT_RUN, ""
    model = read_model(workdir.model)
    name = model_name(model.settings.get("covariates", ()), maps="A" in model.estimator)
    detail = f"{name}, for the {model.question.task} of a flare"
    return _freshness(workdir, model.provenance.identity_with(model.covariate_names)), detail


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
    try:
        return DONE if is_report_current(workdir) else OUTDATED, str(page)
    except StoreError:  # the row of `preprocess` tells of unreadable tensors
        return OUTDATED, str(page)


def _freshness(workdir: Workdir, identity: str) -> str:
    """`identity` is that of the images and labels, and of the covariates that were used."""
    try:
        with open_tensors(workdir.tensors) as tensors:
            now = tensors.provenance.identity_with(tensors.covariate_names)
    except StoreError:  # with no tensors to compare, the row of `preprocess` tells the story
        return DONE
    return DONE if set(identity.split("+")) <= set(now.split("+")) else OUTDATED
