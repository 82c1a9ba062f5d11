"""`flarepipe --help` against an empty Typer app's, turn about."""

import statistics
import subprocess
import sys
import time

APPS = {
    "empty Typer app": "import typer; app = typer.Typer(); app.command()(lambda: None); app()",
    "flarepipe": "from flarepipe.cli._app import main; main()",
}


def seconds(code: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, check=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    rounds = [[seconds(code) for code in APPS.values()] for _ in range(31)]
    empty, ours = map(statistics.median, zip(*rounds, strict=True))
    print(f"empty Typer app {1000 * empty:.0f} ms, flarepipe {1000 * ours:.0f} ms: {ours / empty:.2f} times")
