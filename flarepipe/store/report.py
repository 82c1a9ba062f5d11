"""report/: index.html and its figures as PNG.

The page's last line is a comment with a digest of what it was made from, by which `status` judges it.
"""

import hashlib
from pathlib import Path

from flarepipe.store.files import digest_if_any, remove_partial_files, write_whole
from flarepipe.store.scores import DOCUMENT
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir

PAGE = "index.html"


def report_sources(workdir: Workdir) -> str:
    """A digest of all that a report shows. Take it before reading any of that."""
    parts: list[object] = [
        digest_if_any(path) for path in (workdir.manifest, workdir.model, workdir.scores / DOCUMENT)
    ]
    if workdir.tensors.exists():
        with open_tensors(workdir.tensors) as tensors:  # too large to read; its attributes hold its digests
            parts += [sorted(tensors.attrs.items()), workdir.tensors.stat().st_size]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def write_report(
    folder: Path, page: str, pictures: dict[str, bytes], outdated: set[str], sources: str
) -> Path:
    """Returns the page's path. `outdated` names figures that an earlier report may have left."""
    remove_partial_files(folder)
    for name, png in pictures.items():
        write_whole(folder / f"{name}.png", png)
    write_whole(folder / PAGE, page.encode() + _last_line(sources))
    for name in outdated:
        (folder / f"{name}.png").unlink(missing_ok=True)
    return folder / PAGE


def is_report_current(workdir: Workdir) -> bool:
    page = workdir.report / PAGE
    content = page.read_bytes()
    if content.endswith(b" -->\n"):
        return content.endswith(_last_line(report_sources(workdir)))
    # A page from before that line was written can be judged only by the times of the files.
    sources = (workdir.tensors, workdir.model, workdir.scores / DOCUMENT)
    return all(path.stat().st_mtime <= page.stat().st_mtime for path in sources if path.exists())


def _last_line(sources: str) -> bytes:
    return f"\n<!-- made from {sources} -->\n".encode()
