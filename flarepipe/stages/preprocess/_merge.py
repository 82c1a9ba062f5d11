"""The last step of `preprocess`: the stored images, the manifest and the flare list become tensors.h5."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.region_list import RegionList
from flarepipe.stages import covariates
from flarepipe.stages.preprocess._columns import described, region_of, y_of
from flarepipe.stages.preprocess._worker import SampleJob
from flarepipe.stages.preprocess.frames import CalibrationTally
from flarepipe.stages.preprocess.observation import Recipe
from flarepipe.stages.progress import Progress
from flarepipe.stages.region_list import spots_of
from flarepipe.store.checkpoints import Finished, remove_parts
from flarepipe.store.manifest import Stored
from flarepipe.store.provenance import Preprocessing, Provenance
from flarepipe.store.tensors import FORMAT_VERSION, Block, Failure, open_tensors, scale_of, write_tensors
from flarepipe.store.workdir import Workdir


class Merge:
    """`samples` are those whose images are the `entries` of `finished`."""

    def __init__(
        self,
        finished: Finished,
        entries: np.ndarray,
        samples: Iterator[Stored],
        listed: CoveredList | None,
        region_list: RegionList | None,
        horizon: float | None,
        progress: Progress,
    ) -> None:
        self._finished, self._entries = finished, entries
        times, regions, sharp = covariates.gathered((one.observation, region_of(one)) for one in samples)
        history = covariates.history_of(listed, times, regions, progress)
        spots = spots_of(region_list, times, regions, progress)
        self._covariates = covariates.named({"history": history, "sharp": sharp, "spots": spots})
        self._columns = {}
        if horizon is not None:
            listed = listed or CoveredList([], [])
            self._columns = covariates.window_labels(listed, times, regions, horizon)

    def write(
        self,
        workdir: Workdir,
        jobs: Iterator[SampleJob],
        recipe: Recipe,
        made: Preprocessing,
        failures: list[Failure],
    ) -> None:
        """Write tensors.h5, unless it is already what this would write. `jobs` are those of the samples."""
        if not workdir.tensor_parts.exists():
            with open_tensors(workdir.tensors) as old:
                before = old.provenance.preprocessing
                same = before and CalibrationTally(recipe).recorded_in(before) == made
                if same and (old.version, len(old), old.failures()) == (
                    FORMAT_VERSION,
                    len(self._entries),
                    failures,
                ):
                    return
        tally = CalibrationTally(recipe)

        def blocks() -> Iterator[Block]:
            start = 0
            for block in self._finished.blocks(self._entries, recipe.shape):
                batch = list(islice(jobs, len(block.y)))
                rows = [described(job.sample, job.corrections) for job in batch]
                columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
                columns |= {name: values[start : start + len(rows)] for name, values in self._columns.items()}
                columns |= {name: values for name, values in block.columns.items() if name not in columns}
                start += len(rows)
                tally.add(columns)
                yield replace(block, y=np.array([y_of(job.sample) for job in batch]), columns=columns)

        def provenance() -> Provenance:
            # A user's own files may have been chosen for their flares.
            natural = True if made.fetch.horizon and not made.fetch.folders else None
            return Provenance(
                made.fetch.question, made.fetch.synthetic, natural, preprocessing=tally.recorded_in(made)
            )

        scale = scale_of(
            block.x for block in self._finished.blocks(self._entries, recipe.shape, columns=False)
        )
        write_tensors(
            workdir.tensors, blocks(), recipe.channels, scale, provenance, failures, self._covariates
        )
        remove_parts(workdir)
