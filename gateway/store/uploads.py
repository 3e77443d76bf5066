"""Files as they were received, kept as evidence."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from hashlib import sha256
from typing import Any

from gateway.rules.access import Caller
from gateway.store.database import Connection, Page, Row, rows


class UploadKind(StrEnum):
    K = "k"
    METER = "meter"
    PROGRAMME = "programme"
    SITES = "sites"
    STRESS_HOURS = "stress_hours"


@dataclass(frozen=True, slots=True)
class File:
    content: bytes
    options: dict[str, Any]  # those that it was read with

    @property
    def sha256(self) -> str:
        return sha256(self.content).hexdigest()


async def add(
    conn: Connection,
    now: datetime,
    caller: Caller,
    kind: UploadKind,
    target: str | None,
    file: File,
) -> int:
    upload_id: int = await conn.fetchval(
        """
        INSERT INTO uploads
            (kind, target, provider, sha256, options, received_at, received_by, content)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING id
        """,
        *(kind, target, caller.provider, file.sha256, file.options, now, caller.name, file.content),
    )
    return upload_id


async def same_as(
    conn: Connection, caller: Caller, kind: UploadKind, target: str | None, file: File
) -> list[int]:
    """Earlier uploads of the same bytes, read in the same way, from the same side."""
    found = await conn.fetch(
        """
        SELECT id FROM uploads
        WHERE sha256 = $1 AND kind = $2 AND target IS NOT DISTINCT FROM $3
          AND provider IS NOT DISTINCT FROM $4 AND options = $5
        ORDER BY id
        """,
        *(file.sha256, kind, target, caller.provider, file.options),
    )
    return [row["id"] for row in found]


async def search(
    conn: Connection, page: Page, provider: str | None, kind: UploadKind | None, target: str | None
) -> list[Row]:
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT id, kind, target, sha256, options, received_at, received_by,
                   octet_length(content) AS size_bytes
            FROM uploads
            WHERE {after} AND ($3::text IS NULL OR provider = $3)
              AND ($4::text IS NULL OR kind = $4) AND ($5::text IS NULL OR target = $5)
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, provider, kind, target),
        )
    )


async def content(conn: Connection, upload_id: int, provider: str | None) -> bytes | None:
    found: bytes | None = await conn.fetchval(
        "SELECT content FROM uploads WHERE id = $1 AND ($2::text IS NULL OR provider = $2)",
        upload_id,
        provider,
    )
    return found
