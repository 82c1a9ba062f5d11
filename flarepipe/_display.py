"""Text that fits the user's terminal: its width, and the characters that its encoding has."""

import codecs
import io
import shutil
import sys
import unicodedata
from collections.abc import Iterable, Sequence

IN_WORDS = "flarepipe-words"  # an error handler for encodings, as "replace" is

_WORDS = {
    "λ": "lambda",
    "σ": "sigma",
    "±": "+/-",
    "²": "^2",
    "°": " deg",
    "″": " arcsec",
    "Å": "Angstrom",
    "×": "x",
    "−": "-",
    "≥": ">=",
    "≤": "<=",
}
_GAP = 2  # between columns
_LONGEST_WORD = 40  # a longer one, such as a path, may be broken


def _in_words(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_ascii, error.object[error.start : error.end])), error.end


def _ascii(character: str) -> str:
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _WORDS.get(character) or unaccented or character.encode("ascii", "backslashreplace").decode()


codecs.register_error(IN_WORDS, _in_words)


def printable(text: str) -> str:
    """The text as standard output will show it, so that its width can be measured."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, IN_WORDS).decode(encoding)


def terminal_width() -> int:
    return shutil.get_terminal_size().columns


def format_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: Iterable[int] = (0,), keys: int = 1
) -> str:
    """The columns numbered in `left` hold text, which may wrap. The others hold numbers, which never do.

    Columns that do not fit the terminal go on in a table below, which repeats the first `keys` columns.
    """
    left, width = set(left), terminal_width()
    lines = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    columns = [[line[i] if i < len(line) else "" for line in lines] for i in range(len(header))]
    least = [_least_width(column, i in left) for i, column in enumerate(columns)]
    parts = [list(range(keys))]
    for i in range(keys, len(columns)):
        needed = sum(least[j] + _GAP for j in parts[-1]) + least[i]
        if needed > width and len(parts[-1]) > keys:
            parts.append(list(range(keys)))
        parts[-1].append(i)
    tables = (
        _drawn([columns[i] for i in part], [least[i] for i in part], [i in left for i in part], width)
        for part in parts
    )
    return "\n\n".join(tables)


def _least_width(column: Sequence[str], wraps: bool) -> int:
    title, *cells = column
    unbroken = " ".join(column).split() if wraps else [*title.split(), *cells]
    return min(max(map(len, unbroken), default=1), _LONGEST_WORD)


def _drawn(columns: Sequence[Sequence[str]], least: Sequence[int], left: Sequence[bool], width: int) -> str:
    from rich import box  # slow to load
    from rich.console import Console
    from rich.table import Table

    # Each column gets the width of its longest line if there is room, the narrowest columns first.
    widths = list(least)
    wanted = [max(len(line) for cell in column for line in cell.split("\n")) for column in columns]
    for i in sorted(range(len(columns)), key=lambda i: wanted[i] - least[i]):
        room = width - sum(widths) - _GAP * (len(columns) - 1)
        widths[i] = max(1, min(wanted[i], widths[i] + max(room, 0)))
    ruled = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
    table = Table(box=ruled, show_edge=False, pad_edge=False, padding=(0, 0, 0, _GAP - 1))
    for column, is_text, own in zip(columns, left, widths, strict=True):
        table.add_column(column[0], justify="left" if is_text else "right", overflow="fold", max_width=own)
    for row in zip(*(column[1:] for column in columns), strict=True):
        table.add_row(*row)
    text = io.StringIO()
    plain = Console(file=text, width=width, color_system=None, markup=False, emoji=False, force_jupyter=False)
    plain.print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
