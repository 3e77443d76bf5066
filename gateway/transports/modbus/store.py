"""The sites that Relevo polls over Modbus, and their faults."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from gateway.core.database.connections import Connection, Row, rows, to_json
from gateway.core.messages import Message

_CONTROLLERS = """
    SELECT code FROM serving_sites, relevo_now() AS now
    WHERE modbus IS NOT NULL AND modbus ->> 'template' = 'relevo'
      AND valid_from <= now AND now < valid_to
"""


async def controllers(conn: Connection) -> set[str]:
    """Return the sites whose device is now a controller, which takes orders."""
    return {row[0] for row in await conn.fetch(_CONTROLLERS)}


async def any_working_controller_waits(conn: Connection) -> bool:
    """Say whether a controller with no fault has an order that is not yet written to it."""
    return bool(
        await conn.fetchval(
            f"""
            SELECT true FROM deliveries JOIN sites ON code = login
            WHERE last_revision IS NULL AND sent_at IS NULL AND login IN ({_CONTROLLERS})
              AND id NOT IN (SELECT site_id FROM device_faults)
            """
        )
    )


async def polled_sites(conn: Connection, at: datetime) -> list[Row]:
    return rows(
        await conn.fetch(
            """
            SELECT code, modbus FROM serving_sites
            WHERE modbus IS NOT NULL AND valid_from <= $1 AND $1 < valid_to
            """,
            at,
        )
    )


async def next_change(conn: Connection, at: datetime) -> datetime | None:
    change: datetime | None = await conn.fetchval(
        """
        SELECT min(edge) FROM serving_sites, unnest(ARRAY[valid_from, valid_to]) AS edge
        WHERE modbus IS NOT NULL AND edge > $1
        """,
        at,
    )
    return change


async def shared_controllers(conn: Connection, codes: Sequence[str]) -> dict[str, str]:
    """Return, for each of these sites, another that has its controller at the same time."""
    found = await conn.fetch(
        """
        WITH controllers AS MATERIALIZED (
            SELECT code, valid_from, valid_to,
                   ARRAY[coalesce(modbus ->> 'serial_port', modbus ->> 'host'),
                         modbus ->> 'port', modbus ->> 'device_id'] AS device
            FROM site_versions WHERE modbus IS NOT NULL AND modbus ->> 'template' = 'relevo')
        SELECT new.code, min(other.code) FROM controllers new JOIN controllers other USING (device)
        WHERE new.code = ANY($1) AND other.code <> new.code
          AND other.valid_from < new.valid_to AND new.valid_from < other.valid_to
        GROUP BY new.code
        """,
        codes,
    )
    return {row[0]: row[1] for row in found}


async def put_faults(conn: Connection, faults: Mapping[str, Message | None], now: datetime) -> None:
    """Store each site's fault, or clear it with None. One whose cause changes keeps its start."""
    await conn.execute(
        """
        WITH given AS (
            SELECT id, fault FROM unnest($1::text[], $2::text[]::jsonb[]) AS given (code, fault)
            JOIN sites USING (code)
        ), cleared AS (
            DELETE FROM device_faults WHERE site_id IN (SELECT id FROM given WHERE fault IS NULL)
        )
        INSERT INTO device_faults SELECT id, fault, $3 FROM given WHERE fault IS NOT NULL
        ON CONFLICT (site_id) DO UPDATE SET fault = excluded.fault
        """,
        *(list(faults), [f and to_json(f.to_json()) for f in faults.values()], now),
    )


async def forget_unpolled(conn: Connection, at: datetime) -> None:
    await conn.execute(
        """
        DELETE FROM device_faults WHERE site_id NOT IN (
            SELECT id FROM serving_sites JOIN sites USING (code)
            WHERE modbus IS NOT NULL AND valid_from <= $1 AND $1 < valid_to)
        """,
        at,
    )
