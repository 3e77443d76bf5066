"""A Mosquitto that Relevo does not manage."""

import asyncio
import socket
import subprocess
from contextlib import contextmanager, suppress

from gateway.runtime.embedded.programs import find_mosquitto
from tests.support.server import eventually


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


@contextmanager
def external_broker(directory, settings="allow_anonymous true", port=None):
    port = port or free_port()
    config = directory / "external.conf"
    # As root it would otherwise become a user that cannot read the test's directory.
    config.write_text(f"user root\nlistener {port} 127.0.0.1\n{settings}\n")
    with running_broker(config, port):
        yield port


@contextmanager
def running_broker(config, port):
    program = asyncio.run(find_mosquitto("auto"))
    with subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL) as broker:
        try:
            eventually(lambda: is_listening(port))
            yield broker
        finally:
            broker.terminate()
