"""Bringing a database up to this release: its schema, and the data that SQL cannot fill in."""

from gateway.core.database import schema
from gateway.core.database.connections import Connection
from gateway.metering.store import energy

_FIRST_WITH_COUNTED_READINGS = 32


async def upgrade(conn: Connection, *, sandbox: bool) -> None:
    if _FIRST_WITH_COUNTED_READINGS in await schema.migrate(conn, sandbox=sandbox):
        await energy.count_everything(conn)
