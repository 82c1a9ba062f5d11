"""Refuses every address but loopback, in the test process and in each Python that it starts."""

import ipaddress
import sys


def _is_local(host):
    if isinstance(host, bytes):
        host = host.decode()
    try:
        return host in (None, "", "localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _audit(event, args):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = args[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(args[1], tuple):
        host = args[1][0]
    else:
        return
    if not _is_local(host):
        print(f"NETWORK GUARD: refused {host}", file=sys.stderr)
        raise OSError(f"tests may reach loopback only, not {host}")


sys.addaudithook(_audit)
