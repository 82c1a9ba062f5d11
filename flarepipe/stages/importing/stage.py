"""The `import` stage: a user's own arrays to tensors.h5."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flarepipe.stages.importing._npz import read_arrays
from flarepipe.stages.preprocess.stage import PreprocessSummary, refuse_to_replace
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.tensors import Block, row_slices, scale_of, write_tensors
from flarepipe.store.workdir import Workdir


def import_arrays(workdir: Workdir, path: Path, progress: Progress) -> PreprocessSummary:
    arrays = read_arrays(path)
    if arrays.ignored:
        progress.note(
            f"Not imported: {', '.join(arrays.ignored)}. The known names are x, y, groups, time, channels."
        )
    named = {"name": np.arange(len(arrays.y)).astype(str), "group": arrays.groups, "peak_time": arrays.time}
    columns = {name: values for name, values in named.items() if values is not None}

    def blocks() -> Iterator[Block]:
        for rows in row_slices(arrays.x.shape):
            yield Block(
                arrays.x[rows].astype(np.float32), arrays.y[rows], {k: v[rows] for k, v in columns.items()}
            )

    with workdir.lock("preprocess"):
        refuse_to_replace(workdir.tensors, "preprocess")
        attrs = {"source": "import", "imported_from": path.name, "synthetic": arrays.synthetic}
        write_tensors(
            workdir.tensors, blocks(), arrays.channels, scale_of(block.x for block in blocks()), attrs
        )
    return PreprocessSummary(workdir.tensors, arrays.x.shape, len(arrays.y), [], arrays.synthetic)
