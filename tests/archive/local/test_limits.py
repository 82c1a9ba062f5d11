"""Files that are too large or are damaged: a result or a clear refusal, and one file costs only itself."""

import gzip
import io
import random
import re
import tracemalloc
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pytest
from astropy.io import fits

import flarepipe
from flarepipe._fits import read_hdus
from flarepipe.archive.calibration_tables import POINTING_KEYS, RESPONSE_KEYS, rows_of_file
from flarepipe.archive.fits import decode
from flarepipe.store.raw import read_image
from tests.archive.local import hostile
from tests.archive.local.test_folders import FLARE, as_bytes, cards, fetched, plain, said, series, tar_of
from tests.imaging import sun
from tests.imaging.sun import changed
from tests.standin.archive import SOLARSOFT_TABLE

pytestmark = pytest.mark.filterwarnings("ignore")

NEXT_DAY = (FLARE[0] + timedelta(days=1), *FLARE[1:])


def sound():
    """A pair of the next day, which no bad file competes with."""
    return {name: picture for name, picture in series([1, 1])[0].items() if name[0] in "23"}


@pytest.mark.parametrize("name", hostile.FILES)
def test_a_file_past_a_limit_is_named_and_costs_only_itself(tmp_path, name):
    content, words = hostile.FILES[name]
    (tmp_path / "in").mkdir()
    (tmp_path / "in/hostile").write_bytes(content())
    folder = fetched(tmp_path, sound(), [FLARE, NEXT_DAY], channels="hmi")
    assert len(folder.samples) == 1
    (line,) = (line for line in said(folder).splitlines() if words in line)
    assert "in/hostile" in line.replace("\\", "/")

    tracemalloc.start()
    with pytest.raises(flarepipe.FlarepipeError, match="hostile"):
        flarepipe.align(tmp_path / "in/hostile")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_a_tar_of_too_many_images_is_read_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("flarepipe.archive.local.containers._MAX_MEMBERS", 2)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/export.tar").write_bytes(tar_of({f"{n}.fits": plain(sun.sharp()) for n in range(3)}))
    told = said(fetched(tmp_path, {}, channels="hmi"))
    assert "Found 2 SHARP" in told and "export.tar (a tar is read up to 2 members" in told


ODD_VALUES = (
    "",
    "'text'",
    "T",
    "0",
    "-1",
    "3",
    "1E30",
    "-1E300",
    "1E-300",
    "NAN",
    "9" * 30,
    "2.5",
    "'",
    "(1,2)",
)
ODD_VALUES += ("'0001-01-01T00:00:00'", "'9999-12-31T23:59:59Z'", "'\xff\x1b'")


def damaged(content, draw):
    """With a few cards given odd values, or else cut, or with bytes overwritten."""
    content, how = bytearray(content), draw.random()
    places = [
        found.start() for found in re.finditer(rb"[A-Z][A-Z0-9_ -]{7}= ", content) if found.start() % 16 == 0
    ]
    if how < 0.7 and places:
        for at in draw.sample(places, draw.randint(1, 3)):
            content[at + 10 : at + 80] = draw.choice(ODD_VALUES).ljust(70).encode("latin-1")
    elif how < 0.8:
        del content[draw.randrange(len(content)) :]
    else:
        for _ in range(draw.randint(1, 20)):
            content[draw.randrange(min(len(content), draw.choice([600, 9000, len(content)])))] = (
                draw.randrange(256)
            )
    return bytes(content)


def rice(picture):
    return as_bytes(fits.PrimaryHDU(), fits.CompImageHDU(picture[0].astype(np.int16), cards(picture)))


@pytest.fixture(scope="module")
def originals():
    """Pairs of a magnetogram and an AIA image, in the forms that take different code."""
    cutout = sun.hmi(sun.on_sky((140, 150), 1.0, CROTA2=180.0))
    level_1 = changed(sun.aia171(), **sun.LEVEL_1)
    return [
        (plain(sun.sharp()), rice(level_1)),
        (rice(sun.sharp()), plain(sun.aia(sun.carrington((120, 140), 0.06)))),
        (plain(cutout), plain(changed(level_1, CROTA2=None, PC1_1=1.0, PC1_2=0.0, PC2_1=0.0, PC2_2=1.0))),
    ]


def damaged_pair(originals, seed):
    draw = random.Random(seed)
    pair, which = list(draw.choice(originals)), draw.randrange(2)
    pair[which] = damaged(pair[which], draw)
    return pair


