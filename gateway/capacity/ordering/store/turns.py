"""The turns that units have had, which make the queue."""

from collections.abc import Sequence

from gateway.core.database.connections import Connection, Row


async def last_turns(conn: Connection) -> dict[str, int | None]:
    """Return each unit's latest capacity order that was not cancelled.

    A unit that serves only interruptibility is not in this queue.
    """
    found = await conn.fetch(
        """
        SELECT code, (SELECT id FROM orders WHERE unit = code AND status <> 'cancelled'
                      AND service = 'capacity' ORDER BY id DESC LIMIT 1)
        FROM units u
        WHERE code NOT IN (SELECT unit FROM contracts)
           OR EXISTS (SELECT FROM unit_versions WHERE code = u.code AND awards <> '[]')
        """
    )
    return {row[0]: row[1] for row in found}


async def service_record(conn: Connection, units: Sequence[str]) -> dict[str, Row]:
    """Return each unit's turns, the hours it has served and is yet to serve, and its skips."""
    found = await conn.fetch(
        """
        SELECT code, (SELECT count(*) FROM skips WHERE unit = code) AS skips, turns.*
        FROM unnest($1::text[]) AS code, relevo_now() AS now,
        LATERAL (
            SELECT count(*) AS turns,
                   coalesce(sum(date_part('epoch', served_to - start_at)), 0) / 3600
                       AS hours_served,
                   coalesce(sum(date_part('epoch', end_at - served_to))
                            FILTER (WHERE status = 'issued'), 0) / 3600 AS hours_to_serve
            FROM orders,
                 greatest(start_at, date_bin('15 min', least(end_at, withdrawn_at, now), start_at))
                     AS served_to
            WHERE unit = code AND status <> 'cancelled' AND service = 'capacity') turns
        """,
        units,
    )
    return {row["code"]: dict(row) for row in found}
