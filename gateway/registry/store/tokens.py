"""HTTP tokens. Only their hashes are stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from gateway.core.access import Caller, Role
from gateway.core.database.connections import Connection, Page, Row, rows

_SHOWN = "id, name, role, provider, site, login, created_at, created_by, revoked_at"


@dataclass(frozen=True, slots=True)
class NewToken:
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
            *zip(
                *((t.name, t.role, t.sha256, t.provider, t.site, t.login) for t in tokens),
                strict=True,
            ),
            now,
            by,
        )
    )


async def caller_of(conn: Connection, sha256: bytes) -> Caller | None:
    """A site's token works only while the provider that it was issued under holds the site."""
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
    """Asked apart, since every request would pay for planning it."""
    return bool(
        await conn.fetchval(
            "SELECT provider = $1 FROM site_holders"
            " WHERE site = $2 AND valid_to > relevo_now() ORDER BY valid_from LIMIT 1",
            *(provider, site),
        )
    )


async def login_of(conn: Connection, token_id: int) -> str | None:
    """The MQTT login that goes with a token in force. A revoked one's may have been issued anew."""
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
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT {_SHOWN} FROM tokens
            WHERE {after} AND ($3::text IS NULL OR role = $3)
              AND ($4::text IS NULL OR provider = $4)
              AND ($5::boolean IS NULL OR (revoked_at IS NOT NULL) = $5)
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, role, provider, revoked),
        )
    )
