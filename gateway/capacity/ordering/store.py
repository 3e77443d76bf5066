"""What capacity orders add up to: turns in the queue, tests, and public notices.

A generating unit's output is here too, since it decides whether a test is due.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from gateway.capacity.ordering.rules.candidacy import Attempt, Output
from gateway.capacity.ordering.rules.notices import Notice, OrderGroup, notice
from gateway.core.database.connections import Connection, Page, Row
from gateway.core.database.queries import select
from gateway.core.periods import ALWAYS, Period
from gateway.orders.rules.orders import ActivationKind, Status
from gateway.orders.rules.verification import Verdict
from gateway.service_names import Service

_WORST_FIRST = "ARRAY['failed', 'pending', 'unverifiable', 'passed', 'void']"
# A unit's orders in one activation are one test, whose outcome is the worst of their verdicts.
_TESTS = f"""(
    SELECT min(id) AS id, activation_id, unit, min(provider) AS provider,
           min(generator) AS generator, max(reduce_kw) AS ordered_kw,
           min(start_at) AS start, max(end_at) AS end, array_agg(id ORDER BY id) AS orders,
           ({_WORST_FIRST})[min(array_position({_WORST_FIRST}, verdict))] AS outcome,
           bool_and(final) OR bool_or(final AND verdict = 'failed') AS final
    FROM (
        SELECT o.*, status = 'cancelled' OR coalesce(v.final, false) AS final,
               CASE status WHEN 'cancelled' THEN 'void' ELSE coalesce(v.verdict, 'pending') END
                   AS verdict
        FROM activations a JOIN orders o ON o.activation_id = a.id
        LEFT JOIN LATERAL (SELECT verdict, final FROM verifications WHERE order_id = o.id
                           ORDER BY revision DESC LIMIT 1) v ON true
        WHERE a.kind = 'test' AND a.service = 'capacity') judged
    GROUP BY activation_id, unit
) tests"""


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


@dataclass(frozen=True, slots=True)
class AttemptFilter:
    window: Period = ALWAYS
    unit: str | None = None
    provider: str | None = None
    outcome: Verdict | None = None


async def search_tests(conn: Connection, page: Page, where: AttemptFilter) -> list[Row]:
    source = f"""(
        SELECT *, EXISTS (SELECT FROM unavailabilities WHERE order_id = tests.id)
                      AS hidden_unavailability
        FROM {_TESTS}) shown"""
    whose = {"unit = $": where.unit, "provider = $": where.provider}
    during = {"start < $": where.window.end, '$ < "end"': where.window.start}
    return await select(conn, source, whose | during | {"outcome = $": where.outcome}, page)


async def attempts(conn: Connection, units: Sequence[str]) -> dict[str, list[Attempt]]:
    """Return each unit's tests, in order of start."""
    found = await conn.fetch(
        f"SELECT unit, id, activation_id, start, outcome FROM {_TESTS}"
        " WHERE unit = ANY($1) ORDER BY start, id",
        units,
    )
    by_unit = defaultdict(list)
    for unit, order_id, activation_id, start, outcome in found:
        by_unit[unit].append(Attempt(order_id, activation_id, start, Verdict(outcome)))
    return by_unit


async def activated(conn: Connection, units: Sequence[str], period: Period) -> set[str]:
    """Return the units with a real order that starts in `period` and is not void."""
    found = await conn.fetch(
        """
        SELECT DISTINCT unit FROM orders o JOIN activations a ON a.id = o.activation_id
        WHERE unit = ANY($1) AND a.kind = 'real' AND a.service = 'capacity'
          AND o.start_at >= $2 AND o.start_at < $3
          AND coalesce(withdrawn_at, o.end_at) >= o.start_at + interval '15 min'
        """,
        *(units, period.start, period.end),
    )
    return {row["unit"] for row in found}


async def output_in_month(
    conn: Connection, units: Sequence[str], month: Period
) -> dict[str, Output]:
    """Any energy above zero is output. To say that there was none, every hour must be known."""
    found = await conn.fetch(
        """
        WITH member AS (
            SELECT v.unit, s.id, greatest(valid_from, $2) AS lo, least(valid_to, $3) AS hi
            FROM site_versions v JOIN sites s USING (code)
            WHERE v.unit = ANY($1) AND valid_from < $3 AND $2 < valid_to
        ), judged AS MATERIALIZED (
            SELECT unit, tstzrange(lo, hi) AS held, (
                SELECT CASE WHEN bool_or(kwh > 0) THEN 'some'
                            WHEN range_agg(known) @> tstzrange(lo, hi) THEN 'none'
                            ELSE 'unknown' END
                FROM (
                    SELECT coalesce(sum(kwh) FILTER (WHERE hourly), sum(kwh)) AS kwh,
                           range_agg(tstzrange(start_at, start_at + CASE
                               WHEN hourly THEN '1 hour' ELSE interval '15 min' END)) AS spans
                    FROM site_energy
                    WHERE site_id = m.id AND start_at >= $2 AND start_at < $3 AND kwh IS NOT NULL
                      AND start_at >= date_bin('15 min', lo, $2) AND start_at < hi
                    GROUP BY date_bin('1 hour', start_at, $2)) hours, unnest(spans) AS known
            ) AS output
            FROM member m
        )
        SELECT unit, CASE
            WHEN bool_or(output = 'some') THEN 'some'
            WHEN bool_and(output = 'none') AND range_agg(held) @> tstzrange($2, $3) THEN 'none'
            ELSE 'unknown' END
        FROM judged GROUP BY unit
        """,
        *(units, month.start, month.end),
    )
    return dict.fromkeys(units, Output.UNKNOWN) | {unit: Output(each) for unit, each in found}


async def search_notices(
    conn: Connection, page: Page, window: Period, kind: ActivationKind | None, now: datetime
) -> list[Notice]:
    """Return the notices that overlap `window`, even in time that an amendment has cut off."""
    after, order = page.by_id()
    found = await conn.fetch(
        f"""
        SELECT id, kind, issued_at FROM activations a
        WHERE {after} AND service = $3 AND ($6::text IS NULL OR kind = $6) AND EXISTS (
            SELECT FROM orders WHERE activation_id = a.id AND start_at < $5 AND $4 < first_end_at)
        ORDER BY {order} LIMIT $2
        """,
        *(page.after, page.fetch, Service.CAPACITY, window.start, window.end, kind),
    )
    sums = await conn.fetch(
        """
        SELECT activation_id, start_at, end_at, first_end_at, status,
               date_trunc('minute', withdrawn_at), sum(reduce_kw)
        FROM orders WHERE activation_id = ANY($1) GROUP BY 1, 2, 3, 4, 5, 6
        """,
        [row["id"] for row in found],
    )
    groups = defaultdict(list)
    for key, start, end, first_end, status, withdrawn_at, kw in sums:
        groups[key].append(OrderGroup(start, end, first_end, Status(status), withdrawn_at, kw))
    return [
        notice(row["id"], ActivationKind(row["kind"]), row["issued_at"], groups[row["id"]], now)
        for row in found
    ]
