"""Simulated Modbus devices, served from a thread for tests that are not async."""

from contextlib import contextmanager

from anyio.from_thread import start_blocking_portal

from simulators.modbus import serve


@contextmanager
def devices(by_id, **options):
    with start_blocking_portal() as portal:
        with portal.wrap_async_context_manager(serve(by_id, **options)) as gateway:
            yield gateway
