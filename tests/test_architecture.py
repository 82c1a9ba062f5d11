"""The import table of docs/architecture.md, held against the source."""

import ast
from collections import Counter

import pytest

from tests.support import ROOT

SOURCE = ROOT / "flarepipe"
SHARED = {
    "_errors",
    "_channels",
    "_fits",
    "_offline",
    "_display",
    "_text",
    "_threads",
    "__version__",
    "FlarepipeError",
}
MAY_IMPORT = {
    "catalog": set(),
    "archive": {"catalog"},
    "imaging": set(),
    "models": set(),
    "evaluation": {"models"},
    "store": {
        "catalog.flare",
        "catalog.coverage",
        "catalog.region_list",
        "evaluation.questions",
        "evaluation.results",
    },
    "report": {"evaluation.questions", "evaluation.results", "evaluation.curves"},
    "stages": {"catalog", "archive", "imaging", "models", "evaluation", "store", "report"},
    "cli": {"stages", "store.workdir"},
    "api": {"catalog", "archive", "imaging", "models", "evaluation", "store", "report", "stages"},
}
NETWORK = {"requests", "urllib3", "urllib.request", "http.client", "socket", "drms", "sunpy.net"}
SOLAR = {"astropy", "sunpy", "aiapy", "flarepipe._channels"}


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


def breaches(package, source):
    def among(name, prefixes):
        return any(f"{name}.".startswith(f"{prefix}.") for prefix in prefixes)

    allowed = {f"flarepipe.{name}" for name in {package} | SHARED | MAY_IMPORT[package]}
    return [
        name
        for name in imports(source)
        if name.startswith(".")
        or (among(name, ["flarepipe"]) and not among(name, allowed))
        or (among(name, NETWORK) and package != "archive")
        or (among(name, SOLAR) and package == "models")
    ]


def test_the_table_names_every_package():
    assert {path.parent.name for path in SOURCE.glob("*/*.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_what_it_may(package):
    found = {
        path.name: breaches(package, path.read_text("utf-8")) for path in (SOURCE / package).rglob("*.py")
    }
    assert {name: names for name, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("package", "line"),
    [
        ("cli", "def f():\n from flarepipe.store.tensors import Tensors"),
        ("store", "from flarepipe.catalog import _read"),
        ("imaging", "from ..store import _files"),
        ("stages", "from urllib import request"),
        ("models", "import astropy.units"),
    ],
)
def test_a_breach_is_seen(package, line):
    assert breaches(package, line)


def trespasses(module, source):
    """Imports of a name with an underscore from outside the package that holds it."""
    found = []
    for name in imports(source):
        package, private, _ = name.partition("._")
        if private and name.startswith("flarepipe") and not f"{module}.".startswith(f"{package}."):
            found.append(name)
    return found


def test_an_underscore_means_that_only_its_own_package_uses_it():
    found = {
        str(path): trespasses(".".join(path.relative_to(ROOT).with_suffix("").parts), path.read_text("utf-8"))
        for path in SOURCE.rglob("*.py")
    }
    assert {path: names for path, names in found.items() if names} == {}


def test_a_trespass_is_seen():
    line = "from flarepipe.models.gpst._algorithm import descend"
    assert trespasses("flarepipe.models.registry", line)
    assert not trespasses("flarepipe.models.gpst.estimator", line)


def test_a_class_name_has_one_meaning():
    names = Counter(
        node.name
        for path in SOURCE.rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
