"""raw/region-list.json: the reports of NOAA's regions that `fetch` used."""

import json
from datetime import datetime

from flarepipe.catalog.region_list import ListedRegion, RegionList
from flarepipe.store.files import atomic, check_version, reading
from flarepipe.store.workdir import Workdir

FORMAT_VERSION = 1


def write_kept_regions(workdir: Workdir, listed: RegionList) -> None:
    reports = {day.isoformat(): list(map(vars, report.values())) for day, report in listed.reports.items()}
    content = {"format_version": FORMAT_VERSION, "reports": reports}
    with atomic(workdir.kept_regions) as temporary:
        temporary.write_text(json.dumps(content), encoding="utf-8")


def read_kept_regions(workdir: Workdir) -> RegionList | None:
    """None where no `fetch` has kept one."""
    path = workdir.kept_regions
    if not path.exists():
        return None
    with reading(path, "fetch"):
        content = json.loads(path.read_bytes())
        check_version(path, content["format_version"], FORMAT_VERSION)
        return RegionList(
            {
                datetime.fromisoformat(day): {fields["noaa"]: ListedRegion(**fields) for fields in report}
                for day, report in content["reports"].items()
            }
        )
