"""Distributors' requests and their answers. Neither ever changes."""

from dataclasses import asdict, dataclass
from datetime import datetime

import msgspec

from gateway.core.database.connections import Connection, Page, Row
from gateway.core.database.queries import attributes, insert, select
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
    columns = attributes(request, "distributor", "reply_to", "option", "need_kw", "zone", "reason")
    columns |= {"start_at": request.period.start, "end_at": request.period.end}
    columns |= {"received_at": received_at, "recorded_at": now, "recorded_by": by}
    return int((await insert(conn, "distributor_requests", **columns))["id"])


async def add_answer(conn: Connection, request_id: int, answer: Answer) -> None:
    await insert(conn, "distributor_answers", request_id=request_id, **asdict(answer))


async def get(conn: Connection, request_id: int) -> RecordedRequest | None:
    return next(map(_recorded, await select(conn, _WITH_STATUS, {"id = $": request_id})), None)


async def search(
    conn: Connection, page: Page, status: RequestStatus | None
) -> list[RecordedRequest]:
    return list(map(_recorded, await select(conn, _WITH_STATUS, {"status = $": status}, page)))


async def unanswered(conn: Connection) -> list[RecordedRequest]:
    """Return the open requests, in the order in which their answers are due."""
    found = await select(conn, _WITH_STATUS, {"status = $": RequestStatus.OPEN})
    return sorted(map(_recorded, found), key=lambda each: (each.request.answer_by, each.id))


def _recorded(row: Row) -> RecordedRequest:
    request = {**row, "period": {"start": row["start_at"], "end": row["end_at"]}}
    answer = {**row, "reason": row["answer_reason"]} if row["answered_at"] else None
    return msgspec.convert({**row, "request": request, "answer": answer}, RecordedRequest)
