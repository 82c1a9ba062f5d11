"""What `preprocess` and `import` share: both make tensors.h5, and both say what it holds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flarepipe._errors import StoreError
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Failure, open_tensors


@dataclass(frozen=True)
class TensorsSummary:
    path: Path
    count: int
    description: str
    new: int
    failures: list[Failure]
    provenance: Provenance
    outcomes: dict[str, int]  # for the chance of a flare, the samples that are quiet or reach each class
    covariates: dict[str, int]  # the samples that have each kind


def summarise(path: Path, new: int | None = None) -> TensorsSummary:
    """All samples are new, unless `new` says otherwise."""
    with open_tensors(path) as tensors:
        outcomes = {}
        if (quiet := tensors.column("quiet")) is not None:
            reached = {"C or above": tensors.y >= -0.5, "M or above": tensors.y >= 0.5, "X": tensors.y >= 1.5}
            outcomes = {name: int(rows.sum()) for name, rows in ({"quiet": quiet} | reached).items()}
        return TensorsSummary(
            path,
            len(tensors),
            tensors.describe(),
            len(tensors) if new is None else new,
            tensors.failures(),
            tensors.provenance,
            outcomes,
            {kind: int(np.isfinite(values).any(axis=1).sum()) for kind, values in tensors.covariates.items()},
        )


def commonest(failures: Sequence[Failure]) -> list[tuple[Failure, int]]:
    """The first failure of each reason, with the number that share it."""
    first = {failure.reason: failure for failure in reversed(failures)}
    return [(first[reason], count) for reason, count in Counter(f.reason for f in failures).most_common()]


def refuse_to_replace(path: Path, source: str) -> None:
    """Keep `preprocess` and `import` from overwriting each other's tensors."""
    if path.exists():
        with open_tensors(path) as tensors:
            if tensors.provenance.source == source:
                raise StoreError(
                    f"{path} was made by `flarepipe {source}` and would be lost. "
                    "Use another --workdir, or move that file away."
                )
