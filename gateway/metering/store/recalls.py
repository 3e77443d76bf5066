"""Recalls: requests for readings that a killed broker may have lost, where no gap shows it.

A gap needs a reading on each side and a steady period. So after each break in ingest's connection,
every site is in doubt from its latest item on, until it has reported steadily past the break.
"""

from datetime import datetime

from gateway.core.database.connections import Connection, Row, rows
from gateway.metering.rules import site_health as rules
from gateway.metering.rules.readings import MAX_AHEAD
from gateway.registry.rules.records import DEVICE_FIELD

_HOLDER = """
    JOIN site_versions v ON v.code = s.code AND v.valid_from <= $1 AND $1 < v.valid_to
    JOIN unit_versions u ON u.code = v.unit AND u.valid_from <= $1 AND $1 < u.valid_to
"""


async def note_break(conn: Connection) -> None:
    await conn.execute("INSERT INTO broker_breaks VALUES (relevo_now())")


async def open_for_breaks(conn: Connection) -> bool:
    """Open recalls after any breaks, and say if there were any. The pulses must predate them."""
    broke_at = await conn.fetchval(
        "WITH taken AS (DELETE FROM broker_breaks RETURNING at) SELECT max(at) FROM taken"
    )
    if broke_at is None:
        return False
    await conn.execute(
        """
        DELETE FROM recalls r WHERE start_at
            = coalesce((SELECT latest_ts FROM pulses WHERE site_id = r.site_id), '-infinity')
        """
    )
    # The answers to those that stay may have been lost too.
    await conn.execute("UPDATE recalls SET asks = 0, ask_at = now() + $1", rules.RECALL_WAITS[0])
    await conn.execute(
        f"""
        INSERT INTO recalls (site_id, start_at, broke_at, steady, asks, ask_at)
        SELECT s.id, coalesce(p.latest_ts, '-infinity'), $1, (
            SELECT count(*) >= $3 AND max(step) <= slack AND 2 * min(step) > slack
            FROM unnest(p.steps) AS step), 0, now() + $2
        FROM sites s {_HOLDER} LEFT JOIN pulses p ON p.site_id = s.id,
        LATERAL (SELECT greatest(p.period_seconds * $4, $5) AS slack) allowed
        WHERE v.{DEVICE_FIELD} IS NULL AND (s.code IN (SELECT login FROM logins)
                                    OR u.provider IN (SELECT login FROM logins))
        """,
        *(broke_at, rules.RECALL_WAITS[0], rules.PERIOD_LEAST_STEPS),
        *(rules.GAP_PERIODS, rules.GAP_LEAST_SECONDS),
    )
    return True


async def follow_pulses(conn: Connection) -> None:
    """Leave to the gaps what a steady site has since reported, and wake those of new sites."""
    await conn.execute(
        """
        DELETE FROM recalls r USING pulses p
        WHERE p.site_id = r.site_id AND steady AND p.latest_ts > greatest(start_at, broke_at)
        """
    )
    await conn.execute(
        """
        UPDATE recalls r SET asks = 0, ask_at = now() + $1,
            start_at = CASE WHEN steady THEN p.latest_ts ELSE start_at END
        FROM pulses p
        WHERE p.site_id = r.site_id AND (steady OR ask_at = 'infinity') AND p.latest_ts > start_at
        """,
        rules.RECALL_WAITS[0],
    )


async def forget(conn: Connection, before: datetime) -> None:
    await conn.execute("DELETE FROM recalls WHERE broke_at < $1", before)


async def claim_to_ask(conn: Connection, most: int, now: datetime, oldest: datetime) -> list[Row]:
    """Return the recalls to ask for now, as `gaps.claim_to_ask` does, and count each request.

    A site that has never reported is asked for at its own login and at its provider's.
    """
    found = await conn.fetch(
        f"""
        WITH due AS (
            SELECT r.*, p.relayed, p.latest_ts IS NULL AS is_new,
                   ($4::interval[])[asks + 2] AS wait
            FROM recalls r LEFT JOIN pulses p USING (site_id) WHERE ask_at <= now()
            ORDER BY ask_at LIMIT $2 FOR UPDATE OF r SKIP LOCKED
        ), finished AS (
            DELETE FROM recalls
            WHERE id IN (SELECT id FROM due WHERE wait IS NULL AND NOT is_new)
        ), counted AS (
            UPDATE recalls r SET asks = r.asks + 1, ask_at = coalesce(now() + wait, 'infinity')
            FROM due WHERE r.id = due.id AND (wait IS NOT NULL OR is_new)
        )
        SELECT s.code AS site, nullif(l.login, s.code) AS provider,
               greatest(min(start_at), $3) AS start, max(broke_at) + $5 AS end
        FROM due JOIN sites s ON s.id = due.site_id {_HOLDER}
        JOIN logins l ON l.login IN (s.code, u.provider)
            AND (is_new OR relayed = (l.login = u.provider))
        GROUP BY s.code, l.login
        """,
        *(now, most, oldest, rules.RECALL_WAITS, MAX_AHEAD),
    )
    return rows(found)
