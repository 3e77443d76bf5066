"""Providers and units as they stand at an instant."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from gateway.core.database.connections import Connection, Page, Row, periods_by_key, rows
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.registry.rules.edits import History
from gateway.registry.rules.records import AuctionKind, Award, Dispatch, Membership, Unit, UnitKind
from gateway.registry.store import versions
from gateway.registry.store.versions import Kind


@dataclass(frozen=True, slots=True)
class UnitFilter:
    provider: str | None = None
    kind: UnitKind | None = None
    search: str | None = None  # part of its code, of its provider, or of a site's code or CUPS


def site_matches(text: str) -> str:
    """Return SQL for whether site `s` has the parameter `text` in its code or CUPS, in any case."""
    return f"(strpos(upper(s.code), upper({text})) > 0 OR strpos(s.cups, upper({text})) > 0)"


def unit_matches(text: str, at: str) -> str:
    """Return SQL for whether `text` is in the code of unit `u`, or its provider's code or name."""
    return f"""(strpos(upper(u.code), upper({text})) > 0 OR u.provider IN (
        SELECT code FROM provider_versions WHERE valid_from <= {at} AND {at} < valid_to
        AND (strpos(upper(code), upper({text})) > 0 OR strpos(upper(name), upper({text})) > 0)))"""


def award_rows(awards: Iterable[Award]) -> list[Row]:
    return [
        {
            "firm_kw": award.firm_kw,
            "price_eur_per_mw_year": award.price_eur_per_mw_year,
            "start": award.period.start,
            "end": award.period.end,
            "auction_kind": award.auction_kind,
        }
        for award in awards
    ]


def awards_of(stored: Iterable[Row]) -> tuple[Award, ...]:
    """Read awards from rows, as `award_rows` gives them or as JSON does."""
    return tuple(
        Award(
            Decimal(award["firm_kw"]),
            Decimal(award["price_eur_per_mw_year"]),
            Period(_instant(award["start"]), _instant(award["end"])),
            AuctionKind(kind) if (kind := award.get("auction_kind")) else None,
        )
        for award in stored
    )


def _instant(value: str | datetime) -> datetime:
    return datetime.fromisoformat(value) if isinstance(value, str) else value


def fields_of(unit: Unit) -> Row:
    return {
        "provider": unit.provider,
        "kind": unit.kind,
        "dispatch": unit.dispatch,
        "startup_minutes": unit.startup_minutes,
        "zone": unit.zone,
        "awards": award_rows(unit.awards),
    }


async def history(conn: Connection, code: str) -> History:
    stored = (await versions.histories(conn, Kind.UNIT, [code]))[code]
    return [(validity, fields_of(from_row({"code": code, **row}))) for validity, row in stored]


def from_row(row: Row) -> Unit:
    return Unit(
        row["code"],
        row["provider"],
        UnitKind(row["kind"]),
        awards_of(row["awards"]),
        Dispatch(row["dispatch"]),
        row.get("startup_minutes"),
        row.get("zone"),
    )


async def search_providers(
    conn: Connection, page: Page, at: datetime, code: str | None
) -> list[Row]:
    return rows(
        await conn.fetch(
            """
            SELECT * FROM provider_versions
            WHERE code > coalesce($1, '') AND valid_from <= $3 AND $3 < valid_to
              AND ($4::text IS NULL OR code = $4)
            ORDER BY code LIMIT $2
            """,
            *(page.after, page.fetch, at, code),
        )
    )


async def search(conn: Connection, page: Page, at: datetime, where: UnitFilter) -> list[Row]:
    return rows(
        await conn.fetch(
            f"""
            SELECT * FROM unit_versions u
            WHERE code > coalesce($1, '') AND valid_from <= $3 AND $3 < valid_to
              AND ($4::text IS NULL OR provider = $4) AND ($5::text IS NULL OR kind = $5)
              AND ($6::text IS NULL OR {unit_matches("$6", "$3")} OR code IN (
                  SELECT DISTINCT unit FROM site_versions s
                  WHERE valid_from <= $3 AND $3 < valid_to AND {site_matches("$6")}))
            ORDER BY code LIMIT $2
            """,
            *(page.after, page.fetch, at, where.provider, where.kind, where.search),
        )
    )


