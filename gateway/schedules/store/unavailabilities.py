"""Unavailabilities that providers declare, or tests find. Capacity procedure, 11.1 and 12.4.2."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from gateway.core.access import Caller
from gateway.core.database.connections import Connection, Page, Row, periods_by_key, rows
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.schedules.rules.unavailabilities import Claim, Declaration, Outage

_SHOWN = "*, start_at AS start, end_at AS end, lapses_at(unavailabilities)"


async def add(conn: Connection, unit: str, declared: Declaration, now: datetime, by: Caller) -> Row:
    d = declared
    (row,) = await conn.fetch(
        f"""
        INSERT INTO unavailabilities
            (unit, start_at, end_at, unavailable_kw, reason, claim, declared_at, declared_by,
             provider)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) RETURNING {_SHOWN}
        """,
        *(unit, d.period.start, d.period.end, d.unavailable_kw, d.reason, d.claim, now),
        *(by.name, by.provider),
    )
    return dict(row)


async def get(conn: Connection, unit: str, unavailability_id: int) -> Row | None:
    row = await conn.fetchrow(
        f"SELECT {_SHOWN} FROM unavailabilities WHERE id = $1 AND unit = $2",
        *(unavailability_id, unit),
    )
    return dict(row) if row else None


async def decide(
    conn: Connection,
    unavailability_id: int,
    claim: Claim,
    reason: str,
    now: datetime,
    by: str,
    *,
    accepted: bool,
) -> Row:
    """Decide a claim. A refused planned outage ends; a forced one happened all the same."""
    return await _update(
        conn,
        """
        (claim, accepted, decision_reason, decided_at, decided_by) = ($2, $3, $4, $5, $6),
        revision = revision + 1,
        withdrawn_at = coalesce(withdrawn_at, CASE WHEN $7 THEN $5::timestamptz END)
        """,
        *(unavailability_id, claim, accepted, reason, now, by),
        claim is Claim.PLANNED and not accepted,
    )


async def accepted(
    conn: Connection, units: Sequence[str], claim: Claim | None = None
) -> dict[str, list[Period]]:
    """Return, by unit, the outages whose claim was accepted, for as long as each stood."""
    found = await conn.fetch(
        """
        SELECT unit, start_at, end_at FROM outages
        WHERE unit = ANY($1) AND accepted AND claim = coalesce($2, claim)
        """,
        *(units, claim),
    )
    return periods_by_key(found)


async def undecided(conn: Connection, units: Sequence[str]) -> dict[str, list[Period]]:
    """Return, by unit, the outages whose claim waits for an operator."""
    found = await conn.fetch(
        """
        SELECT unit, start_at, end_at FROM outages
        WHERE unit = ANY($1) AND claim IS NOT NULL AND accepted IS NULL
        """,
        units,
    )
    return periods_by_key(found)


async def withdraw(conn: Connection, unavailability_id: int, now: datetime) -> Row:
    return await _update(conn, "withdrawn_at = coalesce(withdrawn_at, $2)", unavailability_id, now)


async def annul(conn: Connection, unavailability_id: int, now: datetime) -> Row:
    """Withdraw an unavailability from its start, so that it never stood."""
    from_start = "withdrawn_at = least(withdrawn_at, start_at, $2)"
    return await _update(conn, from_start, unavailability_id, now)


async def _update(conn: Connection, changes: str, *arguments: object) -> Row:
    """Make the SQL `changes` to the unavailability whose id is the first argument."""
    query = f"UPDATE unavailabilities SET {changes} WHERE id = $1 RETURNING {_SHOWN}"
    (row,) = await conn.fetch(query, *arguments)
    return dict(row)


async def found_by(conn: Connection, order_id: int) -> list[Period]:
    found = await conn.fetch(
        "SELECT start_at, end_at FROM unavailabilities WHERE order_id = $1 ORDER BY start_at",
        order_id,
    )
    return [Period(*row) for row in found]


async def replace_found(
    conn: Connection, order_id: int, unit: str, periods: Sequence[Period], now: datetime
) -> None:
    """Make these the periods in which a test found its unit wholly unavailable.

    They are stored with no reason: `search` words it from the order.
    """
    await conn.execute("DELETE FROM unavailabilities WHERE order_id = $1", order_id)
    await conn.executemany(
        """
        INSERT INTO unavailabilities
            (unit, start_at, end_at, reason, declared_at, declared_by, order_id)
        VALUES ($1, $2, $3, '', $4, 'test', $5)
        """,
        [(unit, period.start, period.end, now, order_id) for period in periods],
    )


async def search(
    conn: Connection,
    page: Page,
    unit: str,
    window: Period,
    provider: str | None = None,
    billed: Sequence[Period] = (),
) -> list[Row]:
    """List outages: a provider's own, staff's of its time, and others' `withheld` in `billed`."""
    after, order = page.by_id()
    found = rows(
        await conn.fetch(
            f"""
            SELECT {_SHOWN} FROM unavailabilities, LATERAL (
                SELECT NOT coalesce($6::text IS NULL OR provider = $6, EXISTS (
                    SELECT FROM unit_versions v WHERE code = unit AND v.provider = $6
                    AND valid_from < end_at AND start_at < valid_to)) AS withheld) access
            WHERE {after} AND unit = $3 AND start_at < $5 AND $4 < end_at
              AND (NOT withheld OR id IN (
                  SELECT id FROM outages,
                      unnest($7::timestamptz[], $8::timestamptz[]) AS billed (since, until)
                  WHERE unit = $3 AND start_at < until AND since < end_at))
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, unit, window.start, window.end, provider),
            *([period.start for period in billed], [period.end for period in billed]),
        )
    )
    for row in found:
        if row["order_id"] and not row["reason"]:
            row["reason"] = Message("schedules.found_by_test", order=row["order_id"])
    return found


async def outages(
    conn: Connection, units: Sequence[str], window: Period
) -> dict[str, list[Outage]]:
    """Return each unit's outages. One that was withdrawn, or lapsed, stood until then."""
    found = await conn.fetch(
        """
        SELECT unit, id, start_at, end_at, unavailable_kw FROM outages
        WHERE unit = ANY($1) AND start_at < $3 AND $2 < end_at ORDER BY id
        """,
        *(units, window.start, window.end),
    )
    by_unit = defaultdict(list)
    for unit, outage_id, start, end, kw in found:
        by_unit[unit].append(Outage(outage_id, Period(start, end), kw))
    return by_unit
