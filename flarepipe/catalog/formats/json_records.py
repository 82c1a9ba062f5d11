"""JSON: the replies of HEK, DONKI and SWPC, lists of records under any key, and what pandas writes."""

import json
import re
from collections.abc import Iterator
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.files import PARSED_UNSEEN, FileContent
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.table import Row, Tables, check_size

Record = dict[str, Any]

_DEPTH = 4  # of the keys under which records are looked for


def read_json(content: FileContent, schema: Schema) -> Tables | None:
    """A record's line is its number. An empty list gives no table."""
    if not re.match(r"\{|\[\s*[{\[\]]", _bare(content.opening)):
        return None
    no_records = InputError(
        f"it is JSON, but no {schema.noun} is found in it. If it is one, give --column ROLE=KEY."
    )
    text = _bare(content.text())
    if len(text) > PARSED_UNSEEN and not re.search(schema.telltale, text):
        raise no_records
    reply = _parsed(text)
    lists = list(_lists(reply, schema, _DEPTH))
    fitting = [found for found in lists if any(schema.merit([*record]).is_complete for record in found[:20])]
    longest = sorted(lists, key=len)[-1:]
    if records := [record for records in fitting or longest for record in records]:
        return {"": _rows(records)}
    if reply == [] or (isinstance(reply, dict) and [] in reply.values()):
        return {}
    raise no_records


def _bare(text: str) -> str:
    """Without the comments or the Markdown fence that pasted JSON may come in."""
    return re.sub(r"\A\s*((//|#|```).*\s+)*+", "", text).rstrip().removesuffix("```")


def _parsed(text: str) -> Any:
    try:
        if re.match(r"\s*\{[^\n]*\}\s*\n\s*\{", text):  # JSON Lines
            return [json.loads(line, strict=False) for line in text.split("\n") if line.strip()]
        return json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is broken ({error}). Download or export it again.") from None


def _lists(value: Any, schema: Schema, depth: int) -> Iterator[list[Record]]:
    """Every list of records in `value`, whether it is kept by row or by column."""
    if isinstance(value, list) and value:
        if all(isinstance(item, dict) for item in value):
            yield value
        elif all(isinstance(item, list) for item in value):  # names first, as in SWPC's products
            yield [dict(zip(map(str, value[0]), row, strict=False)) for row in value[1:]]
    elif isinstance(value, dict) and value:
        parts = list(value.values())
        if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
            yield from _lists([value["columns"], *value["data"]], schema, depth)
        elif schema.merit([*value][:1000]).is_complete:
            yield _by_column(value) if all(isinstance(part, dict | list) for part in parts) else [value]
        elif all(isinstance(part, dict) for part in parts) and schema.merit([*parts[0]][:1000]).known > 1:
            yield parts  # keyed by record, so that the limit on keys does not apply
        elif depth:
            check_size(len(parts))
            for part in parts:
                yield from _lists(part, schema, depth - 1)


def _by_column(columns: Record) -> list[Record]:
    records: dict[object, Record] = {}
    for name, cells in columns.items():
        for key, cell in cells.items() if isinstance(cells, dict) else enumerate(cells):
            records.setdefault(key, {})[name] = cell
    return list(records.values())


def _rows(records: list[Record]) -> Iterator[Row]:
    records = [_flat(record) if dict in map(type, record.values()) else record for record in records]
    header = list(dict.fromkeys(name for record in records for name in record))
    check_size(len(header), len(header) * len(records))
    yield 0, header
    for number, record in enumerate(records, 1):
        yield number, [cell if type(cell) is str else _text(cell) for cell in map(record.get, header)]


def _flat(record: Record) -> Record:
    """{"peak": {"time": t}} gives peak.time."""
    flat = {name: value for name, value in record.items() if not isinstance(value, dict)}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{key}": cell for key, cell in value.items()}
    return flat


def _text(value: object) -> str:
    if value is None or isinstance(value, dict) or (isinstance(value, list) and len(value) != 2):
        return ""
    return str(value)
