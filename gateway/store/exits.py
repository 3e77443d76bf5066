"""Disqualifications and withdrawals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import msgspec

from gateway.rules.exits import Exit, ExitKind
from gateway.store.database import Connection, Page


@dataclass(frozen=True, slots=True)
class ExitFilter:
    unit: str | None = None
    provider: str | None = None
    kind: ExitKind | None = None


def concerns(provider: str) -> str:
    """SQL: the row was that parameter's own, or its unit is now, with all that it brings."""
    return f"""({provider}::text IS NULL OR provider = {provider} OR unit IN (
        SELECT code FROM unit_versions v, relevo_now() AS now
        WHERE v.provider = {provider} AND valid_from <= now AND now < valid_to))"""


async def add(conn: Connection, left: Exit) -> Exit:
    exit_id = await conn.fetchval(
        """
        INSERT INTO exits (unit, provider, kind, at, reason, recorded_by, lost_awards,
                           cancelled_orders, offence_id)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) RETURNING id
        """,
        *(left.unit, left.provider, left.kind, left.at, left.reason, left.recorded_by),
        *(left.lost_awards, left.cancelled_orders, left.offence_id),
    )
    return replace(left, id=exit_id)


async def search(conn: Connection, where: ExitFilter, page: Page | None = None) -> list[Exit]:
    after, order = (page or Page()).by_id()
    found = await conn.fetch(
        f"""
        SELECT * FROM exits
        WHERE {after} AND ($3::text IS NULL OR unit = $3) AND {concerns("$4")}
          AND ($5::text IS NULL OR kind = $5)
        ORDER BY {order} LIMIT $2
        """,
        *((page.after, page.fetch) if page else (None, None)),
        *(where.unit, where.provider, where.kind),
    )
    return [msgspec.convert(dict(row), Exit) for row in found]


async def all_exits(conn: Connection) -> list[Exit]:
    """Oldest first."""
    return await search(conn, ExitFilter())


async def latest(conn: Connection, units: Sequence[str], at: datetime) -> dict[str, Exit]:
    """For those of the units that had left by an instant, their last exit."""
    found = await conn.fetch(
        "SELECT * FROM exits WHERE unit = ANY($1) AND at <= $2 ORDER BY id", units, at
    )
    return {row["unit"]: msgspec.convert(dict(row), Exit) for row in found}
