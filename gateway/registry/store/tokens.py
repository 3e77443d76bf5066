"""HTTP tokens. Only their hashes are stored."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from gateway.core.access import Caller, Role
from gateway.core.database import queries
from gateway.core.database.connections import Connection, Page, Row, rows

_SHOWN = "id, name, role, provider, site, login, created_at, created_by, revoked_at"


class NewToken(NamedTuple):
    name: str
    role: Role
    sha256: bytes
    provider: str | None = None
    site: str | None = None
    login: str | None = None


async def add(conn: Connection, tokens: Sequence[NewToken], now: datetime, by: str) -> list[Row]:
    return rows(
        await conn.fetch(
            f"""
            INSERT INTO tokens (name, role, sha256, provider, site, login, created_at, created_by)
            SELECT *, $7, $8
            FROM unnest($1::text[], $2::text[], $3::bytea[], $4::text[], $5::text[], $6::text[])
            RETURNING {_SHOWN}
            """,
            *(*zip(*tokens, strict=True), now, by),
        )
    )


async def caller_of(conn: Connection, sha256: bytes) -> Caller | None:
    """Return a token's caller. A site's works only while the provider of its issue holds it."""
    row = await conn.fetchrow(
        """
        SELECT id, name, role, site, provider FROM tokens t
        WHERE sha256 = $1 AND revoked_at IS NULL
          AND NOT EXISTS (SELECT FROM logins l WHERE l.login = t.login AND lapsed)
        """,
        sha256,
    )
    if row is None or (row["site"] and not await _holds(conn, row["provider"], row["site"])):
        return None
    return Caller(row["name"], Role(row["role"]), row["provider"], row["site"], row["id"])


async def _holds(conn: Connection, provider: str, site: str) -> bool:
    """Say whether a provider holds a site. Asked apart, or every request would pay to plan it."""
    return bool(
        await conn.fetchval(
            "SELECT provider = $1 FROM site_holders"
            " WHERE site = $2 AND valid_to > relevo_now() ORDER BY valid_from LIMIT 1",
            *(provider, site),
        )
    )


async def login_of(conn: Connection, token_id: int) -> str | None:
    """Return the login of a token in force. A revoked token's login may have been issued anew."""
    login: str | None = await conn.fetchval(
        "SELECT login FROM tokens WHERE id = $1 AND revoked_at IS NULL", token_id
    )
    return login


async def revoke(conn: Connection, token_id: int, now: datetime) -> Row | None:
    row = await conn.fetchrow(
        f"UPDATE tokens SET revoked_at = coalesce(revoked_at, $2) WHERE id = $1 RETURNING {_SHOWN}",
        token_id,
        now,
    )
    return dict(row) if row else None


async def search(
    conn: Connection, page: Page, role: Role | None, provider: str | None, revoked: bool | None
) -> list[Row]:
    where = {"role = $": role, "provider = $": provider, "(revoked_at IS NOT NULL) = $": revoked}
    return await queries.select(conn, f"(SELECT {_SHOWN} FROM tokens) tokens", where, page)
