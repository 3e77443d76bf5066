"""The log of what ingest has stored, folded in bulk into sites' gaps and pulses.

A site's pulse is one row: when it last reported, how often, and how far out its clock is.
"""

from collections.abc import Collection, Sequence
from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.metering.rules import site_health as rules
from gateway.metering.rules.meter_readings import MeterReading
from gateway.metering.store import gaps, recalls

_ITEMS_AT_A_TIME = 1_000_000

_ITEMS = """
    SELECT received_at, i.site_id, coalesce(i.start_at, i.end_at) AS start_at, i.end_at
    FROM arrivals a, unnest(site_ids, starts, ends) AS i (site_id, start_at, end_at)
    WHERE a.id = ANY($1) AND ends IS NOT NULL
"""


async def add_records(
    conn: Connection,
    records: Sequence[tuple[int, MeterReading]],
    relayed: Collection[int],
    now: datetime,
) -> None:
    await conn.execute(
        "INSERT INTO arrivals (site_ids, starts, ends, items, relayed, received_at)"
        " VALUES ($1, $2, $3, $4, $5, $6)",
        *zip(*((site, r.period.start, r.period.end) for site, r in records), strict=True),
        *(len(records), list(relayed), now),
    )


async def add_rejections(conn: Connection, site_ids: Collection[int], now: datetime) -> None:
    await conn.execute(
        "INSERT INTO arrivals (site_ids, items, relayed, received_at) VALUES ($1, $2, '{}', $3)",
        *(list(site_ids), len(site_ids), now),
    )


async def fold(conn: Connection) -> bool:
    """Fold the oldest arrivals into pulses and gaps, and say whether that was all of them."""
    ((ids, is_all),) = await conn.fetch(
        """
        SELECT array_agg(id) FILTER (WHERE before < $1), every(before < $1)
        FROM (SELECT id, sum(items) OVER (ORDER BY id) - items AS before FROM arrivals) a
        """,
        _ITEMS_AT_A_TIME,
    )
    if await recalls.open_for_breaks(conn):  # only now, so that it sees any break before those ids
        await gaps.ask_again(conn)
    if not ids:
        return True
    # The planner cannot see into the arrays, and would loop over what it takes for a few rows.
    await conn.execute("SET LOCAL work_mem = '64MB'; SET LOCAL enable_nestloop = off")
    await _fill_gaps(conn, ids)
    await _advance(conn, ids)
    await recalls.follow_pulses(conn)
    await conn.execute(
        """
        WITH claimed AS (DELETE FROM arrivals WHERE id = ANY($1) RETURNING *)
        INSERT INTO pulses (site_id, rejected_at)
        SELECT site_id, max(received_at) FROM claimed, unnest(site_ids) AS site_id
        WHERE ends IS NULL GROUP BY site_id
        ON CONFLICT (site_id) DO UPDATE SET rejected_at = excluded.rejected_at
        """,
        ids,
    )
    return bool(is_all)


async def _fill_gaps(conn: Connection, ids: Sequence[int]) -> None:
    """Replace each gap that late items fall in with what they leave of it."""
    left = await conn.fetch(
        f"""
        WITH filling AS (
            SELECT g.site_id, g.start_at AS gap_start, i.start_at, i.end_at
            FROM ({_ITEMS}) i JOIN gaps g
                ON g.site_id = i.site_id AND g.start_at < i.end_at AND i.start_at < g.end_at
        ), touched AS (
            DELETE FROM gaps WHERE (site_id, start_at) IN (SELECT site_id, gap_start FROM filling)
            RETURNING *
        ), pieces AS (
            SELECT site_id, gap_start, start_at AS end_at, coalesce(max(end_at) OVER (
                PARTITION BY site_id, gap_start ORDER BY start_at
                ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), gap_start) AS start_at
            FROM (TABLE filling UNION ALL SELECT site_id, start_at, end_at, end_at FROM touched) i
        )
        SELECT p.site_id, p.start_at, p.end_at, slack, ordered, asks, ask_at, asked_at
        FROM pieces p JOIN touched g ON g.site_id = p.site_id AND g.start_at = p.gap_start
        WHERE p.end_at - p.start_at > slack
        """,
        ids,
    )
    if left:
        await conn.copy_records_to_table(
            "gaps", records=map(tuple, left), columns=list(left[0].keys())
        )


