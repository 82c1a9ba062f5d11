"""A JSOC on loopback. Its CGIs answer on one port and redirect files to another, as the real one does."""

import json
import re
import socket
import struct
import sys
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from tests.standin.archive import AR_11158, Archive, BadQuery
from tests.standin.exports import Exports

PAGE = b"<!DOCTYPE html><html><body><h1>Forbidden</h1></body></html>"
FAULTS = ("500", "reset", "cut", "page", "no range", "stall")


@dataclass
class Request:
    path: str
    query: dict[str, str]
    range: str | None
    connection: tuple[int, int]  # the server's port and the client's
    status: int = 0
    bytes: int = 0

    @property
    def is_file(self):
        return self.path.endswith(".fits")

    @property
    def ds(self):
        return self.query.get("ds", "")


@dataclass
class Canned:
    """A reply in place of the right one."""

    status: int = 200
    body: bytes = b""
    headers: tuple[tuple[str, str], ...] = ()


class StandIn:
    """Use it in a `with` block. With `data`, the folder of real test data, its Br images are real ones.

    `fault(request)` may return a Canned reply, or one of FAULTS, an HTTP status as text, "wrong range",
    or "short" for a cut body under a Content-Length that matches it.
    """

    def __init__(self, data=None, regions=(AR_11158,)):
        self.archive = Archive(data, regions)
        self.exports = Exports(self.archive)
        self.log = []
        self.fault = lambda request: None
        self.record_cap = 15_000
        self._servers = [_Server(("127.0.0.1", 0), _Handler) for _ in range(2)]
        self.url, self.file_url = (f"http://127.0.0.1:{server.server_port}" for server in self._servers)

    def __enter__(self):
        for server in self._servers:
            server.standin = self
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        for server in self._servers:
            server.shutdown()
            server.server_close()

    @property
    def queries(self):
        return [request for request in self.log if request.query.get("op") == "rs_list"]

    @property
    def downloads(self):
        return [request for request in self.log if request.is_file and request.status in (200, 206)]

    def answer(self, request):
        """The body for a request; None for 404."""
        if request.is_file:
            return self.exports.file(request.path) or self.archive.file(request.path)
        handlers = {
            "/cgi-bin/ajax/jsoc_info": self._rs_list,
            "/cgi-bin/ajax/jsoc_fetch": self.exports.fetch,
            "/cgi-bin/ajax/checkAddress.sh": self.exports.check_address,
        }
        if request.path not in handlers:
            return None
        try:
            return json.dumps(handlers[request.path](request.query)).encode("latin1")
        except BadQuery as error:
            return json.dumps({"status": 1, "error": str(error)}).encode()

    def _rs_list(self, query):
        if query["op"] != "rs_list":
            raise BadQuery("unknown op")
        records = self.archive.records(query["ds"])[: self.record_cap]
        reply = {"count": len(records), "runtime": 0.04, "status": 0}
        if records:
            reply["keywords"] = [
                {"name": key, "values": [str(record.get(key, "Invalid KeyLink")) for record in records]}
                for key in query["key"].split(",")
            ]
        if records and "seg" in query:
            paths = [
                record["file"] if query["seg"] in ("Br", "image") else "NoDataDirectory" for record in records
            ]
            reply["segments"] = [{"name": query["seg"], "values": paths}]
        return reply


class _Server(ThreadingHTTPServer):
    block_on_close = False

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), OSError):  # a client that hangs up is part of the tests
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *args):
        pass

    def do_GET(self):
        standin, parts, port = self.server.standin, urlsplit(self.path), self.server.server_port
        query, connection = dict(parse_qsl(parts.query)), (port, self.client_address[1])
        request = self.entry = Request(unquote(parts.path), query, self.headers["Range"], connection)
        standin.log.append(request)
        if request.is_file and standin.url.endswith(f":{port}"):
            return self._send(Canned(302, b"", (("Location", standin.file_url + self.path),)))
        fault = standin.fault(request)
        if fault in ("reset", "stall"):
            if fault == "stall":  # until the client gives up
                self.connection.settimeout(120)
                self.connection.recv(1)
            linger = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            self.close_connection = True
            return self.connection.close()
        if isinstance(fault, Canned):
            return self._send(fault)
        if fault == "page" or (fault and fault.isdigit()):
            return self._send(Canned(200 if fault == "page" else int(fault), PAGE))
        body = standin.answer(request)
        reply = Canned(404, PAGE) if body is None else Canned(200, body)
        if body and request.range and fault != "no range":
            first, last = map(int, re.fullmatch(r"bytes=(\d+)-(\d+)", request.range).groups())
            first, last = first + (fault == "wrong range"), min(last, len(body) - 1)
            reply = Canned(
                206, body[first : last + 1], (("Content-Range", f"bytes {first}-{last}/{len(body)}"),)
            )
        if fault == "short":
            reply.body = reply.body[: len(reply.body) // 2]
        self._send(reply, cut=fault == "cut")

    def _send(self, reply, cut=False):
        body = reply.body[: len(reply.body) // 2] if cut else reply.body
        self.entry.status, self.entry.bytes = reply.status, len(body)
        self.send_response(reply.status)
        headers = {"Content-Length": str(len(reply.body))} | dict(reply.headers)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
        self.close_connection = cut
