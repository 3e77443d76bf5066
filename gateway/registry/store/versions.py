"""Dated records. Providers, units and sites all keep their history in the same way."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from enum import StrEnum

from gateway.core.database.connections import Connection, Row
from gateway.core.periods import Period
from gateway.registry.rules import edits
from gateway.registry.rules.edits import History
from gateway.registry.store import logins


class Kind(StrEnum):
    """The values name the tables: `sites` and `site_versions`, and so on."""

    PROVIDER = "provider"
    UNIT = "unit"
    SITE = "site"


async def existing(conn: Connection, kind: Kind, codes: Sequence[str]) -> set[str]:
    """Return which of these codes have ever been registered."""
    found = await conn.fetch(f"SELECT code FROM {kind}s WHERE code = ANY($1)", codes)
    return {row["code"] for row in found}


async def histories(conn: Connection, kind: Kind, codes: Sequence[str]) -> dict[str, History]:
    """Return each code's versions in order of time, without their code and dates."""
    found: dict[str, History] = {code: [] for code in codes}
    for record in await conn.fetch(
        f"SELECT * FROM {kind}_versions WHERE code = ANY($1) ORDER BY valid_from", codes
    ):
        row = dict(record)
        found[row.pop("code")].append((Period(row.pop("valid_from"), row.pop("valid_to")), row))
    return found


async def put(conn: Connection, kind: Kind, whole: Mapping[str, History]) -> None:
    """Store each code's whole history, in place of the one that it had."""
    if not whole:
        return
    codes = list(whole)
    await conn.execute(
        f"""
        INSERT INTO {kind}s (code) SELECT new.code FROM unnest($1::text[]) AS new (code)
        WHERE NOT EXISTS (SELECT FROM {kind}s old WHERE old.code = new.code)
        """,
        codes,
    )
    if kind is Kind.SITE:
        await logins.mark_lapsed(conn, sites=codes)
    elif kind is Kind.UNIT:
        await logins.mark_lapsed(conn, units=codes)
    await conn.execute(f"DELETE FROM {kind}_versions WHERE code = ANY($1)", codes)
    await conn.execute(
        f"INSERT INTO {kind}_versions"
        f" SELECT * FROM jsonb_populate_recordset(NULL::{kind}_versions, $1)",
        [
            {**fields, "code": code, "valid_from": validity.start, "valid_to": validity.end}
            for code, history in whole.items()
            for validity, fields in history
        ],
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
    """Return the instants inside a period at which any unit or site changes, in order."""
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
    """Return the instants inside a period at which one unit's sites change."""
    found = await conn.fetch(
        "SELECT DISTINCT instant FROM site_versions, unnest(ARRAY[valid_from, valid_to]) AS instant"
        " WHERE unit = $1 AND instant > $2 AND instant < $3",
        *(unit, period.start, period.end),
    )
    return [row["instant"] for row in found]


async def nearest(conn: Connection, kind: Kind, codes: Sequence[str], at: datetime) -> list[Row]:
    """Return each record as it last stood by `at`, or else as it first will, in order of code."""
    found = await histories(conn, kind, sorted(codes))
    return [{"code": code, **edits.nearest(each, at)} for code, each in found.items() if each]
