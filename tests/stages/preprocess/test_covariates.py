"""What preprocess takes from the manifest and the flare list, and never from an image."""

import shutil
from dataclasses import replace
from datetime import timedelta

import h5py
import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.labels import QUIET
from flarepipe.evaluation.questions import ChanceQuestion
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.store.lists import read_kept, write_kept
from flarepipe.store.manifest import DailySample, read_samples, read_settings, write_manifest
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import attributes, contents, rewrite_manifest
from tests.support import ROOT, Heard, succeeds

HOUR = timedelta(hours=1)


def keep_list(workdir, flux=1e-6, days_before=30):
    """A synthetic list: each sample's own flare, and one in its region six hours before its forecast."""
    samples = list(read_samples(workdir.manifest))
    flares = [sample.flare for sample in samples]
    flares += [
        Flare(s.observation.wanted_time - 6 * HOUR, "C1.0", flux, "science", s.flare.noaa) for s in samples
    ]
    flares.sort(key=lambda flare: flare.peak_time)
    span = samples[0].observation.wanted_time - timedelta(days=days_before), flares[-1].peak_time + 48 * HOUR
    write_kept(workdir, CoveredList(flares, [span]))


def with_keywords(samples):
    first = replace(samples[0].observation, sharp={"USFLUX": 3e22, "R_VALUE": 4.5})
    return [replace(samples[0], observation=first), *samples[1:]]


def test_both_kinds_are_gained_without_an_image_being_redone(work, done):
    heard = Heard()
    assert preprocess(work, heard).covariates == {}
    assert any("no flare list" in note for note in heard.notes)
    keep_list(work)
    rewrite_manifest(work, with_keywords)
    summary = preprocess(work, Progress())
    assert (summary.new, summary.covariates) == (0, {"history": 8, "sharp": 1})
    with open_tensors(work.tensors) as tensors:
        assert tensors.provenance.identity == attributes(done.tensors)["identity"]
        first = {
            k: dict(zip(tensors.covariate_names[k], v[0], strict=True)) for k, v in tensors.covariates.items()
        }
    assert first["history"]["region_count_6h"] == pytest.approx(np.log1p(np.exp(-1)))
    assert (first["sharp"]["USFLUX"], first["sharp"]["R_VALUE"]) == (3e22, 4.5)
    assert np.isnan(first["sharp"]["TOTUSJH"])


def test_a_new_list_dates_only_what_used_history(work):
    rewrite_manifest(work, with_keywords)
    made = []
    for flux in (1e-6, 2e-6):
        keep_list(work, flux)
        preprocess(work, Progress())
        made.append(Provenance.from_attributes(attributes(work.tensors)))
    same = [
        made[0].identity_with(kinds) == made[1].identity_with(kinds) for kinds in ([], ["sharp"], ["history"])
    ]
    assert same == [True, True, False]


def test_days_that_the_list_lacks_are_missing_and_said(work):
    keep_list(work, days_before=0)
    heard = Heard()
    preprocess(work, heard)
    missing = np.isnan(contents(work.tensors)["covariates/history"]).all(axis=1)
    assert missing[0]
    assert any(f"days before {missing.sum()} of 8 samples" in warning for warning in heard.warnings)


def test_a_sample_that_fails_takes_its_covariates_with_it(fresh):
    keep_list(fresh)
    rewrite_manifest(fresh, lambda samples: with_keywords(samples[:3])[::-1])
    (fresh.raw / next(read_samples(fresh.manifest)).observation.frames["hmi"].path).write_bytes(b"")
    preprocess(fresh, Progress())
    stored = contents(fresh.tensors)
    assert np.isfinite(stored["covariates/sharp"]).any(axis=1).tolist() == [False, True]
    assert stored["flares/name"].tolist() == [sample.name for sample in read_samples(fresh.manifest)][1:]


def test_version_1_keeps_its_samples_whose_files_are_gone(tmp_path):
    old = Workdir(shutil.copytree(ROOT / "tests/fixtures/version-1/work", tmp_path / "work"))
    before = contents(old.tensors)
    shutil.rmtree(old.raw / "harp90001")
    keep_list(old)
    summary = preprocess(old, Progress(), crop=25, size=8)
    assert (summary.new, summary.failures, summary.covariates) == (8, [], {"history": 12})
    after = contents(old.tensors)
    np.testing.assert_array_equal(after["x"][:4], before["x"][:4])
    np.testing.assert_allclose(after["x"], before["x"], atol=1e-4)
    np.testing.assert_array_equal(after["y"], before["y"])
    assert after["flares/is_sharp"].all()
    assert np.isnan(after["flares/aia171_level"]).tolist() == [True] * 4 + [False] * 8


def test_a_stand_in_is_marked(work):
    def change(samples):
        seen = samples[1].observation
        frames = seen.frames | {"aia94": replace(seen.frames["aia94"], stand_in="synoptic image")}
        return [samples[0], replace(samples[1], observation=replace(seen, frames=frames))]

    rewrite_manifest(work, change)
    assert preprocess(work, Progress()).new == 0
    assert contents(work.tensors)["flares/aia94_stand_in"].tolist() == ["", "synoptic image"]


def test_daily_samples_give_the_chance_of_a_flare(fresh):
    samples = list(read_samples(fresh.manifest))[:3]
    keep_list(fresh, flux=1e-5)
    settings = replace(read_settings(fresh.manifest), select="daily", every=24.0, horizon=12.0, folders=())
    c1 = replace(samples[0].flare, goes_class="C1.0", flux=1e-6 / 0.7 * 0.7)

    def label_as(*largest):
        daily = [
            DailySample(flare, sample.observation) for flare, sample in zip(largest, samples, strict=True)
        ]
        write_manifest(fresh.manifest, settings, daily)
        return succeeds("preprocess", "--workdir", fresh.root).stdout

    assert "chance of a flare within 12 h. Samples: 2 quiet, 1 C or above" in label_as(None, c1, None)
    with open_tensors(fresh.tensors) as tensors:
        assert (tensors.question, tensors.attrs["natural_rates"]) == (ChanceQuestion(12), True)
        assert tensors.y.tolist() == [QUIET, -0.5, QUIET]
        assert tensors.column("quiet").tolist() == [True, False, True]
        assert tensors.column("previous_y").tolist() == [0.5] * 3
        assert tensors.column("forecast_time")[0] == samples[0].observation.wanted_time.isoformat()
    assert "0 of them new" in label_as(c1, None, None)
    assert contents(fresh.tensors)["y"].tolist() == [-0.5, QUIET, QUIET]


def test_the_kept_list_reads_back_and_a_bad_one_is_named(work):
    assert read_kept(work) is None
    flares = [sample.flare for sample in read_samples(work.manifest)]
    listed = CoveredList.inferred([replace(flares[0], noaa=None, lon=0.0, lat=-12.5), *flares[1:]])
    write_kept(work, listed)
    assert read_kept(work) == listed
    text = work.kept_flares.read_text()
    for spoiled, words in ((text[:-9], "is damaged"), (text.replace(": 1,", ": 99,", 1), "Upgrade")):
        work.kept_flares.write_text(spoiled)
        with pytest.raises(FlarepipeError, match=f"flare-list.json .*{words}"):
            preprocess(work, Progress())


def test_covariates_of_another_length_are_damage(work):
    with h5py.File(work.tensors, "r+") as file:
        file["covariates/sharp"] = np.zeros((3, 1))
        file["covariates/sharp"].attrs["names"] = ["USFLUX"]
    with pytest.raises(FlarepipeError, match="disagree in length"), open_tensors(work.tensors):
        pass
