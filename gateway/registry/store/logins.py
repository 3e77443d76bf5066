"""The logins of sites and providers. Only their passwords' hashes are stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from gateway.core.database.connections import Connection, Page, Row, count_of, rows
from gateway.core.periods import ALWAYS
from gateway.registry.rules.records import Party

# Each site's unit and provider at the instant $1, or else the next that it will have.
_PLACES = """(
    SELECT DISTINCT ON (site) site, unit, provider FROM site_holders
    WHERE valid_to > $1 ORDER BY site, valid_from
)"""
_LOGINS = f"logins l LEFT JOIN {_PLACES} place ON place.site = l.login"
_IN_FORCE = """(
    NOT l.lapsed AND (l.party = 'provider' OR l.provider IS NOT DISTINCT FROM place.provider)
)"""


class NewLogin(NamedTuple):
    login: str
    password_hash: str
    party: Party
    provider: str


@dataclass(frozen=True, slots=True)
class LoginFilter:
    party: Party | None = None
    provider: str | None = None
    unit: str | None = None
    username: str | None = None


async def add(conn: Connection, logins: Sequence[NewLogin], now: datetime, by: str) -> None:
    await conn.execute(
        """
        INSERT INTO logins (login, password_hash, party, provider, issued_at, issued_by)
        SELECT *, $5, $6 FROM unnest($1::text[], $2::text[], $3::text[], $4::text[])
        """,
        *zip(*logins, strict=True),
        now,
        by,
    )


async def remove(conn: Connection, logins: Sequence[str], now: datetime) -> int:
    """Remove logins, and revoke the tokens that were issued with them. Say how many there were."""
    await conn.execute(
        "UPDATE tokens SET revoked_at = $2 WHERE login = ANY($1) AND revoked_at IS NULL",
        logins,
        now,
    )
    status = await conn.execute(
        "DELETE FROM logins WHERE login IN"
        " (SELECT login FROM logins WHERE login = ANY($1) ORDER BY login FOR UPDATE)",
        logins,
    )
    return count_of(status)


async def mark_lapsed(
    conn: Connection, *, sites: Sequence[str] = (), units: Sequence[str] = ()
) -> None:
    """Keep lapsed logins lapsed, before these sites or units change in the registry.

    Rows are locked in the order in which `remove` locks them, since the two may run at once.
    """
    await conn.execute(
        """
        UPDATE logins SET lapsed = true WHERE login IN (
            SELECT login FROM logins l
            WHERE login IN (SELECT unnest($1::text[])
                            UNION ALL SELECT code FROM site_versions WHERE unit = ANY($2))
              AND NOT lapsed AND provider IS DISTINCT FROM (
                SELECT provider FROM site_holders h
                WHERE h.site = l.login AND h.valid_to > (SELECT relevo_now())
                ORDER BY valid_from LIMIT 1)
            ORDER BY login FOR UPDATE)
        """,
        sites,
        units,
    )


async def hashes(conn: Connection, now: datetime) -> dict[str, str]:
    found = await conn.fetch(f"SELECT login, password_hash FROM {_LOGINS} WHERE {_IN_FORCE}", now)
    return {row["login"]: row["password_hash"] for row in found}


async def in_force(conn: Connection, now: datetime, logins: Sequence[str]) -> set[str]:
    found = await conn.fetch(
        f"SELECT login FROM {_LOGINS} WHERE login = ANY($2) AND {_IN_FORCE}", now, logins
    )
    return {row["login"] for row in found}


async def lapsed(conn: Connection, now: datetime) -> list[str]:
    """Return the logins of sites that are retired, or have passed to another provider."""
    found = await conn.fetch(f"SELECT login FROM {_LOGINS} WHERE NOT {_IN_FORCE} ORDER BY 1", now)
    return [row["login"] for row in found]


async def next_lapse(conn: Connection, now: datetime) -> datetime:
    """Return the first instant at which a login may lapse, if the registry stays as it is."""
    first: datetime | None = await conn.fetchval(
        """
        SELECT least((SELECT min(valid_to) FROM serving_sites WHERE valid_to > $1),
                     (SELECT min(valid_to) FROM unit_versions WHERE valid_to > $1))
        """,
        now,
    )
    return first or ALWAYS.end


async def sites_of_unit(
    conn: Connection, now: datetime, unit: str, provider: str | None
) -> list[str]:
    found = await conn.fetch(
        f"SELECT site FROM {_PLACES} place"
        " WHERE unit = $2 AND ($3::text IS NULL OR provider = $3) ORDER BY site",
        *(now, unit, provider),
    )
    return [row["site"] for row in found]


async def search(conn: Connection, page: Page, now: datetime, where: LoginFilter) -> list[Row]:
    return rows(
        await conn.fetch(
            f"""
            SELECT login AS username, party, l.provider, unit, issued_at, issued_by FROM {_LOGINS}
            WHERE {_IN_FORCE} AND login > coalesce($2, '')
              AND ($4::text IS NULL OR party = $4) AND ($5::text IS NULL OR l.provider = $5)
              AND ($6::text IS NULL OR unit = $6) AND ($7::text IS NULL OR login = $7)
            ORDER BY login LIMIT $3
            """,
            *(now, page.after, page.fetch, where.party, where.provider, where.unit, where.username),
        )
    )
