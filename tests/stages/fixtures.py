import shutil

import pytest

from flarepipe.stages.demo import write_demo_input
from flarepipe.stages.fetch.stage import FetchOptions, fetch
from flarepipe.stages.fit import fit
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.shared.model_flags import override
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.workdir import Workdir


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """24 synthetic ten-channel flares, fetched, preprocessed and fitted. Do not change it."""
    workdir = Workdir(tmp_path_factory.mktemp("finished"))
    catalog, folder = write_demo_input(workdir, Progress(), regions=6)
    fetch(
        workdir,
        FetchOptions(catalogs=[catalog], folders=[folder], select="all", classes="B,C,M,X"),
        Progress(),
    )
    preprocess(workdir, Progress())
    fit(workdir, override(lam="0.3"), Progress())
    return workdir


@pytest.fixture
def fitted(finished, tmp_path):
    """A copy of `finished` to change."""
    return Workdir(
        shutil.copytree(finished.root, tmp_path / "work", ignore=shutil.ignore_patterns("synthetic"))
    )


@pytest.fixture
def fetched(fitted):
    """The same, as it was after `fetch`."""
    fitted.tensors.unlink()
    fitted.model.unlink()
    return fitted