async def _advance(conn: Connection, ids: Sequence[int]) -> None:
    """Move each pulse on to its site's newest item, and note the gaps on the way."""
    await conn.execute(
        f"""
        WITH stepped AS (
            SELECT i.*, coalesce(i.end_at > p.latest_ts, true) AS is_newest,
                   greatest(p.latest_ts, lag(end_at) OVER (PARTITION BY site_id ORDER BY end_at))
                       AS before
            FROM ({_ITEMS}) i LEFT JOIN pulses p USING (site_id)
        ), summed AS (
            SELECT site_id, max(received_at) AS seen_at, max(end_at) AS latest_ts,
                   max(end_at) FILTER (WHERE end_at > start_at) AS recorded_to,
                   max(date_part('epoch', end_at - start_at)) AS record_seconds,
                   max(date_part('epoch', end_at - received_at))
                       FILTER (WHERE is_newest AND end_at = start_at) AS offset_seconds,
                   array_agg(date_part('epoch', end_at - before) ORDER BY end_at DESC)
                       FILTER (WHERE end_at > before) AS steps
            FROM stepped GROUP BY site_id
        ), pulsed AS (
            INSERT INTO pulses (site_id, seen_at, latest_ts, recorded_to, offset_since,
                                offset_seconds, period_seconds, relayed, steps)
            SELECT site_id, s.seen_at, greatest(s.latest_ts, p.latest_ts),
                   greatest(s.recorded_to, p.recorded_to),
                   CASE WHEN s.offset_seconds IS NULL
                          OR abs(s.offset_seconds - p.offset_seconds) <= $2
                        THEN p.offset_since ELSE s.seen_at END,
                   coalesce(s.offset_seconds, p.offset_seconds),
                   CASE WHEN cardinality(last.steps) >= $4
                        THEN (SELECT step FROM unnest(last.steps) AS step ORDER BY step
                              OFFSET (cardinality(last.steps) - 1) / 2 LIMIT 1)
                        ELSE coalesce(nullif(record_seconds, 0), p.period_seconds) END,
                   r.site_id IS NOT NULL, last.steps
            FROM summed s LEFT JOIN pulses p USING (site_id)
            LEFT JOIN (SELECT DISTINCT unnest(relayed) AS site_id FROM arrivals
                       WHERE id = ANY($1)) r USING (site_id),
            LATERAL (SELECT (s.steps || p.steps)[1:$3] AS steps) last
            ON CONFLICT (site_id) DO UPDATE SET
                (seen_at, latest_ts, recorded_to, offset_since, offset_seconds, period_seconds,
                 relayed, steps)
              = (excluded.seen_at, excluded.latest_ts, excluded.recorded_to, excluded.offset_since,
                 excluded.offset_seconds, excluded.period_seconds, excluded.relayed, excluded.steps)
            RETURNING site_id,
                      make_interval(secs => greatest(coalesce(period_seconds, $5) * $6, $7))
                          AS slack
        ), woken AS (
            UPDATE gaps SET ask_at = now()
            WHERE ask_at = 'infinity' AND site_id IN (SELECT site_id FROM summed)
        ), found AS (
            SELECT site_id, before AS start_at, start_at AS end_at, allowed AS slack
            FROM stepped JOIN pulsed USING (site_id),
            LATERAL (SELECT CASE WHEN end_at > start_at THEN $8 ELSE slack END AS allowed) a
            WHERE start_at - before > allowed
        )
        INSERT INTO gaps
        SELECT g.*, ordered, 0, now() + $9 FROM found g, LATERAL (
            SELECT EXISTS (
                SELECT FROM order_sites os WHERE os.site_id = g.site_id AND (
                    SELECT o.status <> 'cancelled' AND g.start_at < o.end_at
                       AND (g.end_at > o.start_at OR g.start_at < o.issued_at
                            AND g.end_at > o.issued_at - interval '75 min')
                    FROM orders o WHERE o.id = os.order_id)) AS ordered) o
        WHERE ordered OR NOT (
            EXISTS (SELECT FROM clock_jumps WHERE from_at BETWEEN start_at AND start_at + slack)
            AND EXISTS (SELECT FROM clock_jumps WHERE to_at BETWEEN end_at - slack AND end_at))
        ON CONFLICT DO NOTHING
        """,
        *(ids, rules.SKEW_STEADY_SECONDS, rules.PERIOD_STEPS, rules.PERIOD_LEAST_STEPS),
        *(rules.UNKNOWN_PERIOD_SECONDS, rules.GAP_PERIODS, rules.GAP_LEAST_SECONDS),
        *(rules.RECORD_SLACK, rules.RESEND_WAITS[0]),
    )
