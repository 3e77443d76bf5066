"""Units' blocks of addresses. A trigger gives each its block as it is registered."""

from datetime import datetime
from typing import NamedTuple

from gateway.core.database.connections import Connection


class Block(NamedTuple):
    number: int
    unit: str
    provider: str | None  # None while the unit is retired, or has not begun


async def blocks(conn: Connection, at: datetime) -> list[Block]:
    found = await conn.fetch(
        """
        SELECT block, unit, provider FROM iec104_blocks
        LEFT JOIN unit_versions ON code = unit AND valid_from <= $1 AND $1 < valid_to
        ORDER BY unit
        """,
        at,
    )
    return [Block(*row) for row in found]
