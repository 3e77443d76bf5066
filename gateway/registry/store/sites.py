"""Sites: their records, who holds them, and the checks that span several."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from operator import itemgetter
from typing import Any

from gateway.core.database.connections import Connection, Page, Row, periods_by_key, rows
from gateway.core.periods import ALWAYS, Period, clock_hours, merge, without
from gateway.registry.rules.edits import History
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import Tariff
from gateway.registry.store import versions
from gateway.registry.store.units import site_matches, unit_matches
from gateway.registry.store.versions import Kind

# The versions just stored, given as $1 (codes), $2 and $3 (the time that was written).
_JUST_STORED = """(
    SELECT code, unit, cups, contracted_kw,
           greatest(valid_from, lo) AS valid_from, least(valid_to, hi) AS valid_to
    FROM unnest($1::text[], $2::timestamptz[], $3::timestamptz[]) AS given (code, lo, hi)
    JOIN site_versions USING (code) WHERE valid_from < hi AND lo < valid_to
) new"""
_OVERLAPS_NEW = "other.valid_from < new.valid_to AND new.valid_from < other.valid_to"
_KEPT = """
    kept_sites k JOIN orders o ON o.id = k.order_id AND o.status <> 'cancelled',
    LATERAL (SELECT * FROM reviewed_order_sites WHERE order_id = k.order_id AND site_id = k.site_id
             OFFSET 0) os  -- by the index: statistics know nothing of the rows just written
"""

CupsHistory = list[tuple[str, Period]]  # by its first 20 characters, in order of time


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
    confirmed: bool | None = None


def from_row(row: Any) -> Site:
    return Site(
        row["code"],
        Tariff(row["tariff"]),
        tuple(row["contracted_kw"]),
        row["loss_percent"],
        row["weight"],
        row["unconfirmed"] is None,
        row["generation_kw"],
    )


def terms_of(row: Any) -> Row:
    """Return a site's row with its unconfirmed powers as decimals, since JSON has them as text."""
    replaced = row["unconfirmed"]
    if replaced and replaced.get("contracted_kw"):
        replaced = replaced | {"contracted_kw": [Decimal(kw) for kw in replaced["contracted_kw"]]}
    if replaced and replaced.get("generation_kw") is not None:
        replaced = replaced | {"generation_kw": Decimal(replaced["generation_kw"])}
    return {**row, "unconfirmed": replaced}


async def histories(conn: Connection, codes: Sequence[str]) -> dict[str, History]:
    return {
        code: [
            (validity, {n: v for n, v in terms_of(row).items() if n != "by_period_kw"})
            for validity, row in history
        ]
        for code, history in (await versions.histories(conn, Kind.SITE, codes)).items()
    }


async def put(conn: Connection, whole: Mapping[str, History]) -> None:
    stored: dict[str, History] = {code: [] for code in whole}
    for code, history in whole.items():
        for validity, row in history:
            by_period_kw = from_row({**row, "code": code}).contracted_by_period()
            stored[code].append((validity, {**row, "by_period_kw": by_period_kw}))
    await versions.put(conn, Kind.SITE, stored)


async def ids(conn: Connection, codes: Sequence[str]) -> dict[str, int]:
    found = await conn.fetch("SELECT code, id FROM sites WHERE code = ANY($1)", codes)
    return {row["code"]: row["id"] for row in found}


async def registry_revision(conn: Connection) -> int:
    """Return a number that rises when a record changes, or an order keeps a site that moves."""
    revision: int = await conn.fetchval(
        "SELECT registry_revision + (SELECT coalesce(max(order_id), 0) FROM kept_sites)"
        " FROM installation"
    )
    return revision


async def holdings(conn: Connection, codes: Sequence[str]) -> dict[str, list[Holding]]:
    """Return who has held each site, in order of time. A removed one is held for its orders."""
    found = await conn.fetch(
        "SELECT * FROM site_holders WHERE site = ANY($1) ORDER BY valid_from", codes
    )
    held: dict[str, list[Holding]] = {code: [] for code in codes}
    for row in found:
        period = Period(row["valid_from"], row["valid_to"])
        held[row["site"]].append(Holding(row["provider"], period))
    return held


async def handovers(conn: Connection, codes: Sequence[str]) -> dict[str, list[datetime]]:
    """Return when each site that passes from one provider to another leaves the earlier one."""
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
    """Return the provider that holds a site at an instant, or will be the next to."""
    return next((holding.provider for holding in held if holding.period.end > at), None)


