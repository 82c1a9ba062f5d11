"""Server-side cutouts by im_patch exports, one export at a time."""

import math
import re
import time
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from flarepipe._errors import InputError, SampleError, ServiceError
from flarepipe.archive.fits import Box, BoxFinder, Cutout, decode, shape_of
from flarepipe.archive.jsoc._download import Downloader
from flarepipe.archive.jsoc.client import Jsoc
from flarepipe.archive.keywords import Header, observed_at, printable, slot_of
from flarepipe.archive.records import OFFLINE, Record

_Status = dict[str, Any]  # JSOC's reply about an export
_Files = list[tuple[str, str]]  # the name and the address of each

EXPORT_FAILED = "export failed"

_DONE, _RUNNING, _QUEUED, _TOO_BIG, _NOT_KNOWN, _ANOTHER_PENDING, _ON_TAPE = 0, 1, 2, 3, 6, 7, 25
_REGISTERED, _NOT_REGISTERED = 2, -2  # the statuses of an e-mail address
_SUBMISSIONS = 4
_POLLS_NOT_KNOWN = 5
_FAILURES_IN_A_ROW = 5
_MOST_FILES_TRIED = 32
_CCD = 4096, 4096
# Every channel gets the same CCD pixels, and the Sun's centre differs by up to 40 between channels.
_PADDING = 48
_ONE_EXPORT = timedelta(seconds=36)  # the widest spread of times that is exported together


class MisplacedError(Exception):
    """An export that ended well, but does not hold the pixels asked for."""


class Exporter:
    def __init__(self, jsoc: Jsoc, downloader: Downloader, email: str) -> None:
        self._jsoc, self._downloader, self._email = jsoc, downloader, email
        self._client, self._transport = jsoc.client(), jsoc.transport
        self._expected: Sequence[Record] = ()
        self._files: dict[str, _Files] = {}  # those of its export, by a record's location
        self._failures = 0

    def check_address(self) -> None:
        for _ in range(_SUBMISSIONS):
            reply = self._client.check_address(self._email)
            message = printable(reply.get("msg", ""))
            if reply["status"] == _REGISTERED:
                return
            if reply["status"] >= 0 or reply["status"] == _NOT_REGISTERED:
                raise InputError(
                    f"JSOC does not know the address {self._email} ({message}). "
                    "Register it on JSOC's export page, or use --route rows, which needs none."
                )
            self._transport.pause(0.5)
        raise self._transport.down(f"it cannot check e-mail addresses: {message}")

    def expect(self, records: Sequence[Record]) -> None:
        """Images of one patch, which may share exports."""
        self._expected, self._files = records, {}

    def read(self, record: Record, find_box: BoxFinder) -> Cutout:
        if record.location not in self._files:
            group = [record, *(other for other in self._expected if self._shares_export(other, record))]
            self._files |= dict.fromkeys((r.location for r in group), self._export(group, find_box))
        needed = Box(*find_box(record.header)).within(_CCD)
        for url in _likely_files(self._files[record.location], record):
            image = self._downloader.whole(url, lambda content: _cut(content, record, find_box))
            if image and image.pixels.size >= 0.98 * needed.area:
                return image
        raise MisplacedError

    def _shares_export(self, other: Record, record: Record) -> bool:
        close = abs(other.time - record.time) <= _ONE_EXPORT
        return other.series == record.series and close and other.location not in self._files

    def _export(self, group: list[Record], find_box: BoxFinder) -> _Files:
        series = group[0].series
        slots = [slot_of(record.header) or record.time for record in group]
        span = "-".join(dict.fromkeys(f"{slot:%Y-%m-%dT%H:%M:%S}Z" for slot in (min(slots), max(slots))))
        wavelengths = ",".join(map(str, sorted({record.header["WAVELNTH"] for record in group})))
        patch = _patch_options(group[0], Box(*find_box(group[0].header)).within(_CCD))
        try:
            reply = self._run(f"{series}[{span}][{wavelengths}]{{image}}", series, patch)
        except SampleError as error:
            if error.reason == EXPORT_FAILED:
                self._failures += 1
            if self._failures >= _FAILURES_IN_A_ROW:
                cause = f"{self._failures} in a row have failed, the last with {error.detail}"
                raise self._stalled(cause) from None
            raise
        self._failures = 0
        try:
            folder = f"{reply['dir']}/" if reply.get("dir") else ""
            files = [(str(file.get("record")), str(file.get("filename"))) for file in reply.get("data") or ()]
        except (AttributeError, TypeError):
            raise MisplacedError from None
        return [
            (f"{name} {file}", url)
            for name, file in files
            if not name.startswith("warning=") and file != "NoDataFile"
            if (url := self._jsoc.file_url(folder + file))
        ]

    def _run(self, records: str, series: str, patch: dict[str, object]) -> _Status:
        """Submit an export and see it to its end."""
        deadline = time.monotonic() + self._transport.patience.export
        submissions = 0
        while True:
            reply = self._client.exp_request(
                records,
                self._email,
                method="url",
                protocol="fits",
                filenamefmt=series + ".{T_REC:A}.{WAVELNTH}.{segment}",
                process={"im_patch": patch},
            )
            if reply["status"] == _ANOTHER_PENDING:
                self._pause(deadline)
                if other := re.search(r"JSOC_\d+_\w+", str(reply.get("error"))):
                    self._finish(self._client.exp_status(other[0]), other[0], deadline)
                continue
            reply = self._finish(reply, reply.get("requestid") or reply.get("reqid"), deadline)
            if reply["status"] == _DONE:
                return reply
            detail = f"status {reply['status']}: {printable(reply.get('error', records))}"
            submissions += 1
            if reply["status"] == _ON_TAPE:
                raise SampleError(OFFLINE, f"{detail}; JSOC's staff must restore the files")
            if reply["status"] == _TOO_BIG or submissions == _SUBMISSIONS:
                raise SampleError(EXPORT_FAILED, detail)
            self._transport.listener.log(f"Failed: the export of {records} ({detail})")
            self._pause(deadline)

    def _finish(self, reply: _Status, name: str | None, deadline: float) -> _Status:
        not_known = 0
        while name and reply["status"] in (_RUNNING, _QUEUED, _NOT_KNOWN) and not_known <= _POLLS_NOT_KNOWN:
            self._pause(deadline, reply.get("wait"))
            reply = self._client.exp_status(name)
            not_known += reply["status"] == _NOT_KNOWN
        return reply

    def _pause(self, deadline: float, hint: object = None) -> None:
        limit, poll = self._transport.patience.export, self._transport.patience.poll
        if time.monotonic() > deadline:
            raise self._stalled(f"one has been pending for {limit / 60:.0f} min")
        time.sleep(min(max(hint, poll / 10), poll) if isinstance(hint, int | float) else poll)

    def _stalled(self, cause: str) -> ServiceError:
        return ServiceError(
            f"JSOC's exports are down: {cause}. Nothing stored is lost. "
            "The same command resumes later, and --route rows goes on now without exports."
        )


