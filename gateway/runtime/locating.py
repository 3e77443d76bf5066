"""How a command finds the database of a gateway, running or stopped."""

import fcntl
import json
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from gateway.core.database import connections, timescaledb
from gateway.core.database.connections import Connection
from gateway.core.errors import UnavailableError
from gateway.runtime import data_dir
from gateway.runtime.embedded.postgres import EmbeddedPostgres
from gateway.runtime.settings import Settings


def announcement(settings: Settings) -> dict[str, Any]:
    """Return connection.json, or nothing if no `serve` runs. A killed one leaves the file."""
    try:
        text = data_dir.DataDir(settings.data_dir).connection_file.read_text("utf-8")
        with (settings.data_dir / "serve.lock").open() as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return dict(json.loads(text))
    except FileNotFoundError:
        pass
    except (OSError, ValueError) as error:
        raise UnavailableError(
            "data_dir_unusable.cannot_read", data_dir=settings.data_dir, error=error
        ) from error
    return {}


@asynccontextmanager
async def connected(url: str, name: str) -> AsyncIterator[Connection]:
    pool = await connections.connect(url, name, 1)
    try:
        async with pool.acquire() as conn:
            yield conn
    finally:
        pool.terminate()


@asynccontextmanager
async def database_of(settings: Settings, name: str, *, create: bool) -> AsyncIterator[Connection]:
    """Connect to the given database, else the running `serve`'s, else start the embedded one."""
    async with AsyncExitStack() as stack:
        url = settings.database_url or announcement(settings).get("database_url")
        if not url:
            if not create and not (settings.data_dir / "postgres" / "data").is_dir():
                raise UnavailableError("no_database.in_data_dir", data_dir=settings.data_dir)
            directory = stack.enter_context(data_dir.claim(settings.data_dir))
            server = EmbeddedPostgres(directory.path / "postgres", settings.programs)
            await server.start()
            stack.push_async_callback(server.stop)
            url = server.url
        await timescaledb.update_if_library_gone(url)
        yield await stack.enter_async_context(connected(url, name))
