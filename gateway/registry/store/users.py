"""The console's users, their sessions, and recent attempts to log in."""

from datetime import timedelta

from gateway.core.access import Caller, Role
from gateway.core.database.connections import Connection, Page, Row, rows

_SHOWN = "name, role, provider, disabled, created_at, last_login_at"


async def put(
    conn: Connection, name: str, role: Role, provider: str | None, hashed: str, *, disabled: bool
) -> Row:
    found = await conn.fetch(
        f"""
        INSERT INTO users VALUES ($1, $2, $3, $4, $5)
        ON CONFLICT (name) DO UPDATE
        SET (role, provider, password_hash, disabled) = ($2, $3, $4, $5)
        RETURNING {_SHOWN}
        """,
        *(name, role, provider, hashed, disabled),
    )
    return dict(found[0])


async def get(conn: Connection, name: str) -> Row | None:
    row = await conn.fetchrow("SELECT * FROM users WHERE name = $1", name)
    return dict(row) if row else None


async def has_admin(conn: Connection) -> bool:
    return bool(await conn.fetchval("SELECT true FROM users WHERE role = 'admin' AND NOT disabled"))


async def search(conn: Connection, page: Page, role: Role | None = None) -> list[Row]:
    return rows(
        await conn.fetch(
            f"""
            SELECT {_SHOWN} FROM users WHERE name > coalesce($1, '')
            AND ($3::text IS NULL OR role = $3) ORDER BY name LIMIT $2
            """,
            *(page.after, page.fetch, role),
        )
    )


async def open_session(conn: Connection, sha256: bytes, name: str, length: timedelta) -> None:
    await conn.execute("DELETE FROM sessions WHERE expires_at <= now()")
    await conn.execute("INSERT INTO sessions VALUES ($1, $2, now() + $3)", sha256, name, length)
    await conn.execute("UPDATE users SET last_login_at = now() WHERE name = $1", name)


async def caller_of(conn: Connection, sha256: bytes) -> Caller | None:
    row = await conn.fetchrow(
        """
        SELECT name, role, provider FROM sessions JOIN users USING (name)
        WHERE sha256 = $1 AND expires_at > now() AND NOT disabled
        """,
        sha256,
    )
    return Caller(row["name"], Role(row["role"]), row["provider"]) if row else None


async def close_session(conn: Connection, sha256: bytes) -> None:
    await conn.execute("DELETE FROM sessions WHERE sha256 = $1", sha256)


async def close_sessions(conn: Connection, name: str) -> None:
    await conn.execute("DELETE FROM sessions WHERE name = $1", name)


async def recent_attempts(
    conn: Connection, name: str, address: str, within: timedelta
) -> tuple[int, ...]:
    """Count the attempts at this name from this address, from the address, and at the name."""
    await conn.execute("DELETE FROM login_attempts WHERE at < now() - $1::interval", within)
    found = await conn.fetch(
        """
        SELECT count(*) FILTER (WHERE name = $1 AND address = $2),
               count(*) FILTER (WHERE address = $2), count(*) FILTER (WHERE name = $1)
        FROM login_attempts
        """,
        name,
        address,
    )
    return tuple(found[0])


async def add_attempt(conn: Connection, name: str, address: str) -> None:
    await conn.execute("INSERT INTO login_attempts VALUES ($1, $2)", name, address)


async def forget_attempts(conn: Connection, name: str, address: str | None) -> None:
    await conn.execute(
        "DELETE FROM login_attempts WHERE name = $1 AND address = coalesce($2, address)",
        name,
        address,
    )
