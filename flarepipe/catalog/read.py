"""Opens a flare list of any known format, which it tells by content."""

import codecs
import json
import re
import unicodedata
from pathlib import Path

from flarepipe._errors import InputError
from flarepipe.catalog.entries import FlareList
from flarepipe.catalog.formats.noaa_text import is_ngdc, is_swpc, read_ngdc, read_swpc
from flarepipe.catalog.formats.table import read_records, read_table

MAX_BYTES = 256 * 2**20

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "it is a workbook or a zip archive. Save the sheet as CSV, or unpack it.",
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook. Save the sheet as CSV.",
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first.",
    b"SIMPLE  =": "it is a FITS file. Give folders of images to --from, and a flare list here.",
}
_TYPOGRAPHY = str.maketrans({"\ufeff": "", "\u200b": "", "\x1a": "", "−": "-", "–": "-", "‐": "-"})


def read_flare_list(path: Path) -> FlareList:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"Cannot read the flare list {path}: {cause}. Give the path of a file.") from error
    return parse_flare_list(content, str(path))


def parse_flare_list(content: bytes, name: str, need_flares: bool = True) -> FlareList:
    """Raises InputError unless the list is understood. `need_flares` also refuses one of bad rows only."""
    try:
        found = _parse(_decode(content))
        if need_flares and found.problems and not found.flares:
            raise InputError(
                f"none of its rows gives a flare: {found.problem_counts(skipped=True)}. "
                "Each needs a peak time such as 2011-02-15 01:56 and a class such as X2.2."
            )
    except InputError as error:
        raise InputError(f"Cannot use the flare list {name}: {error}") from None
    return found


def _parse(text: str) -> FlareList:
    opening = text.lstrip()[:20].lower()
    if not opening:
        raise InputError("it is empty. Download or export it again.")
    if opening.startswith(("<!doctype", "<html", "<?xml")):
        raise InputError("it is a web page or XML. Download the list itself, as text or CSV.")
    if re.match(r"\{|\[\s*[{\]]", opening):
        return _parse_json(text)
    lines = re.split(r"\r*\n|\r", text)
    if is_ngdc(lines):
        return read_ngdc(lines)
    return read_swpc(lines) if is_swpc(lines) else read_table(lines)


def _parse_json(text: str) -> FlareList:
    try:
        reply = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is broken ({error}). Download or export it again.") from None
    records = reply.get("result") if isinstance(reply, dict) else reply
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        raise InputError("it is JSON, but neither a HEK reply nor a list of events. Save it as CSV.")
    found = read_records(records)
    if isinstance(reply, dict) and reply.get("overmax"):
        found.notes.append("this is one page of a longer HEK reply, so later flares are missing")
    return found


def _decode(content: bytes) -> str:
    """Every cell that matters is ASCII, so an unmarked code page need not be identified."""
    if len(content) > MAX_BYTES:
        raise InputError(f"it is larger than {MAX_BYTES // 2**20} MB. Split it, or drop unused columns.")
    for magic, cause in _NOT_TEXT.items():
        if content.startswith(magic):
            raise InputError(cause)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if not encoding and 3 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.decode(encoding or "cp1252", errors="replace")
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).rstrip("\0")
