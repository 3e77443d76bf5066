"""Distributors' requests and their answers. Neither ever changes."""

from dataclasses import dataclass
from datetime import datetime

import asyncpg
import msgspec

from gateway.core.database.connections import Connection, Page
from gateway.interruptibility.ordering.rules.distributor_requests import (
    DistributorRequest,
    RequestStatus,
)

_WITH_STATUS = """(
    SELECT r.*, a.activation_id, a.reason AS answer_reason, a.answered_at, a.answered_by,
           CASE WHEN a.request_id IS NULL THEN 'open'
                WHEN a.activation_id IS NULL THEN 'rejected' ELSE 'approved' END AS status
    FROM distributor_requests r LEFT JOIN distributor_answers a ON a.request_id = r.id
) requests"""


@dataclass(frozen=True, slots=True)
class Answer:
    activation_id: int | None  # None rejects it
    reason: str
    answered_at: datetime
    answered_by: str


@dataclass(frozen=True, slots=True)
class RecordedRequest:
    id: int
    request: DistributorRequest
    received_at: datetime
    recorded_at: datetime
    recorded_by: str
    status: RequestStatus
    answer: Answer | None


async def add(
    conn: Connection, request: DistributorRequest, received_at: datetime, now: datetime, by: str
) -> int:
    request_id: int = await conn.fetchval(
        """
        INSERT INTO distributor_requests (distributor, reply_to, option, start_at, end_at, need_kw,
                                          zone, reason, received_at, recorded_at, recorded_by)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) RETURNING id
        """,
        *(request.distributor, request.reply_to, request.option),
        *(request.period.start, request.period.end, request.need_kw, request.zone, request.reason),
        *(received_at, now, by),
    )
    return request_id


async def add_answer(conn: Connection, request_id: int, answer: Answer) -> None:
    await conn.execute(
        "INSERT INTO distributor_answers VALUES ($1, $2, $3, $4, $5)",
        *(request_id, answer.activation_id, answer.reason, answer.answered_at, answer.answered_by),
    )


async def get(conn: Connection, request_id: int) -> RecordedRequest | None:
    row = await conn.fetchrow(f"SELECT * FROM {_WITH_STATUS} WHERE id = $1", request_id)
    return _recorded(row) if row else None


async def search(
    conn: Connection, page: Page, status: RequestStatus | None
) -> list[RecordedRequest]:
    after, order = page.by_id()
    found = await conn.fetch(
        f"""
        SELECT * FROM {_WITH_STATUS} WHERE {after} AND ($3::text IS NULL OR status = $3)
        ORDER BY {order} LIMIT $2
        """,
        *(page.after, page.fetch, status),
    )
    return [_recorded(row) for row in found]


async def unanswered(conn: Connection) -> list[RecordedRequest]:
    """Return the open requests, in the order in which their answers are due."""
    found = await conn.fetch(f"SELECT * FROM {_WITH_STATUS} WHERE status = 'open'")
    return sorted(map(_recorded, found), key=lambda each: (each.request.answer_by, each.id))


def _recorded(row: asyncpg.Record) -> RecordedRequest:
    request = {**row, "period": {"start": row["start_at"], "end": row["end_at"]}}
    answer = {**row, "reason": row["answer_reason"]} if row["answered_at"] else None
    return msgspec.convert({**row, "request": request, "answer": answer}, RecordedRequest)
