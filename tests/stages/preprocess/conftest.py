import shutil
from dataclasses import replace

import pytest

from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.store.manifest import read_samples, read_settings, write_manifest
from flarepipe.store.workdir import Workdir


@pytest.fixture(scope="package")
def done(finished, tmp_path_factory):
    """The first eight samples of `finished` in four channels, preprocessed, with no flare list kept."""
    workdir = Workdir(tmp_path_factory.mktemp("done"))
    channels = ("aia94", "aia171", "hmi", "pil")
    samples = []
    for sample in list(read_samples(finished.manifest))[:8]:
        frames = {name: frame for name, frame in sample.observation.frames.items() if name in channels}
        samples.append(replace(sample, observation=replace(sample.observation, frames=frames, sharp={})))
        for frame in frames.values():
            (workdir.raw / frame.path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(finished.raw / frame.path, workdir.raw / frame.path)
    write_manifest(workdir.manifest, replace(read_settings(finished.manifest), channels=channels), samples)
    preprocess(workdir, Progress())
    return workdir


@pytest.fixture
def work(done, tmp_path):
    """A copy of `done` to change."""
    return Workdir(shutil.copytree(done.root, tmp_path / "work"))


@pytest.fixture
def fresh(work):
    """The same, as it was after `fetch`."""
    work.tensors.unlink()
    return work
