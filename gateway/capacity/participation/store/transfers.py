"""Requests for transfers and cessions."""

from dataclasses import dataclass, replace
from datetime import datetime

import msgspec

from gateway.capacity.participation.rules.transfers import MoveKind, MoveStatus, TransferOrCession
from gateway.core.database.connections import Connection, Page
from gateway.core.database.queries import attributes, insert, update_row


@dataclass(frozen=True, slots=True)
class RequestFilter:
    kind: MoveKind | None = None
    unit: str | None = None  # on either side, as is the provider
    provider: str | None = None
    status: MoveStatus | None = None
    id: int | None = None


async def add(conn: Connection, request: TransferOrCession) -> TransferOrCession:
    columns = attributes(request, "kind", "status", "unit", "provider", "parts", "units")
    columns |= attributes(request, "effective_at", "reason", "asked_at", "asked_by")
    row = await insert(conn, "moves", providers=[request.provider, *request.receivers], **columns)
    return replace(request, id=row["id"])


async def update(conn: Connection, request: TransferOrCession) -> None:
    columns = attributes(request, "status", "parts", "decided_at", "decided_by", "decision_reason")
    await update_row(conn, "moves", request.id, **columns)


async def search(
    conn: Connection, where: RequestFilter, now: datetime, page: Page | None = None
) -> list[TransferOrCession]:
    after, order = (page or Page()).by_id()
    found = await conn.fetch(
        f"""
        SELECT * FROM moves, LATERAL (
            SELECT CASE WHEN decided_at IS NULL AND effective_at <= $3 THEN 'lapsed' ELSE status END
        ) AS today (status_now)
        WHERE {after} AND ($4::text IS NULL OR kind = $4) AND ($5::text IS NULL OR $5 = ANY(units))
          AND ($6::text IS NULL OR $6 = ANY(providers)) AND ($7::text IS NULL OR status_now = $7)
          AND ($8::bigint IS NULL OR id = $8)
        ORDER BY {order} LIMIT $2
        """,
        *((page.after, page.fetch) if page else (None, None)),
        *(now, where.kind, where.unit, where.provider, where.status, where.id),
    )
    current = [dict(row) | {"status": row["status_now"]} for row in found]
    return msgspec.convert(current, list[TransferOrCession])


async def was_billed_for(conn: Connection, provider: str, order_id: int) -> bool:
    """Say whether a published statement charges a provider for an order, whoever was sent it."""
    return bool(
        await conn.fetchval(
            "SELECT true FROM statement_lines"
            " WHERE provider = $1 AND section = 'lines' AND $2 = ANY(orders) LIMIT 1",
            *(provider, order_id),
        )
    )
