"""Requests for transfers and cessions."""

from dataclasses import dataclass, replace
from datetime import datetime

import msgspec

from gateway.capacity.participation.rules.transfers import MoveKind, MoveStatus, TransferOrCession
from gateway.core.database.connections import Connection, Page


@dataclass(frozen=True, slots=True)
class RequestFilter:
    kind: MoveKind | None = None
    unit: str | None = None  # on either side, as is the provider
    provider: str | None = None
    status: MoveStatus | None = None
    id: int | None = None


async def add(conn: Connection, request: TransferOrCession) -> TransferOrCession:
    request_id = await conn.fetchval(
        """
        INSERT INTO moves (kind, status, unit, provider, parts, units, providers, effective_at,
                           reason, asked_at, asked_by)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) RETURNING id
        """,
        *(request.kind, request.status, request.unit, request.provider, request.parts),
        *(request.units, [request.provider, *request.receivers], request.effective_at),
        *(request.reason, request.asked_at, request.asked_by),
    )
    return replace(request, id=request_id)


async def update(conn: Connection, request: TransferOrCession) -> None:
    await conn.execute(
        "UPDATE moves SET (status, parts, decided_at, decided_by, decision_reason)"
        " = ($2, $3, $4, $5, $6) WHERE id = $1",
        *(request.id, request.status, request.parts),
        *(request.decided_at, request.decided_by, request.decision_reason),
    )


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
