"""Tables whose columns are marked by a ruler, by bars as in IPAC, or by a byte-by-byte description (MRT).

astropy reads these too, but takes longer to load than a list takes to read, and silently cuts a value that
lies across the edge of a column.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from flarepipe.catalog.files import FileContent
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.table import HEADER_WITHIN, Row, Tables, check_size

_RULER = re.compile(r" *[-=]+(?: +[-=]+)+ *")
_DESCRIBED = re.compile(r" *(\d{1,5})(?: ?- *(\d{1,5}))? +[AIFE][\d.]+ +\S+ +(\S+)")


def read_ruled(content: FileContent, schema: Schema) -> Tables | None:
    lines = content.first_lines
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        if _RULER.fullmatch(line):
            edges = [0, *(gap.end() - 1 for gap in re.finditer(r"(?<=[-=]) +(?=[-=])", line))]
            titles = lines[max(index - 2, 0) : index + 2]
        elif line.startswith("|") and line.rstrip().endswith("|"):
            edges, titles = [bar.start() for bar in re.finditer(r"\|", line)][:-1], [line]
        else:
            continue
        check_size(len(edges))
        if any(schema.merit(_cut(title, edges)).known > 1 for title in titles):
            return {"": _rows(content, edges)}
    return None


def _cut(line: str, edges: Sequence[int]) -> list[str]:
    """An edge is the blank or bar before a column."""
    return [line[a:b].strip("| ") for a, b in pairwise([*edges, None])]


def _rows(content: FileContent, edges: Sequence[int]) -> Iterator[Row]:
    for number, line in content.lines():
        if line.startswith("|") and any(line[edge : edge + 1] != "|" for edge in edges):
            yield number, line.split("|")[1:]  # not padded, as in Markdown
        elif not (line.startswith(("\\", "#")) or _RULER.fullmatch(line)):
            cells = _cut(line, edges)
            if any(line[edge : edge + 1].strip("| ") for edge in edges[1:]):
                cells.append(line)  # a value lies across an edge, so the row is made too long to be used
            yield number, cells


def read_described(content: FileContent, schema: Schema) -> Tables | None:
    if "Byte-by-byte Description" not in content.opening:
        return None
    head = content.first_lines
    top = max((number for number, line in enumerate(head, 1) if line.startswith("-" * 20)), default=0)
    columns = [match for line in head[:top] if (match := _DESCRIBED.match(line))]
    lines = [(number, line) for number, line in content.lines() if number > top and line.strip()]
    sample = lines[:: len(lines) // 1000 + 1]
    starts = [int(match[1]) - 1 for match in columns]
    spans, shift = [], 0
    for match, start, following in zip(columns, starts, [*starts[1:], None], strict=False):
        first, end = start + shift, int(match[2] or match[1])
        # astropy declares a masked column of integers too narrow, which moves all that follow.
        while following not in (end, None) and any(line[end + shift :][:1].strip() for _, line in sample):
            shift += 1
        spans.append(slice(first, end + shift))
    rows = [(number, [line[span] for span in spans]) for number, line in lines]
    return {"": [(top, [match[3] for match in columns]), *rows]}
