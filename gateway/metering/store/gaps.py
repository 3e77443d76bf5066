"""Gaps in sites' readings, and whose turn it is to be asked for one."""

from datetime import datetime

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.periods import Period
from gateway.metering.rules import site_health as rules
from gateway.metering.store import evidence_periods
from gateway.metering.store.site_health import IS_SILENT
from gateway.registry.rules.records import DEVICE_FIELD


async def search(conn: Connection, page: Page, site_id: int, window: Period) -> list[Row]:
    """Return a site's gaps that start in the window."""
    found = await conn.fetch(
        """
        SELECT start_at AS start, end_at AS end, ordered, asks FROM gaps
        WHERE ($1::timestamptz IS NULL OR start_at > $1) AND site_id = $3
          AND start_at >= $4 AND start_at < $5
        ORDER BY start_at LIMIT $2
        """,
        *(page.after, page.fetch, site_id, window.start, window.end),
    )
    return rows(found)


async def forget(conn: Connection, before: datetime) -> None:
    """Delete old gaps. Those that are evidence stay, and are no longer asked for."""
    await conn.execute(
        f"""
        WITH judged AS (
            SELECT site_id, start_at,
                   {evidence_periods.overlaps("g.site_id", "g.start_at", "g.end_at")} AS is_evidence
            FROM gaps g WHERE end_at < $1 AND NOT kept
        ), marked AS (
            UPDATE gaps g SET kept = true, ask_at = NULL FROM judged j
            WHERE g.site_id = j.site_id AND g.start_at = j.start_at AND is_evidence
        )
        DELETE FROM gaps g USING judged j
        WHERE g.site_id = j.site_id AND g.start_at = j.start_at AND NOT is_evidence
        """,
        before,
    )
    await conn.execute("DELETE FROM clock_jumps WHERE to_at < $1", before)


async def ask_again(conn: Connection) -> None:
    """Repeat the last requests before a break at the broker: it may have lost the answers."""
    await conn.execute(
        """
        UPDATE gaps SET asks = asks - 1, asked_at = NULL, ask_at = now() + $1
        WHERE asked_at >= (SELECT max(asked_at) FROM gaps) - $2::interval
        """,
        *(rules.RESEND_WAITS[0], rules.ANSWERS_AT_RISK),
    )


async def claim_to_ask(conn: Connection) -> list[Row]:
    """Return the gaps to ask for now, those around orders first, and count each request.

    After its first request, a silent site's gap waits for its return. One that the survey is
    changing waits for a round.
    """
    found = await conn.fetch(
        f"""
        WITH due AS (
            SELECT * FROM gaps WHERE ask_at <= now() ORDER BY ordered DESC, ask_at
            LIMIT $1 FOR UPDATE SKIP LOCKED
        ), judged AS (
            SELECT due.site_id, start_at, s.code AS site,
                   CASE WHEN p.relayed THEN u.provider END AS provider,
                   CASE WHEN v.{DEVICE_FIELD} IS NOT NULL OR u.provider IS NULL THEN 'never'
                        WHEN asks > 0 AND {IS_SILENT} THEN 'on return'
                        WHEN row_number() OVER (PARTITION BY due.site_id
                                                ORDER BY ordered DESC, start_at) > $2
                            THEN 'later'
                        ELSE 'now' END AS turn
            FROM due JOIN sites s ON s.id = due.site_id JOIN pulses p USING (site_id)
            LEFT JOIN site_versions v
                ON v.code = s.code AND v.valid_from <= end_at AND end_at < v.valid_to
            LEFT JOIN unit_versions u
                ON u.code = v.unit AND u.valid_from <= end_at AND end_at < u.valid_to
        ), claimed AS (
            UPDATE gaps g SET asks = asks + (turn = 'now')::int, ask_at = CASE
                WHEN turn = 'on return' THEN 'infinity'
                WHEN turn = 'later' THEN now()
                WHEN turn = 'now' AND (ordered OR asks + 1 < $3)
                    THEN now() + ($4::interval[])[asks + 2] END,
                asked_at = CASE WHEN turn = 'now' THEN now() ELSE asked_at END
            FROM judged j WHERE g.site_id = j.site_id AND g.start_at = j.start_at
            RETURNING site, provider, g.start_at, g.end_at, turn, ordered
        )
        SELECT site, provider, start_at AS start, end_at AS end FROM claimed
        WHERE turn = 'now' ORDER BY ordered DESC, start_at
        """,
        *(rules.RESENDS_PER_ROUND, rules.RESENDS_PER_SITE),
        *(rules.RESEND_ASKS, rules.RESEND_WAITS),
    )
    return rows(found)
