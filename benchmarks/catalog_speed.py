"""CPU time of `flarepipe catalog` on 15,000 synthetic rows, and what it costs to refuse a wrong file.

    python benchmarks/catalog_speed.py [OTHER_CHECKOUT]

With another checkout, such as the last release's, both take turns. Linux only.
"""

import gzip
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ROWS = 15_000
MB = 2**20

# The command is the child of a small fresh process, because a child inherits its parent's peak.
_LAUNCHER = """
import resource, subprocess, sys
line = [sys.executable, "-m", "flarepipe", "catalog", sys.argv[1]]
code = subprocess.run(line, capture_output=True).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, code)
"""


def cost(checkout: Path, path: Path) -> tuple[float, ...]:
    """CPU seconds, peak MB and exit code. Bytecode is cached, as it is in an installed package."""
    env = {**os.environ, "PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": str(path.parent / "bytecode")}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    line = [sys.executable, "-c", _LAUNCHER, str(path)]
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


def wrong_files(folder: Path) -> Iterator[tuple[str, bytes]]:
    def repeated(text: str) -> bytes:
        return text.encode() * (50 * MB // len(text))

    yield "50 MB of random bytes", random.Random(0).randbytes(50 * MB)
    yield "50 MB of X-ray fluxes", b"time,flux\n" + repeated("2014-01-01 00:00:00,1.2e-06\n")
    yield "50 MB under a right header", b"peak_time,goes_class\n" + repeated("yesterday,large\n")
    yield "50 MB of JSON", b"[" + repeated('{"time_tag": "2014-01-01T00:00:00Z", "flux": 1.2e-06},') + b"{}]"
    yield "50 MB of HTML", b"<html><table>" + repeated("<tr><td>one</td><td>two</td></tr>\n")
    yield "JSON of 15,000 keys", json.dumps([{f"key{n}": "x" * 50} for n in range(ROWS)]).encode()
    yield "1 GB of zeros in gzip", gzip.compress(bytes(64 * MB)) * 16
    with zipfile.ZipFile(folder / "zip", "w", zipfile.ZIP_DEFLATED) as file, file.open("a.csv", "w") as part:
        for _ in range(8):
            part.write(bytes(64 * MB))
    yield "512 MB of zeros in zip", (folder / "zip").read_bytes()


def seconds(checkouts: list[Path], path: Path, content: bytes) -> list[float]:
    path.write_bytes(content)
    rounds = [[cost(checkout, path) for checkout in checkouts] for _ in range(6)][1:]
    assert not any(code for turn in rounds for *_, code in turn)
    return [statistics.median(run[0] for run in runs) for runs in zip(*rounds, strict=True)]


def main(folder: Path, checkouts: list[Path]) -> None:
    path = folder / "list"
    idle = seconds(checkouts, path, b"peak_time,goes_class\n2011-02-15 01:56,X2.2")
    print("one row:", " against ".join(f"{time:.2f} s" for time in idle))
    for name, time_format in {"ISO": "%Y-%m-%d %H:%M:%S", "SSW": "%d-%b-%Y %H:%M:%S"}.items():
        busy = seconds(checkouts, path, flare_list(time_format))
        print(f"{ROWS:,} rows with {name} times:", " against ".join(f"{time:.2f} s" for time in busy))
        if len(checkouts) > 1:
            beyond = (busy[1] - idle[1]) / (busy[0] - idle[0])
            print(f"  {busy[1] / busy[0]:.1f} times as fast, and {beyond:.1f} times beyond start-up")
    for name, content in wrong_files(folder):
        path.write_bytes(content)
        time, megabytes, code = cost(ROOT, path)
        print(f"{name}: {'refused' if code else 'READ'} in {time:.1f} s and {megabytes:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), [ROOT, *(Path(other).resolve() for other in sys.argv[1:2])])
