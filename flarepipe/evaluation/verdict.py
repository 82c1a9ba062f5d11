"""The answer in plain words: how good is the forecast on unseen regions, and what do the images add?"""

from collections.abc import Iterator

import numpy as np

from flarepipe.evaluation.lineup import NO_IMAGE
from flarepipe.evaluation.questions import LAST_FLARE, PERSISTENCE, TRAINING_RATE, ChanceQuestion
from flarepipe.evaluation.results import REFERENCE_MODEL, Finding, Scores, Summary, Verdict
from flarepipe.evaluation.summary import statistics
from flarepipe.models.registry import joint_name

_WHERE = {  # the sternest kind of split that is at hand comes first
    "region": "On unseen regions",
    "time": "On later samples",
    "random": "On samples held out at random",
}
# What Tensor-GPST must be given to know all that a baseline knows, and images besides.
_KNOWS: dict[str, tuple[str, ...]] = {
    **{"mean": (), TRAINING_RATE: (), "sharp": ("sharp",)},
    **dict.fromkeys(("history", LAST_FLARE, PERSISTENCE), ("history",)),
}
_CONCLUSIONS = {
    "better": "a real gain, as its 95% interval lies above zero",
    "worse": "a real loss, as its 95% interval lies below zero",
    "indistinguishable": "not distinguishable from nothing",
    "unknown": "with no interval, this cannot be told from luck",
}
_LEAST_GAIN = 0.0005  # anything less is printed as zero
_FEW_REGIONS = 10


def judge(scores: Scores) -> Verdict:
    """From the scores of single splits alone, so that stored scores of any version get a verdict."""
    split = _split(scores)
    lines = [f"Question: {scores.question}."]
    if scores.synthetic:
        lines.append("The data are synthetic, so these scores say nothing about real flares.")
    findings = []
    for metric, title in scores.question.judged_by.items():
        finding = _finding(scores, split, metric)
        sentences = list(_sentences(scores, split, metric, finding))
        lines += [f"{title}. {' '.join(sentences)}"] if title else sentences
        findings += [finding] if finding else []
    return Verdict(split, (*lines, *_caveats(scores, split)), tuple(findings))


def wanted_models(scores: Scores) -> list[str]:
    """Joint models that were not run, and that would show what the images add to the best baseline."""
    if REFERENCE_MODEL not in scores.models:
        return []
    best = (_best(scores, _split(scores), metric) for metric in scores.question.judged_by)
    joint = {joint_name(_KNOWS[row.model]) for row in best if row and _KNOWS.get(row.model) == (row.model,)}
    return sorted(joint - set(scores.models))


def _split(scores: Scores) -> str:
    return next(kind for kind in _WHERE if any(facts.split == kind for facts in scores.splits))


def _subject(scores: Scores) -> str | None:
    return next((model for model in scores.models if model not in NO_IMAGE), None)


def _best(scores: Scores, split: str, metric: str) -> Summary | None:
    """Of equals the plainest, which is run last. None where no test part has both outcomes."""
    auc = metric.replace("brier_skill", "auc")
    if TRAINING_RATE in scores.models and scores.result(TRAINING_RATE, split, auc).mean is None:
        return None
    rows = (scores.result(model, split, metric) for model in reversed(scores.models) if model in NO_IMAGE)
    return max((row for row in rows if row.mean is not None), key=lambda row: row.mean or 0, default=None)


def _partner(scores: Scores, baseline: str) -> str | None:
    """The model that differs from this baseline by the images, if it was run."""
    joint = joint_name(_KNOWS[baseline]) if baseline in _KNOWS else None
    return joint if joint in scores.models else None


def _finding(scores: Scores, split: str, metric: str) -> Finding | None:
    best, subject = _best(scores, split, metric), _subject(scores)
    if best is None or subject is None:
        return None
    own = scores.result(_partner(scores, best.model) or subject, split, metric)
    paired = np.array(own.values, dtype=float) - np.array(best.values, dtype=float)
    gain, _, ci95, _ = statistics(paired, scores.facts(split).test_to_train)
    if gain is None or ci95 is None:
        conclusion = "unknown"
    elif abs(gain) <= max(ci95, _LEAST_GAIN):
        conclusion = "indistinguishable"
    else:
        conclusion = "better" if gain > 0 else "worse"
    return Finding(
        metric, own.model, own.mean, own.ci95, best.model, best.mean, best.ci95, gain, ci95, conclusion
    )


def _sentences(scores: Scores, split: str, metric: str, finding: Finding | None) -> Iterator[str]:
    name = scores.question.metrics[metric]

    def score(model: str) -> str:
        row = scores.result(model, split, metric)
        return _estimate(row.mean, row.ci95)

    if (best := _best(scores, split, metric)) is None:
        yield "There is no verdict, as the test labels do not vary enough."
        return
    if subject := _subject(scores):
        alone = "" if "+" in subject else " from the images alone"
        joint = (model for model in scores.models if model.startswith(f"{subject}+"))
        others = "".join(f"; {model} {score(model)}" for model in joint)
        yield f"{_WHERE[split]}, {subject} scores {name} {score(subject)}{alone}{others}."
    yield f"The best forecast with no image is {best.model}, with {name} {score(best.model)}."
    if finding is None:
        yield "No model with images was scored."
    elif finding.gain is not None:
        gain = _estimate(finding.gain, finding.gain_ci95, "+")
        added = finding.model == _partner(scores, best.model)
        claim = f"The images add {gain} to it" if added else f"Used in its place, the images gain {gain}"
        yield f"{claim} ({finding.model} minus {best.model}): {_CONCLUSIONS[finding.conclusion]}."


def _caveats(scores: Scores, split: str) -> Iterator[str]:
    if split == "random" or (scores.regions or 1) == 1:
        cause = {None: "the data name no regions", 1: "all samples are of one region"}
        yield (
            f"No region was held out ({cause.get(scores.regions, 'add --split region')}), and a model can "
            "score by recognising one, so this shows no skill on a new region."
        )
    elif scores.regions and scores.regions < _FEW_REGIONS:
        yield f"With only {scores.regions} regions, take the scores and their intervals as rough."
    if len(scores.facts(split).test_sizes) == 1:
        yield "One split gives no interval, and the next can score very differently."
    if "history" not in scores.models and not scores.synthetic:
        yield "Flare history was not scored. It often beats these baselines, so the images may add less."
    if isinstance(scores.question, ChanceQuestion) and not scores.natural_rates:
        known = "are not" if scores.natural_rates is False else "may not be"
        yield (
            f"The rates of flaring {known} natural in this sample, so the chances, Brier skill and HSS "
            "hold only for samples chosen as it was."
        )


def _estimate(mean: float | None, ci95: float | None, sign: str = "") -> str:
    if mean is None:
        return "undefined"
    return f"{mean:{sign}z.3f}" + ("" if ci95 is None else f" ± {ci95:.3f}")
