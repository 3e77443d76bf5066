"""Disqualifications and withdrawals. A reinstated exit is left out, unless it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import msgspec

from gateway.capacity.participation.rules.exits import Exit, ExitKind
from gateway.core.database.connections import Connection, Page, periods_by_key
from gateway.core.periods import Period

# The cases behind an exit are its own, and those confirmed while the unit was already out.
_EXITS = """(
    SELECT e.*, own.cause, r.at AS reinstated_at, r.recorded_by AS reinstated_by,
           r.reason AS reinstatement_reason, behind.cause_removed_at,
           e.kind = 'disqualification' AND behind.by_verdicts = 0 AND r.id IS NULL AND NOT EXISTS (
               SELECT FROM exits later WHERE later.unit = e.unit AND later.id > e.id
               AND later.id NOT IN (SELECT exit_id FROM reinstatements)) AS can_reinstate
    FROM exits e
    LEFT JOIN reinstatements r ON r.exit_id = e.id
    LEFT JOIN offences own ON own.id = e.offence_id, LATERAL (
        SELECT CASE WHEN every(cause_removed_at IS NOT NULL) THEN max(cause_removed_at) END,
               count(key) FILTER (WHERE cause_removed_at IS NULL)
        FROM offences WHERE unit = e.unit AND status = 'confirmed' AND e.offence_id IS NOT NULL
          AND decided_at >= e.at AND (id = e.offence_id OR decided_at < r.at IS NOT false)
    ) AS behind (cause_removed_at, by_verdicts)
) AS exits"""


@dataclass(frozen=True, slots=True)
class ExitFilter:
    unit: str | None = None
    provider: str | None = None
    kind: ExitKind | None = None
    with_reinstated: bool = False


def concerns(provider: str) -> str:
    """Return SQL for the rows that were `provider`'s own, or whose unit it holds now."""
    return f"""({provider}::text IS NULL OR provider = {provider} OR unit IN (
        SELECT code FROM unit_versions v, relevo_now() AS now
        WHERE v.provider = {provider} AND valid_from <= now AND now < valid_to))"""


async def add(conn: Connection, departure: Exit) -> Exit:
    exit_id = await conn.fetchval(
        """
        INSERT INTO exits (unit, provider, kind, at, reason, recorded_by, lost_awards,
                           cancelled_orders, offence_id)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) RETURNING id
        """,
        *(departure.unit, departure.provider, departure.kind, departure.at, departure.reason),
        *(departure.recorded_by, departure.lost_awards, departure.cancelled_orders),
        departure.offence_id,
    )
    return await _get(conn, exit_id)


async def reinstate(
    conn: Connection, departure: Exit, provider: str, now: datetime, reason: str, by: str
) -> Exit:
    await conn.execute(
        "INSERT INTO reinstatements (exit_id, unit, provider, at, reason, recorded_by)"
        " VALUES ($1, $2, $3, $4, $5, $6)",
        *(departure.id, departure.unit, provider, now, reason, by),
    )
    return await _get(conn, departure.id)


async def _get(conn: Connection, exit_id: int) -> Exit:
    (row,) = await conn.fetch(f"SELECT * FROM {_EXITS} WHERE id = $1", exit_id)
    return msgspec.convert(dict(row), Exit)


async def search(conn: Connection, where: ExitFilter, page: Page | None = None) -> list[Exit]:
    after, order = (page or Page()).by_id()
    found = await conn.fetch(
        f"""
        SELECT * FROM {_EXITS}
        WHERE {after} AND ($3::text IS NULL OR unit = $3) AND {concerns("$4")}
          AND ($5::text IS NULL OR kind = $5) AND ($6 OR reinstated_at IS NULL)
        ORDER BY {order} LIMIT $2
        """,
        *((page.after, page.fetch) if page else (None, None)),
        *(where.unit, where.provider, where.kind, where.with_reinstated),
    )
    return [msgspec.convert(dict(row), Exit) for row in found]


async def all_exits(conn: Connection) -> list[Exit]:
    """Return the exits in force, oldest first."""
    return await search(conn, ExitFilter())


async def without_cause(conn: Connection) -> list[Exit]:
    return [each for each in await all_exits(conn) if each.can_reinstate and each.cause_removed_at]


async def latest(conn: Connection, units: Sequence[str], at: datetime) -> dict[str, Exit]:
    """Return the last exit of each of these units that had left by `at`."""
    found = await conn.fetch(
        f"SELECT * FROM {_EXITS}"
        " WHERE unit = ANY($1) AND at <= $2 AND reinstated_at IS NULL ORDER BY id",
        *(units, at),
    )
    return {row["unit"]: msgspec.convert(dict(row), Exit) for row in found}


async def lifted(conn: Connection, units: Sequence[str]) -> dict[str, list[Period]]:
    """Return, by unit, the time from each disqualification to its reinstatement, oldest first."""
    found = await conn.fetch(
        "SELECT e.unit, e.at, r.at FROM exits e JOIN reinstatements r ON exit_id = e.id"
        " WHERE e.unit = ANY($1) AND e.at < r.at ORDER BY e.id",
        units,
    )
    return periods_by_key(found)