async def all_at(conn: Connection, at: datetime) -> dict[str, Unit]:
    found = await conn.fetch(
        "SELECT * FROM unit_versions WHERE valid_from <= $1 AND $1 < valid_to", at
    )
    return {row["code"]: from_row(dict(row)) for row in found}


async def zones(conn: Connection, period: Period) -> list[str]:
    found = await conn.fetch(
        "SELECT DISTINCT zone FROM unit_versions"
        " WHERE zone IS NOT NULL AND valid_from < $2 AND $1 < valid_to ORDER BY zone",
        *(period.start, period.end),
    )
    return [row["zone"] for row in found]


async def held_by(conn: Connection, provider: str, since: datetime) -> set[str]:
    """Return the units that a provider holds at an instant, or will hold as their first holder."""
    found = await conn.fetch(
        """
        SELECT code FROM unit_versions v
        WHERE provider = $1 AND valid_to > $2 AND NOT EXISTS (
            SELECT FROM unit_versions earlier
            WHERE earlier.code = v.code AND earlier.valid_to > $2
              AND earlier.valid_from < v.valid_from)
        """,
        provider,
        since,
    )
    return {row["code"] for row in found}


async def held_during(
    conn: Connection, provider: str, codes: Sequence[str]
) -> dict[str, list[Period]]:
    found = await conn.fetch(
        "SELECT code, valid_from, valid_to FROM unit_versions"
        " WHERE provider = $1 AND code = ANY($2)",
        *(provider, codes),
    )
    return periods_by_key(found)


async def with_a_past(conn: Connection, codes: Sequence[str], now: datetime) -> set[str]:
    """Return the units whose elapsed time a new site would change, were it a member for all time.

    Those are the demand units that have had a site, and the units whose availability in a stress
    hour that has begun rests on readings or has been billed.
    """
    found = await conn.fetch(
        """
        SELECT code FROM unit_versions u WHERE code = ANY($1) AND (
            kind = 'demand' AND EXISTS (SELECT FROM site_versions WHERE unit = u.code)
            OR EXISTS (
                SELECT FROM jsonb_to_recordset(awards) AS a (start timestamptz, "end" timestamptz)
                JOIN stress_hours h ON h.start_at < least(a."end", u.valid_to, $2)
                    AND greatest(a.start, u.valid_from) < h.end_at)
            AND (EXISTS (SELECT FROM statement_lines WHERE unit = u.code) OR EXISTS (
                SELECT FROM site_versions v JOIN sites s USING (code) WHERE v.unit = u.code AND (
                    EXISTS (SELECT FROM meter_readings WHERE site_id = s.id)
                    OR EXISTS (SELECT FROM quarter_hours WHERE site_id = s.id)))))
        """,
        *(codes, now),
    )
    return {row["code"] for row in found}


async def memberships(
    conn: Connection, codes: Sequence[str], at: datetime, settings: OrderSettings
) -> dict[str, Membership]:
    """Return the number and the contracted powers of each unit's sites at an instant."""
    found = await conn.fetch(
        """
        SELECT unit, count(*), max(greatest(p[1], p[2], p[3], p[4], p[5], p[6])),
               least(sum(p[1]), sum(p[2]), sum(p[3]), sum(p[4]), sum(p[5]), sum(p[6])),
               sum(least($3, greatest(p[1], p[2], p[3], p[4], p[5], p[6])))
        FROM (SELECT unit, by_period_kw AS p FROM site_versions
              WHERE unit = ANY($1) AND valid_from <= $2 AND $2 < valid_to) members
        GROUP BY unit
        """,
        *(codes, at, settings.aggregation_site_max_kw),
    )
    return dict.fromkeys(codes, Membership()) | {row[0]: Membership(*row[1:]) for row in found}
