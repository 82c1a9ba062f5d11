"""The text of one cell, whatever program wrote it."""

import math
import re
import unicodedata
from functools import lru_cache

_BLANK = re.compile(
    r"[-/?*. ]*|nan|nat|<?n/?a>?|#n/a|none|null|missing|unk(nown)?|-9999*(\.0*)?", re.IGNORECASE
)
_TYPOGRAPHY = str.maketrans({"\ufeff": "", "\u200b": "", "−": "-", "–": "-", "—": "-", "‐": "-"})
_UNIT = re.compile(r" ?(°|deg(rees?)?|arcsec|W ?/ ?m\^?2)$")
_LONGEST = 1000  # characters; no cell that matters is longer


@lru_cache(maxsize=4096)  # a column repeats its values
def clean(cell: str) -> str:
    """Without padding, quotes and typography, and empty for any spelling of "unknown"."""
    cell = cell.strip()[:_LONGEST]
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    # Spreadsheets keep a cell as text by ="..." or a leading apostrophe, and pandas writes bytes as b'...'.
    cell = " ".join(cell.split()).removeprefix("=").removeprefix("b'").strip("\"' \0\x1a")
    return "" if _BLANK.fullmatch(cell) else cell


def number(text: str) -> float:
    """With a decimal point or comma, and with or without a unit of angle or flux."""
    return float(_UNIT.sub("", text).replace(",", "."))


def number_or_none(text: str) -> float | None:
    try:
        value = number(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None
