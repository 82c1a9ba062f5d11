"""Draws the manual's pictures from real files: python docs/figure.py SHARP.fits SDOBENCHMARK FLARES.csv"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import flarepipe

HERE = Path(__file__).parent

if __name__ == "__main__":
    sharp, benchmark, flares = sys.argv[1:]
    flarepipe.align(sharp).plot().savefig(HERE / "aligned.png", dpi=130)
    with tempfile.TemporaryDirectory() as work:
        for command in (
            ("import", benchmark, "--flaring-only", "--catalog", flares),
            ("fit", "--covariates", "history,summary"),
            ("evaluate",),
            ("report",),
        ):
            subprocess.run([sys.executable, "-m", "flarepipe", *command, "--workdir", work], check=True)
        shutil.copy(Path(work, "report/scores.png"), HERE)
        shutil.copy(Path(work, "report/selected-pixels.png"), HERE)
        shutil.copy(Path(work, "report/channel-weights.png"), HERE)
