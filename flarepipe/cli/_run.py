"""`flarepipe run` and `flarepipe demo`: the stages in a chain."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flarepipe.cli._commands import evaluate, fit, preprocess, report, seldom_collecting_garbage
from flarepipe.cli._fetch import fetch
from flarepipe.cli._flags import DEFAULT_WORKDIR, with_parameters
from flarepipe.store.workdir import Workdir

_CHAIN: tuple[Callable[..., None], ...] = (fetch, preprocess, fit, evaluate, report)
_NOT_CHAINED = ("dry_run", "check", "as_json")
_DEMO_WORKDIR = DEFAULT_WORKDIR / "demo"
_DEMO_SPLITS = 5


def run(**flags: Any) -> None:
    """Fetch, preprocess, fit, evaluate and report, with the flags of those commands."""
    from flarepipe.stages.evaluate.stage import check_flags
    from flarepipe.stages.fit.flags import override
    from flarepipe.stages.preprocess.stage import check_window

    # A mistake in a flag of a later stage should not wait for hours of downloading to be found.
    check_window(flags["crop"], flags["size"])
    override(**_own_flags(override, flags))
    check_flags(flags["split"], flags["models"])
    _chain(flags)


@seldom_collecting_garbage()
def demo(jobs: int | None = None, workdir: Path = _DEMO_WORKDIR) -> None:
    """Take synthetic active regions through every stage, offline."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.demo import OTHER_FLARES, write_demo_input

    print("This demo runs on synthetic data. Its scores say nothing about the Sun.")
    catalog, folder = write_demo_input(Workdir(workdir), TerminalProgress())
    print(f"The flares of {OTHER_FLARES} have no images: they are the regions' history, and not samples.")
    _chain(
        {"catalogs": [catalog, folder / OTHER_FLARES], "folders": [folder]}
        | {"select": "all", "classes": "B,C,M,X"}
        | {"split": "region", "splits": _DEMO_SPLITS, "jobs": jobs, "workdir": workdir}
    )


def _chain(flags: dict[str, Any]) -> None:
    for command in _CHAIN:
        print(f"\n== {command.__name__} ==", flush=True)
        command(**_own_flags(command, flags))


def _own_flags(function: Callable[..., Any], flags: dict[str, Any]) -> dict[str, Any]:
    return {name: flags[name] for name in inspect.signature(function).parameters if name in flags}


def _take_flags_of_the_chain() -> None:
    """Give `run` each flag of its commands, as the first command that has it declares it."""
    parameters: dict[str, inspect.Parameter] = {}
    for command in _CHAIN:
        for name, parameter in inspect.signature(command).parameters.items():
            if name not in _NOT_CHAINED:
                parameters.setdefault(name, parameter)
    with_parameters(run, parameters.values())


_take_flags_of_the_chain()
