"""CPU time of `flarepipe catalog` against astropy's reader, and what it costs to refuse a wrong file.

    python benchmarks/catalog_speed.py

All files are synthetic. Each wrong one must be read or refused within 5 s and 500 MB. Linux only.
"""

import gzip
import io
import json
import os
import random
import statistics
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from astropy.io import fits
from openpyxl import Workbook

ROOT = Path(__file__).resolve().parents[1]
ROWS = 15_000
MB = 2**20
SHEET = "xl/worksheets/sheet1.xml"
CATALOG = ["-m", "flarepipe", "catalog"]
ASTROPY = ["-c", "import sys; from astropy.table import Table; Table.read(sys.argv[1], format='ascii.csv')"]

# The command is the child of a small fresh process, because a child inherits its parent's peak.
_LAUNCHER = """
import resource, subprocess, sys
code = subprocess.run([sys.executable, *sys.argv[1:]], capture_output=True).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, code)
"""


def cost(command: list[str], path: Path) -> tuple[float, ...]:
    """CPU seconds, peak MB and exit code. Bytecode is cached, as it is in an installed package."""
    env = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONPYCACHEPREFIX": str(path.parent / "bytecode")}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    line = [sys.executable, "-c", _LAUNCHER, *command, str(path)]
    done = subprocess.run(line, env=env, cwd=path.parent, capture_output=True, text=True, check=True)
    return tuple(map(float, done.stdout.split()))


def flare_list(time_format: str) -> bytes:
    draw, start = random.Random(0), datetime(2010, 5, 1)
    lines = ["start_time,peak_time,end_time,goes_class,location,noaa"]
    for row in range(ROWS):
        start += timedelta(minutes=draw.randrange(10, 600))
        times = [(start + timedelta(minutes=m)).strftime(time_format) for m in (0, draw.randrange(2, 9), 20)]
        size = f"{draw.choice('BBCCCM')}{draw.uniform(1, 9.9):.1f}"
        place = f"{draw.choice('NS')}{draw.randrange(30):02}{draw.choice('EW')}{draw.randrange(90):02}"
        lines.append(",".join([*times, size, place if row % 2 else "", str(11060 + row // 9)]))
    return "\n".join(lines).encode()


def workbook(part: str, before: str, added: str) -> bytes:
    """A workbook of one flare, with more XML in one of its parts."""
    book, sound, changed = Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["peak", "class"])
    book.active.append(["2011-02-15 01:56", "X2.2"])
    book.save(sound)
    with zipfile.ZipFile(sound) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            text = source.read(name).decode()
            target.writestr(name, text.replace(before, added + before) if name == part else text)
    return changed.getvalue()


def fits_list(key: str = "", tables: int = 1) -> bytes:
    """Empty tables, in which `key` declares a thousand million."""
    hdu = fits.BinTableHDU.from_columns([fits.Column("peak", "20A"), fits.Column("class", "4A")])
    header = hdu.header.copy()
    if key:
        header[key] = 10**9
    return (fits.PrimaryHDU().header.tostring() + header.tostring() * tables).encode()


def wrong_files() -> Iterator[tuple[str, bytes]]:
    def repeated(text: str) -> bytes:
        return text.encode() * (50 * MB // len(text))

    def rows(xml: str) -> bytes:
        return workbook(SHEET, "</sheetData>", xml)

    yield "50 MB of random bytes", random.Random(0).randbytes(50 * MB)
    yield "50 MB of X-ray fluxes", b"time,flux\n" + repeated("2014-01-01 00:00:00,1.2e-06\n")
    yield "50 MB under a right header", b"peak_time,goes_class\n" + repeated("yesterday,large\n")
    yield "50 MB of JSON", b"[" + repeated('{"time_tag": "2014-01-01T00:00:00Z", "flux": 1.2e-06},') + b"{}]"
    yield "JSON of 15,000 keys", json.dumps([{f"key{n}": "x" * 50} for n in range(ROWS)]).encode()
    yield "1 GB of zeros in gzip", gzip.compress(bytes(64 * MB)) * 16
    yield "250 MB of empty lines in gzip", gzip.compress(b"a,b" + b"\n" * 50 * MB) * 5
    yield "a tar of 300,000 files", gzip.compress(tarfile.TarInfo("a").tobuf() * 1000) * 300
    yield "HTML of 400,000 rows", b"<html><table>" + b"<tr><td></td></tr>" * 400_000
    yield "HTML of 40 million rows", b"<html><table>" + b"<tr>" * 40_000_000
    yield "FITS with 10^9 axes", fits_list("NAXIS")
    yield "FITS with 10^9 fields", fits_list("TFIELDS")
    yield "FITS with 10^9 rows", fits_list("NAXIS2")
    yield "FITS with 40,000 tables", fits_list(tables=40_000)
    far = 2_000_000_000
    yield "a workbook with row 2,000,000,000", rows(f'<row r="{far}"><c r="A{far}"><v>1</v></c></row>')
    for count in (130_000, 180_000):
        styled = "".join(f'<row r="{n}"><c r="XFD{n}" s="0"/></row>' for n in range(3, count))
        yield f"a workbook with {count:,} formats in its last column", rows(styled)
    yield "a workbook with 10 million empty rows", rows("<row/>" * 10**7)
    yield "a workbook with 8 million cells in a row", rows(f"<row>{'<c><v>1</v></c>' * 8_000_000}</row>")
    for count in (99_000, 5_000_000):
        yield f"a workbook with {count:,} styles", workbook("xl/styles.xml", "</cellXfs>", "<xf/>" * count)


def main(path: Path) -> None:
    for name, time_format in {"ISO": "%Y-%m-%d %H:%M:%S", "SSW": "%d-%b-%Y %H:%M:%S"}.items():
        path.write_bytes(flare_list(time_format))
        turns = [[cost(command, path) for command in (CATALOG, ASTROPY)] for _ in range(6)][1:]
        assert not any(code for turn in turns for *_, code in turn)
        ours, peer = (statistics.median(run[0] for run in runs) for runs in zip(*turns, strict=True))
        print(f"{ROWS:,} rows with {name} times: {ours:.2f} s, {ours / peer:.2f} of astropy's {peer:.2f} s")
    for name, content in wrong_files():
        path.write_bytes(content)
        time, megabytes, code = cost(CATALOG, path)
        verdict = "" if time <= 5 and megabytes <= 500 else ", OVER THE LIMIT"
        print(
            f"{name}: {'refused' if code else 'read'} in {time:.1f} s and {megabytes:.0f} MB{verdict}",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary) / "list")
