"""Claims, their evidence and their answers. None of them ever changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from gateway.core.database.connections import Connection, Page, Row
from gateway.settlement.rules.claims import Claim, ClaimStatus
from gateway.settlement.rules.statements import SettlementPeriod

_CLAIMS = """
    claims c JOIN statements s ON s.id = statement_id
    LEFT JOIN claim_answers a ON a.claim_id = c.id
"""


@dataclass(frozen=True, slots=True)
class ClaimFilter:
    provider: str | None = None
    period: SettlementPeriod | None = None
    status: ClaimStatus | None = None
    id: int | None = None


async def add(
    conn: Connection, statement_id: int, provider: str, claim: Claim, now: datetime, by: str
) -> int:
    claim_id: int = await conn.fetchval(
        """
        INSERT INTO claims
            (statement_id, provider, unit, concept, order_id, text, filed_at, filed_by)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING id
        """,
        *(statement_id, provider, claim.unit, claim.concept, claim.order_id, claim.text, now, by),
    )
    return claim_id


async def same_as(conn: Connection, statement_id: int, provider: str, claim: Claim) -> int | None:
    """Return the id of an open claim that says the same of the same advance."""
    claim_id: int | None = await conn.fetchval(
        f"""
        SELECT c.id FROM {_CLAIMS} WHERE statement_id = $1 AND provider = $2 AND outcome IS NULL
        AND (unit, concept, order_id, c.text)
            IS NOT DISTINCT FROM ($3::text, $4::text, $5::bigint, $6::text)
        """,
        *(statement_id, provider, claim.unit, claim.concept, claim.order_id, claim.text),
    )
    return claim_id


async def add_evidence(conn: Connection, claim_id: int, upload_id: int, name: str) -> None:
    await conn.execute("INSERT INTO claim_evidence VALUES ($1, $2, $3)", claim_id, upload_id, name)


async def add_answer(
    conn: Connection, claim_id: int, outcome: ClaimStatus, reason: str, now: datetime, by: str
) -> None:
    await conn.execute(
        "INSERT INTO claim_answers VALUES ($1, $2, $3, $4, $5)", claim_id, outcome, reason, now, by
    )


async def search(conn: Connection, page: Page, where: ClaimFilter) -> list[Row]:
    after, order = page.by_id("c.id")
    found = await conn.fetch(
        f"""
        SELECT c.*, period, version, coalesce(outcome, 'open') AS status,
               a.reason, answered_at, answered_by
        FROM {_CLAIMS}
        WHERE {after} AND ($3::text IS NULL OR provider = $3) AND ($4::text IS NULL OR period = $4)
          AND ($5::text IS NULL OR coalesce(outcome, 'open') = $5)
          AND ($6::bigint IS NULL OR c.id = $6)
        ORDER BY {order} LIMIT $2
        """,
        *(page.after, page.fetch, where.provider, where.period and str(where.period)),
        *(where.status, where.id),
    )
    claims: dict[int, Row] = {row["id"]: dict(row, evidence=[]) for row in found}
    for file in await conn.fetch(
        """
        SELECT claim_id, upload_id, name, sha256, size_bytes, received_at
        FROM claim_evidence JOIN uploads ON id = upload_id
        WHERE claim_id = ANY($1) ORDER BY upload_id
        """,
        list(claims),
    ):
        claims[file["claim_id"]]["evidence"].append(dict(file))
    return list(claims.values())


async def count_open(
    conn: Connection, periods: Sequence[SettlementPeriod], provider: str | None
) -> dict[str, int]:
    found = await conn.fetch(
        f"""
        SELECT period, count(*) FROM {_CLAIMS}
        WHERE outcome IS NULL AND period = ANY($1) AND ($2::text IS NULL OR provider = $2)
        GROUP BY period
        """,
        [str(period) for period in periods],
        provider,
    )
    return {row[0]: row[1] for row in found}
