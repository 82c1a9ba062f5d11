"""jsoc_fetch and checkAddress.sh, for im_patch exports."""

import math
from urllib.parse import unquote

from tests.standin import sky
from tests.standin.archive import fits_cards

EMAIL = "someone@example.org"


class Exports:
    """An export is queued, runs for one poll, and is done; an address may have one pending."""

    def __init__(self, archive):
        self.refusals = []  # replies for the next submissions
        self.statuses = []  # statuses for the next polls
        self.misplacement = 0  # pixels by which cutouts miss their place
        self.submitted = []  # the im_patch options of each export that was accepted
        self.turned_away = 0  # submissions made while another export was pending
        self.pending = None
        self._archive = archive
        self._polls_left = 0
        self._done = {}
        self._files = {}

    def check_address(self, query):
        assert query["checkonly"] == "1"  # without it, JSOC sends mail
        known = unquote(query["address"]) == EMAIL
        return {"status": 2 if known else 4, "msg": "registered" if known else "not registered"}

    def begin(self, polls=1):
        self.pending, self._polls_left = f"JSOC_20250101_{len(self._done) + 100}_X_IN", polls
        self._done[self.pending] = []
        return self.pending

    def fetch(self, query):
        return self._submit(query) if query["op"] == "exp_request" else self._status(query["requestid"])

    def file(self, path):
        if path not in self._files:
            return None
        record, (row, col, rows, cols) = self._files[path]
        cards = fits_cards(record) | {"BLANK": -32768}
        cards |= {"CRPIX1": cards["CRPIX1"] - col, "CRPIX2": cards["CRPIX2"] - row}
        return sky.rice(sky.level1_pixels(record["WAVELNTH"])[row : row + rows, col : col + cols], cards)

    def _submit(self, query):
        if self.pending:
            self.turned_away += 1
            return {
                "status": 7,
                "error": f"User {EMAIL} has 1 pending export requests ({self.pending}); wait.",
            }
        if self.refusals:
            return self.refusals.pop(0)
        name, *pairs = query["process=n"].split("|")[1].split(",")
        options = dict(pair.split("=") for pair in pairs)
        assert (name, query["notify"], query["method"], query["protocol"]) == (
            "im_patch",
            EMAIL,
            "url",
            "fits",
        )
        assert options["locunits"] == options["boxunits"] == "arcsec" and query["ds"].endswith("{image}")
        self.submitted.append(options)
        records, request = self._archive.records(query["ds"]), self.begin()
        series, box = query["ds"].partition("[")[0], self._box(records[0], options)
        for record in records:
            slot, wavelength = record["T_REC"], record["WAVELNTH"]
            file = f"{series}.{slot.replace(':', '')}.{wavelength}.image.fits"
            self._done[request].append(
                {"record": f"{series}_mod[{slot}][{wavelength}]{{image}}", "filename": file}
            )
            self._files[f"/SUM3/{request}/{file}"] = record, box
        return {"status": 2, "requestid": request, "method": "url", "protocol": "fits", "wait": 10}

    def _box(self, record, options):
        """Without tracking, every channel gets the CCD pixels at which the first sees the position."""
        x, y, width, height = (
            float(options[key]) / record["CDELT1"] for key in ("x", "y", "width", "height")
        )
        cos, sin = math.cos(math.radians(record["CROTA2"])), math.sin(math.radians(record["CROTA2"]))
        rows, cols = int(1 + height), int(1 + width)
        col = record["CRPIX1"] - 1 + x * cos + y * sin + self.misplacement
        row = record["CRPIX2"] - 1 - x * sin + y * cos
        return round(row - (rows - 1) / 2), round(col - (cols - 1) / 2), rows, cols

    def _status(self, request):
        if self.statuses:
            status = self.statuses.pop(0)
            if status not in (1, 2, 6):
                self.pending = None
            return {"status": status, "requestid": request, "error": f"trouble number {status}"}
        if request == self.pending and self._polls_left > 0:
            self._polls_left -= 1
            return {"status": 1, "requestid": request, "wait": 10}
        self.pending = None if request == self.pending else self.pending
        data = self._done[request]
        reply = {
            "status": "0",
            "requestid": request,
            "method": "url",
            "protocol": "fits",
            "count": str(len(data)),
        }
        return reply | {"dir": f"/SUM3/{request}", "data": data}
