"""Contracts whose guarantees do not look at the previous delivery period."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.database.connections import Connection


async def add_opt_out(conn: Connection, code: str, now: datetime, by: str) -> None:
    await conn.execute("INSERT INTO guarantee_opt_outs VALUES ($1, $2, $3)", code, now, by)


async def opt_outs(conn: Connection, codes: Sequence[str]) -> dict[str, datetime]:
    """By contract, when it asked."""
    found = await conn.fetch(
        "SELECT contract, recorded_at FROM guarantee_opt_outs WHERE contract = ANY($1)", codes
    )
    return {row[0]: row[1] for row in found}
