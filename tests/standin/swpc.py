"""SWPC's live lists and NOAA's archive of daily reports, on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

REGIONS = "/json/solar_regions.json"
EVENTS = "/json/edited_events.json"
WEEK = "/json/goes/primary/xray-flares-7-day.json"
SUMMARY = "/text/srs.txt"
DAILY = "/stp/space-weather/swpc-products/daily_reports"


def past_summary(day):
    return f"{DAILY}/solar_region_summaries/{day:%Y/%m/%Y%m%d}SRS.txt"


def past_events(day):
    return f"{DAILY}/solar_event_reports/{day:%Y/%m/%Y%m%d}events.txt"


def july_2026(data):
    """The real replies, by their paths."""
    names = {
        REGIONS: "solar_regions_20260703.json",
        EVENTS: "edited_events_20260701.json",
        WEEK: "xray-flares-7-day_20260703.json",
    }
    return {path: (data / "swpc" / name).read_bytes() for path, name in names.items()}


def summary(day, spotted=(), plages=()):
    """A made-up Solar Region Summary, from the lines of its first two sections."""
    return "\n".join(
        [
            f":Product: {day:%m%d}SRS.txt",
            f":Issued: {day:%Y %b %d} 0030 UTC",
            "I.  Regions with Sunspots.  Locations Valid at 00/2400Z",
            "Nmbr Location  Lo  Area  Z   LL   NN Mag Type",
            *(spotted or ["None"]),
            "IA. H-alpha Plages without Spots.",
            "Nmbr  Location  Lo",
            *(plages or ["None"]),
            "II. Regions Due to Return",
            "Nmbr Lat    Lo",
            "None\n",
        ]
    ).encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        reply = self.server.files.get(self.path, 404)
        if callable(reply):
            return reply(self)
        status, body = (reply, b"") if isinstance(reply, int) else (200, reply)
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@contextmanager
def serving(files):
    """`files` gives each path its bytes, an HTTP status, or a function that answers the request."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.files, server.asked, server.url = files, [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
