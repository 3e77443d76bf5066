"""Units' qualifications, and operators' ticks on them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime

import msgspec

from gateway.capacity.participation.rules.qualification import (
    Qualification,
    QualificationStatus,
    Tick,
)
from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.database.queries import attributes, insert, select, update_row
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
    terms = {"unit": unit.code, "provider": unit.provider, "kind": unit.kind}
    dates = {"delivery_start": delivery_start, "request_by": request_by}
    row = await insert(conn, "qualifications", **terms, **dates, cross_border=cross_border)
    return msgspec.convert(row, Qualification)


async def remove(conn: Connection, qualification_id: int) -> None:
    """Delete a qualification that was never requested, and so has no ticks."""
    await conn.execute("DELETE FROM qualifications WHERE id = $1", qualification_id)


async def update(conn: Connection, record: Qualification) -> None:
    columns = attributes(record, "provider", "cross_border", "status", "requested_at")
    columns |= attributes(record, "decided_at", "decided_by", "reason")
    checklist = msgspec.to_builtins(record.checklist, enc_hook=Message.to_json)
    await update_row(conn, "qualifications", record.id, checklist=checklist, **columns)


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
    return _records(rows(found))


async def histories(conn: Connection, units: Sequence[str]) -> dict[str, list[Qualification]]:
    """Return each unit's qualifications, oldest first."""
    by_unit = defaultdict(list)
    for record in _records(await select(conn, "qualifications", {"unit = ANY($)": units})):
        by_unit[record.unit].append(record)
    return by_unit


async def add_tick(conn: Connection, qualification_id: int, number: int, tick: Tick) -> None:
    key = {"qualification_id": qualification_id, "number": number}
    await insert(conn, "qualification_ticks", **key, **asdict(tick))


async def ticks(conn: Connection, ids: Sequence[int]) -> dict[int, dict[int, Tick]]:
    """Return the last tick of each requirement, by qualification and requirement."""
    last: dict[int, dict[int, Tick]] = defaultdict(dict)
    for row in await select(conn, "qualification_ticks", {"qualification_id = ANY($)": ids}):
        last[row["qualification_id"]][row["number"]] = msgspec.convert(row, Tick)
    return last


def _records(found: list[Row]) -> list[Qualification]:
    return msgspec.convert(found, list[Qualification], dec_hook=lambda _, m: Message.from_json(m))
