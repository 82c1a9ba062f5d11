"""`flarepipe status`."""

import sys
from pathlib import Path

from flarepipe.cli._flags import DEFAULT_WORKDIR


def status(
    left_out: bool = False,
    workdir: Path = DEFAULT_WORKDIR,
) -> None:
    """Show the state of each stage, stand-in frames, and why samples were left out."""
    from flarepipe.cli._terminal import print_table
    from flarepipe.stages.status import print_omissions, status
    from flarepipe.store.workdir import Workdir

    if left_out:
        print_omissions(Workdir(workdir), sys.stdout)
        return
    found = status(Workdir(workdir))
    rows = [
        (stage, state, "" if detail in found.problems else detail) for stage, state, detail in found.stages
    ]
    print_table(("stage", "state", ""), rows, left=(0, 1, 2))
    if found.notes:
        print("", *found.notes, sep="\n")
    if found.left_out:
        print()
        print_table(("left out by", "reason", "count"), found.left_out, left=(0, 1))
    if found.problems:
        sys.exit(f"Error: {found.problems[0]}")
    if found.next_stage:
        print(f"\nNext: flarepipe {found.next_stage}")
