"""Every flag, under the name of the parameter that receives it. Types and defaults are in the commands."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

DEFAULT_WORKDIR = Path("data")

CommandFunction = Callable[..., None]


def _flag(usage: str, text: str, default: str | bool = True, panel: str | None = None, **limits: Any) -> Any:
    """`usage` is as in "--size PIXELS". `default` describes a default that the command works out itself."""
    name, _, metavar = usage.partition(" ")
    return typer.Option(
        name, metavar=metavar or None, help=text, show_default=default, rich_help_panel=panel, **limits
    )


_samples, _lists = partial(_flag, panel="Which samples"), partial(_flag, panel="Which lists")
_images, _source = partial(_flag, panel="Which images"), partial(_flag, panel="From where")

# A key such as "import size" holds for that command alone.
_FLAGS = {
    "workdir": _flag("--workdir DIR", "The work folder."),
    "jobs": _flag("--jobs N", "Processes to use.", "all cores, if the work is long", min=1),
    "scheduler": _flag("--scheduler ADDRESS", "Run on this dask.distributed cluster."),
    "as_json": _flag("--json", "Print JSON in place of a table."),
    "as_csv": _flag("--csv", "Print CSV in place of a table."),
    "left_out": _flag("--left-out", "Print every flare or region left out, with its reason, as CSV."),
    # Lists of flares and regions
    "files": typer.Argument(metavar="FILE...", help="Flare lists, folders or tars; the first has priority."),
    "catalogs": _lists("--catalog FILE|DIR", "A flare list, in place of a download. Repeatable."),
    "flare_list": _lists("--flare-list hek|ncei", "The flare list to download."),
    "flare_list_url": _lists("--flare-list-url URL", "Another address for that list."),
    "flux_scale": _lists("--flux-scale SCALE", "Convert classes to operational or science.", "as listed"),
    "regions": _lists("--regions FILE|DIR", "NOAA's list of regions, in place of a download. Repeatable."),
    "swpc_url": _lists("--swpc-url URL", "The server from which to download SWPC's lists."),
    "columns": _lists(
        "--column ROLE=NAME",
        "Which column of your table has a role, as in peak=t_max. scale=science states its flux scale.",
    ),
    # fetch
    "start": _samples("--start DATE", "First peak or forecast time, UTC, as 2011-02-15."),
    "end": _samples("--end DATE", "Last such time; a bare date includes its day."),
    "select": _samples(
        "--select NAME",
        "For a flare's size: 'all' flares, or as in the 'paper', weaker ones only from HARPs with an "
        "M or X flare. For the chance of a flare: 'daily', every region, flaring or not.",
    ),
    "classes": _samples("--classes LIST", "GOES classes; not for daily."),
    "leads": _samples("--lead MINUTES", "Before the peak; a list gives a sample at each. Not for daily."),
    "every": _samples("--every HOURS", "Between daily samples, from --start.", "24"),
    "horizon": _samples("--horizon HOURS", "A daily sample's label is its largest flare in this time.", "24"),
    "max_longitude": _samples("--max-longitude DEGREES", "Of the patch, from the central meridian."),
    "limit": _samples("--limit N", "Only N flares or daily samples, spread over the selection."),
    "channels": _images(
        "--channels LIST",
        "Of aia94, 131, 171, 193, 211, 304, 335 and 1600 (each as aiaN), hmi, pil; or none, for "
        "the SHARP keywords alone.",
        "all ten",
    ),
    "segment": _images("--segment NAME", "The SHARP segment: Br or magnetogram."),
    "tolerance": _images("--tolerance MINUTES", "How far a frame may be from the sample's time."),
    "folders": _source("--from DIR", "Your own FITS files, in place of JSOC. Repeatable."),
    "aia_corrected": _source("--aia-corrected", "AIA files of --from are corrected for degradation."),
    "route": _source("--route ROUTE", "To AIA at JSOC: rows, cutout or synoptic."),
    "email": _source("--email ADDRESS", "Registered with JSOC; for --route cutout."),
    "jsoc_url": _source("--jsoc-url URL", "Another server laid out like JSOC."),
    "wait": _source("--wait MINUTES", "How long to wait out an outage."),
    "dry_run": _flag("--dry-run", "Count samples, requests, gigabytes and hours; download no image."),
    "check": _flag("--check", "Take one known flare through each route; say what works, and how fast."),
    # preprocess and import
    "crop": _flag("--crop PIXELS", "Side of the window on the patch."),
    "size": _flag("--size PIXELS", "Side of the stored images."),
    "file": typer.Argument(
        metavar="FILE|DIR",
        help="An .npz or HDF5 file with x (N,H,W,C) and y, and optionally groups, time, noaa and "
        "channels; a table with time, noaa and any SHARP keywords; or the folder of SDOBenchmark.",
    ),
    "import size": _flag("--size PIXELS", "Side of SDOBenchmark's stored images.", "50"),
    "import horizon": _flag(
        "--horizon HOURS",
        "Ask for the chance of a flare within so many hours. With no y, the flare list gives the labels.",
        "24 for a table with no y",
    ),
    "flaring_only": _flag("--flaring-only", "Leave out quiet samples, and ask for the size of a flare."),
    "channel_axis": _flag("--channel-axis first|last", "x is (N,C,H,W), or is (N,H,W,C) however it looks."),
    "y_is": _flag("--y-is flux|class|label", "y is a flux in W/m², a class as M1.5, or log10(flux) + 5.5."),
    # The model
    "lam": _flag("--lambda X|auto", "Weight of the penalty; auto cross-validates it."),
    "latent": _flag("--latent HxW", "Latent shape, as in 3x3."),
    "rank": _flag("--rank R1,R2,R3", "Ranks of K1, K2 and K3, or full."),
    "inputs": _flag("--inputs LIST", "Derived channels to add: asinh, abs, gradient, or none."),
    "stretch": _flag("--stretch auto|asinh|none", "Stretch each channel. auto does so for heavy tails."),
    "covariates": _flag("--covariates LIST", "Beside the maps: history, sharp, spots, summary; all; none."),
    "no_maps": _flag("--no-maps", "Fit the covariates alone, without the feature maps."),
    "init": _flag("--init NAME", "How the solver starts: spectral, regression or random.", "spectral"),
    "prox": _flag("--prox NAME", "The code for the proximal step: builtin or prox-tv.", "builtin"),
    "seed": _flag("--seed N", "Random seed.", min=0, max=2**31),
    "memory": _flag("--memory SIZE", "Read a larger tensor in blocks, as in 500MB or 8GB.", "4GB"),
    # evaluate and simulate
    "splits": _flag("--splits N", "Splits of each kind.", min=1, max=1000),
    "split": _flag(
        "--split LIST",
        "From random, region and time; time alone adds to the default.",
        "random,region; for a chance region,time",
    ),
    "models": _flag(
        "--models LIST",
        "From gpst, gp, cp, tucker, se, se-tc, ridge and joint names such as gpst+sharp, or all. "
        "The baselines always run, and gpst brings its joint models.",
    ),
    "details": _flag("--details", "Print every table: training scores and paired differences too."),
    "datasets": _flag("--datasets N", "Data sets of each size.", min=1, max=1000),
    "samples": _flag("--samples LIST", "Sizes of the data sets; 75% is for training."),
    "simulate models": _flag("--models LIST", "The paper's six, mean, ridge and summary, or all."),
    "simulate figure": _flag("--figure PNG", "Where to draw the truth beside gpst's estimate."),
    # predict
    "time": _flag("--time TIME", "Of the forecast, UTC, as 2017-09-06T11:00; or latest, the newest data."),
    "until": _flag("--until DATE", "Forecast each day from --time to this date."),
    "noaa": _flag("--noaa N", "A NOAA region.", "every region", min=1),
    "harp": _flag("--harp N", "A HARP.", min=1),
    "nrt": _flag("--nrt", "Use the near-real-time series and its HARP numbers."),
    "tensors": _flag("--tensors FILE", "Predict every sample of this tensors file."),
    "model": _flag("--model FILE", "A saved model, or builtin, which needs no images.", "the work folder's"),
    "figure": _flag("--figure PNG", "Draw the disk with its regions' chances."),
    "predict tolerance": _source("--tolerance MINUTES", "How far a frame may be.", "the model's"),
}


def with_parameters(command: CommandFunction, parameters: Iterable[inspect.Parameter]) -> CommandFunction:
    """Make the command show these parameters. Its `**` parameter receives those that it does not name."""
    command.__signature__ = inspect.Signature(list(parameters))  # type: ignore[attr-defined]
    return command


def for_typer(name: str, command: CommandFunction) -> CommandFunction:
    """The command, with the flag of each parameter added to its annotation."""

    def call(**values: Any) -> None:
        command(**values)

    parameters = [
        one.replace(annotation=Annotated[one.annotation, _FLAGS.get(f"{name} {key}") or _FLAGS[key]])
        for key, one in inspect.signature(command).parameters.items()
    ]
    call.__doc__, call.__annotations__ = command.__doc__, {one.name: one.annotation for one in parameters}
    return with_parameters(call, parameters)
