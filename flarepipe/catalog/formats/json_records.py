"""JSON: the replies of HEK, DONKI and SWPC, lists of events under any key, and what pandas writes."""

import json
import re
from collections.abc import Iterator
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.columns import header_merit
from flarepipe.catalog.entries import read_table
from flarepipe.catalog.findings import FlareList
from flarepipe.catalog.formats.content import PARSED_UNSEEN, Content
from flarepipe.catalog.formats.noaa_text import SwpcEvent, swpc_flares
from flarepipe.catalog.table import check_size

Record = dict[str, Any]

_DEPTH = 4  # of the keys under which events are looked for
_NO_EVENTS = "it is JSON, but neither a HEK reply nor a list of events with peak times and GOES classes."


def is_json(content: Content) -> bool:
    return re.match(r"\{|\[\s*[{\[\]]", _bare(content.opening)) is not None


def read_json(content: Content) -> FlareList:
    """A record's line is its number."""
    reply = _parsed(_bare(content.text()))
    lists = list(_lists(reply, _DEPTH))
    fitting = [records for records in lists if any(header_merit([*record])[0] for record in records[:20])]
    records = [record for records in fitting or sorted(lists, key=len)[-1:] for record in records]
    if not records:
        if reply == [] or (isinstance(reply, dict) and [] in reply.values()):
            return FlareList("list of events")
        raise InputError(f"{_NO_EVENTS} Give a flare list.")
    found = _edited_events(records) if "particulars1" in records[0] else _read_records(records)
    if isinstance(reply, dict) and reply.get("overmax") in (True, "true"):
        found.cautions.append("this is one page of a longer HEK reply, so later flares are missing")
    return found


def _bare(text: str) -> str:
    """Without the comments or the Markdown fence that pasted JSON may come in."""
    return re.sub(r"\A\s*((//|#|```).*\s+)*+", "", text).rstrip().removesuffix("```")


def _parsed(text: str) -> Any:
    if len(text) > PARSED_UNSEEN and not re.search(
        r'"[ABCMX] ?\d\d?[."]|(peak|Peak|PEAK)[^"]{0,30}" ?:', text
    ):
        raise InputError(f"{_NO_EVENTS} Give a flare list.")
    try:
        if re.match(r"\s*\{[^\n]*\}\s*\n\s*\{", text):  # JSON Lines
            return [json.loads(line, strict=False) for line in text.split("\n") if line.strip()]
        return json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is broken ({error}). Download or export it again.") from None


def _lists(value: Any, depth: int) -> Iterator[list[Record]]:
    """Every list of records in `value`, whether it is kept by row or by column."""
    if isinstance(value, list) and value:
        if all(isinstance(item, dict) for item in value):
            yield value
        elif all(isinstance(item, list) for item in value):  # names first, as in SWPC's products
            yield [dict(zip(map(str, value[0]), row, strict=False)) for row in value[1:]]
    elif isinstance(value, dict) and value:
        parts = list(value.values())
        if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
            yield from _lists([value["columns"], *value["data"]], depth)
        elif header_merit([*value][:1000])[0]:
            yield _by_column(value) if all(isinstance(part, dict | list) for part in parts) else [value]
        elif all(isinstance(part, dict) for part in parts) and header_merit([*parts[0]][:1000])[1] > 1:
            yield parts
        elif depth:
            check_size(len(parts))
            for part in parts:
                yield from _lists(part, depth - 1)


def _by_column(columns: Record) -> list[Record]:
    records: dict[object, Record] = {}
    for name, cells in columns.items():
        for key, cell in cells.items() if isinstance(cells, dict) else enumerate(cells):
            records.setdefault(key, {})[name] = cell
    return list(records.values())


def _read_records(records: list[Record]) -> FlareList:
    records = [_flat(record) if dict in map(type, record.values()) else record for record in records]
    header = list(dict.fromkeys(name for record in records for name in record))
    check_size(len(header), len(header) * len(records))
    rows = ((n, [_text(record.get(name)) for name in header]) for n, record in enumerate(records, 1))
    return read_table(header, rows)


def _flat(record: Record) -> Record:
    """{"peak": {"time": t}} gives peak.time."""
    flat = {name: value for name, value in record.items() if not isinstance(value, dict)}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{key}": cell for key, cell in value.items()}
    return flat


def _text(value: object) -> str:
    nested = isinstance(value, dict) or (isinstance(value, list) and len(value) != 2)
    return "" if value is None or nested else str(value)


def _edited_events(records: list[Record]) -> FlareList:
    """SWPC's edited_events.json, which holds what its daily reports do."""
    names = (
        "begin_datetime",
        "max_datetime",
        "end_datetime",
        "observatory",
        "particulars1",
        "region",
        "location",
    )
    return swpc_flares(
        "SWPC edited events",
        [
            SwpcEvent(
                number,
                f"{record.get('bin') or -number} {_text(record.get('begin_datetime'))[:10]}",
                _text(record.get("type")),
                "",
                *(_text(record.get(name)) for name in names),
            )
            for number, record in enumerate(records, 1)
        ],
    )