@pytest.mark.parametrize("first", range(0, 200, 100))
def test_align_gives_a_finite_tensor_or_our_error(originals, tmp_path, first):
    paths, outcomes = [tmp_path / "sharp.fits", tmp_path / "aia.fits"], set()
    for seed in range(first, first + 100):
        for path, content in zip(paths, damaged_pair(originals, seed), strict=True):
            path.write_bytes(content)
        try:
            outcomes.add(bool(np.isfinite(flarepipe.align(*paths, crop=41, size=5).x).all()))
        except flarepipe.FlarepipeError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("seed", range(30))
def test_a_damaged_file_or_container_costs_only_its_own_sample(originals, tmp_path, seed):
    draw = random.Random(seed)
    files = dict(zip(("sharp.fits", "aia.fits"), damaged_pair(originals, seed), strict=True))
    if seed % 3 == 1:
        files = {"export.tar": damaged(tar_of(files), draw)}
    elif seed % 3 == 2:
        files["aia.fits"] = damaged(gzip.compress(files["aia.fits"], 1), draw)
    (tmp_path / "in").mkdir()
    for name, content in files.items():
        (tmp_path / "in" / name).write_bytes(content)
    folder = fetched(tmp_path, sound(), [FLARE, NEXT_DAY])
    assert folder.samples[-1].flare.peak_time == NEXT_DAY[0] and len(folder.samples + folder.left_out) == 2
    assert np.isfinite(folder.tensors()).all()


def test_a_damaged_download_or_stored_cutout_is_a_result_or_a_known_error(originals, tmp_path):
    read = 0
    for seed in range(300):
        content = damaged(originals[0][seed % 2], random.Random(seed))
        (tmp_path / "cutout.fits").write_bytes(content)
        with suppress(ValueError):  # which the transport takes for a failed attempt
            read += decode(content, {}, None, "whole").pixels.ndim == 2
        with suppress(flarepipe.FlarepipeError):
            read += read_image(tmp_path / "cutout.fits")[0].ndim == 2
    assert 100 < read < 450


def test_a_damaged_calibration_table_is_a_result_or_our_error(tmp_path):
    paths = (
        sun.save(tmp_path / "sharp.fits", sun.sharp()),
        sun.save(tmp_path / "aia.fits", changed(sun.aia171(), **sun.LEVEL_1)),
    )
    pointing = b"T_START,T_STOP,A_171_X0,A_171_Y0,A_171_IMSCALE\n"
    pointing += b"2014-01-10T09:00:00,2014-01-10T12:00:00,2053,2041,0.6\n"
    response = b"\n".join(
        line for line in SOLARSOFT_TABLE.read_bytes().splitlines() if b"171_THIN" in line or b"T_STOP" in line
    )
    outcomes = set()
    for seed in range(60):
        name, content = (("pointing_table", pointing), ("response_table", response))[seed % 2]
        (tmp_path / "table.txt").write_bytes(damaged(content, random.Random(seed)))
        try:
            one = flarepipe.align(*paths, crop=41, size=5, **{name: tmp_path / "table.txt"})
            outcomes.add(bool(np.isfinite(one.x).all()))
        except flarepipe.FlarepipeError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "   "])
def test_a_calibration_table_is_read_as_people_save_it(encoding, separator):
    rows = [
        "Pointing, 171 Å",
        "",
        "t_start|t_stop|a_171_x0",
        "2014-01-10T09:00:00Z|2014.01.10_12:00:00|2053.5",
        "",
    ]
    (row,) = rows_of_file(
        io.BytesIO("\r\n".join(rows).replace("|", separator).encode(encoding)), POINTING_KEYS
    )
    assert (row["T_START"], row["T_STOP"], row["A_171_X0"]) == (
        "2014-01-10T09:00:00",
        "2014-01-10T12:00:00",
        "2053.5",
    )
    with pytest.raises(ValueError, match="no rows with JSOC's columns"):
        rows_of_file(io.BytesIO(rows[2].encode()), RESPONSE_KEYS)


def test_every_card_of_the_real_files_is_read_as_astropy_reads_it(data):
    compared = 0
    for path in [
        *data.glob("sharp/*.fits"),
        *data.glob("aia/*/*.fits"),
        *data.glob("users/fits/*/in/*.fits"),
    ][::2]:
        with fits.open(path, disable_image_compression=True) as hdus, path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            for theirs, ours in zip(hdus, read_hdus(stream), strict=True):
                assert ours.start == theirs.fileinfo()["datLoc"]
                for key in set(theirs.header) - {"HISTORY", "COMMENT", ""}:
                    with suppress(fits.VerifyError):
                        assert len(key) > 8 or ours.cards.get(key) == theirs.header[key], (path.name, key)
                        compared += 1
    assert compared > 5000
