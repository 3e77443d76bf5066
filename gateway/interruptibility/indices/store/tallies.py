"""Contracts' months as they were last added up. A change in metering makes one stale."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.metering.store.metering_changes import Consumer, taking, waiting

# The tallies that rest on figures marked in `marks`. Most marks name no contracted site.
_STALE = """
    SELECT t.contract, t.start_at
    FROM (SELECT span, unnest(site_ids) AS site_id FROM marks) m
    JOIN (SELECT contract, start_at, ended_to, unnest(site_ids) AS site_id FROM tallies) t
        ON t.site_id = m.site_id AND t.start_at < upper(span) AND lower(span) < t.ended_to
"""


async def drop_stale(conn: Connection) -> None:
    await conn.execute(
        f"""
        WITH marks AS ({taking(Consumer.TALLIES)})
        DELETE FROM tallies WHERE (contract, start_at) IN ({_STALE})
        """
    )


async def unmarked(
    conn: Connection, contracts: Sequence[str]
) -> dict[tuple[str, datetime, str], str]:
    """Return the sums that are not stale, by contract, start of the month and digest."""
    found = await conn.fetch(
        f"""
        WITH marks AS ({waiting(Consumer.TALLIES)})
        SELECT contract, start_at, digest, sums FROM tallies
        WHERE contract = ANY($1) AND (contract, start_at) NOT IN ({_STALE})
        """,
        contracts,
    )
    return {(contract, start, digest): sums for contract, start, digest, sums in found}


async def put(
    conn: Connection,
    key: tuple[str, datetime, str],
    ended_to: datetime,
    site_ids: Sequence[int],
    sums: str,
) -> None:
    await conn.execute(
        """
        INSERT INTO tallies (contract, start_at, digest, ended_to, site_ids, sums)
        VALUES ($1, $2, $3, $4, $5, $6)
        ON CONFLICT (contract, start_at) DO UPDATE
        SET (digest, ended_to, site_ids, sums) = ($3, $4, $5, $6)
        """,
        *(*key, ended_to, site_ids, sums),
    )
