"""The grounds for exclusion that are recorded, and not worked out each time."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.interruptibility.settlement.rules.conduct import Exclusion, Ground, InformationBreach


async def add_breach(
    conn: Connection, code: str, at: datetime | None, reason: str, now: datetime, by: str
) -> None:
    """Record a breach of the duty to inform. With no `at`, withdraw the one that stands."""
    await conn.execute(
        "INSERT INTO information_breaches (contract, at, reason, recorded_at, recorded_by)"
        " VALUES ($1, $2, $3, $4, $5)",
        *(code, at, reason, now, by),
    )


async def breaches(conn: Connection, codes: Sequence[str]) -> dict[str, InformationBreach]:
    found = await conn.fetch(
        """
        SELECT DISTINCT ON (contract) contract, at, reason FROM information_breaches
        WHERE contract = ANY($1) ORDER BY contract, id DESC
        """,
        codes,
    )
    return {code: InformationBreach(at, reason) for code, at, reason in found if at}


async def by_indices(conn: Connection, codes: Sequence[str]) -> dict[str, Exclusion]:
    found = await conn.fetch(
        "SELECT contract, start_at, end_at, ground FROM index_exclusions WHERE contract = ANY($1)",
        codes,
    )
    return {code: Exclusion(Period(start, end), Ground(why)) for code, start, end, why in found}


async def put_by_indices(conn: Connection, found: Mapping[str, Exclusion | None]) -> None:
    await conn.execute("DELETE FROM index_exclusions WHERE contract = ANY($1)", list(found))
    await conn.executemany(
        "INSERT INTO index_exclusions VALUES ($1, $2, $3, $4)",
        [(code, *astuple(each.month), each.ground) for code, each in found.items() if each],
    )