async def search(conn: Connection, page: Page, at: datetime, where: SiteFilter) -> list[Row]:
    return rows(
        await conn.fetch(
            f"""
            SELECT s.*, s.unconfirmed IS NULL AS confirmed, u.provider FROM site_versions s
            LEFT JOIN unit_versions u ON u.code = s.unit AND u.valid_from <= $3 AND $3 < u.valid_to
            WHERE s.code > coalesce($1, '') AND s.valid_from <= $3 AND $3 < s.valid_to
              AND ($4::text IS NULL OR u.provider = $4) AND ($5::text IS NULL OR s.unit = $5)
              AND ($6::text IS NULL OR left(s.cups, 20) = left($6, 20))
              AND ($7::text IS NULL OR s.code = $7)
              AND ($8::text IS NULL OR {site_matches("$8")} OR s.unit IN (
                  SELECT code FROM unit_versions u
                  WHERE valid_from <= $3 AND $3 < valid_to AND {unit_matches("$8", "$3")}))
              AND ($9::boolean IS NULL OR (s.unconfirmed IS NULL) = $9)
            ORDER BY s.code LIMIT $2
            """,
            *(page.after, page.fetch, at, where.provider, where.unit, where.cups, where.code),
            *(where.search, where.confirmed),
        )
    )


async def cups_history(conn: Connection, codes: Sequence[str]) -> dict[str, CupsHistory]:
    """Return each site's CUPS through time: an order's, for it and the hour either side of it."""
    ranked: dict[str, CupsHistory] = {code: [] for code in codes}
    ordered = await _kept_by_orders(conn, codes)
    for row in ordered:
        ranked[row["code"]].append((row["cups"], row["served"]))
    for row in ordered:
        ranked[row["code"]].append((row["cups"], clock_hours(row["served"], either_side=1)))
    for code, cups, start, end in await conn.fetch(
        "SELECT code, left(cups, 20), valid_from, valid_to FROM site_versions WHERE code = ANY($1)",
        codes,
    ):
        ranked[code].append((cups, Period(start, end)))
    return {code: _first_wins(claims) for code, claims in ranked.items()}


async def unconfirmed_cups(conn: Connection, codes: Sequence[str]) -> dict[str, list[Period]]:
    """Return when these sites' fiscal readings are of a CUPS that staff have not confirmed."""
    found = periods_by_key(
        await conn.fetch(
            "SELECT code, valid_from, valid_to FROM site_versions"
            " WHERE code = ANY($1) AND unconfirmed IS NOT NULL AND unconfirmed ? 'cups'",
            codes,
        )
    )
    for row in sorted(await _kept_by_orders(conn, codes), key=itemgetter("is_unconfirmed")):
        kept, others = clock_hours(row["served"], either_side=1), found.get(row["code"], [])
        found[row["code"]] = [*others, kept] if row["is_unconfirmed"] else without(others, [kept])
    return {code: merge(periods) for code, periods in found.items() if periods}


async def metered_for(conn: Connection, code: str, provider: str) -> list[Period]:
    """Return when a site is in one of the provider's units, or under one of its orders."""
    found = await conn.fetch(
        """
        SELECT greatest(s.valid_from, u.valid_from), least(s.valid_to, u.valid_to)
        FROM site_versions s JOIN unit_versions u
            ON u.code = s.unit AND u.valid_from < s.valid_to AND s.valid_from < u.valid_to
        WHERE s.code = $1 AND u.provider = $2
        """,
        *(code, provider),
    )
    ordered = (
        row["served"] for row in await _kept_by_orders(conn, [code]) if row["provider"] == provider
    )
    return merge([*(Period(*row) for row in found), *ordered])


async def _kept_by_orders(conn: Connection, codes: Sequence[str]) -> list[Row]:
    """Return what orders keep of these sites where the registry may differ, in order of issue."""
    found = await conn.fetch(
        f"""
        SELECT k.code, left(os.cups, 20) AS cups, o.provider, o.start_at,
               least(o.end_at, o.withdrawn_at) AS end_at,
               coalesce(os.unconfirmed ? 'cups', false) AS is_unconfirmed
        FROM {_KEPT} WHERE k.code = ANY($1) AND os.cups IS NOT NULL
          AND o.start_at < least(o.end_at, o.withdrawn_at) ORDER BY o.id
        """,
        codes,
    )
    return [{**row, "served": Period(row["start_at"], row["end_at"])} for row in found]


async def unconfirmed_codes(conn: Connection, page: Page, where: SiteFilter) -> list[str]:
    """Return the sites with unconfirmed terms at any time, or in any order."""
    found = await conn.fetch(
        """
        SELECT DISTINCT code FROM (
            SELECT s.code, s.unit, u.provider FROM site_versions s JOIN unit_versions u
                ON u.code = s.unit AND u.valid_from < s.valid_to AND s.valid_from < u.valid_to
            WHERE unconfirmed IS NOT NULL
            UNION ALL SELECT code, unit, provider FROM unconfirmed_order_sites) waiting
        WHERE code > coalesce($1, '') AND ($3::text IS NULL OR provider = $3)
          AND ($4::text IS NULL OR unit = $4) AND ($5::text IS NULL OR code = $5)
        ORDER BY code LIMIT $2
        """,
        *(page.after, page.fetch, where.provider, where.unit, where.code),
    )
    return [row[0] for row in found]


