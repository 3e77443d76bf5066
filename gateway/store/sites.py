"""Sites: their records, who holds them, and the checks that span several."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from gateway.rules.periods import ALWAYS, Period
from gateway.rules.registry import Site
from gateway.rules.tariffs import Tariff
from gateway.store.database import Connection, Page, Row, rows
from gateway.store.units import site_matches, unit_matches

# The versions just stored, given as $1 (codes) and $2 (the start of their validity).
_JUST_STORED = """
    unnest($1::text[], $2::timestamptz[]) AS given (code, valid_from)
    JOIN site_versions new ON new.code = given.code AND new.valid_from = given.valid_from
"""
_OVERLAPS_NEW = "other.valid_from < new.valid_to AND new.valid_from < other.valid_to"


@dataclass(frozen=True, slots=True)
class Holding:
    provider: str
    period: Period


@dataclass(frozen=True, slots=True)
class SiteFilter:
    provider: str | None = None
    unit: str | None = None
    cups: str | None = None
    code: str | None = None
    search: str | None = None  # part of its code or CUPS, of its unit's code, or of its provider


def from_row(row: Any) -> Site:
    return Site(
        row["code"],
        Tariff(row["tariff"]),
        tuple(row["contracted_kw"]),
        row["loss_percent"],
        row["weight"],
    )


async def ids(conn: Connection, codes: Sequence[str]) -> dict[str, int]:
    found = await conn.fetch("SELECT code, id FROM sites WHERE code = ANY($1)", codes)
    return {row["code"]: row["id"] for row in found}


async def registry_revision(conn: Connection) -> int:
    revision: int = await conn.fetchval("SELECT registry_revision FROM installation")
    return revision


async def holdings(conn: Connection, codes: Sequence[str]) -> dict[str, list[Holding]]:
    """Who has held each site, in order of time."""
    found = await conn.fetch(
        "SELECT * FROM site_holders WHERE site = ANY($1) ORDER BY valid_from", codes
    )
    held: dict[str, list[Holding]] = {code: [] for code in codes}
    for row in found:
        held[row["site"]].append(
            Holding(row["provider"], Period(row["valid_from"], row["valid_to"]))
        )
    return held


async def handovers(conn: Connection, codes: Sequence[str]) -> dict[str, list[datetime]]:
    """For the few sites that pass from one provider to another, when they leave the earlier."""
    found = await conn.fetch(
        """
        SELECT old.site, array_agg(DISTINCT old.valid_to) FROM site_holders old
        WHERE old.valid_to < $2 AND old.site = ANY($1) AND EXISTS (
            SELECT FROM site_holders new WHERE new.site = old.site
            AND new.provider <> old.provider AND new.valid_from >= old.valid_to)
        GROUP BY old.site
        """,
        codes,
        ALWAYS.end,
    )
    return {row[0]: row[1] for row in found}


def holder(held: Sequence[Holding], at: datetime) -> str | None:
    """The provider that holds a site at an instant, or will be the next to."""
    return next((holding.provider for holding in held if holding.period.end > at), None)


async def search(conn: Connection, page: Page, at: datetime, where: SiteFilter) -> list[Row]:
    return rows(
        await conn.fetch(
            f"""
            SELECT s.*, u.provider FROM site_versions s
            LEFT JOIN unit_versions u ON u.code = s.unit AND u.valid_from <= $3 AND $3 < u.valid_to
            WHERE s.code > coalesce($1, '') AND s.valid_from <= $3 AND $3 < s.valid_to
              AND ($4::text IS NULL OR u.provider = $4) AND ($5::text IS NULL OR s.unit = $5)
              AND ($6::text IS NULL OR left(s.cups, 20) = left($6, 20))
              AND ($7::text IS NULL OR s.code = $7)
              AND ($8::text IS NULL OR {site_matches("$8")} OR s.unit IN (
                  SELECT code FROM unit_versions u
                  WHERE valid_from <= $3 AND $3 < valid_to AND {unit_matches("$8", "$3")}))
            ORDER BY s.code LIMIT $2
            """,
            *(page.after, page.fetch, at, where.provider, where.unit, where.cups, where.code),
            where.search,
        )
    )


async def by_cups(conn: Connection, cups: Sequence[str]) -> dict[str, list[tuple[str, Period]]]:
    """For each 20-character CUPS, the sites that have had it, and when."""
    found = await conn.fetch(
        """
        SELECT left(cups, 20) AS cups, code, valid_from, valid_to FROM site_versions
        WHERE left(cups, 20) = ANY($1) ORDER BY valid_from
        """,
        cups,
    )
    sites: dict[str, list[tuple[str, Period]]] = {}
    for row in found:
        validity = Period(row["valid_from"], row["valid_to"])
        sites.setdefault(row["cups"], []).append((row["code"], validity))
    return sites


async def cups_clashes(conn: Connection, versions: Sequence[Row]) -> dict[str, str]:
    """For each version just stored whose CUPS another site has at the same time, that site."""
    found = await conn.fetch(
        f"""
        SELECT new.code, other.code AS other FROM {_JUST_STORED},
        LATERAL (SELECT code FROM site_versions other
                 WHERE left(other.cups, 20) = left(new.cups, 20) AND other.code <> new.code
                   AND {_OVERLAPS_NEW} LIMIT 1) other
        """,
        *_keys(versions),
    )
    return {row["code"]: row["other"] for row in found}


async def placements(conn: Connection, versions: Sequence[Row]) -> list[Row]:
    """For each version just stored: its unit's kind and, in a demand unit, if it has company."""
    return rows(
        await conn.fetch(
            f"""
            SELECT new.code, unit.kind, unit.kind = 'demand' AND (
                SELECT true FROM site_versions other
                WHERE other.unit = new.unit AND other.code <> new.code AND {_OVERLAPS_NEW}
                  AND other.valid_from < unit.valid_to AND unit.valid_from < other.valid_to
                LIMIT 1) IS NOT NULL AS has_company
            FROM {_JUST_STORED}
            JOIN unit_versions unit ON unit.code = new.unit
                AND unit.valid_from < new.valid_to AND new.valid_from < unit.valid_to
            """,
            *_keys(versions),
        )
    )


def _keys(versions: Sequence[Row]) -> tuple[list[str], list[datetime]]:
    return [v["code"] for v in versions], [v["valid_from"] for v in versions]
