"""The items that ingest set aside, each with its reason."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from gateway.core.database import queries
from gateway.core.database.connections import Connection, Page, Row, to_json
from gateway.core.messages import Message
from gateway.core.periods import Period


class Rejection(NamedTuple):
    sender: str
    provider: str | None
    site: str | None
    reason: str
    detail: Message
    payload: str


async def add(conn: Connection, rejections: Sequence[Rejection], now: datetime) -> None:
    *filing, details, payloads = zip(*rejections, strict=True)
    await conn.execute(
        """
        INSERT INTO rejections (sender, provider, site, reason, detail, payload, received_at)
        SELECT *, $7 FROM unnest($1::text[], $2::text[], $3::text[], $4::text[],
                                 $5::text[]::jsonb[], $6::text[])
        """,
        *filing,
        [to_json(_storable(detail.to_json())) for detail in details],
        _storable(list(payloads)),
        now,
    )


async def search(
    conn: Connection,
    page: Page,
    window: Period,
    provider: str | None,
    site: str | None,
    reason: str | None,
) -> list[Row]:
    during = {"received_at >= $": window.start, "received_at < $": window.end}
    where = {"provider = $": provider, "site = $": site, "reason = $": reason}
    found = await queries.select(conn, "rejections", {**during, **where}, page)
    return [dict(row, detail=Message.from_json(row["detail"])) for row in found]


def _storable(value: Any) -> Any:
    """Escape what a sender may write and PostgreSQL refuses: NUL and lone surrogates."""
    if isinstance(value, str):
        return value.replace("\0", "\\0").encode(errors="backslashreplace").decode()
    if isinstance(value, dict):
        return {name: _storable(each) for name, each in value.items()}
    return list(map(_storable, value)) if isinstance(value, list) else value
