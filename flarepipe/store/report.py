"""report/: index.html and its figures as PNG."""

from pathlib import Path

from flarepipe.store.files import atomic, remove_partial_files

PAGE = "index.html"


def write_report(folder: Path, page: str, pictures: dict[str, bytes], outdated: set[str]) -> Path:
    """Returns the page's path. `outdated` names figures that an earlier report may have left."""
    remove_partial_files(folder)
    for name, content in {
        **{f"{name}.png": png for name, png in pictures.items()},
        PAGE: page.encode(),
    }.items():
        with atomic(folder / name) as temporary:
            temporary.write_bytes(content)
    for name in outdated:
        (folder / f"{name}.png").unlink(missing_ok=True)
    return folder / PAGE
