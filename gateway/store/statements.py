"""Published statements, their lines and their invoices. None of them ever changes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime
from decimal import Decimal

import msgspec

from gateway.rules.money import Concept, Line
from gateway.rules.statements import Deadlines, SettlementPeriod, Stage
from gateway.store.database import Connection, Page, Row, rows

Sections = Mapping[str, Sequence[Line]]  # lines, accrued and exposure


@dataclass(frozen=True, slots=True)
class Statement:
    id: int
    period: SettlementPeriod
    version: int
    stage: Stage
    published_at: datetime
    published_by: str
    reason: str | None
    deadlines: Deadlines


@dataclass(frozen=True, slots=True)
class InvoiceFilter:
    provider: str | None = None
    period: SettlementPeriod | None = None
    number: str | None = None


async def of_periods(conn: Connection, periods: Sequence[SettlementPeriod]) -> list[Statement]:
    """In order of period, and then of version."""
    found = await conn.fetch(
        "SELECT * FROM statements WHERE period = ANY($1) ORDER BY period, version",
        [str(period) for period in periods],
    )
    return [_statement(dict(row)) for row in found]


async def add(
    conn: Connection,
    period: SettlementPeriod,
    stage: Stage,
    sections: Sections,
    deadlines: Deadlines,
    published: tuple[datetime, str, str | None],
) -> Statement:
    """`published` is when, by whom and why."""
    (row,) = await conn.fetch(
        """
        INSERT INTO statements
            (period, version, stage, deadlines, published_at, published_by, reason)
        SELECT $1, coalesce(max(version), 0) + 1, $2, $3, $4, $5, $6
        FROM statements WHERE period = $1 RETURNING *
        """,
        *(str(period), stage, deadlines, *published),
    )
    lines = [(name, line) for name, section in sections.items() for line in section]
    await conn.execute(
        "INSERT INTO statement_lines"
        " SELECT * FROM jsonb_populate_recordset(NULL::statement_lines, $1)",
        [
            asdict(line) | {"statement_id": row["id"], "number": number, "section": name}
            for number, (name, line) in enumerate(lines, 1)
        ],
    )
    return _statement(dict(row))


async def sections(conn: Connection, ids: Sequence[int], provider: str | None = None) -> Sections:
    found = await conn.fetch(
        """
        SELECT section, provider, unit, concept, amount_eur, formula, inputs, orders
        FROM statement_lines WHERE statement_id = ANY($1) AND ($2::text IS NULL OR provider = $2)
        ORDER BY statement_id, number
        """,
        ids,
        provider,
    )
    by_section = defaultdict(list)
    for section, *line in found:
        by_section[section].append(Line(*line))
    return by_section


async def totals(conn: Connection, ids: Sequence[int], provider: str | None) -> dict[int, Decimal]:
    found = await conn.fetch(
        """
        SELECT statement_id, sum(amount_eur) FROM statement_lines
        WHERE statement_id = ANY($1) AND section = 'lines' AND ($2::text IS NULL OR provider = $2)
        GROUP BY statement_id
        """,
        ids,
        provider,
    )
    return {row[0]: row[1] for row in found}


async def with_awards(
    conn: Connection, periods: Sequence[SettlementPeriod], provider: str | None
) -> set[str]:
    """Those of these periods in which some award is in force, and the months with a contract."""
    found = await conn.fetch(
        """
        WITH awarded AS MATERIALIZED (
            SELECT DISTINCT greatest(valid_from, a.start) AS lo, least(valid_to, a."end") AS hi
            FROM unit_versions,
                 jsonb_to_recordset(awards) AS a (start timestamptz, "end" timestamptz)
            WHERE $4::text IS NULL OR provider = $4)
        SELECT name FROM unnest($1::text[], $2::timestamptz[], $3::timestamptz[]) p (name, lo, hi)
        WHERE EXISTS (SELECT FROM awarded a WHERE greatest(a.lo, p.lo) < least(a.hi, p.hi))
           OR name LIKE '%-%' AND EXISTS (
              SELECT FROM contracts c JOIN unit_versions u ON u.code = c.unit
              WHERE c.start_at < p.hi AND p.lo < c.end_at
                AND ($4::text IS NULL OR provider = $4 AND valid_from < p.hi AND p.lo < valid_to))
        """,
        [str(period) for period in periods],
        *([p.span.start for p in periods], [p.span.end for p in periods], provider),
    )
    return {row["name"] for row in found}


async def billed(
    conn: Connection, periods: Sequence[SettlementPeriod], concepts: Sequence[Concept]
) -> dict[tuple[str, str, str], Decimal]:
    """By period, unit and concept, resettlements included."""
    found = await conn.fetch(
        """
        SELECT period, unit, concept, sum(amount_eur)
        FROM statements JOIN statement_lines ON statement_id = id
        WHERE period = ANY($1) AND stage <> $2 AND section = 'lines' AND concept = ANY($3)
        GROUP BY period, unit, concept
        """,
        *([str(period) for period in periods], Stage.ADVANCE, concepts),
    )
    return {(row[0], row[1], row[2]): row[3] for row in found}


async def last_closed_month(conn: Connection, year: int | None = None) -> str | None:
    period: str | None = await conn.fetchval(
        "SELECT max(period) FROM statements WHERE stage = $1 AND period LIKE $2",
        *(Stage.CLOSED, f"{year or '%'}-%"),
    )
    return period


async def add_invoices(
    conn: Connection, statement: Statement, totals_eur: Mapping[str, Decimal], issued_on: date
) -> None:
    """Hold Lock.SETTLEMENT. Each carries the provider's particulars as they last stood."""
    await conn.execute(
        """
        INSERT INTO invoices
            (number, year, statement_id, provider, name, tax_id, address, total_eur, payment_on)
        SELECT format('RLV-%s-%s', $2::int, to_char(earlier + n, 'FM999000000')), $2, $1,
               provider, name, tax_id, address, total_eur, $3
        FROM unnest($4::text[], $5::numeric[]) WITH ORDINALITY AS due (provider, total_eur, n),
             (SELECT count(*) AS earlier FROM invoices WHERE year = $2) numbered,
             LATERAL (SELECT * FROM provider_versions WHERE code = provider
                      ORDER BY valid_from <= $6 DESC, valid_from DESC LIMIT 1) particulars
        ORDER BY n
        """,
        *(statement.id, issued_on.year, statement.deadlines.payment_on),
        *(list(totals_eur), list(totals_eur.values()), statement.published_at),
    )


async def search_invoices(conn: Connection, page: Page, where: InvoiceFilter) -> list[Row]:
    after, order = page.by_id("i.id")
    return rows(
        await conn.fetch(
            f"""
            SELECT i.*, period, version, stage, published_at AS issued_at,
                   CASE WHEN total_eur < 0 THEN 'invoice' ELSE 'self_billing' END AS kind
            FROM invoices i JOIN statements s ON s.id = statement_id
            WHERE {after} AND ($3::text IS NULL OR provider = $3)
              AND ($4::text IS NULL OR period = $4) AND ($5::text IS NULL OR number = $5)
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, where.provider, where.period and str(where.period)),
            where.number,
        )
    )


def _statement(row: Row) -> Statement:
    typed: Row = {
        "period": SettlementPeriod.parse(row["period"]),
        "stage": Stage(row["stage"]),
        "deadlines": msgspec.convert(row["deadlines"], Deadlines),
    }
    return Statement(**row | typed)
