"""Dated records. Providers, units and sites all keep their history in the same way."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from enum import StrEnum

from gateway.rules.periods import ALWAYS, Period
from gateway.store import logins
from gateway.store.database import Connection, Row


class Kind(StrEnum):
    """The values name the tables: `sites` and `site_versions`, and so on."""

    PROVIDER = "provider"
    UNIT = "unit"
    SITE = "site"


async def existing(conn: Connection, kind: Kind, codes: Sequence[str]) -> set[str]:
    """Which of these codes have ever been registered."""
    found = await conn.fetch(f"SELECT code FROM {kind}s WHERE code = ANY($1)", codes)
    return {row["code"] for row in found}


async def put(conn: Connection, kind: Kind, versions: Sequence[Row]) -> None:
    """Store versions, one for each code. Each replaces what stood during its validity."""
    validity = {v["code"]: Period(v["valid_from"], v["valid_to"]) for v in versions}
    await conn.execute(
        f"""
        INSERT INTO {kind}s (code) SELECT new.code FROM unnest($1::text[]) AS new (code)
        WHERE NOT EXISTS (SELECT FROM {kind}s old WHERE old.code = new.code)
        """,
        list(validity),
    )
    await clear(conn, kind, validity)
    await _insert(conn, kind, versions)


async def rewrite(conn: Connection, kind: Kind, versions: Sequence[Row]) -> None:
    """Store one code's versions, in order, in place of all that stood from the first on."""
    if versions:
        onward = Period(versions[0]["valid_from"], ALWAYS.end)
        await clear(conn, kind, {versions[0]["code"]: onward})
        await _insert(conn, kind, versions)


async def _insert(conn: Connection, kind: Kind, versions: Sequence[Row]) -> None:
    await conn.execute(
        f"INSERT INTO {kind}_versions"
        f" SELECT * FROM jsonb_populate_recordset(NULL::{kind}_versions, $1)",
        versions,
    )


async def clear(conn: Connection, kind: Kind, periods: Mapping[str, Period]) -> None:
    """Cut a period out of each code's history, keeping what lies on either side of it."""
    if kind is Kind.SITE:
        await logins.mark_lapsed(conn, sites=list(periods))
    elif kind is Kind.UNIT:
        await logins.mark_lapsed(conn, units=list(periods))
    await conn.execute(
        f"""
        WITH cut AS (
            DELETE FROM {kind}_versions old
            USING unnest($1::text[], $2::timestamptz[], $3::timestamptz[]) AS gap (code, lo, hi)
            WHERE old.code = gap.code AND old.valid_from < gap.hi AND gap.lo < old.valid_to
            RETURNING old AS version, gap.lo, gap.hi
        )
        INSERT INTO {kind}_versions
        SELECT piece.* FROM cut,
            LATERAL (VALUES ((version).valid_from, lo), (hi, (version).valid_to)) AS side (lo, hi),
            jsonb_populate_record(
                version, jsonb_build_object('valid_from', side.lo, 'valid_to', side.hi)) AS piece
        WHERE side.lo < side.hi
        """,
        list(periods),
        [period.start for period in periods.values()],
        [period.end for period in periods.values()],
    )
    await conn.execute("UPDATE installation SET registry_revision = registry_revision + 1")


async def valid_at(
    conn: Connection, kind: Kind, codes: Sequence[str], at: datetime
) -> dict[str, Row]:
    found = await conn.fetch(
        f"SELECT * FROM {kind}_versions"
        " WHERE code = ANY($1) AND valid_from <= $2 AND $2 < valid_to",
        codes,
        at,
    )
    return {row["code"]: dict(row) for row in found}


async def changes_during(conn: Connection, period: Period) -> list[datetime]:
    """The instants inside a period at which any unit or site changes, in order."""
    found = await conn.fetch(
        """
        SELECT DISTINCT instant
        FROM (SELECT valid_from, valid_to FROM unit_versions
              UNION SELECT valid_from, valid_to FROM site_versions) v,
             unnest(ARRAY[valid_from, valid_to]) AS instant
        WHERE instant > $1 AND instant < $2 ORDER BY instant
        """,
        period.start,
        period.end,
    )
    return [row["instant"] for row in found]


async def site_changes(conn: Connection, unit: str, period: Period) -> list[datetime]:
    """The instants inside a period at which one unit's sites change."""
    found = await conn.fetch(
        "SELECT DISTINCT instant FROM site_versions, unnest(ARRAY[valid_from, valid_to]) AS instant"
        " WHERE unit = $1 AND instant > $2 AND instant < $3",
        *(unit, period.start, period.end),
    )
    return [row["instant"] for row in found]
