"""What TimescaleDB needs besides hypertables: an update after its package's, and no compression."""

import re
from contextlib import suppress

import asyncpg
import structlog

from gateway.core.database.connections import Connection
from gateway.core.database.servers import Servers
from gateway.core.database.watchdog import FAILURES, WatchedConnection
from gateway.core.errors import UnavailableError
from gateway.core.messages import Message

_CONNECT_SECONDS = 5
_COMPRESSES_SAFELY_FROM = (2, 18, 1)
_LOSES_SILENTLY_FROM = (2, 16, 0)
_POLICIES = """
    FROM timescaledb_information.jobs
    WHERE proc_name = 'policy_compression' AND hypertable_schema = current_schema()
"""

log = structlog.get_logger()


async def update_if_library_gone(url: str) -> None:
    """Update the extension if the library of its version is gone, so that no statement can run.

    Any other failure is left for the connection that follows to report.
    """
    with suppress(*FAILURES, ValueError):
        try:
            await _first_statement(url, "SELECT")
        except asyncpg.UndefinedFileError as missing:
            if "timescaledb" in str(missing):
                await _update(url, missing)


async def _update(url: str, missing: Exception) -> None:
    try:
        await _first_statement(url, "ALTER EXTENSION timescaledb UPDATE")
    except asyncpg.PostgresError as error:
        with suppress(asyncpg.PostgresError):  # another process may have done it meanwhile
            await _first_statement(url, "SELECT")
            return
        raise UnavailableError("timescaledb_outdated", missing=missing, error=error) from error
    log.info("updated the TimescaleDB extension, whose old library was gone")


async def _first_statement(url: str, statement: str) -> None:
    conn = await Servers(url).connect(timeout=_CONNECT_SECONDS, connection_class=WatchedConnection)
    try:
        await conn.execute(statement)
    finally:
        conn.terminate()


async def _version(conn: Connection) -> str | None:
    version: str | None = await conn.fetchval(
        "SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'"
    )
    return version


async def remove_own_compression_policy(conn: Connection) -> None:
    """Remove the policy that release 0.1.0 added. Its chunks are read and packed like others."""
    if await _version(conn) and await conn.fetchval(
        f"""
        SELECT current_setting('timescaledb.license') = 'timescale' {_POLICIES}
        AND hypertable_name = 'readings' AND config ->> 'compress_after' = '2 days'
        """
    ):
        with suppress(asyncpg.InsufficientPrivilegeError):
            async with conn.transaction():
                await conn.execute("SELECT remove_compression_policy('readings')")


async def compression_hazard(conn: Connection) -> Message | None:
    """Say what is lost, if a table is compressed by a version that mishandles repeats there."""
    version = await _version(conn)
    if version is None or _numbers(version) >= _COMPRESSES_SAFELY_FROM:
        return None
    found = await conn.fetch(
        f"""
        SELECT hypertable_name {_POLICIES} UNION
        SELECT hypertable_name FROM timescaledb_information.chunks
        WHERE is_compressed AND hypertable_schema = current_schema() ORDER BY 1
        """
    )
    if not found:
        return None
    is_silent = _numbers(version) >= _LOSES_SILENTLY_FROM
    loss = Message("core.drops_batch" if is_silent else "core.fails_batch")
    tables = [row[0] for row in found]
    return Message("core.compression_hazard", version=version, tables=tables, loss=loss)


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))