def _patch_options(record: Record, box: Box) -> dict[str, object]:
    header = record.header
    scale, roll = header["CDELT1"], math.radians(header.get("CROTA2", 0.0))
    right = (box.col0 + box.col1 + 1) / 2 - header["CRPIX1"]
    up = (box.row0 + box.row1 + 1) / 2 - header["CRPIX2"]
    return {
        "t_ref": f"{record.time:%Y-%m-%dT%H:%M:%S}",
        "t": 1,  # no tracking, which misplaces a box whose centre is off the disk
        "r": 0,  # no resampling
        "c": 0,
        "locunits": "arcsec",
        "boxunits": "arcsec",
        "x": round(header["CRVAL1"] + scale * (right * math.cos(roll) - up * math.sin(roll)), 1),
        "y": round(header["CRVAL2"] + scale * (right * math.sin(roll) + up * math.cos(roll)), 1),
        "width": math.ceil(scale * (box.col1 - box.col0 + 2 * _PADDING)),
        "height": math.ceil(scale * (box.row1 - box.row0 + 2 * _PADDING)),
    }


def _likely_files(files: _Files, record: Record) -> list[str]:
    """The files of an export whose names fit the record best. Their headers have the last word."""
    slot = f"{slot_of(record.header) or record.time:%H%M%S}"
    wavelength = re.compile(rf"[\[.]{record.header['WAVELNTH']}[\].]")
    files = [file for file in files if wavelength.search(file[0])] or files
    of_the_slot_first = sorted(files, key=lambda file: slot not in file[0].replace(":", ""))
    return [url for _, url in of_the_slot_first[:_MOST_FILES_TRIED]]


def _cut(content: bytes, record: Record, find_box: BoxFinder) -> Cutout | None:
    """The box by the export's own coordinates; None if the file is another image or lies elsewhere."""

    def checked(header: Header) -> Box:
        taken = observed_at(header)
        same = taken and record.distance(taken) < 2 and header.get("WAVELNTH") == record.header["WAVELNTH"]
        if not (same and Record(header, record.time, "").has_geometry):
            raise MisplacedError
        box = Box(*find_box(header))
        if not box.within(shape_of(header)).area:
            raise MisplacedError
        return box

    try:
        image = decode(content, {}, checked, "cutout")
    except MisplacedError:
        return None
    return Cutout(image.pixels, record.header | image.header, image.route)
