"""The answer in plain words: how good is the forecast, what do the images add, and where do they show it?"""

from collections.abc import Iterator

import numpy as np

from flarepipe.evaluation.comparison import LEAST_GAIN, best_of, best_without_images, compare, conclude
from flarepipe.evaluation.lineup import FROM_LABELS, is_ours, uses_images, with_images
from flarepipe.evaluation.results import STABLE_SHARE, Finding, Scores, Verdict
from flarepipe.models.names import COMPARISONS, GPST, SUMMARY, ModelSettings, has_maps, kinds_of, model_name

BEFORE_COMMAND = "To fit it:"
_WHERE = {
    "region": "On unseen regions",
    "time": "On later samples",
    "random": "On samples held out at random",
}
_CONCLUSIONS = {
    "better": f"a real gain, as its 95% interval lies above {LEAST_GAIN}",
    "worse": f"a real loss, as its 95% interval lies below -{LEAST_GAIN}",
    "indistinguishable": "not distinguishable from nothing",
    "unknown": "with no interval, this cannot be told from luck",
}
_NOWHERE = "The maps do not clearly beat a constant forecast, so they name no pixel and no channel."
_FEW_REGIONS = 10


def judge(scores: Scores, regions: np.ndarray | None = None) -> Verdict:
    """`regions` has a code for each row of the samples."""
    lines = [f"Question: {scores.question}."]
    if scores.synthetic:
        lines.append("The data are synthetic, so these scores say nothing about real flares.")
    of_images, of_maps = [], []
    for metric, event in scores.question.judged_by.items():
        images, maps = _images_gain(scores, metric, regions), _maps_gain(scores, metric, regions)
        sentences = list(_sentences(scores, metric, images, maps))
        lines += [f"{event.title}. {' '.join(sentences)}"] if event.title else sentences
        of_images += [images] if images else []
        of_maps += [maps] if maps else []
    skill = _skill_of_maps(scores, regions)
    maps_have_skill = skill is not None and skill.conclusion == "better"
    if skill and scores.selection:
        gain = _estimate(skill.gain, skill.gain_ci95, "+")
        lines.append(
            f"The maps beat a constant forecast by {gain}. {_where(scores)}" if maps_have_skill else _NOWHERE
        )
    if best := _best_model(scores):
        among = " with maps" if has_maps(best) else ""
        lines.append(f"The best model{among} is {best}. {BEFORE_COMMAND} {_fit_command(scores, best)}")
    lines += _caveats(scores)
    return Verdict(scores.main_split, tuple(lines), tuple(of_images), tuple(of_maps), maps_have_skill, best)


def _subject(scores: Scores) -> str | None:
    return next(filter(uses_images, scores.models), None)


def _images_gain(scores: Scores, metric: str, regions: np.ndarray | None) -> Finding | None:
    best, subject = best_without_images(scores, metric), _subject(scores)
    if best is None or subject is None:
        return None
    partner = with_images(best.model)
    return compare(scores, partner if partner in scores.models else subject, best.model, metric, regions)


def _maps_gain(scores: Scores, metric: str, regions: np.ndarray | None) -> Finding | None:
    both = model_name([SUMMARY])
    return compare(scores, both, SUMMARY, metric, regions) if both in scores.models else None


def _skill_of_maps(scores: Scores, regions: np.ndarray | None) -> Finding | None:
    """Maps are always found somewhere. They mean something only if they beat a constant forecast."""
    metric, constant = next(iter(scores.question.judged_by)), scores.question.baselines[-1]
    return compare(scores, GPST, constant, metric, regions) if GPST in scores.models else None


def _sentences(scores: Scores, metric: str, images: Finding | None, maps: Finding | None) -> Iterator[str]:
    name, where = scores.question.metrics[metric], _WHERE[scores.main_split]

    def score(model: str) -> str:
        row = scores.result(model, scores.main_split, metric)
        return _estimate(row.mean, row.ci95)

    def gain(finding: Finding) -> str:
        return _estimate(finding.gain, finding.gain_ci95, "+")

    def judged(finding: Finding) -> str:
        words = _CONCLUSIONS[finding.conclusion]
        excludes_zero = abs(finding.gain or 0) > max(finding.gain_ci95 or 0, 0.001)
        if finding.conclusion == "indistinguishable" and excludes_zero:
            words = "too near to nothing to rely on"
        return f"({finding.model} minus {finding.baseline}): {words}."

    if (best := best_without_images(scores, metric)) is None:
        yield "There is no verdict, as the test labels do not vary enough."
        return
    if (subject := _subject(scores)) is None:
        yield f"{where}, the best forecast is {best.model}, with {name} {score(best.model)}."
        yield "No model with images was scored."
        return
    alone = "" if "+" in subject else " from the images alone"
    joint = [model for model in scores.models if model.startswith(f"{subject}+")]
    others = "".join(f"; {model} {score(model)}" for model in joint)
    yield f"{where}, {subject} scores {name} {score(subject)}{alone}{others}."
    yield f"The best forecast with no image is {best.model}, with {name} {score(best.model)}."
    if images and images.gain is not None:
        if images.model == with_images(best.model):
            yield f"The images add {gain(images)} to it {judged(images)}"
        else:
            yield f"Used in its place, the images gain {gain(images)} {judged(images)}"
    if maps and maps.gain is not None:
        yield f"The maps add {gain(maps)} to the pooled numbers {judged(maps)}"


