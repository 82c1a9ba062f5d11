"""Installs flarepipe as users do, from wheels alone, and runs it outside the checkout and offline."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("FLAREPIPE_TEST_DATA", ROOT.parent / "shared/data")).resolve()
PIP = ("-m", "pip", "--quiet")


def run(*line: object, cwd: Path) -> None:
    subprocess.run(list(map(str, line)), cwd=cwd, check=True)


def installed(venv: Path, folder: str, *words: object) -> str:
    """Runs with an empty home, no compiler on the PATH, and every address but loopback refused."""
    with tempfile.TemporaryDirectory() as home:
        variables = {"HOME": home, "PATH": str(venv / "bin"), "PYTHONPATH": str(ROOT / "tests/guard")}
        line = ["flarepipe", *map(str, words)]
        done = subprocess.run(line, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode or "NETWORK GUARD" in done.stderr:
        sys.exit(f"{' '.join(line)} failed:\n{done.stdout}\n{done.stderr}")
    return done.stdout


def demo(venv: Path, title: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        installed(venv, folder, "demo")
        if not Path(folder, "data/demo/report/index.html").exists():
            sys.exit(f"The demo made no report after {title}.")
        print(f"The demo ran in {time.perf_counter() - started:.0f} s after {title}.")
    forecast(venv, title)


def forecast(venv: Path, title: str) -> None:
    """The built-in model on SWPC's real replies of July 2026, from disk and from a loopback server."""
    standin = runpy.run_path(str(ROOT / "tests/standin/swpc.py"))
    files = ["--regions", DATA / "swpc/solar_regions_20260703.json"]
    for name in ("edited_events_20260701.json", "xray-flares-7-day_20260703.json"):
        files += ["--catalog", DATA / "swpc" / name]
    with tempfile.TemporaryDirectory() as folder, standin["serving"](standin["july_2026"](DATA)) as server:
        for source in (files, ["--swpc-url", server.url]):
            said = installed(
                venv, folder, "predict", "--model", "builtin", "--time", "latest", "--json", *source
            )
            first = json.loads(said)["predictions"][0]
            if first["noaa"] != "14479" or first["missing"] or first["p_m_or_above"] < 0.3:
                sys.exit(f"The built-in model gave a wrong forecast after {title}:\n{said}")
    print(f"The built-in model gave its forecast after {title}.")


def dockerfile_steps(scratch: Path, venv: Path) -> None:
    """The build stage's own COPY and RUN lines, with this Python and with `venv` for /opt/venv."""
    stage = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").split("\nFROM ")[0]
    source = scratch / "source"
    source.mkdir()
    for word, rest in re.findall(r"^(COPY|RUN) (.*)$", stage, re.MULTILINE):
        if word == "RUN":
            rest = rest.replace("python -m venv", f"{sys.executable} -m venv").replace("/opt/venv", str(venv))
            subprocess.run(rest, shell=True, cwd=source, check=True, env=os.environ | {"PIP_QUIET": "1"})
            continue
        *names, target = rest.split()
        for name in names:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / target)


def main(scratch: Path) -> None:
    venv = scratch / "venv"
    python = venv / "bin/python"
    dockerfile_steps(scratch, venv)
    demo(venv, "the Dockerfile's install steps")

    # The dependencies stay from the step above, which took them as wheels.
    run(sys.executable, "-m", "build", "--quiet", "--outdir", scratch / "dist", ROOT, cwd=scratch)
    for title, source in (("the wheel", next(scratch.glob("dist/*.whl"))), ("git", f"git+{ROOT.as_uri()}")):
        run(python, *PIP, "uninstall", "--yes", "flarepipe", cwd=scratch)
        run(python, *PIP, "install", "--only-binary", ":all:", source, cwd=scratch)
        demo(venv, f"installing from {title}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
