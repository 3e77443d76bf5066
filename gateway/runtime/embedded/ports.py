"""Ports for the embedded servers."""

import secrets
import socket
from contextlib import suppress
from pathlib import Path

from gateway.runtime.embedded.files import read_if_present, write_private

LOOPBACK = "127.0.0.1"

# The system could give a higher one to any connection, while the server is not listening.
_NEVER_HANDED_OUT = range(20_000, 30_000)
_TRIES = 20


def family_of(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def try_port(port: int, host: str = LOOPBACK) -> int:
    """Return a port that a server could listen on now (any, for 0), or raise OSError."""
    with socket.socket(family_of(host)) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind((host, port))
        return int(probe.getsockname()[1])


def remembered_port(record: Path, host: str = LOOPBACK) -> int:
    """Return the port of the last run if it is still free, so that clients find it; else any."""
    try:
        return try_port(int(read_if_present(record)), host)
    except (OSError, OverflowError, ValueError):
        port = _new_port(host)
        write_private(record, f"{port}\n")
        return port


def _new_port(host: str) -> int:
    for _ in range(_TRIES):
        with suppress(OSError):
            return try_port(secrets.choice(_NEVER_HANDED_OUT), host)
    return try_port(0, host)
