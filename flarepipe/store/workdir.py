"""Where things lie in the work folder, and the locks that keep two runs of a stage apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flarepipe._errors import StoreError


class Workdir:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.raw = root / "raw"
        self.manifest = self.raw / "manifest.jsonl"
        self.kept_flares = self.raw / "flare-list.json"
        self.kept_regions = self.raw / "region-list.json"
        self.log = root / "fetch.log"
        self.cache = root / "cache"
        self.response_table = root / "calibration" / "response.csv"
        self.pointing_table = root / "calibration" / "pointing.csv"
        self.tensors = root / "tensors.h5"
        self.tensor_parts = root / "tensors.parts"
        self.model = root / "model.h5"
        self.scores = root / "scores"
        self.report = root / "report"

    @contextmanager
    def lock(self, stage: str) -> Iterator[None]:
        """Hold the folder for one stage. The system frees the lock when its process dies."""
        from filelock import FileLock, Timeout  # late, so that `--help` does not wait for it

        lock = FileLock(self.root / f".{stage}.lock")
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise StoreError(
                f"Another `flarepipe {stage}` is at work in {self.root}. "
                "Wait for it to end, or use another --workdir."
            ) from None
        except OSError as error:
            raise StoreError(
                f"Cannot use {self.root} as the work folder: {error.strerror}. Choose another --workdir."
            ) from error
        try:
            yield
        finally:
            lock.release()
