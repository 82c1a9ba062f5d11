"""What `preprocess` and `import` share: both replace tensors.h5, and both say what it holds."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flarepipe._errors import StoreError
from flarepipe.store.files import remove_partial_files
from flarepipe.store.tensors import Failure, open_tensors
from flarepipe.store.workdir import Workdir


@dataclass(frozen=True)
class TensorsSummary:
    new: int
    failures: list[Failure]
    covariates: dict[str, int]  # the samples that have each kind
    lines: list[str]


def summarise(path: Path, new: int | None = None) -> TensorsSummary:
    """All samples are new, unless `new` says otherwise."""
    with open_tensors(path) as tensors:
        y, quiet, failures = tensors.y, tensors.column("quiet"), tensors.failures()
        new = len(y) if new is None else new
        lines = [f"{path}: {tensors.describe()}, {new} of them new.", f"Question: {tensors.question.title}."]
    if quiet is not None:
        outcomes = {"quiet": quiet, "C or above": y >= -0.5, "M or above": y >= 0.5, "X": y >= 1.5}
        lines[-1] += f" Samples: {', '.join(f'{rows.sum()} {name}' for name, rows in outcomes.items())}."
    known = {kind: int(np.isfinite(values).any(axis=1).sum()) for kind, values in tensors.covariates.items()}
    if known:
        lines.append(f"Covariates: {', '.join(f'{kind} for {n} of {len(y)}' for kind, n in known.items())}.")
    for example, times in commonest(failures):
        lines.append(f"Left out, {example.reason}: {times}, such as {example.name} ({example.detail}).")
    return TensorsSummary(new, failures, known, lines)


def commonest(failures: Sequence[Failure]) -> list[tuple[Failure, int]]:
    """The first failure of each reason, with the number that share it."""
    first = {failure.reason: failure for failure in reversed(failures)}
    return [(first[reason], count) for reason, count in Counter(f.reason for f in failures).most_common()]


@contextmanager
def replacing_tensors(workdir: Workdir, command: str) -> Iterator[None]:
    """Hold the folder for "preprocess" or "import", neither of which may overwrite the other's tensors."""
    with workdir.lock(command):
        with workdir.lock("import" if command == "preprocess" else "preprocess"):
            pass  # the other command is not at work, and cannot start now
        if workdir.tensors.exists():
            with open_tensors(workdir.tensors) as tensors:
                if (source := tensors.provenance.source) != command:
                    raise StoreError(
                        f"{workdir.tensors} was made by `flarepipe {source}` and would be lost. "
                        "Use another --workdir, or move that file away."
                    )
        remove_partial_files(workdir.root, workdir.tensors.name)
        yield
