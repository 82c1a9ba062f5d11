"""Small files that declare more than can be read, each with the words that must refuse it."""

import gzip
import tarfile

from tests.imaging import sun


def header(cards):
    def card(key, value):
        text = f"'{value}'" if isinstance(value, str) else "T" if value is True else str(value)
        return f"{key:8}= {text}".ljust(80)

    text = "".join(card(*item) for item in cards.items()) + "END"
    return text.ljust(len(text) + -len(text) % 2880).encode()


def image(**cards):
    return header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 2} | sun.sharp()[1] | cards)


def compressed(**cards):
    table = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": 8, "NAXIS2": 1, "PCOUNT": 0}
    tiles = {"TFIELDS": 1, "ZIMAGE": True, "ZBITPIX": 32, "ZNAXIS": 2, "ZNAXIS1": 270, "ZNAXIS2": 230}
    primary = header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0})
    return primary + header(table | sun.sharp()[1] | table | tiles | cards) + bytes(2880)


def zeros(megabytes):
    return gzip.compress(bytes(2**20)) * megabytes


def tar_header(name, size=0, kind=tarfile.REGTYPE):
    info = tarfile.TarInfo(name)
    info.size, info.type = size, kind
    return info.tobuf(tarfile.GNU_FORMAT)


EMPTY_TABLE = header({"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": 0, "NAXIS2": 0})
LONG_NAME = tar_header("././@LongLink", 512, tarfile.GNUTYPE_LONGNAME) + b"a" * 512

FILES = {
    "axes": (lambda: image(NAXIS=10**9), "1,000,000,000 axes, and the limit is 999"),
    "compressed axes": (lambda: compressed(ZNAXIS=10**9), "axes, and the limit is 999"),
    "fields": (lambda: compressed(TFIELDS=10**9), "fields, and the limit is 999"),
    "side": (lambda: gzip.compress(image(NAXIS1=10**6, NAXIS2=10**6)), "over 8192 pixels a side"),
    "patch": (
        lambda: gzip.compress(image(NAXIS1=8192, NAXIS2=8192, CRPIX1=4096.5, CRPIX2=4096.5)) + zeros(256),
        "limit is 6,000,000",
    ),
    "tile": (lambda: compressed(ZTILE1=10**9), "the limit is 8192 a side"),
    "heap": (lambda: gzip.compress(compressed(PCOUNT=2**31)) + zeros(2048), "the limit is 160 MiB"),
    "header": (lambda: gzip.compress(image()[:80] * 36) + zeros(2048), "header is over the limit"),
    "tables": (
        lambda: header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0}) + EMPTY_TABLE * 200,
        "limit of 100 HDUs",
    ),
    "members": (
        lambda: gzip.compress(tar_header("empty") * 10_000) * 300,
        "5,000 that are too small for an image",
    ),
    "name": (
        lambda: gzip.compress(tar_header("././@LongLink", 2**31, tarfile.GNUTYPE_LONGNAME)) + zeros(2048),
        "name or header in it is over the limit",
    ),
    "pax header": (
        lambda: gzip.compress(tar_header("pax", 2**31, tarfile.XHDTYPE)) + zeros(2048),
        "name or header in it is over the limit",
    ),
    "chain of names": (lambda: LONG_NAME * 2000, "damaged or unreadable"),
}
