"""`flarepipe fetch`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flarepipe._display import format_table
from flarepipe._errors import ServiceError
from flarepipe.cli._flags import DEFAULT_WORKDIR, with_parameters
from flarepipe.store.workdir import Workdir


def _source_flags(
    folders: list[Path] | None = None,
    aia_corrected: bool = False,
    route: str = "rows",
    email: str | None = None,
    jsoc_url: str | None = None,
    regions: list[Path] | None = None,
    swpc_url: str | None = None,
    wait: float = 60,
) -> None:
    """The flags that say where images come from, which `fetch` and `predict` share."""


def with_source_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the source flags in place of the command's `**source`, which then receives them."""
    *own, _ = inspect.signature(command).parameters.values()
    return with_parameters(command, [*own, *inspect.signature(_source_flags).parameters.values()])


@with_source_flags
def fetch(
    start: str | None = None,
    end: str | None = None,
    catalogs: list[Path] | None = None,
    columns: list[str] | None = None,
    flare_list: str = "hek",
    flare_list_url: str | None = None,
    flux_scale: str | None = None,
    select: str = "paper",
    classes: str = "B,M,X",
    leads: str = "60",
    every: float | None = None,
    horizon: float | None = None,
    max_longitude: float = 60,
    limit: int | None = None,
    channels: str | None = None,
    segment: str = "Br",
    tolerance: float = 24,
    dry_run: bool = False,
    check: bool = False,
    workdir: Path = DEFAULT_WORKDIR,
    **source: Any,
) -> None:
    """Store SHARP and AIA cutouts of active regions, from JSOC or your own files.

    With no options it takes the paper's sample, 2010-2018, which needs hours.
    A rerun resumes, and replaces stand-in frames.
    """
    flags = {name: value for name, value in locals().items() if name not in ("check", "workdir", "source")}

    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fetch import stage
    from flarepipe.stages.fetch.options import FetchOptions

    options = FetchOptions(**flags, **source)
    if check:
        from flarepipe.stages.fetch.check import check_service

        results = check_service(Workdir(workdir), options, TerminalProgress())
        verdicts = {True: "yes", False: "no", None: "not tried"}
        lines = [(result.what, verdicts[result.works], result.detail) for result in results]
        print(format_table(("JSOC", "Works", "Detail"), lines, (0, 1, 2)))
        if failed := " and ".join(result.what for result in results if result.essential and not result.works):
            raise ServiceError(f"fetch needs {failed}. Try again later, or choose a --route that works.")
        return

    summary = stage.fetch(Workdir(workdir), options, TerminalProgress())
    print("\n".join(summary.lines()))
    left_out = summary.left_out | {"class not asked for": summary.other_classes}
    if rows := [(reason, f"{count:,}") for reason, count in left_out.items() if count]:
        print(format_table(("Left out", "Count"), rows))
