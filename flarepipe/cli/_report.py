"""`flarepipe report`."""

from pathlib import Path

from flarepipe.cli._flags import DEFAULT_WORKDIR


def report(workdir: Path = DEFAULT_WORKDIR) -> None:
    """Write one HTML page of the data, the model and its scores."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.report.stage import report
    from flarepipe.store.workdir import Workdir

    print(f"Report: {report(Workdir(workdir), TerminalProgress())}")
