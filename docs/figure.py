"""Draws the README's figure from real files. Run it from the checkout: python -m docs.figure"""

import tempfile
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from benchmarks.preprocess_speed import prepare
from flarepipe.report._image_figures import draw_on_patch
from flarepipe.report._style import RC, draw, look_of, png
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.report._gallery import gather_data
from flarepipe.stages.shared.offline import keep_astropy_offline
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.tensors import open_tensors

if __name__ == "__main__":
    keep_astropy_offline()
    with tempfile.TemporaryDirectory() as scratch, rc_context(RC):
        workdir = prepare(Path(scratch))
        preprocess(workdir, Progress())
        with open_tensors(workdir.tensors) as tensors:
            example = gather_data(workdir, tensors).example
        figure = Figure(figsize=(11, 4.9), layout="constrained")
        top, bottom = figure.subfigures(2, 1, height_ratios=(1.8, 1))
        for axes, channel in zip(top.subplots(1, 2), ("hmi", "aia171"), strict=True):
            draw_on_patch(axes, example, channel)
            axes.set(xlabel="SHARP column (CEA pixels of 0.03°)", ylabel="row")
        for axes, (channel, image) in zip(bottom.subplots(1, 8), example.after.items(), strict=True):
            look = look_of(channel, [image], solar=True)
            draw(axes, image, look, bar=False)
            axes.set(title=look.title, xticks=[], yticks=[])
        title = "NOAA 11158 on 2011-02-12, on its SHARP grid and as a 50x50 tensor"
        Path("docs/noaa11158.png").write_bytes(png(figure, title, synthetic=False))
