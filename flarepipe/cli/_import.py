"""`flarepipe import`."""

from pathlib import Path

from flarepipe.cli._flags import DEFAULT_WORKDIR


def import_arrays(
    file: Path,
    catalogs: list[Path] | None = None,
    flare_list: str | None = None,
    flare_list_url: str | None = None,
    regions: list[Path] | None = None,
    swpc_url: str | None = None,
    columns: list[str] | None = None,
    horizon: float | None = None,
    flaring_only: bool = False,
    flux_scale: str | None = None,
    size: int | None = None,
    channel_axis: str | None = None,
    y_is: str | None = None,
    workdir: Path = DEFAULT_WORKDIR,
) -> None:
    """Bring your own arrays or table, or SDOBenchmark, into tensors.h5."""
    flags = {name: value for name, value in locals().items() if value is not None}
    del flags["file"], flags["workdir"]

    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.importing.stage import import_arrays
    from flarepipe.store.workdir import Workdir

    print(*import_arrays(Workdir(workdir), file, TerminalProgress(), **flags).lines, sep="\n")