def _where(scores: Scores) -> str:
    stable = np.array(scores.selection) >= STABLE_SHARE
    fits = f"at least {STABLE_SHARE:.0%} of gpst's fits"
    pixels = f"no pixel is used by {fits}"
    if stable.any():
        rows, columns = np.nonzero(stable)
        pixels = (
            f"{stable.sum():,} of the {stable.size:,} pixels are used by {fits}, in rows {rows.min()} to "
            f"{rows.max()} and columns {columns.min()} to {columns.max()}"
        )
    if len(scores.channel_gains) < 2:
        return f"Where: {pixels}."
    ranked = sorted(scores.channel_gains, key=lambda row: -(row.mean or 0))
    clear = [row for row in ranked if conclude(row.mean, row.ci95) == "better"]
    name = scores.question.metrics[next(iter(scores.question.judged_by))]
    gains = [f"{row.channel} adds {_estimate(row.mean, row.ci95, '+')}" for row in clear or ranked[:1]]
    if clear:
        channels = f"{', '.join(gains)} to its {name}, and no other clearly adds"
    elif (ranked[0].mean or 0) > LEAST_GAIN:
        channels = f"{gains[0]} to its {name}, which is the most, but other channels may stand in for it"
    else:
        channels = "none adds to the others"
    return f"Where: {pixels}. Which channel: {channels}."


def _best_model(scores: Scores) -> str | None:
    """Of those that `fit` makes. One without maps must lead by enough to be worth losing them."""
    metric = next(iter(scores.question.judged_by))
    fitted = [
        model for model in scores.models if is_ours(model) and model not in (*COMPARISONS, *FROM_LABELS)
    ]
    if not any(map(has_maps, fitted)) and _subject(scores):
        return None
    best, with_maps = best_of(scores, fitted, metric), best_of(scores, list(filter(has_maps, fitted)), metric)
    if best and with_maps and (best.mean or 0) - (with_maps.mean or 0) <= LEAST_GAIN:
        return with_maps.model
    return best.model if best else None


def _fit_command(scores: Scores, model: str) -> str:
    """With each setting that is not the default."""
    words = ["flarepipe fit --covariates", ",".join(kinds_of(model)) or "none"]
    if _subject(scores) and not has_maps(model):
        words.append("--no-maps")
    flags = {"lam": "--lambda", "latent_shape": "--latent"}
    for key, default in vars(ModelSettings()).items():
        value = scores.settings["model"].get(key, default)
        value = tuple(value) if isinstance(value, list) else value
        if value != default and key not in ("covariates", "seed"):
            text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
            words += [flags.get(key, f"--{key}"), text.replace(",", "x") if key == "latent_shape" else text]
    return " ".join(words)


def _caveats(scores: Scores) -> Iterator[str]:
    if scores.main_split == "random" or (scores.regions or 1) == 1:
        cause = {None: "the data name no regions", 1: "all samples are of one region"}
        yield (
            f"No region was held out ({cause.get(scores.regions, 'add --split region')}), and a model can "
            "score by recognising one, so this shows no skill on a new region."
        )
    elif scores.regions and scores.regions < _FEW_REGIONS:
        yield f"With only {scores.regions} regions, take the scores and their intervals as rough."
    if len(scores.facts(scores.main_split).test_sizes) == 1:
        yield "One split gives no interval, and the next can score very differently."
    if "history" not in scores.models and not scores.synthetic:
        yield "Flare history was not scored. It often beats these baselines, so the images may add less."
    if scores.question.has_quiet and not scores.natural_rates:
        known = "are not" if scores.natural_rates is False else "may not be"
        yield (
            f"The rates of flaring {known} natural in this sample, so the chances, Brier skill and HSS "
            "hold only for samples chosen as it was."
        )


def _estimate(mean: float | None, ci95: float | None, sign: str = "") -> str:
    if mean is None:
        return "undefined"
    return f"{mean:{sign}z.3f}" + ("" if ci95 is None else f" ± {ci95:.3f}")
