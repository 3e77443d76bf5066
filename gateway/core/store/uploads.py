"""Files as they were received, kept as evidence."""

import asyncio
import hashlib
import io
import zlib
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import cached_property
from typing import IO, Any

from gateway.core.access import Caller
from gateway.core.database import queries
from gateway.core.database.connections import Connection, Page, Row, count_of

_PART_BYTES = 4 * 2**20
_UPLOADS = """(
    SELECT id, kind, target, provider, sha256, options, received_at, received_by,
           coalesce(size_bytes, octet_length(content)) AS size_bytes,
           annulled_at, annulled_by, reason AS annulled_reason
    FROM uploads LEFT JOIN annulments ON upload_id = id
) uploads"""


class UploadKind(StrEnum):
    AWARDS = "awards"
    CLAIM_EVIDENCE = "claim_evidence"
    GENERATION = "generation"
    K = "k"
    METER = "meter"
    PRICES = "prices"
    PROGRAMME = "programme"
    SITES = "sites"
    STRESS_HOURS = "stress_hours"


@dataclass(frozen=True)
class File:
    content: bytes | IO[bytes]
    options: dict[str, Any]  # those that it was read with

    def from_start(self) -> IO[bytes]:
        stream = io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content
        stream.seek(0)
        return stream

    @cached_property
    def sha256(self) -> str:
        stream, digest = self.from_start(), hashlib.sha256()
        while part := stream.read(_PART_BYTES):
            digest.update(part)
        return digest.hexdigest()


async def add(
    conn: Connection,
    now: datetime,
    caller: Caller,
    kind: UploadKind,
    target: str | None,
    file: File,
) -> int:
    sha256 = await asyncio.to_thread(lambda: file.sha256)
    stream = file.from_start()
    size_bytes = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    upload_id: int = await conn.fetchval(
        """
        INSERT INTO uploads (kind, target, provider, sha256, options, received_at,
                             received_by, size_bytes, content)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) RETURNING id
        """,
        *(kind, target, caller.provider, sha256, file.options, now, caller.name, size_bytes),
        stream.read(_PART_BYTES),
    )
    for number in range(1, -(-size_bytes // _PART_BYTES)):
        packed = await asyncio.to_thread(lambda: zlib.compress(stream.read(_PART_BYTES), 1))
        await conn.execute(
            "INSERT INTO upload_parts VALUES ($1, $2, $3)", upload_id, number, packed
        )
    return upload_id


async def same_as(
    conn: Connection, caller: Caller, kind: UploadKind, target: str | None, file: File
) -> list[int]:
    """Return the uploads in force that have the same bytes, options, target and provider."""
    sha256 = await asyncio.to_thread(lambda: file.sha256)
    found = await conn.fetch(
        """
        SELECT id FROM uploads
        WHERE sha256 = $1 AND kind = $2 AND target IS NOT DISTINCT FROM $3
          AND provider IS NOT DISTINCT FROM $4 AND options = $5
          AND id NOT IN (SELECT upload_id FROM annulments)
        ORDER BY id
        """,
        *(sha256, kind, target, caller.provider, file.options),
    )
    return [row["id"] for row in found]


async def search(
    conn: Connection, page: Page, provider: str | None, kind: UploadKind | None, target: str | None
) -> list[Row]:
    where = {"provider = $": provider, "kind = $": kind, "target = $": target}
    return await queries.select(conn, _UPLOADS, where, page)


async def get(conn: Connection, upload_id: int) -> Row | None:
    return next(iter(await queries.select(conn, _UPLOADS, {"id = $": upload_id})), None)


async def annul(conn: Connection, upload_id: int, reason: str, now: datetime, by: str) -> bool:
    """Annul an upload, and say whether it was in force until now."""
    status = await conn.execute(
        "INSERT INTO annulments VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        *(upload_id, reason, now, by),
    )
    return count_of(status) > 0


async def first_part(
    conn: Connection, upload_id: int, provider: str | None
) -> tuple[bytes, int] | None:
    """Return the first part of a file, and the size of all of it."""
    found = await conn.fetchrow(
        """
        SELECT content, coalesce(size_bytes, octet_length(content)) FROM uploads
        WHERE id = $1 AND ($2::text IS NULL OR provider = $2)
        """,
        *(upload_id, provider),
    )
    return (found[0], found[1]) if found else None


async def later_part(conn: Connection, upload_id: int, number: int) -> bytes:
    packed = await conn.fetchval(
        "SELECT zlib_content FROM upload_parts WHERE upload_id = $1 AND part = $2",
        *(upload_id, number),
    )
    return await asyncio.to_thread(zlib.decompress, packed)
