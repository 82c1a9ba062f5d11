"""Tables whose columns are marked by a ruler, by bars as in IPAC, or by a byte-by-byte description (MRT)."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from flarepipe.catalog.columns import header_merit
from flarepipe.catalog.entries import read_rows, read_table
from flarepipe.catalog.findings import FlareList
from flarepipe.catalog.formats.content import Content
from flarepipe.catalog.table import HEADER_WITHIN, Row, check_size

_RULER = re.compile(r" *[-=]+(?: +[-=]+)+ *")
_DESCRIBED = re.compile(r" *(\d+)(?: ?- *(\d+))? +[AIFE][\d.]+ +\S+ +(\S+)")


def is_fixed_width(content: Content) -> bool:
    return _is_described(content) or bool(_edges(content.first_lines))


def read_fixed_width(content: Content) -> FlareList:
    return _read_described(content) if _is_described(content) else read_rows(_rows(content))


def _edges(lines: Sequence[str]) -> list[int]:
    """The blank or bar before each column, by the marks at a header."""
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        if _RULER.fullmatch(line):
            edges = [0, *(gap.end() - 1 for gap in re.finditer(r"(?<=[-=]) +(?=[-=])", line))]
            titles = lines[max(index - 2, 0) : index + 2]
        elif line.startswith("|") and line.rstrip().endswith("|"):
            edges, titles = [bar.start() for bar in re.finditer(r"\|", line)][:-1], [line]
        else:
            continue
        check_size(len(edges))
        if any(header_merit(_cut(title, edges))[1] > 1 for title in titles):
            return edges
    return []


def _cut(line: str, edges: Sequence[int]) -> list[str]:
    return [line[a:b].strip("| ") for a, b in pairwise([*edges, None])]


def _rows(content: Content) -> Iterator[Row]:
    edges = _edges(content.first_lines)
    for number, line in content.lines():
        if line.startswith("|") and any(line[edge : edge + 1] != "|" for edge in edges):
            yield number, line.split("|")[1:]  # not padded, as in Markdown
        elif not (line.startswith(("\\", "#")) or _RULER.fullmatch(line)):
            shifted = any(line[edge : edge + 1].strip("| ") for edge in edges[1:])
            # A value that lies across an edge would be cut short, so its row is made too long to be used.
            yield number, _cut(line, edges) + [line] * shifted


def _is_described(content: Content) -> bool:
    return "Byte-by-byte Description" in content.opening


def _read_described(content: Content) -> FlareList:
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
    rows = ((number, [line[span] for span in spans]) for number, line in lines)
    return read_table([match[3] for match in columns], rows)
