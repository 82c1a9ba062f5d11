"""Makes the model of `flarepipe predict --model builtin`, with flarepipe's own commands.

    python scripts/make_builtin_model.py FOLDER

FOLDER holds regions_2010_2019.csv, NOAA's Solar Region Summaries as a table, and flares_2010_2019.csv,
SWPC's flares. docs/forecasts.md describes both. Each region on each day is a sample. Its label is put on
today's flux scale, although SWPC listed these flares on the operational one.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from flarepipe.stages.predict.saved_model import BUILTIN


def flarepipe(*words):
    subprocess.run([sys.executable, "-m", "flarepipe", *map(str, words)], check=True)


def make(folder, out):
    regions, flares = folder / "regions_2010_2019.csv", folder / "flares_2010_2019.csv"
    with tempfile.TemporaryDirectory() as work:
        lists = ("--regions", regions, "--catalog", flares, "--flux-scale", "science")
        flarepipe("import", regions, *lists, "--horizon", 24, "--workdir", work)
        flarepipe("fit", "--covariates", "history,spots", "--workdir", work)
        shutil.copyfile(Path(work, "model.h5"), out)
    print(f"Wrote {out}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=BUILTIN, help="by default, the file in the package")
    make(**vars(parser.parse_args()))
