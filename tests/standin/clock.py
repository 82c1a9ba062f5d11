"""Time that passes only in sleeps, so that the transport is tested with the patience that users get."""

import requests


class Clock:
    """A stand-in's `fault` makes a reply slow by calling `sleep`; one that is too slow then times out."""

    def __init__(self, monkeypatch):
        self.now, self.sleeps = 0.0, []
        real_get = requests.Session.get

        def get(session, url, timeout, **options):
            started = self.now
            response = real_get(session, url, timeout=timeout, **options)
            if self.now - started > timeout[1]:
                self.now = started + timeout[1]
                response.close()
                raise requests.ReadTimeout
            return response

        monkeypatch.delenv("_FLAREPIPE_PATIENCE", raising=False)
        monkeypatch.setattr("flarepipe.archive.transport.time", self)
        monkeypatch.setattr(requests.Session, "get", get)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.sleeps += [seconds] * (seconds > 0)
