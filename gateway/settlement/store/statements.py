"""Published statements and their lines. Neither ever changes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from decimal import Decimal

import msgspec

from gateway.core.database.connections import Connection, Row
from gateway.settlement.rules.money import Concept, Line
from gateway.settlement.rules.statements import Deadlines, SettlementPeriod, Stage

Sections = Mapping[str, Sequence[Line]]  # lines, accrued and exposure

# Audited actions that bear on no closed period's amounts.
_NO_MONEY = r"^(user|token|credentials|clock|activation|programme|claim|guarantee|invoice)\.|\.ack"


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


async def closed_periods(conn: Connection) -> list[SettlementPeriod]:
    found = await conn.fetch("SELECT period FROM statements WHERE stage = $1", Stage.CLOSED)
    return sorted(SettlementPeriod.parse(row["period"]) for row in found)


async def last_closed_month(conn: Connection, year: int | None = None) -> SettlementPeriod | None:
    closed = await closed_periods(conn)
    return max((each for each in closed if each.month and year in (None, each.year)), default=None)


async def last_id(conn: Connection) -> int | None:
    found: int | None = await conn.fetchval("SELECT max(id) FROM statements")
    return found


async def changes_mark(conn: Connection) -> tuple[int, ...] | None:
    """Return figures that change with whatever may change a closed period. None if none is closed.

    Audit entries may commit out of order, so the last few are added up.
    """
    if not (closed := await closed_periods(conn)):
        return None
    (row,) = await conn.fetch(
        """
        SELECT (SELECT count(*) FROM verifications JOIN orders o ON o.id = order_id
                WHERE start_at < $1),
               (SELECT sum(id) FROM (
                    SELECT id FROM audit_log WHERE action !~ $2 ORDER BY id DESC LIMIT 20) latest)
        """,
        *(max(period.span.end for period in closed), _NO_MONEY),
    )
    return tuple(row)


def _statement(row: Row) -> Statement:
    typed: Row = {
        "period": SettlementPeriod.parse(row["period"]),
        "stage": Stage(row["stage"]),
        "deadlines": msgspec.convert(row["deadlines"], Deadlines),
    }
    return Statement(**row | typed)
