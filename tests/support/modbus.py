"""Simulated Modbus devices, served from a thread for tests that are not async."""

import re
import subprocess
from contextlib import contextmanager

from anyio.from_thread import start_blocking_portal

from simulators.modbus import serve


@contextmanager
def devices(by_id, **options):
    with start_blocking_portal() as portal:
        with portal.wrap_async_context_manager(serve(by_id, **options)) as gateway:
            yield gateway


def address(port, template, **more):
    return {"host": "127.0.0.1", "port": port, "template": template, "poll_seconds": 0.05} | more


def mbpoll(port, register, count, kind):
    arguments = ["-0", "-1", "-B", "-p", port, "-r", register, "-c", count, "-t", kind, "127.0.0.1"]
    output = subprocess.check_output(["mbpoll", *map(str, arguments)], text=True, timeout=30)
    return [int(value) for value in re.findall(r"^\[\d+\]:\s+(-?\d+)", output, re.MULTILINE)]
