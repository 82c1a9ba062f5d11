"""The report's AIA colour tables, and what drawing a report loads."""

import subprocess
import sys

import numpy as np
from sunpy.visualization.colormaps import cmlist

from flarepipe.report._aia_colours import AIA_COLOURS


def test_the_colour_tables_are_sunpys_to_one_level_in_255():
    assert {f"sdo{name}" for name in AIA_COLOURS} == {name for name in cmlist if name.startswith("sdoaia")}
    for name, ours in AIA_COLOURS.items():
        np.testing.assert_allclose(ours(range(256)), cmlist[f"sdo{name}"](range(256)), atol=1.01 / 255)


def test_a_report_loads_neither_sunpy_nor_scikit_learn():
    code = "import sys, flarepipe.stages.report.stage; print(*{'sunpy', 'sklearn'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "\n"
