"""Flare lists as the one plain table that `flarepipe catalog` prints."""

from collections.abc import Mapping, Sequence
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, TextIO

from flarepipe.catalog.columns import OWN_COLUMNS
from flarepipe.catalog.flare import parse_flux_scale, swpc_scale
from flarepipe.catalog.read import read_flare_list
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.stages.flare_list.joined import JoinedLists
from flarepipe.stages.progress import Progress


def catalog_columns(
    sources: Mapping[str, Path | bytes], flux_scale: str | None, columns: Sequence[str], progress: Progress
) -> dict[str, list[Any]]:
    """None is unknown. `flux_scale` is added only where a reader could not tell the scale by the date."""
    scale, choices = parse_flux_scale(flux_scale) if flux_scale else None, ColumnChoices(columns)
    lists = {name: read_flare_list(source, choices, name) for name, source in sources.items()}
    choices.check_used()
    joined = JoinedLists.of(lists, scale, progress)
    joined.describe(joined.flares, progress)
    undated = any(flare.flux_scale != swpc_scale(flare.peak_time) for flare in joined.flares)
    names = [*OWN_COLUMNS, "flux_scale"] if undated else OWN_COLUMNS
    return {name: list(map(attrgetter(name), joined.flares)) for name in names}


def print_catalog(
    paths: Sequence[Path], file: TextIO, progress: Progress, flux_scale: str | None, chosen: Sequence[str]
) -> None:
    """No cell holds a user's text, so none needs quotes."""
    columns = catalog_columns({str(path): path for path in paths}, flux_scale, chosen, progress)
    peaks, *others = columns.values()
    cells = [[peak.isoformat() for peak in peaks], *(map(cache(_cell), column) for column in others)]
    file.write("\n".join(map(",".join, [columns, *zip(*cells, strict=True)])) + "\n")


def _cell(value: object) -> str:
    return "" if value is None else f"{value + 0.0:g}" if isinstance(value, float) else str(value)
