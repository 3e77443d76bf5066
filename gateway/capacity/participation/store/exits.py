"""Disqualifications and withdrawals. A reinstated exit is left out, unless it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import msgspec

from gateway.capacity.participation.rules.exits import Exit, ExitKind
from gateway.core.database.connections import Connection, Page, Row, periods_by_key
from gateway.core.database.queries import attributes, insert, select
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
# The rows that were a provider's own, or whose unit it holds now.
CONCERNS_PROVIDER = """provider = $ OR unit IN (
    SELECT code FROM unit_versions v, relevo_now() AS now
    WHERE v.provider = $ AND valid_from <= now AND now < valid_to)"""


@dataclass(frozen=True, slots=True)
class ExitFilter:
    unit: str | None = None
    provider: str | None = None
    kind: ExitKind | None = None
    with_reinstated: bool = False


async def add(conn: Connection, departure: Exit) -> Exit:
    columns = attributes(departure, "unit", "provider", "kind", "at", "reason", "recorded_by")
    columns |= attributes(departure, "lost_awards", "cancelled_orders", "offence_id")
    row = await insert(conn, "exits", **columns)
    return (await _select(conn, {"id = $": row["id"]}))[0]


async def reinstate(
    conn: Connection, departure: Exit, provider: str, now: datetime, reason: str, by: str
) -> Exit:
    columns = {"provider": provider, "at": now, "reason": reason, "recorded_by": by}
    await insert(conn, "reinstatements", exit_id=departure.id, unit=departure.unit, **columns)
    return (await _select(conn, {"id = $": departure.id}))[0]


async def search(conn: Connection, where: ExitFilter, page: Page | None = None) -> list[Exit]:
    conditions = {
        "unit = $": where.unit,
        CONCERNS_PROVIDER: where.provider,
        "kind = $": where.kind,
        "$ OR reinstated_at IS NULL": where.with_reinstated,
    }
    return await _select(conn, conditions, page)


async def all_exits(conn: Connection) -> list[Exit]:
    """Return the exits in force, oldest first."""
    return await search(conn, ExitFilter())


async def without_cause(conn: Connection) -> list[Exit]:
    return [each for each in await all_exits(conn) if each.can_reinstate and each.cause_removed_at]


async def latest(conn: Connection, units: Sequence[str], at: datetime) -> dict[str, Exit]:
    """Return the last exit of each of these units that had left by `at`."""
    found = await _select(conn, {"unit = ANY($)": units, "at <= $ AND reinstated_at IS NULL": at})
    return {departure.unit: departure for departure in found}


async def lifted(conn: Connection, units: Sequence[str]) -> dict[str, list[Period]]:
    """Return, by unit, the time from each disqualification to its reinstatement, oldest first."""
    found = await conn.fetch(
        "SELECT e.unit, e.at, r.at FROM exits e JOIN reinstatements r ON exit_id = e.id"
        " WHERE e.unit = ANY($1) AND e.at < r.at ORDER BY e.id",
        units,
    )
    return periods_by_key(found)


async def _select(conn: Connection, conditions: Row, page: Page | None = None) -> list[Exit]:
    return msgspec.convert(await select(conn, _EXITS, conditions, page), list[Exit])
