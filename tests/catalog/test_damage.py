"""Whatever is done to a sound list, the outcome is flares or a FlarepipeError."""

import gzip
import io
import json
import random
import zipfile

import pytest
from astropy.table import Table
from openpyxl import Workbook

from flarepipe import FlarepipeError
from tests.catalog.lists import read
from tests.catalog.test_folders import daily, tar
from tests.catalog.test_kinds import KINDS

COLUMNS = {
    "start": ["2012-03-17 04:00", "2012-03-18 23:40"],
    "peak": ["2012-03-17 04:05", "2012-03-18 23:50"],
    "class": ["M1.5", "C2.0"],
    "flux": [1.5e-5, 2e-6],
    "noaa": [11434, 11435],
    "hpc_x": [-190.0, 300.0],
    "hpc_y": [440.0, 20.0],
}
TEXT = ["ecsv", "mrt", "ipac", "rst", "html", "latex", "basic"]
PIECES = [b"", b"0", b"99999", b"-", b":", b",", b".", b" ", b"\n", b'"', b"<", b"\0", b"\xff", b"e9", b"nan"]
PIECES += ["²".encode(), "٣".encode(), b"inf", b"[]", b"{}", b"null", b"_TAI"]


def sound(form, folder):
    path = folder / "list"
    if form == "xlsx":
        book = Workbook()
        for row in [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]:
            book.active.append(row)
        book.save(path)
    elif form in ("tar", "tgz"):
        return tar({"1.txt": daily(1), "2.txt": daily(2)}, "w" if form == "tar" else "w:gz")
    elif form == "gzip":
        return gzip.compress(json.dumps(COLUMNS).encode())
    else:
        options = {"path": "flares"} if form == "hdf5" else {}
        Table(COLUMNS).write(path, format=f"ascii.{form}" if form in TEXT else form, **options)
    return path.read_bytes()


def damaged(content, rng):
    content = bytearray(content)
    places = [place for place, byte in enumerate(content) if byte not in b"\0 "] or [0]
    for _ in range(rng.randint(1, 3)):
        place, piece = rng.choice(places), rng.choice(PIECES)
        content[place : place + rng.choice([len(piece), len(piece), 0, 9])] = piece
    return bytes(content[: rng.choice(places)] if rng.random() < 0.1 else content)


def damaged_inside(content, rng):
    """A zip archive's checksums would catch any other damage at once."""
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        chosen = rng.choice([name for name in source.namelist() if "theme" not in name])
        for name in source.namelist():
            target.writestr(name, damaged(source.read(name), rng) if name == chosen else source.read(name))
    return file.getvalue()


def is_read(content, *columns):
    try:
        found = read(content, *columns)
    except FlarepipeError:
        return False
    assert all(0 < flare.flux < 1e-2 and abs(flare.lat or 0) <= 90 for flare in found.flares)
    assert found.summary() and all(found.warnings())
    return True


@pytest.mark.parametrize("form", [*TEXT, "fits", "votable", "hdf5", "xlsx", "tar", "tgz", "gzip"])
def test_each_format(tmp_path, form):
    content, rng = sound(form, tmp_path), random.Random(form)
    assert len(read(content).flares) == 2
    damage = damaged_inside if form == "xlsx" else damaged
    assert sum(is_read(damage(content, rng)) for _ in range(40)) < 40


def test_each_kind_with_any_choice_of_columns():
    rng = random.Random(0)
    roles = "peak start time date year class level flux region lon lat position x xy frame scale".split()  # noqa: SIM905
    outcomes = [
        is_read(
            damaged(content.encode(), rng), *(f"{role}={rng.randint(1, 5)}" for role in rng.sample(roles, n))
        )
        for content, _ in KINDS.values()
        for n in (0, 0, 0, 0, 0, 0, 1, 1, 2, 3)
    ]
    assert 50 < sum(outcomes) < len(outcomes)
