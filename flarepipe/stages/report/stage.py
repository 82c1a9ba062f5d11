"""The `report` stage: whatever the other stages have made, as one page."""

from collections import Counter
from itertools import islice
from pathlib import Path

from flarepipe import __version__
from flarepipe._errors import StoreError
from flarepipe.evaluation import paper
from flarepipe.evaluation.metrics import METRICS
from flarepipe.models.derived_channels import input_names
from flarepipe.models.gpst.estimator import TensorGPST
from flarepipe.report.content import Content, Model, Table
from flarepipe.report.page import FIGURES, render
from flarepipe.stages.fit import load_model
from flarepipe.stages.report._gallery import gather_data
from flarepipe.stages.shared.offline import keep_astropy_offline
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.status import NOT_NEEDED, NOT_RUN, OUTDATED, UNFINISHED, omissions, status
from flarepipe.store.files import missing
from flarepipe.store.manifest import read_settings
from flarepipe.store.report import write_report
from flarepipe.store.scores import has_scores, read_scores
from flarepipe.store.tensors import Tensors, open_tensors
from flarepipe.store.workdir import Workdir

_MOST_LEFT_OUT = 500


def report(workdir: Workdir, progress: Progress) -> Path:
    """Returns the path of the page."""
    keep_astropy_offline()
    with progress.task("Drawing the report") as advance:
        content = _gather(workdir)
        for warning in content.warnings:
            progress.warn(warning)
        page, pictures = render(content, advance)
    with workdir.lock("report"):
        return write_report(workdir.report, page, pictures, set(FIGURES) - set(pictures))


def _gather(workdir: Workdir) -> Content:
    found = status(workdir)
    if found.problems:
        raise StoreError(found.problems[0])
    stages = [row for row in found.stages if row.stage != "report" and row.state != NOT_NEEDED]
    if all(row.state == NOT_RUN for row in stages):
        raise missing(workdir.manifest, "fetch")
    warnings = [
        f"The result of {row.stage} is {row.state}. Run `flarepipe {row.stage}` again before relying on it."
        for row in stages
        if row.state in (OUTDATED, UNFINISHED)
    ]
    synthetic = workdir.manifest.exists() and read_settings(workdir.manifest).synthetic
    facts: list[tuple[str, str]] = []
    data = model = None
    if workdir.tensors.exists():
        with open_tensors(workdir.tensors) as tensors:
            data, facts, synthetic = gather_data(workdir, tensors), _data_facts(tensors), tensors.synthetic
    if workdir.model.exists():
        estimator, stored = load_model(workdir.model)
        synthetic |= stored.synthetic
        facts.append(("Model", _describe(estimator)))
        model = Model(
            input_names(stored.channels, estimator.inputs),
            (estimator.K1_, estimator.K2_, estimator.K3_),
            estimator.feature_maps_,
            estimator.channel_variation_,
            estimator.feature_map_variation_,
            estimator.loss_history_,
        )
    scores = read_scores(workdir.scores) if has_scores(workdir.scores) else None
    if scores:
        settings = scores.settings["model"].items()
        facts.append(("Scored with", ", ".join(f"{key} = {value}" for key, value in settings if value)))
    return Content(
        __version__,
        synthetic or bool(scores and scores.synthetic),
        Table(["stage", "state", ""], [list(row) for row in stages]),
        warnings,
        facts,
        Table(["stage", "reason", "count"], [list(map(str, row)) for row in found.left_out]),
        Table(
            ["stage", "flare", "reason", "detail"],
            list(map(list, islice(omissions(workdir), _MOST_LEFT_OUT))),
        ),
        data,
        model,
        scores,
        METRICS,
        _paper_table() if scores and scores.paper_sample else None,
    )


def _data_facts(tensors: Tensors) -> list[tuple[str, str]]:
    attrs = tensors.attrs
    facts = [("Channels", ", ".join(tensors.channels))]
    if (times := tensors.column("peak_time")) is not None:
        facts.append(("Dates", f"{min(times)[:10]} to {max(times)[:10]}"))
    if attrs.get("source") != "preprocess":
        return facts
    letters, scales, harps, begun = (
        Counter(column.tolist())
        for column in map(tensors.column, ("goes_class", "flux_scale", "harp", "flare_begun"))
        if column is not None
    )
    by_letter = Counter(goes_class[0] for goes_class in letters.elements())
    classes = ", ".join(f"{count} {letter}" for letter, count in sorted(by_letter.items()))
    leads = ", ".join(f"{lead:g}" for lead in attrs["leads"])
    facts += [
        ("Samples", f"{classes}; {len(harps)} HARPs; {' and '.join(scales)} flux scale"),
        ("Images", f"{leads} min before the peak, within {attrs['tolerance']:g} min"),
        ("Too late", f"{begun[1]} samples hold a frame taken after the flare had begun"),
        ("Window", f"{attrs['crop']} CEA pixels square, resampled to {attrs['size']}"),
        ("HMI segment", attrs["segment"]),
    ]
    if attrs["degradation"] != "no AIA":
        facts.append(("AIA", f"pointing {attrs['pointing']}, degradation {attrs['degradation']}"))
    return facts


def _describe(model: TensorGPST) -> str:
    chosen = " by cross-validation" if model.lam == "auto" else ""
    ending = "converged" if model.converged_ else "not converged"
    return (
        f"λ = {model.lam_:.3g}{chosen}, latent shape {'x'.join(map(str, model.latent_shape))}, "
        f"σ = {model.sigma_:.3g}, {ending} after {model.n_iter_} rounds"
    )


def _paper_table() -> Table:
    rows = [
        [name, *(f"{score[0]:.3f} ± {score[1]:.3f}" if score else "not given" for score in scores)]
        for name, scores in paper.TEST_SCORES.items()
    ]
    return Table(["model", *(METRICS[name] for name in paper.METRICS)], rows)
