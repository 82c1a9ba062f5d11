"""A bad night at JSOC: slow queries throughout, outages of its storage, and spells of HTTP 503."""

import re


def windows(request):
    """How many times a query lists."""
    return len(re.findall(r"_TAI|Z/", request.ds))


class BadNight:
    """Give it as a stand-in's `fault`. `clock` has `monotonic` and `sleep`, in the night's own seconds.

    A query takes 22 s, and `each` more for each time that it lists.
    """

    def __init__(self, jsoc, clock, samples, each=3):
        def has_sent(share):
            return self._patches >= share * samples

        self._clock, self._each, self._patches = clock, each, 0
        self._kind, self._until = None, 0.0
        # What fails, for how many minutes, and the request at which that begins.
        self.to_come = [
            ("storage", 20, lambda request: True),
            ("storage", 45, lambda request: request.ds.startswith("aia.lev1") and has_sent(0.2)),
            ("503", 12, lambda request: request.is_file and has_sent(0.5)),
            ("storage", 30, lambda request: request.is_file and has_sent(0.7)),
            ("503", 5, lambda request: request.ds.startswith("aia.lev1")),
        ]
        jsoc.archive.storage_is_down = lambda: self._now() == "storage"

    def __call__(self, request):
        if self.to_come and not self._now() and self.to_come[0][2](request):
            self._kind, minutes, _ = self.to_come.pop(0)
            self._until = self._clock.monotonic() + 60 * minutes
        if self._now() == "503":
            return "503"
        if request.ds:
            self._clock.sleep(22 + self._each * windows(request))
        self._patches += request.path.endswith("Br.fits") and not (request.range or self._now())
        return None

    def _now(self):
        return self._kind if self._clock.monotonic() < self._until else None
