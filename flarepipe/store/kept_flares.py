"""raw/flare-list.json: the flare list that `fetch` used, of every class, and the times that it covers."""

import json
from datetime import datetime

from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.store.files import atomic, check_version, damaged
from flarepipe.store.workdir import Workdir

FORMAT_VERSION = 1


def write_kept(workdir: Workdir, listed: CoveredList) -> None:
    content = {
        "format_version": FORMAT_VERSION,
        "spans": listed.spans,
        "flares": [{k: v for k, v in vars(flare).items() if v is not None} for flare in listed.flares],
    }
    with atomic(workdir.kept_flares) as temporary:
        temporary.write_text(json.dumps(content, default=datetime.isoformat), encoding="utf-8")


def read_kept(workdir: Workdir) -> CoveredList | None:
    """None where no `fetch` has kept one."""
    path, parse = workdir.kept_flares, datetime.fromisoformat
    if not path.exists():
        return None
    try:
        content = json.loads(path.read_bytes())
        check_version(path, content["format_version"], FORMAT_VERSION)
        flares = [
            Flare(**(fields | {key: parse(text) for key, text in fields.items() if key.endswith("time")}))
            for fields in content["flares"]
        ]
        return CoveredList(flares, [(parse(start), parse(end)) for start, end in content["spans"]])
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged(path, repr(error), "fetch") from error
