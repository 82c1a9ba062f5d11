"""Where things lie in the work folder, and the locks that keep two runs of a stage apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from flarepipe._errors import StoreError


@dataclass(frozen=True)
class Workdir:
    root: Path

    @property
    def raw(self) -> Path:
        return self.root / "raw"

    @property
    def manifest(self) -> Path:
        return self.raw / "manifest.jsonl"

    @property
    def kept_flares(self) -> Path:
        return self.raw / "flare-list.json"

    @property
    def kept_regions(self) -> Path:
        return self.raw / "region-list.json"

    @property
    def log(self) -> Path:
        return self.root / "fetch.log"

    @property
    def cache(self) -> Path:
        return self.root / "cache"

    @property
    def response_table(self) -> Path:
        return self.root / "calibration" / "response.csv"

    @property
    def pointing_table(self) -> Path:
        return self.root / "calibration" / "pointing.csv"

    @property
    def tensors(self) -> Path:
        return self.root / "tensors.h5"

    @property
    def tensor_parts(self) -> Path:
        return self.root / "tensors.parts"

    @property
    def model(self) -> Path:
        return self.root / "model.h5"

    @property
    def scores(self) -> Path:
        return self.root / "scores"

    @property
    def report(self) -> Path:
        return self.root / "report"

    @contextmanager
    def lock(self, stage: str) -> Iterator[None]:
        """Hold the folder for one stage. The system frees the lock when its process dies."""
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
