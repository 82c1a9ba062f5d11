"""What every stored file shares: an atomic write and a format version."""

import csv
import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from flarepipe._errors import FlarepipeError, StoreError

PARTIAL_SUFFIX = ".partial"


@contextmanager
def scratch_file(beside: Path) -> Iterator[Path]:
    """A new hidden path beside a file. What is written there is deleted after the block."""
    path = beside.with_name(f".{beside.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has ended well."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_file(path) as temporary:
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            temporary.replace(path)


def write_whole(path: Path, content: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(content)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a refusal by the disk inside the block into the error for `path`."""
    try:
        yield
    except OSError as error:
        raise unwritable(path, os.strerror(error.errno) if error.errno else error) from error


@contextmanager
def reading(path: Path, command: str) -> Iterator[None]:
    """Turn whatever a damaged file raises inside the block into the error for it."""
    try:
        yield
    except FlarepipeError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, csv.Error) as error:
        raise damaged(path, repr(error), command) from error


def with_times(fields: dict[str, Any]) -> dict[str, Any]:
    """A JSON object, with the ISO text under each key that ends in "time" parsed."""
    return {k: datetime.fromisoformat(v) if k.endswith("time") and v else v for k, v in fields.items()}


def remove_partial_files(folder: Path, name: str = "*") -> None:
    """Delete what killed writers of `name` left in `folder`. Hold the writing stage's lock."""
    for path in folder.glob(f".{name}.*{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_if_any(path: Path) -> str | None:
    return digest(path) if path.exists() else None


def check_version(path: Path, found: int, supported: int) -> None:
    """Refuse a file that a later release wrote."""
    if found > supported:
        raise StoreError(
            f"{path} has format version {found}, and this flarepipe reads up to {supported}. "
            "Upgrade flarepipe to open it."
        )


def unwritable(path: Path, cause: object) -> StoreError:
    """The error for a write that the disk refused."""
    return StoreError(
        f"Cannot write {path}: {cause}. Nothing stored is lost. "
        "Free some space or choose a folder that you can write to, and run the command again."
    )


def missing(path: Path, command: str) -> StoreError:
    """The error for an input that `command` has yet to make."""
    return StoreError(f"{path} does not exist. Run `flarepipe {command}` first, or check --workdir.")


def damaged(path: Path, cause: object, command: str) -> StoreError:
    """The error for a file that `command` should have made and that cannot be read."""
    return StoreError(
        f"{path} is damaged or is not flarepipe's ({cause}). "
        f"Restore it from a copy, or move it away and run `flarepipe {command}` again."
    )
