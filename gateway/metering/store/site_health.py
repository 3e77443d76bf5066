"""Each site's state, from its pulse as of the last survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.metering.rules import site_health as rules
from gateway.metering.rules.site_health import Silence, State
from gateway.registry.rules.records import DEVICE_FIELD

_SITES_NAMED = 10  # of an order's silent ones
# Silence is judged as of the survey: what has come since is not yet in the pulses.
_AS_OF = "(SELECT done_to FROM chores WHERE name = 'survey')"
# Of a pulse `p`, which may be null.
IS_SILENT = f"""(p.seen_at IS NULL OR date_part('epoch', {_AS_OF} - p.seen_at)
    > greatest(p.period_seconds * {rules.SILENT_PERIODS}, {rules.SILENT_LEAST_SECONDS}))"""

_HEALTH = f"""
    SELECT s.id, v.code, v.unit, u.provider, {_AS_OF} AS as_of, p.seen_at AS last_seen_at,
           p.latest_ts, p.period_seconds, p.rejected_at, f.fault AS {State.DEVICE_FAULT},
           f.since AS {State.DEVICE_FAULT}_since, l.login IS NOT NULL AS has_credentials,
           known.*, d.doubt, d.start_at AS doubt_at,
           CASE WHEN f.fault IS NOT NULL THEN '{State.DEVICE_FAULT}'
                WHEN p.rejected_at > $1::timestamptz - $2::interval
                    THEN '{State.READINGS_REJECTED}'
                WHEN p.seen_at IS NULL AND NOT polled AND l.login IS NULL
                    AND u.provider NOT IN (SELECT provider FROM tokens
                                           WHERE provider IS NOT NULL AND site IS NULL
                                             AND revoked_at IS NULL)
                    THEN '{State.NO_CREDENTIALS}'
                WHEN p.seen_at IS NULL THEN '{State.NEVER_SEEN}'
                WHEN {IS_SILENT} THEN '{State.SILENT}'
                WHEN d.doubt IS NOT NULL THEN '{State.READINGS_SUSPECT}'
                WHEN abs(clock_skew_seconds) > {rules.SKEW_SECONDS} THEN '{State.CLOCK_SKEWED}'
                WHEN p.period_seconds > {rules.SLOW_PERIOD_SECONDS} AND NOT sends_records
                    THEN '{State.TOO_SLOW}'
                ELSE '{State.OK}' END AS state
    FROM site_versions v
    JOIN unit_versions u ON u.code = v.unit AND u.valid_from <= $1 AND $1 < u.valid_to
    JOIN sites s ON s.code = v.code
    LEFT JOIN pulses p ON p.site_id = s.id
    LEFT JOIN site_doubts d ON d.site_id = s.id
        AND d.start_at > p.latest_ts - interval '{rules.DOUBTED_WITHIN}'
    LEFT JOIN logins l ON l.login = v.code
    LEFT JOIN device_faults f ON f.site_id = s.id AND v.{DEVICE_FIELD} IS NOT NULL,
    LATERAL (
        SELECT v.{DEVICE_FIELD} IS NOT NULL AS polled,
               coalesce(p.latest_ts - p.recorded_to <= $3, false) AS sends_records,
               CASE WHEN p.offset_seconds >= -{rules.SKEW_SECONDS}
                      OR p.seen_at - p.offset_since >= $4
                    THEN p.offset_seconds END AS clock_skew_seconds) known
    WHERE v.valid_from <= $1 AND $1 < v.valid_to
      AND ($5::text IS NULL OR u.provider = $5) AND ($6::text IS NULL OR v.unit = $6)
      AND ($7::text IS NULL OR v.code = $7)
      AND ($8::text IS NULL OR strpos(lower(v.code), lower($8)) > 0)
"""


@dataclass(frozen=True, slots=True)
class HealthFilter:
    provider: str | None = None
    unit: str | None = None
    code: str | None = None
    search: str | None = None


async def search(
    conn: Connection,
    page: Page,
    now: datetime,
    where: HealthFilter,
    states: Sequence[State] | None,
    *,
    by_state: bool = False,
) -> list[Row]:
    """Return sites' health by code or, for a first page only, in the order of `states`."""
    order = "array_position($11, state), code" if by_state else "code"
    found = await conn.fetch(
        f"""
        SELECT h.*, g.*, coalesce(r.rejections, '[]') AS rejections FROM (
            SELECT * FROM ({_HEALTH}) h
            WHERE code > coalesce($9, '') AND ($11::text[] IS NULL OR state = ANY($11))
            ORDER BY {order} LIMIT $10) h,
        LATERAL (
            SELECT count(*) AS gaps,
                   coalesce(date_part('epoch', sum(end_at - start_at)), 0) AS gap_seconds
            FROM gaps WHERE site_id = h.id AND NOT kept) g,
        LATERAL (
            SELECT jsonb_agg(to_jsonb(by_reason) - 'id' ORDER BY id DESC) AS rejections FROM (
                SELECT DISTINCT ON (reason) id, reason, detail, received_at AS last_at,
                       count(*) OVER (PARTITION BY reason)
                FROM (SELECT * FROM rejections WHERE site = h.code AND h.rejected_at IS NOT NULL
                      ORDER BY site DESC, id DESC LIMIT {rules.REJECTIONS_SUMMED}) latest
                WHERE provider = h.provider AND reason <> 'bad_ack'
                  AND received_at > $1::timestamptz - $12::interval
                ORDER BY reason, id DESC) by_reason) r
        ORDER BY {order}
        """,
        *(*_arguments(now, where), page.after, page.fetch, states, rules.HISTORY),
    )
    return rows(found)


async def counts(conn: Connection, now: datetime, where: HealthFilter) -> dict[State, int]:
    found = await conn.fetch(
        f"SELECT state, count(*) FROM ({_HEALTH}) h GROUP BY state", *_arguments(now, where)
    )
    return dict.fromkeys(State, 0) | {State(state): count for state, count in found}


async def counts_by_provider(conn: Connection, now: datetime) -> list[tuple[str, State, int]]:
    found = await conn.fetch(
        f"SELECT provider, state, count(*) FROM ({_HEALTH}) h GROUP BY provider, state",
        *_arguments(now, HealthFilter()),
    )
    return [(provider, State(state), count) for provider, state, count in found]


async def silences(conn: Connection, order_ids: Sequence[int]) -> dict[int, Silence]:
    """Return the silent sites of each of these orders that has any."""
    found = await conn.fetch(
        f"""
        SELECT order_id, count(*) FILTER (WHERE silent), count(*),
               (array_agg(code ORDER BY code) FILTER (WHERE silent))[1:$2]
        FROM (SELECT order_id, code, {IS_SILENT} AS silent
              FROM order_sites os JOIN sites s ON s.id = os.site_id
              LEFT JOIN pulses p USING (site_id) WHERE order_id = ANY($1)) ordered
        GROUP BY order_id HAVING bool_or(silent)
        """,
        order_ids,
        _SITES_NAMED,
    )
    return {order_id: Silence(count, total, codes) for order_id, count, total, codes in found}


def _arguments(now: datetime, where: HealthFilter) -> tuple[object, ...]:
    return (
        *(now, rules.REJECTED_WITHIN, rules.RECORDS_WITHIN, rules.SKEW_STEADY_FOR),
        *(where.provider, where.unit, where.code, where.search),
    )
