"""Synthetic flare lists for the stand-in's regions."""

import random
from datetime import datetime, timedelta

from tests.standin.archive import SMALL_BR, Region


def write_list(path, flares):
    """Each flare is (peak time, class, NOAA number[, longitude, latitude]), with None for unknown."""
    lines = ["peak_time,goes_class,noaa,lon,lat"]
    for flare in flares:
        lines.append(",".join("" if cell is None else str(cell) for cell in (*flare, None, None)[:5]))
    path.write_text("\n".join(lines) + "\n")
    return path


def season(regions, flares_each, br=SMALL_BR):
    """Regions a week apart, and their flares within 50° of the meridian; each region's first is an M."""
    draw = random.Random(0)
    start = datetime(2012, 6, 1)
    found = [
        Region(1700 + n, (11500 + n,), start + timedelta(days=7 * n), draw.uniform(-25, 25), br)
        for n in range(regions)
    ]
    flares = []
    for region in found:
        for n, hours in enumerate(draw.sample(range(-90, 90), flares_each)):
            peak = region.meridian + timedelta(hours=hours, minutes=draw.randrange(40))
            flares.append((peak, f"{'MB'[n % 2]}{draw.uniform(1, 9):.1f}", region.noaa[0]))
    return found, flares
