"""The sites that aggregators have named for each year."""

from collections.abc import Sequence
from datetime import date

from gateway.core.database.connections import Connection
from gateway.core.database.queries import insert
from gateway.core.periods import Period


async def obliged_units(conn: Connection, codes: Sequence[str] | None) -> list[str]:
    """Return the aggregations that have ever held an award from a main auction."""
    found = await conn.fetch(
        """
        SELECT DISTINCT code FROM unit_versions
        WHERE kind = 'aggregation' AND awards @> '[{"auction_kind": "main"}]'
          AND ($1::text[] IS NULL OR code = ANY($1))
        """,
        codes,
    )
    return [row["code"] for row in found]


async def received(conn: Connection, units: Sequence[str]) -> dict[tuple[str, int], date]:
    """Return the day of the latest list, by unit and year."""
    found = await conn.fetch(
        "SELECT unit, year, received_on FROM site_lists WHERE unit = ANY($1) ORDER BY id", units
    )
    return {(unit, year): day for unit, year, day in found}


async def named_cups(conn: Connection, unit: str, year: int) -> list[str]:
    found = await conn.fetchval(
        "SELECT cups FROM site_lists WHERE unit = $1 AND year = $2 ORDER BY id DESC LIMIT 1",
        *(unit, year),
    )
    return found or []


async def registered_cups(conn: Connection, unit: str, period: Period) -> list[str]:
    """Return the supply points that the registry has in a unit at any time of a period."""
    found = await conn.fetch(
        "SELECT DISTINCT cups FROM site_versions"
        " WHERE unit = $1 AND valid_from < $3 AND $2 < valid_to ORDER BY cups",
        *(unit, period.start, period.end),
    )
    return [row["cups"] for row in found]


async def add(conn: Connection, unit: str, year: int, received_on: date, cups: list[str]) -> int:
    row = await insert(conn, "site_lists", unit=unit, year=year, received_on=received_on, cups=cups)
    return int(row["id"])
