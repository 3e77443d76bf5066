"""Published statements and their lines. Neither ever changes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import msgspec

from gateway.core.database.connections import Connection, Row
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.statements import Deadlines, Sections, SettlementPeriod, Stage

_LINE = """provider, unit, concept, service, amount_eur, formula, inputs, orders, rule_version,
    "case" """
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
    """Return these periods' statements, in order of period and then of version."""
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
    """Store a period's next version. `published` is when, by whom and why."""
    (row,) = await conn.fetch(
        """
        INSERT INTO statements
            (period, version, stage, deadlines, published_at, published_by, reason)
        SELECT $1, coalesce(max(version), 0) + 1, $2, $3, $4, $5, $6
        FROM statements WHERE period = $1 RETURNING *
        """,
        *(str(period), stage, deadlines, *published),
    )
    await conn.execute(
        f"""
        INSERT INTO statement_lines (statement_id, number, section, {_LINE})
        SELECT $1, number, pair ->> 0, {_LINE}
        FROM jsonb_array_elements($2) WITH ORDINALITY AS given (pair, number),
             jsonb_to_record(pair -> 1) AS line (
                provider text, unit text, concept text, service text, amount_eur numeric,
                formula text, inputs jsonb, orders bigint[], rule_version smallint, "case" jsonb)
        """,
        row["id"],
        [(name, line) for name, section in sections.items() for line in section],
    )
    return _statement(dict(row))


async def sections(conn: Connection, ids: Sequence[int], provider: str | None = None) -> Sections:
    found = await conn.fetch(
        f"""
        SELECT section, {_LINE} FROM statement_lines
        WHERE statement_id = ANY($1) AND ($2::text IS NULL OR provider = $2)
        ORDER BY statement_id, number
        """,
        *(ids, provider),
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


async def billed(
    conn: Connection, periods: Sequence[SettlementPeriod], concepts: Sequence[str]
) -> dict[tuple[str, str, str], Decimal]:
    """Return what has been billed by period, unit and concept, resettlements included."""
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
