"""Units' qualifications, and operators' ticks on them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import msgspec

from gateway.capacity.participation.rules.qualification import (
    Qualification,
    QualificationStatus,
    Tick,
)
from gateway.core.database.connections import Connection, Page, rows
from gateway.core.messages import Message
from gateway.registry.rules.records import Unit


@dataclass(frozen=True, slots=True)
class QualificationFilter:
    provider: str | None = None
    units: Sequence[str] | None = None
    status: QualificationStatus | None = None


async def add(
    conn: Connection, unit: Unit, cross_border: bool, delivery_start: datetime, request_by: date
) -> Qualification:
    (row,) = await conn.fetch(
        """
        INSERT INTO qualifications (unit, provider, kind, cross_border, delivery_start, request_by)
        VALUES ($1, $2, $3, $4, $5, $6) RETURNING *
        """,
        *(unit.code, unit.provider, unit.kind, cross_border, delivery_start, request_by),
    )
    return msgspec.convert(dict(row), Qualification)


async def remove(conn: Connection, qualification_id: int) -> None:
    """Delete a qualification that was never requested, and so has no ticks."""
    await conn.execute("DELETE FROM qualifications WHERE id = $1", qualification_id)


async def update(conn: Connection, record: Qualification) -> None:
    checklist = msgspec.to_builtins(record.checklist, enc_hook=Message.to_json)
    await conn.execute(
        """
        UPDATE qualifications SET status = $2, requested_at = $3, decided_at = $4, decided_by = $5,
            reason = $6, checklist = $7, cross_border = $8, provider = $9
        WHERE id = $1
        """,
        *(record.id, record.status, record.requested_at, record.decided_at, record.decided_by),
        *(record.reason, checklist, record.cross_border, record.provider),
    )


async def latest(
    conn: Connection, where: QualificationFilter, page: Page | None = None
) -> list[Qualification]:
    """Return each unit's last qualification, in order of unit."""
    found = await conn.fetch(
        """
        SELECT * FROM (SELECT DISTINCT ON (unit) * FROM qualifications
                       WHERE $1::text[] IS NULL OR unit = ANY($1) ORDER BY unit, id DESC) last
        WHERE ($2::text IS NULL OR provider = $2) AND ($3::text IS NULL OR status = $3)
          AND unit > coalesce($4, '') ORDER BY unit LIMIT $5
        """,
        *(where.units, where.provider, where.status, page and page.after, page and page.fetch),
    )
    return msgspec.convert(
        rows(found), list[Qualification], dec_hook=lambda _, stored: Message.from_json(stored)
    )


async def histories(conn: Connection, units: Sequence[str]) -> dict[str, list[Qualification]]:
    """Return each unit's qualifications, oldest first, without their checklists."""
    found = await conn.fetch(
        """
        SELECT id, unit, provider, kind, cross_border, delivery_start, request_by, status,
               decided_at
        FROM qualifications WHERE unit = ANY($1) ORDER BY id
        """,
        units,
    )
    by_unit = defaultdict(list)
    for record in msgspec.convert(rows(found), list[Qualification]):
        by_unit[record.unit].append(record)
    return by_unit


async def add_tick(conn: Connection, qualification_id: int, number: int, tick: Tick) -> None:
    await conn.execute(
        """
        INSERT INTO qualification_ticks
            (qualification_id, number, met, evidence, checked_at, checked_by)
        VALUES ($1, $2, $3, $4, $5, $6)
        """,
        *(qualification_id, number, tick.met, tick.evidence, tick.checked_at, tick.checked_by),
    )


async def ticks(conn: Connection, ids: Sequence[int]) -> dict[int, dict[int, Tick]]:
    """Return the last tick of each requirement, by qualification and requirement."""
    found = await conn.fetch(
        """
        SELECT qualification_id, number, met, evidence, checked_at, checked_by
        FROM qualification_ticks WHERE qualification_id = ANY($1) ORDER BY id
        """,
        ids,
    )
    last: dict[int, dict[int, Tick]] = defaultdict(dict)
    for qualification_id, number, *tick in found:
        last[qualification_id][number] = Tick(*tick)
    return last