async def ever_in(conn: Connection, unit: str) -> list[str]:
    found = await conn.fetch(
        "SELECT code FROM site_versions WHERE unit = $1"
        " UNION SELECT code FROM unconfirmed_order_sites WHERE unit = $1",
        unit,
    )
    return [row[0] for row in found]


async def by_cups(conn: Connection, cups: Sequence[str]) -> dict[str, list[tuple[str, Period]]]:
    """Return the sites that have had each 20-character CUPS, and when."""
    found = await conn.fetch(
        "SELECT code FROM site_versions WHERE left(cups, 20) = ANY($1)"
        f" UNION SELECT k.code FROM {_KEPT} WHERE left(os.cups, 20) = ANY($1)",
        cups,
    )
    wanted, sites = set(cups), defaultdict(list)
    for code, history in (await cups_history(conn, [row[0] for row in found])).items():
        for each, period in history:
            if each in wanted:
                sites[each].append((code, period))
    return {each: sorted(owners, key=lambda owner: owner[1]) for each, owners in sites.items()}


def _first_wins(claims: CupsHistory) -> CupsHistory:
    if len(claims) < 2:
        return claims
    taken: list[Period] = []
    won: dict[str, list[Period]] = defaultdict(list)
    for cups, period in claims:
        won[cups] += without([period], taken)
        taken = merge([*taken, period])
    history = ((cups, period) for cups, periods in won.items() for period in merge(periods))
    return sorted(history, key=lambda each: each[1])


async def cups_clashes(conn: Connection, written: Sequence[tuple[str, Period]]) -> dict[str, str]:
    """Return, by site just written, another site that has its CUPS at the same time."""
    found = await conn.fetch(
        f"""
        SELECT new.code, other.code AS other FROM {_JUST_STORED},
        LATERAL (SELECT code FROM site_versions other
                 WHERE left(other.cups, 20) = left(new.cups, 20) AND other.code <> new.code
                   AND {_OVERLAPS_NEW} LIMIT 1) other
        """,
        *as_columns(written),
    )
    return {row["code"]: row["other"] for row in found}


async def ordered_elsewhere(conn: Connection, now: datetime) -> list[Row]:
    """Return the sites that are, or have the CUPS of, a site under another's order to come."""
    return rows(
        await conn.fetch(
            f"""
            SELECT v.code, o.end_at, u.provider <> o.provider AS changes_provider
            FROM {_KEPT},
            LATERAL (
                SELECT * FROM site_versions WHERE code = k.code AND unit <> o.unit
                UNION ALL
                SELECT * FROM site_versions
                WHERE left(cups, 20) = left(os.cups, 20) AND code <> k.code
                OFFSET 0) v
            JOIN unit_versions u ON u.code = v.unit
            WHERE o.status = 'issued' AND o.end_at > $1
              AND greatest(v.valid_from, u.valid_from, o.start_at)
                  < least(v.valid_to, u.valid_to, o.end_at)
            """,
            now,
        )
    )


async def placements(conn: Connection, written: Sequence[tuple[str, Period]]) -> list[Row]:
    """Return the unit's kind for each version just written, and if it shares a demand unit."""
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
            *as_columns(written),
        )
    )


def as_columns(
    periods: Sequence[tuple[str, Period]],
) -> tuple[list[str], list[datetime], list[datetime]]:
    return [c for c, _ in periods], [p.start for _, p in periods], [p.end for _, p in periods]


async def disown_readings(
    conn: Connection, periods: Sequence[tuple[str, Period]]
) -> dict[int, Period]:
    """Set aside the fiscal readings loaded so far in these periods. Return their spans, by site."""
    found = await conn.fetch(
        """
        WITH added AS (
            INSERT INTO disowned_readings
            SELECT id, min(start_at), least(max(end_at), hi), max(batch)
            FROM unnest($1::text[], $2::timestamptz[], $3::timestamptz[]) AS given (code, lo, hi)
            JOIN sites USING (code)
            JOIN meter_readings ON site_id = id AND fiscal AND lo <= start_at AND start_at < hi
            GROUP BY id, lo, hi RETURNING *)
        SELECT site_id, min(start_at), max(end_at) FROM added GROUP BY site_id
        """,
        *as_columns(periods),
    )
    return {site_id: Period(start, end) for site_id, start, end in found}
