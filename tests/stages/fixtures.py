import shutil

import numpy as np
import pytest

from flarepipe.catalog.labels import QUIET
from flarepipe.stages.demo import OTHER_FLARES, write_demo_input
from flarepipe.stages.fetch.stage import FetchOptions, fetch
from flarepipe.stages.fit.flags import override
from flarepipe.stages.fit.stage import fit
from flarepipe.stages.importing.stage import import_arrays
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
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
    preprocess(workdir, Progress(), jobs=1)
    fit(workdir, override(lam="0.3"), Progress())
    return workdir


@pytest.fixture(scope="session")
def joint(finished, tmp_path_factory):
    """The same flares in small magnetograms, fitted with their history and keywords. Do not change it."""
    workdir, folder = Workdir(tmp_path_factory.mktemp("joint")), finished.root / "synthetic"
    catalogs = [folder / "synthetic_flares.csv", folder / OTHER_FLARES]
    options = FetchOptions(
        catalogs=catalogs, folders=[folder], select="all", classes="B,C,M,X", channels="hmi"
    )
    fetch(workdir, options, Progress())
    preprocess(workdir, Progress(), size=10, jobs=1)
    fit(workdir, override(lam="0.3", covariates="history,sharp"), Progress())
    return workdir


@pytest.fixture(scope="session")
def chancy(tmp_path_factory):
    """120 imported synthetic samples, most of them quiet, and their chance model. Do not change it."""
    workdir, rng = Workdir(tmp_path_factory.mktemp("chancy")), np.random.default_rng(0)
    x = rng.normal(size=(120, 4, 4, 2)) * [1, 300]
    y = x[:, 1:3, 1:3, 0].sum(axis=(1, 2)) / 2 - 1.3 + rng.normal(0, 0.3, 120)
    arrays = workdir.root / "synthetic.npz"
    np.savez(
        arrays, x=x, y=np.where(y < -1.2, QUIET, y.clip(max=1.4)), groups=np.arange(120) // 3, synthetic=True
    )
    import_arrays(workdir, arrays, Progress(), horizon=12)
    fit(workdir, override(latent="2x2"), Progress())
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
