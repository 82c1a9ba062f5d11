"""Made-up flare lists, and short forms of what is read from them."""

from datetime import datetime

from flarepipe.catalog.classes import flux_of_class
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.read import parse_flare_list
from flarepipe.catalog.schema import ColumnChoices

NCEI_HEADER = (
    "time,start_time,end_time,flare_id,xrsb_irrad,flare_class,xrsb_irrad_source,background_irrad,"
    "integrated_irrad_peak,integrated_irrad_end,flare_loc_swpc_hgs_lon,flare_loc_swpc_hgs_lat,"
    "flare_loc_swpc_source,flare_loc_xrs_hgs_lon,flare_loc_xrs_hgs_lat,flare_loc_xrs_hpc_x,"
    "flare_loc_xrs_hpc_y,flare_loc_xrs_source,sequential_flare_num,event_id_swpc,peak_saturated,active_region"
)


def ncei_report(*rows):
    """Each row is a dict of the cells that are not blank."""
    lines = (",".join(str(row.get(name, "")) for name in NCEI_HEADER.split(",")) for row in rows)
    return "\n".join([NCEI_HEADER, *lines]) + "\n"


def read(text, *columns):
    content = text if isinstance(text, bytes) else text.encode()
    return parse_flare_list(content, "list.csv", choices=ColumnChoices(columns))


def skipped(found):
    return [(problem.line, problem.reason) for problem in found.problems if problem.outcome == "rows skipped"]


def flare(peak, goes_class="M1.0", noaa=None, scale="operational", **fields):
    return Flare(datetime.fromisoformat(peak), goes_class, flux_of_class(goes_class), scale, noaa, **fields)


def brief(flares):
    return [(f.peak_time.isoformat(" ", "minutes"), f.goes_class, f.noaa, f.lon, f.lat) for f in flares]
