"""`predict --figure`."""

import math
from pathlib import Path

from flarepipe._errors import InputError
from flarepipe.catalog.positions import earth_position
from flarepipe.report.disk import MarkedRegion, draw_disk
from flarepipe.stages.predict.forecasts import Chance, ClassChances, Forecasts
from flarepipe.stages.predict.text import percent
from flarepipe.store.files import write_whole


def save_figure(forecasts: Forecasts, path: Path) -> None:
    rows, time, disk = forecasts.predictions, forecasts.time, forecasts.whole_disk
    placed = [row for row in rows if isinstance(row, Chance) and row.place]
    if time is None or (rows and not placed):
        raise InputError(
            "--figure draws chances at the positions in NOAA's list of regions. Use a model of the chance, "
            "such as builtin, with --regions or --swpc-url."
        )
    if path.suffix.lower() != ".png":
        raise InputError(f"--figure writes a PNG, so give it a name that ends in .png, and not {path.name}.")
    title = f"Chance of a flare{forecasts.model.question.within} from {time:%Y-%m-%d %H:%M} UTC"
    if disk:
        title += f"\n{disk.scope.capitalize()}: {_chances(disk)}"
    caption = ["C and M mean that class or above.", "This is no official warning."]
    if not forecasts.model.channels:
        caption.append("The model uses no images.")
    if len(placed) < len(rows):
        caption.append("Patches without a NOAA region are not drawn.")
    if any(row.synthetic for row in rows):
        caption.append("The model or the images are synthetic.")
    marked = [
        MarkedRegion(row.lon or 0, row.lat or 0, row.area or 0, row.p_m_or_above, _label(row))
        for row in placed
    ]
    write_whole(path, draw_disk(marked, math.degrees(earth_position(time)[1]), title, " ".join(caption)))


def _label(row: Chance) -> str:
    missing = f" (no {row.missing})" if row.missing else ""
    return f"{row.noaa}  {row.place}{missing}\n{_chances(row)}"


def _chances(row: ClassChances) -> str:
    return "   ".join(f"{letter} {percent(p)}" for letter, p in zip("CMX", row.chances, strict=True))
